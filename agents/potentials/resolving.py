"""Bid prices from the LP, solved again and again on estimates and the stock that is left."""

from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.core.stock import Stock, in_stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .base import Potential, known_horizon

SOLVES = 20
_MEMORY = 4_096
_FIRST_SOLVE = 16
_BONUS = 0.2


@struct
class Plan(NamedTuple):
    """At the LP's prices a customer's planned actions tie, and its other actions lose.

    So a sale is worth its margin over the bid price, plus a small bonus that falls with the planned sales that remain.
    The bonus breaks the ties towards the resources that are behind the plan.
    """

    bid_prices: Floats
    final_used: Floats
    planned_sales: Floats
    recent: Words
    n_seen: Ints

    def price_all(self, stock: Stock, values: Floats) -> None:
        for product in range(len(values)):
            resource = stock.resource_of[product]
            to_go = max(0.0, self.final_used[resource] - stock.used[resource]) / self.planned_sales[resource]
            margin = stock.rewards[product] * (1.0 + _BONUS * to_go) - self.bid_prices[resource]
            values[product] = margin if in_stock(stock, product) else 0.0

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        for word in range(len(context)):
            self.recent[self.n_seen[0] % len(self.recent), word] = context[word]
        self.n_seen[0] += 1
        if count:
            self.price_all(stock, values)


class Resolving(Potential):
    """Solves the LP for the rest of the horizon, taking the last 4,096 customers as a sample of those to come.

    It solves after 16, 32, 64, … customers, and at least once in every `1/solves` of the horizon.
    """

    local = False

    def __init__(self, solves: int = SOLVES) -> None:
        self.solves = checks.whole("solves", solves, 1, checks.MAX_HORIZON)

    def build(self, problem: Problem) -> Plan:
        self._problem, self._horizon = problem, known_horizon(problem, "lp-resolve")
        self._interval = -(-self._horizon // self.solves)
        self._next_solve = min(_FIRST_SOLVE, self._interval)
        stock = problem.capacities.astype(np.float64)
        recent = np.zeros((min(_MEMORY, self._horizon), problem.context_kind.n_words), np.uint64)
        return Plan(np.zeros(problem.n_resources), stock, np.maximum(stock, 1.0), recent, np.zeros(1, np.int64))

    def prepare(self, stock: Stock, served: int, oracle: Any) -> int:
        if served >= self._next_solve:
            self._next_solve = served + min(served, self._interval)
            plan: Plan = self.state
            contexts, counts = self._problem.context_kind.merge(plan.recent[:served])
            to_come = counts * (max(self._horizon - served, 1) / counts.sum())
            left = (stock.capacities - stock.used).astype(np.float64)
            best = self._problem.solve(contexts, to_come, oracle.estimates(), left)
            plan.bid_prices[:], plan.final_used[:] = best.bid_prices, stock.used + best.sales
            plan.planned_sales[:] = np.maximum(best.sales, 1.0)
        return self._next_solve - served
