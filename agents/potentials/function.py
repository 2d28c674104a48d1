"""A user's own Ψ. It is only ever asked at N/b, so one without memory can be tabulated for the compiled loop."""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.stock import Stock, in_stock, item_of, on_offer, use_at, uses_of
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from ..core.tracker import Tracker
from .base import Potential, products_by_resource
from .curves import without_balancing

_AHEAD, _MOST_TICKS = 256, 16


@struct
class Discounts(NamedTuple):
    """1 − Ψ with N units of a resource used is `discounts[starts[resource] + N]`."""

    discounts: Floats
    starts: Ints
    products: Ints
    first_product: Ints

    def price_all(self, stock: Stock, values: Floats) -> None:
        for resource in range(len(stock.used)):
            self.reprice(stock, resource, values)

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        for position in range(count):
            self.reprice(stock, stock.resource_of[sold[position]], values)

    def reprice(self, stock: Stock, resource: int, values: Floats) -> None:
        discount = self.discounts[self.starts[resource] + stock.used[resource]]
        for position in range(self.first_product[resource], self.first_product[resource + 1]):
            values[self.products[position]] = stock.rewards[self.products[position]] * discount


@struct
class OfferDiscounts(NamedTuple):
    """The same by ticks used, where products are offers."""

    discounts: Floats
    starts: Ints
    top_rewards: Floats

    def price_all(self, stock: Stock, values: Floats) -> None:
        for product in range(on_offer(stock)):
            cost = 0.0
            for use in uses_of(stock, product):
                resource, _, amount = use_at(stock, use)
                discount = self.discounts[self.starts[resource] + stock.used[resource]]
                cost += amount * (self.top_rewards[resource] * (1.0 - discount))
            values[product] = stock.rewards[item_of(stock, product)] - cost if in_stock(stock, product) else 0.0

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        pass


class FunctionPotential(Potential):
    """A sale is worth its price times 1 − Ψ(w), for a user's Ψ of the fraction w used.

    In a network, Ψ takes the place of the paper's in the formula of `Balancing(ladder=False)`.
    """

    def __init__(self, psi: Callable[[float], float]) -> None:
        self.psi = psi

    def compiles(self, problem: Problem) -> bool:
        return _stride(problem) <= max(_MOST_TICKS, problem.n_products * problem.sells_units)

    def reset(self, problem: Problem) -> None:
        self._used, self._discounts = np.full(problem.n_resources, -1), np.zeros(problem.n_resources)
        self._problem, self._top = problem, problem.top_rewards
        self._known: dict[int, Floats] = {}
        self.state = None if problem.sells_units else without_balancing(problem, problem.rewards)

    def values(self, tracker: Tracker) -> Floats:
        stock = tracker.stock
        for resource in (stock.used != self._used).nonzero()[0]:
            self._discounts[resource] = self._discount(stock.used[resource], stock.capacities[resource])
            self._used[resource] = stock.used[resource]
        if self.state is None:
            return stock.rewards * self._discounts[stock.resource_of]
        self.state.current[:], self.state.costed_at[:] = self._top * (1.0 - self._discounts), stock.used
        return super().values(tracker)

    def update(self, tracker: Tracker) -> None:
        pass

    def for_loop(self, stock: Stock, served: int, oracle: Any) -> tuple[Any, int]:
        """Resources of one capacity share a table, which grows with the sales."""
        problem, (capacities, shared) = self._problem, np.unique(stock.capacities, return_inverse=True)
        furthest, stride, room = np.zeros(len(capacities), np.int64), _stride(problem), sys.maxsize
        # The stock that is held for open offers can rise at a stroke, but not past the most that they can take.
        reach = np.minimum(stock.used + min(problem.delay, served) * stride, stock.capacities)
        np.maximum.at(furthest, shared, reach)
        tables = []
        for capacity, used in zip(capacities, furthest.tolist(), strict=True):
            table = self._known[capacity] = self._extended(self._known.get(capacity, np.zeros(0)), capacity, used)
            room = room if len(table) > capacity else min(room, (len(table) - 1 - used) // stride + 1)
            tables += [table, np.zeros(stride)]  # The last customer's purchase may be priced, but no one sees it.
        starts = np.cumsum([0, *map(len, tables)])[2 * shared]
        if problem.sells_units:
            return Discounts(np.concatenate(tables), starts, *products_by_resource(problem)), room
        return OfferDiscounts(np.concatenate(tables), starts, self._top), room

    def _extended(self, table: Floats, capacity: np.int64, used: int) -> Floats:
        """It stops short of a fraction at which Ψ fails, which is an error only if the episode gets there."""
        if len(table) > min(int(capacity), used + _AHEAD + used // 4):
            return table
        more: list[float] = []
        try:
            with np.errstate(all="ignore"):
                for units in np.arange(len(table), min(int(capacity), 2 * (used + 2 * _AHEAD)) + 1):
                    more.append(self._discount(units, capacity))
        except Exception:
            if len(table) + len(more) <= used:
                raise
        return np.concatenate([table, more])

    def _discount(self, used: np.int64, capacity: np.int64) -> float:
        penalty = float(self.psi(used / capacity)) if used < capacity else 1.0
        if not math.isfinite(penalty):
            raise ValueError(f"the potential must be a finite number, but gave {penalty} at {used / capacity:g}")
        return 1.0 - penalty


def _stride(problem: Problem) -> int:
    """The most ticks of one resource that a customer can take."""
    if problem.sells_units:
        return int(np.bincount(problem.resource_of).max())
    return int(getattr(problem.new_stock(), "ticks", np.array([sys.maxsize])).max(initial=1))
