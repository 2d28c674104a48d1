"""Bid prices by dual mirror descent, after Balseiro, Lu and Mirrokni, with the Euclidean reference function."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.core.rules import Rules
from ibol_envs.core.stock import Stock, cost_of, in_stock, in_units, on_offer, reward_of, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .base import Potential, known_horizon

STEP_SIZE = 2.0
_USUAL_RATE = 0.25
"""Where offers are charged, prices are of the size of a reward times a chance. Steps shrink if fewer than this sell."""
_N_OPEN, _UNPRICED, _LATE, _BY_OFFER, _ANSWERS, _SALES = range(6)


@struct
class Duals(NamedTuple):
    """The probabilities are unknown, so the realised use stands in for the expected use in the subgradient.

    That use is counted from the answers, until one of them is late. From then on it is the fall in the stock, which
    also shows the sales that have not been reported yet, and the stock that is held for open offers.
    Where offers are charged, it is that fall from the start.

    Attributes:
        budget: Units per customer that would use the stock up exactly.
        counted: The ticks used that the bid prices already account for.
        counters: The number of open offers, the customers since the last pricing, and whether an answer has been late.
            Then whether offers are charged, and if so the answers and the sales so far.
    """

    bid_prices: Floats
    budget: Floats
    step_sizes: Floats
    counted: Ints
    counters: Ints

    def price_all(self, stock: Stock, values: Floats) -> None:
        self.counters[_LATE] |= self.counters[_N_OPEN] > 0
        for resource in range(len(self.bid_prices)):
            if self.counters[_LATE]:
                self.charge(stock, resource)
            self.counted[resource] = stock.used[resource]
            credit = self.step_of(resource) * self.budget[resource] * self.counters[_UNPRICED]
            self.bid_prices[resource] = max(0.0, self.bid_prices[resource] - credit)
        self.counters[_UNPRICED] = 0
        for product in range(on_offer(stock)):
            margin = reward_of(stock, product) - cost_of(stock, product, self.bid_prices)
            values[product] = margin if in_stock(stock, product) else 0.0

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        if self.counters[_LATE]:
            return
        for position in range(count):
            for use in uses_of(stock, sold[position]):
                self.charge(stock, use_at(stock, use)[0])

    def charge(self, stock: Stock, resource: int) -> None:
        units = in_units(stock, resource, stock.used[resource] - self.counted[resource])
        self.bid_prices[resource] += self.step_of(resource) * units
        self.counted[resource] = stock.used[resource]

    def step_of(self, resource: int) -> float:
        if not self.counters[_BY_OFFER]:
            return float(self.step_sizes[resource])
        rate = (self.counters[_SALES] + 1) / (self.counters[_ANSWERS] + 1)
        return float(self.step_sizes[resource] * min(1.0, rate / _USUAL_RATE))

    def count_answer(self, action: Ints, n_sold: int) -> None:
        if self.counters[_BY_OFFER]:
            self.counters[_ANSWERS] += action[0] < len(self.bid_prices)
            self.counters[_SALES] += n_sold

    def advance_clock(self, context: Words) -> bool:
        self.counters[_UNPRICED] += 1
        return True

    def hold_stock(self, rules: Rules, stock: Stock, context: Words, action: Ints, change: int, values: Floats) -> None:
        self.counters[_N_OPEN] += change


class DualDescent(Potential):
    """After each customer, λ ← max(0, λ + η (units used − b/T)), with η = `step_size` × the top reward / √T.

    A resource's unit here is the most that one sale takes of it, so the user's choice of units makes no difference.
    """

    local: ClassVar[bool] = False

    def __init__(self, step_size: float = STEP_SIZE) -> None:
        self.step_size = checks.number("step_size", step_size, 0, 1e6)

    def build(self, problem: Problem) -> Duals:
        horizon = known_horizon(problem, "dual-descent")
        step = self.step_size * float(problem.rewards.max()) / math.sqrt(horizon)
        n, step_sizes = problem.n_resources, step / problem.largest_amounts**2
        by_offer = problem.charge == "offer"
        counters = np.array([0, 0, problem.delay > 0 or by_offer, by_offer, 0, 0], np.int64)
        return Duals(np.zeros(n), problem.capacities / horizon, step_sizes, np.zeros(n, np.int64), counters)
