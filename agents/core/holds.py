"""Holding stock back for open offers, where a sale happens only when its late answer comes.

`Holding` wraps any potential, and shows it the stock that is expected to be left once the open offers are answered.
It asks nothing of the oracle. An offer counts at its chance under a fixed guess of the parameters, times the ratio of
its resource's real acceptances to the guessed ones so far. An agent that is given the truth takes that as its guess.
"""

from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.rules import Rules, products_offered
from ibol_envs.core.step import CLOSES
from ibol_envs.core.stock import Stock, on_offer, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .algorithm import count_customer, hold_stock

_FIRST_GUESS, _GUESS_WEIGHT = 0.2, 2.0
"""The guess of every probability, and the number of sales that it weighs as."""

_ON_OFFER, _GUESSED, _ACCEPTED, _HELD, _LASTS, _LARGEST = range(6)
"""For each resource: the ticks that the guess expects its open offers to take; the acceptances that it expected of the
closed ones, and their real number; the ticks held back; the factor on its value; and the ticks of its largest sale."""
_N_OPEN, _ALL_GUESSED, _ALL_ACCEPTED, _WEIGHT = range(4)


@struct
class Holds(NamedTuple):
    """Attributes:
    resources, totals: The figures named above.
    used: The ticks used or held. It stops one sale short of the capacity, so that a potential sees stock that is left.
    values: The values at that stock, before the factors.
    products, chances: Working arrays.
    local: Whether a change in a product's stock changes no other product's value.
    """

    guess: Floats
    resources: Floats
    totals: Floats
    used: Ints
    values: Floats
    products: Ints
    chances: Floats
    local: bool

    def estimate(self, resource: int) -> None:
        """Find how much of a resource to hold. Its ratio of real to guessed sales leans on that of all resources."""
        own, totals, weight = self.resources[resource], self.totals, self.totals[_WEIGHT]
        pooled = (totals[_ALL_ACCEPTED] + weight) / (totals[_ALL_GUESSED] + weight)
        ratio = (own[_ACCEPTED] + weight * pooled) / (own[_GUESSED] + weight)
        own[_HELD] = min(own[_ON_OFFER] * ratio, totals[_N_OPEN] * own[_LARGEST])

    def apply_hold(self, stock: Stock, resource: int) -> bool:
        """Bring a resource's `used` and factor up to date. Returns whether either changed.

        Past the last sale, the factor falls with each further one that is expected. It never reaches 0, so a customer
        who wants nothing else still gets an offer.
        """
        own, lasts = self.resources[resource], 1.0
        spare = max(stock.capacities[resource] - stock.used[resource] - np.int64(own[_LARGEST]), 0)
        used = stock.used[resource] + min(np.int64(own[_HELD] + 0.5), spare)
        if own[_HELD] > spare:
            lasts = 1.0 / (1.0 + (own[_HELD] - spare) / own[_LARGEST]) ** 2
        changed = used != self.used[resource] or lasts != own[_LASTS]
        self.used[resource], own[_LASTS] = used, lasts
        return bool(changed)

    def discount(self, stock: Stock, product: int, values: Floats) -> None:
        value = self.values[product]
        for use in uses_of(stock, product):
            value *= self.resources[use_at(stock, use)[0], _LASTS]
        values[product] = value

    def take_truth(self, parameters: Floats) -> None:
        self.guess[:], self.totals[_WEIGHT] = parameters, 1e30


@struct
class Holding(NamedTuple):
    """A potential that prices the `expected` stock, whose `used` is that of `holds`."""

    potential: Any
    holds: Holds
    expected: Stock

    def price_all(self, stock: Stock, values: Floats) -> None:
        for product in range(on_offer(stock)):
            for use in uses_of(stock, product):
                self.holds.apply_hold(stock, use_at(stock, use)[0])
        self.potential.price_all(self.expected, self.holds.values)
        for product in range(on_offer(stock)):
            self.holds.discount(stock, product, values)

    def hold_stock(self, rules: Rules, stock: Stock, context: Words, action: Ints, change: int, values: Floats) -> None:
        holds = self.holds
        hold_stock(self.potential, rules, self.expected, context, action, change, holds.values)
        holds.totals[_N_OPEN] += change
        count = products_offered(rules, holds.guess, context, action, holds.products, holds.chances)
        for position in range(count):
            for use in uses_of(stock, holds.products[position]):
                (resource, ticks, _), chance = use_at(stock, use), holds.chances[position]
                holds.resources[resource, _ON_OFFER] += change * chance * ticks
                if change == CLOSES:
                    holds.resources[resource, _GUESSED] += chance
                    holds.totals[_ALL_GUESSED] += chance
        self.reprice_products(stock, context, holds.products, count, False, values)

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        for position in range(count):
            for use in uses_of(stock, sold[position]):
                self.holds.resources[use_at(stock, use)[0], _ACCEPTED] += 1.0
                self.holds.totals[_ALL_ACCEPTED] += 1.0
        self.reprice_products(stock, context, sold, count, count > 0, values)

    def reprice_products(
        self, stock: Stock, context: Words, products: Ints, count: int, changed: bool, values: Floats
    ) -> None:
        holds = self.holds
        for position in range(count):
            for use in uses_of(stock, products[position]):
                holds.estimate(use_at(stock, use)[0])
                changed |= holds.apply_hold(stock, use_at(stock, use)[0])
        if changed:
            self.potential.advance(self.expected, context, products, count, holds.values)
            for position in range(count if holds.local else on_offer(stock)):
                holds.discount(stock, products[position] if holds.local else position, values)

    def count_customer(self, context: Words) -> bool:
        return count_customer(self.potential, context)

    def priced_stock(self, stock: Stock) -> Stock:
        return self.expected

    def start_over(self, weights: Floats) -> None:
        """For training, which plays one market with many weights."""
        self.potential.start_over(weights)
        self.holds.resources[:, :_LASTS], self.holds.totals[:_WEIGHT], self.holds.used[:] = 0.0, 0.0, 0


def new_holds(problem: Problem, local: bool) -> Holds:
    """`local` is the potential's."""
    guess = np.array(getattr(problem, "mean_attractions", np.full(problem.n_options, _FIRST_GUESS))).ravel()
    resources, n = np.zeros((problem.n_resources, 1 + _LARGEST)), problem.n_products
    resources[:, _LASTS], resources[:, _LARGEST] = 1.0, _largest_sales(problem)
    totals, used = np.array([0.0, 0.0, 0.0, _GUESS_WEIGHT]), np.zeros(problem.n_resources, np.int64)
    local = local and problem.sells_units and not problem.multi_priced
    return Holds(guess, resources, totals, used, np.zeros(n), np.zeros(n, np.int64), np.zeros(n), local)


def _largest_sales(problem: Problem) -> Ints:
    """The most ticks that one sale can take of each resource."""
    stock, resource, largest = problem.new_stock(), problem.usage.resource, np.ones(problem.n_resources, np.int64)
    if (ticks := getattr(stock, "ticks", None)) is not None:
        np.maximum.at(largest, resource, ticks * (ticks <= stock.capacities[resource]))
    return largest
