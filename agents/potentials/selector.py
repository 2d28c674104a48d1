"""Vera and Banerjee's Bayes selector: solve the LP for what remains, and take its likeliest action for this type.

From one customer to the next only the LP's limits change, so the last basis still has feasible prices. The dual simplex
method goes on from there, and usually needs no pivot or one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs.core.stock import Stock, in_stock, in_units, item_of, on_offer, reward_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct
from ibol_envs.network.lp import best_offers

from .forecasting import Forecasting, ToCome

MAX_ROWS = 2_000
_PIVOTS_PER_ROW, _TINY = 50, 1e-9


@struct
class Simplex(NamedTuple):
    """A packing LP. Its columns are the offers, and then a slack for each row. Its rows are the resources and types.

    Attributes:
        first, rows, entries: The columns, as a compressed sparse matrix.
        losses: What a unit of each column would lose at the basis's prices. None is negative.
        basis: The basic column of each row, and `levels` how much of it is taken.
        inverse: The basis's inverse, transposed.
        pivots, direction: Working arrays.
    """

    first: Ints
    rows: Ints
    entries: Floats
    limits: Floats
    losses: Floats
    basis: Ints
    levels: Floats
    inverse: Floats
    pivots: Floats
    direction: Floats

    def solve_again(self) -> None:
        size = len(self.basis)
        self.levels[:] = 0.0
        for row in range(size):
            limit, column = self.limits[row], self.inverse[row]
            for place in range(size):
                self.levels[place] += limit * column[place]
        for _ in range(_PIVOTS_PER_ROW * size):
            leaving = 0
            for place in range(size):
                leaving = place if self.levels[place] < self.levels[leaving] else leaving
            entering = self.entering_for(leaving) if self.levels[leaving] < -_TINY else -1
            if entering < 0:  # The empty solution is feasible, so only rounding can leave a level that none mends.
                return
            self.exchange_columns(leaving, entering)

    def entering_for(self, leaving: int) -> int:
        """The column that raises that level at the least loss, or -1."""
        entering, least = -1, math.inf
        for column in range(len(self.losses)):
            pivot = 0.0
            for at in range(self.first[column], self.first[column + 1]):
                pivot += self.inverse[self.rows[at], leaving] * self.entries[at]
            self.pivots[column] = pivot
            if pivot < -_TINY and self.losses[column] < least * -pivot:
                entering, least = column, self.losses[column] / -pivot
        return entering

    def exchange_columns(self, leaving: int, entering: int) -> None:
        size, pivot, direction = len(self.basis), self.pivots[entering], self.direction
        step = self.losses[entering] / pivot
        for column in range(len(self.losses)):
            self.losses[column] = max(self.losses[column] - step * self.pivots[column], 0.0)
        direction[:] = 0.0
        for at in range(self.first[entering], self.first[entering + 1]):
            for place in range(size):
                direction[place] += self.inverse[self.rows[at], place] * self.entries[at] / pivot
        direction[leaving], self.basis[leaving] = 1.0 - 1.0 / pivot, entering
        for row in range(size + 1):
            vector = self.inverse[row] if row < size else self.levels
            moved = vector[leaving]
            for place in range(size if moved else 0):
                vector[place] -= moved * direction[place]

    def level_of(self, column: int) -> float:
        for place in range(len(self.basis)):
            if self.basis[place] == column:
                return float(self.levels[place])
        return 0.0


@struct
class Selection(NamedTuple):
    """The offer that the LP makes most often to this type is worth its reward, unless it passes more often still.

    `units` holds the unit in which the LP counts each resource.
    """

    to_come: ToCome
    lp: Simplex
    type_of: Ints
    units: Floats

    def price_all(self, stock: Stock, values: Floats) -> None:
        lp, n = self.lp, len(self.units)
        if on_offer(stock) == 0:
            return
        for resource in range(n):
            left = in_units(stock, resource, stock.capacities[resource] - stock.used[resource])
            lp.limits[resource] = left / self.units[resource]
        for kind in range(len(self.to_come.means)):
            lp.limits[n + kind] = self.to_come.means[kind]
        own = n + self.type_of[item_of(stock, 0)]
        if lp.limits[own] < 1e3 * _TINY:  # The forecast has no more such customers, but here is one.
            lp.limits[own] = 1.0
        lp.solve_again()
        chosen, most = -1, lp.level_of(len(self.type_of) + own) - _TINY  # A tie is not a pass.
        for product in range(on_offer(stock)):
            values[product], level = 0.0, lp.level_of(item_of(stock, product))
            if level > most and in_stock(stock, product):
                chosen, most = product, level
        if chosen >= 0:
            values[chosen] = reward_of(stock, chosen)

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        pass  # The next customer's offers are priced on arrival.

    def advance_clock(self, context: Words) -> bool:
        self.to_come.drop_customer()
        return False


class BayesSelector(Forecasting):
    """For each customer, the action that the LP for the remaining stock and demand takes most often for their type."""

    agent = "bayes-selector"

    def build(self, problem: Any) -> Selection:
        to_come, (item, resource, amount) = self.to_come(problem), problem.usage
        n, offers, units = problem.n_resources, np.arange(problem.n_options), problem.largest_amounts
        if (size := n + len(to_come.means)) > MAX_ROWS:
            raise ValueError(
                f"bayes-selector solves an LP for every customer, so it takes at most {MAX_ROWS:,} resources and types "
                f"together, not {size:,}. Try lp-resolve:forecast=true"
            )
        columns = np.r_[item, offers, len(offers) + np.arange(size)]
        order = np.argsort(columns, kind="stable")
        rows = np.r_[resource, n + problem.type_of, np.arange(size)][order]
        self._uses, self._amounts = np.argsort(order)[: len(item)], amount / units[resource]
        first = np.searchsorted(columns[order], np.arange(len(offers) + size + 1))
        lp = Simplex(
            first=first,
            rows=rows,
            entries=np.ones(len(rows)),
            limits=np.zeros(size),
            losses=np.zeros(len(first) - 1),
            basis=np.zeros(size, np.int64),
            levels=np.zeros(size),
            inverse=np.zeros((size, size)),
            pivots=np.zeros(len(first) - 1),
            direction=np.zeros(size),
        )
        return Selection(to_come, lp, problem.type_of, units)

    def take_estimates(self, chances: Floats) -> None:
        """Start from the basis for ample stock, where each type gets its best offer. That also clears old rounding."""
        problem, lp = self._problem, self.state.lp
        (item, resource, _), n, n_offers = problem.usage, problem.n_resources, problem.n_options
        lp.entries[self._uses] = takes = chances[item] * self._amounts
        gains = chances * problem.rewards * problem.fitting
        best, prices = best_offers(problem.type_of, gains), np.zeros(len(lp.basis))
        own_rows, is_best = n + problem.type_of, np.isin(item, best)
        prices[own_rows[best]] = gains[best]
        lp.losses[:] = np.r_[prices[own_rows] - gains, prices]
        lp.basis[:], lp.inverse[:] = n_offers + np.arange(len(prices)), np.eye(len(prices))
        lp.basis[own_rows[best]] = best
        np.subtract.at(lp.inverse, (own_rows[item[is_best]], resource[is_best]), takes[is_best])
