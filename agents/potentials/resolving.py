"""Bid prices from the LP, solved again and again on estimates and the stock that is left."""

from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.contextual.rules import OWN_CHANCES
from ibol_envs.core import checks
from ibol_envs.core.contexts import Features
from ibol_envs.core.planning import flat_parameters
from ibol_envs.core.stock import Stock, cost_of, in_stock, in_units, on_offer, reward_of, units_of, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .base import Potential, known_forecast, known_horizon

SOLVES = 20
_MEMORY = 4_096
_FIRST_SOLVE = 16
_BONUS, _TIE_BREAK = 0.2, 0.001
"""A plan from a forecast has no sampling error in its arrivals to cushion, so its bonus only breaks ties.

So does the bonus where offers are charged, since it is then earned by every offer, and not by sales alone.
"""


@struct
class PlannedPrices(NamedTuple):
    """At the LP's prices a customer's planned actions tie, and its other actions lose.

    So a sale is worth its margin over the bid price, plus a small bonus that falls with the planned sales that remain.
    The bonus breaks the ties towards the resources that are behind the plan.
    """

    bid_prices: Floats
    final_used: Floats
    planned_sales: Floats
    recent: Words
    n_seen: Ints
    bonus: float = _BONUS

    def price_all(self, stock: Stock, values: Floats) -> None:
        for product in range(on_offer(stock)):
            to_go, uses = 0.0, uses_of(stock, product)
            for use in uses:
                resource = use_at(stock, use)[0]
                planned = self.final_used[resource] - in_units(stock, resource, stock.used[resource])
                to_go += max(0.0, planned) / self.planned_sales[resource] / len(uses)
            margin = reward_of(stock, product) * (1.0 + self.bonus * to_go) - cost_of(stock, product, self.bid_prices)
            values[product] = margin if in_stock(stock, product) else 0.0

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        if count:
            self.price_all(stock, values)

    def advance_clock(self, context: Words) -> bool:
        for word in range(len(context)):
            self.recent[self.n_seen[0] % len(self.recent), word] = context[word]
        self.n_seen[0] += 1
        return False


class Resolving(Potential):
    """Solves the LP for the rest of the horizon, taking the last 4,096 customers as a sample of those to come.

    It solves after 16, 32, 64, … customers, and at least once in every `1/solves` of the horizon. With `forecast`
    it takes those to come from `problem.forecast`, and solves at the start of each `1/solves`.
    """

    local = False
    needs_estimates = True
    forecast = False

    def __init__(self, solves: int = SOLVES, forecast: bool = False) -> None:
        self.forecast = checks.flag("forecast", forecast)
        self.solves = checks.whole("solves", solves, 1, checks.MAX_HORIZON)

    def build(self, problem: Problem) -> PlannedPrices:
        self._problem, self._horizon = problem, known_horizon(problem, "lp-resolve")
        self._interval = -(-self._horizon // self.solves)
        if self.forecast:
            known_forecast(problem, "forecast", "Drop forecast")
        self._next_solve = 0 if self.forecast else min(_FIRST_SOLVE, self._interval)
        self._least = problem.largest_amounts
        stock = problem.capacities.astype(np.float64)
        recent = np.zeros((min(_MEMORY, self._horizon), problem.context_kind.n_words), np.uint64)
        planned, bonus = (
            np.maximum(stock, self._least),
            _TIE_BREAK if self.forecast or problem.charge == "offer" else _BONUS,
        )
        return PlannedPrices(np.zeros(problem.n_resources), stock, planned, recent, np.zeros(1, np.int64), bonus)

    def prepare(self, stock: Stock, served: int, oracle: Any) -> int:
        if served >= self._next_solve:
            self._next_solve = served + (self._interval if self.forecast else min(served, self._interval))
            plan: PlannedPrices = self.state
            left = units_of(stock, stock.capacities - stock.used)
            contexts, counts = self._to_come(served)
            contexts, guess = self._estimated(contexts, served, oracle)
            best = self._problem.solve(contexts, counts, guess, left)
            plan.bid_prices[:], plan.final_used[:] = best.bid_prices, units_of(stock, stock.used) + best.sales
            plan.planned_sales[:] = np.maximum(best.sales, self._least)
            if self._problem.charge == "offer" and best.value > 0:  # In proportion to the planned offers' chances.
                self.state = plan._replace(bonus=_TIE_BREAK * best.value / float(best.sales @ self._problem.rewards))
        return self._next_solve - served

    def _estimated(self, contexts: Words, served: int, oracle: Any) -> tuple[Words, Floats]:
        """The contexts and the parameters to plan on. Customers with features get the oracle's predictions."""
        problem, kind = self._problem, self._problem.context_kind
        if not (isinstance(kind, Features) and hasattr(oracle, "predict")):
            return contexts, flat_parameters(oracle.estimates(), problem.option_shape, "the oracle's estimates")
        contexts = np.roll(contexts, -served, axis=0)  # A copy, in the order of arrival.
        predicted = oracle.predict(kind.unpack(contexts).astype(np.float64))
        chances, shape = checks.array("the oracle's predictions", predicted, 0, 1), (len(contexts), problem.n_products)
        kind.chances_of(contexts)[:] = checks.shaped("the oracle's predictions", chances, shape, "rows × products")
        return contexts, OWN_CHANCES

    def _to_come(self, served: int) -> tuple[Words, Floats]:
        kind, forecast = self._problem.context_kind, self._problem.forecast
        if self.forecast and forecast is not None:
            return kind.singles(), forecast.to_come(min(served, self._horizon - 1), self._horizon)
        contexts, counts = kind.merge(self.state.recent[:served])
        return contexts, counts * (max(self._horizon - served, 1) / counts.sum())
