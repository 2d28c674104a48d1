"""Holding stock back for open offers, where a sale happens only when its late answer comes.

`Holding` wraps any potential, and shows it the stock that is expected to be left once the open offers are answered.
It asks nothing of the oracle. An offer counts at its chance under a fixed guess of the parameters, times the ratio of
its resource's real acceptances to the guessed ones so far. An agent that is given the truth takes that as its guess.

What open offers take is random, so that expectation has an error. A resource is therefore priced again only when the
expectation has moved by about its error, which is far cheaper than pricing at every offer and every answer.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.rules import Rules, products_offered
from ibol_envs.core.step import CLOSES
from ibol_envs.core.stock import Stock, on_offer, use_at, uses_of
from ibol_envs.kernels.arrays import Flags, Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel, optional, struct

from .algorithm import advance_clock

_FIRST_GUESS, _GUESS_WEIGHT, _TRUTH_WEIGHT = 0.2, 2.0, 1e30
"""Revenue hardly depends on the first two: from 0.05 to 0.5, and from 0.5 to 8, it moves by under half a point."""

# The columns of `Holds.resources`. A review is the working out of one resource's hold.
_ON_OFFER = 0  # The ticks that the guess expects its open offers to take.
_GUESSED = 1  # The acceptances that the guess expected of its closed offers.
_ACCEPTED = 2  # Their real number.
_LARGEST = 3  # The ticks of its largest sale.
_RATIO = 4  # At the last review: real over guessed acceptances.
_FACTOR = 5  # The factor on its value, which is below 1 once it is overbooked.
_USED = 6  # The ticks used then.
_EXPECTED = 7  # Those plus the ticks that open offers were expected to take.
_MARGIN = 8  # How far that expectation may move before the next review.
_DUE = 9  # The `_GUESSED` at which a review is due anyway, since the ratio is out of date.

# The entries of `Holds.totals`.
_N_OPEN = 0  # The number of open offers.
_ALL_GUESSED, _ALL_ACCEPTED = 1, 2  # The sums over resources.
_N_OVERBOOKED = 3  # The number of resources whose factor is below 1.
_WEIGHT = 4  # The number of sales that the guess weighs as.


@struct
class Holds(NamedTuple):
    """Attributes:
    guess: Of each parameter.
    used: The ticks used or held. It stops one sale short of the capacity, so holds never make a resource look sold out.
    products, chances: Working arrays.
    local: Whether a change in a product's stock changes no other product's value.
    """

    guess: Floats
    resources: Floats
    totals: Floats
    used: Ints
    products: Ints
    chances: Floats
    local: bool

    def has_moved(self, stock: Stock, resource: int) -> bool:
        own = self.resources[resource]
        return bool(abs(stock.used[resource] + own[_RATIO] * own[_ON_OFFER] - own[_EXPECTED]) >= own[_MARGIN])

    def review_stands(self, stock: Stock, resource: int) -> bool:
        """Whether the last review still stands after a change of stock. Each of a resource's last sales needs one."""
        own, used = self.resources[resource], stock.used[resource]
        scarce = stock.capacities[resource] - max(used, own[_USED]) < 2.0 * own[_LARGEST]
        return not (self.has_moved(stock, resource) or (scarce and used != own[_USED]))

    def review_resource(self, stock: Stock, resource: int) -> None:
        """Find how much of a resource to hold. Its ratio of real to guessed sales leans on that of all resources.

        Once its last sale is spoken for, its value falls with each further one that is expected. It never reaches 0, so
        a customer who wants nothing else still gets an offer. That curve and the margins are rules of thumb.
        """
        own, totals, used = self.resources[resource], self.totals, stock.used[resource]
        weight, largest = totals[_WEIGHT], own[_LARGEST]
        pooled = (totals[_ALL_ACCEPTED] + weight) / (totals[_ALL_GUESSED] + weight)
        own[_RATIO] = (own[_ACCEPTED] + weight * pooled) / (own[_GUESSED] + weight)
        held = max(min(own[_RATIO] * own[_ON_OFFER], totals[_N_OPEN] * largest), 0.0)
        spare = max(stock.capacities[resource] - used - np.int64(largest), 0)
        self.used[resource] = used + min(np.int64(held + 0.5), spare)
        factor = 1.0 / (1.0 + (held - spare) / largest) ** 2 if held > spare else 1.0
        totals[_N_OVERBOOKED] += (factor < 1.0) - (own[_FACTOR] < 1.0)
        own[_FACTOR], own[_USED], own[_EXPECTED] = factor, used, used + own[_RATIO] * own[_ON_OFFER]
        error = math.sqrt(max(held, largest) * largest)
        own[_MARGIN] = min(error, max(abs(spare - held) / 4.0, largest / 8.0))
        own[_DUE] = 1.25 * own[_GUESSED] + 1.0

    def follow_stock(self, stock: Stock) -> None:
        """For a user's own loop, where the stock can change with no answer, as after a cancellation."""
        for resource in range(len(stock.used)):
            if not self.review_stands(stock, resource):
                self.review_resource(stock, resource)

    def forget_offers(self, stock: Stock) -> None:
        self.resources[:, :_LARGEST], self.resources[:, _FACTOR], self.totals[:_WEIGHT] = 0.0, 1.0, 0.0
        for resource in range(len(stock.used)):
            self.review_resource(stock, resource)

    def take_truth(self, parameters: Floats) -> None:
        if not self.totals[_N_OPEN]:  # An offer must close at the chance at which it opened.
            self.guess[:], self.totals[_WEIGHT] = parameters, _TRUTH_WEIGHT


