"""Belobaba's EMSR-b: on each resource, protect stock from a fare for the dearer ones, taken as one class."""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs.core.stock import Stock, in_stock, in_units, on_offer, reward_of, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import inline, struct
from ibol_envs.network.lp import best_offers

from .forecasting import Forecasting, ToCome

_SAME_FARE = 1e-9


@inline
def marginal_revenue(mean: float, variance: float, revenue: float, units: float) -> float:
    """What the last of these units is expected to earn from a normal demand that would bring `revenue` in all.

    A fare's protection level is the number of units at which this equals the fare.
    """
    if mean <= 0.0:
        return 0.0
    return revenue / mean * 0.5 * math.erfc((units - mean) / math.sqrt(2.0 * max(variance, 1e-300)))


@struct
class Protection(NamedTuple):
    """An offer is worth its reward unless one of its resources is protected from it, and then 0.

    Attributes:
        fares: For each use, the offer's reward for a unit, split evenly over its resources.
        by_fare, first: The uses of each resource, dearest first, and where each resource's start.
        types, chances: For each use, the type that it is offered to, and the chance that one of those buys it.
    """

    to_come: ToCome
    fares: Floats
    by_fare: Ints
    first: Ints
    types: Ints
    chances: Floats

    def price_all(self, stock: Stock, values: Floats) -> None:
        for product in range(on_offer(stock)):
            is_open = in_stock(stock, product)
            for use in uses_of(stock, product):
                is_open = is_open and self.is_open(stock, use)
            values[product] = reward_of(stock, product) if is_open else 0.0

    def is_open(self, stock: Stock, use: int) -> bool:
        resource, _, amount = use_at(stock, use)
        mean, variance, revenue = 0.0, 0.0, 0.0
        for other in self.by_fare[self.first[resource] : self.first[resource + 1]]:
            if self.fares[other] <= self.fares[use] * (1.0 + _SAME_FARE):
                break
            kind, chance, size = self.types[other], self.chances[other], use_at(stock, other)[2]
            sales = chance * self.to_come.means[kind]
            mean += size * sales
            variance += size**2 * (sales - chance**2 * self.to_come.squares[kind])
            revenue += size * sales * self.fares[other]
        # Judging the middle of the amount rounds the protection level to the nearest sale.
        left = in_units(stock, resource, stock.capacities[resource] - stock.used[resource])
        return bool(self.fares[use] >= marginal_revenue(mean, variance, revenue, left - 0.5 * amount))

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        pass  # The next customer's offers are priced on arrival.

    def advance_clock(self, context: Words) -> bool:
        self.to_come.drop_customer()
        return False


class EMSRb(Forecasting):
    """Nested protection levels for each resource, found anew for each customer from the demand still to come.

    A type with several offers is expected to get the one of the highest expected revenue.
    """

    agent = "emsr-b"

    def build(self, problem: Any) -> Protection:
        to_come, (item, resource, amount) = self.to_come(problem), problem.usage
        fares = problem.rewards[item] / np.bincount(item)[item] / amount
        by_fare = np.lexsort((-fares, resource))
        first = np.searchsorted(resource[by_fare], np.arange(problem.n_resources + 1))
        return Protection(to_come, fares, by_fare, first, problem.type_of[item], np.zeros(len(item)))

    def take_estimates(self, chances: Floats) -> None:
        problem, bought = self._problem, np.zeros(len(chances))
        best = best_offers(problem.type_of, chances * problem.rewards * problem.fitting)
        bought[best] = chances[best]
        self.state.chances[:] = bought[problem.usage.item]
