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
    start: Where the field starts in a flat observation, or -1 if it is not shown.
    ticks: For each episode and resource, the amount on offer.
    marks: For each resource, the number of the last offer that used it; then the number of the offer at hand.
    even_odds: ½ for each option. With these parameters, whatever an offer can sell has a chance above 0.
    products, chances: Working arrays.
    """

    start: int
    ticks: Ints
    marks: Ints
    even_odds: Floats
    products: Ints
    chances: Floats

    def show_offer(
        self, rules: Rules, stock: Stock, context: Words, action: Ints, change: int, row: int, shown: Singles
    ) -> None:
        """Add an offer or take it off, and bring the observation `shown` up to date."""
        if self.start < 0:
            return
        count = products_offered(rules, self.even_odds, context, action, self.products, self.chances)
        offer = self.marks[-1] = self.marks[-1] + 1
        for position in range(count):
            for use in uses_of(stock, self.products[position]):
                resource, ticks, _ = use_at(stock, use)
                is_new = (count == 1) | (self.marks[resource] != offer)  # A room at two fares is one offer of it.
                total = self.ticks[row, resource] + change * ticks * is_new
                self.ticks[row, resource], self.marks[resource] = total, offer
                shown[self.start + resource] = min(1.0, total / max(stock.capacities[resource], 1))


def new_pending(problem: Problem, episodes: int) -> Pending:
    ticks, n = np.zeros((episodes, problem.n_resources), np.int64), problem.n_products
    start, marks = problem.layout.start("pending"), np.zeros(problem.n_resources + 1, np.int64)
    return Pending(start, ticks, marks, np.full(problem.n_options, 0.5), np.zeros(n, np.int64), np.zeros(n))
