"""The curve for stocks whose products change with the customer, and use any amounts of several resources."""

import operator
from typing import Any, NamedTuple

import numpy as np

from ibol_envs.core.stock import Stock, fraction_used, in_stock, item_of, on_offer, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .multi_price import Costs, ladder_costs, ladders_of

_SAME_PRICE = 1e-12
_latest: list[tuple[tuple[Any, ...], float, Floats, Costs]] = []
"""A fixed network has the same ladders in every episode, and a large one's take longer to find than to play."""


@struct
class OfferCurve(NamedTuple):
    """An offer's value is its price less, for each of its uses, the use's weight times its resource's cost.

    `current` holds each resource's cost as it was with `costed_at` ticks used, so it is found again only after a sale.
    """

    prices: Floats
    weights: Floats
    costs: Costs
    current: Floats
    costed_at: Ints

    def price_all(self, stock: Stock, values: Floats) -> None:
        for product in range(on_offer(stock)):
            cost = 0.0
            for use in uses_of(stock, product):
                resource = use_at(stock, use)[0]
                if self.costed_at[resource] != stock.used[resource]:
                    self.current[resource] = self.costs.cost_at(resource, fraction_used(stock, resource))
                    self.costed_at[resource] = stock.used[resource]
                cost += self.weights[use] * self.current[resource]
            values[product] = self.prices[item_of(stock, product)] - cost if in_stock(stock, product) else 0.0

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        pass  # The next customer's offers are priced on arrival.


def offer_curve(prices: Floats, weights: Floats, costs: Costs) -> OfferCurve:
    n_resources = len(costs.first) - 1
    return OfferCurve(prices, weights, costs, np.zeros(n_resources), np.zeros(n_resources, np.int64))


def ladder_curve(network: Any, prices: Floats, rate: float) -> OfferCurve:
    """Each resource has the ladder of what a unit of it can earn, with an offer's price split evenly among its uses.

    A ladder is kept as shares of its top rung, and a use's weight is what its amount would earn there. Neither depends
    on the resource's units, to the last bit, so equal values tie in any units.
    """
    facts = prices, network.capacities, network.usage  # Read-only, so the same arrays hold the same numbers.
    for known, known_rate, weights, costs in _latest[:]:
        if rate == known_rate and all(map(operator.is_, facts, known)):
            return offer_curve(prices, weights, costs)
    (item, resource, _), amounts, top = network.usage, network.relative_amounts, np.zeros(network.n_resources)
    earned = (prices * network.fitting)[item] / np.bincount(item)[item]
    np.maximum.at(top, resource, earned / amounts)
    shares = earned / amounts / np.where(top > 0, top, 1.0)[resource]
    at_top = shares > 1.0 - _SAME_PRICE
    costs = ladder_costs(*ladders_of(resource, np.where(at_top, 1.0, shares), len(top)), rate)
    weights = np.where(at_top, earned, amounts * top[resource])
    _latest[:] = [*_latest[-2:], (facts, rate, weights, costs)]
    return offer_curve(prices, weights, costs)
