"""The `pending` observation: how much of each resource is on offer to customers who have yet to answer."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints, Singles, Words
from ..kernels.compiled import struct
from .problem import Problem
from .rules import Rules, products_offered
from .stock import Stock, use_at, uses_of


@struct
class Pending(NamedTuple):
    """Attributes:
    start: Where the field starts in a flat observation.
    ticks: For each episode and resource, the amount on offer.
    even_odds: ½ for each option. With these parameters, whatever an offer can sell has a chance above 0.
    products, chances: Working arrays.
    """

    start: int
    ticks: Ints
    even_odds: Floats
    products: Ints
    chances: Floats

    def show_offer(
        self, rules: Rules, stock: Stock, context: Words, action: Ints, change: int, row: int, shown: Singles
    ) -> None:
        """Add an offer or take it off, and bring the observation `shown` up to date."""
        count = products_offered(rules, self.even_odds, context, action, self.products, self.chances)
        for position in range(count):
            for use in uses_of(stock, self.products[position]):
                resource, ticks, _ = use_at(stock, use)
                if not self.is_repeat(stock, resource, position):
                    self.ticks[row, resource] += change * ticks
                    shown[self.start + resource] = min(
                        1.0, self.ticks[row, resource] / max(stock.capacities[resource], 1)
                    )

    def is_repeat(self, stock: Stock, resource: int, position: int) -> bool:
        """Whether an earlier product of this offer uses the resource too. A room at two fares is one offer of it."""
        found = False
        for earlier in range(position if len(stock.rewards) > len(stock.used) else 0):
            for use in uses_of(stock, self.products[earlier]):
                found |= use_at(stock, use)[0] == resource
        return found


def new_pending(problem: Problem, episodes: int) -> Pending:
    ticks, n = np.zeros((episodes, problem.n_resources), np.int64), problem.n_products
    start = problem.layout.slices["pending"].start if problem.delay else -1
    return Pending(start, ticks, np.full(problem.n_options, 0.5), np.zeros(n, np.int64), np.zeros(n))