@struct
class Holding(NamedTuple):
    """A potential that prices the `expected` stock, whose `used` is that of `holds`. `stale` is the agent's."""

    potential: Any
    holds: Holds
    expected: Stock
    stale: Flags

    def price_all(self, stock: Stock, values: Floats) -> None:
        self.potential.price_all(self.expected, values)
        for product in range(on_offer(stock) if self.holds.totals[_N_OVERBOOKED] else 0):
            for use in uses_of(stock, product):
                values[product] *= self.holds.resources[use_at(stock, use)[0], _FACTOR]

    def hold_stock(self, rules: Rules, stock: Stock, context: Words, action: Ints, change: int, values: Floats) -> None:
        holds = self.holds
        holds.totals[_N_OPEN] += change
        for position in range(products_offered(rules, holds.guess, context, action, holds.products, holds.chances)):
            for use in uses_of(stock, holds.products[position]):
                (resource, ticks, _), chance = use_at(stock, use), holds.chances[position]
                own = holds.resources[resource]
                own[_ON_OFFER] += change * chance * ticks
                if change == CLOSES:
                    own[_GUESSED] += chance
                    holds.totals[_ALL_GUESSED] += chance
                if holds.has_moved(stock, resource) or (change == CLOSES and own[_GUESSED] > own[_DUE]):
                    self.price_again(stock, context, holds.products[position:], resource, values)

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        for position in range(count):
            for use in uses_of(stock, sold[position]):
                resource = use_at(stock, use)[0]
                self.holds.resources[resource, _ACCEPTED] += 1.0
                self.holds.totals[_ALL_ACCEPTED] += 1.0
                if not self.holds.review_stands(stock, resource):
                    self.price_again(stock, context, sold[position:], resource, values)

    def price_again(self, stock: Stock, context: Words, products: Ints, resource: int, values: Floats) -> None:
        """After a change in a resource, which the first of `products` uses."""
        self.holds.review_resource(stock, resource)
        if self.holds.local:
            self.potential.advance(self.expected, context, products, 1, values)
            values[products[0]] *= self.holds.resources[resource, _FACTOR]
        else:
            self.stale[0] = True

    def advance_clock(self, context: Words) -> bool:
        return advance_clock(self.potential, context)

    def priced_stock(self, stock: Stock) -> Stock:
        return self.expected

    def start_over(self, weights: Floats) -> None:
        """For training, which plays one market with many weights."""
        self.potential.start_over(weights)
        self.holds.used[:] = 0
        self.holds.forget_offers(self.expected)


@optional
def follow_stock(holds: Holds | None, stock: Stock) -> None:
    """`Holds.follow_stock`, if stock is held."""


def new_holds(problem: Problem, local: bool) -> Holds:
    """`local` is `Potential.local`: whether a sale changes only the values of the resources sold."""
    guess = np.array(getattr(problem, "mean_attractions", np.full(problem.n_options, _FIRST_GUESS))).ravel()
    resources, n = np.zeros((problem.n_resources, 1 + _DUE)), problem.n_products
    resources[:, _LARGEST] = _largest_sales(problem)
    totals, used = np.array([0.0] * _WEIGHT + [_GUESS_WEIGHT]), np.zeros(problem.n_resources, np.int64)
    local = local and problem.sells_units and not problem.multi_priced
    holds = Holds(guess, resources, totals, used, np.zeros(n, np.int64), np.zeros(n), local)
    _start(holds, problem.new_stock())
    return holds


@kernel
def _start(holds: Holds, stock: Stock) -> None:
    holds.forget_offers(stock)


def _largest_sales(problem: Problem) -> Ints:
    """The most ticks that one sale can take of each resource."""
    stock, resource, largest = problem.new_stock(), problem.usage.resource, np.ones(problem.n_resources, np.int64)
    if (ticks := getattr(stock, "ticks", None)) is not None:
        np.maximum.at(largest, resource, ticks * (ticks <= stock.capacities[resource]))
    return largest
