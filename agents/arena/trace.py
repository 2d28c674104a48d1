"""What the arena keeps of an episode."""

from typing import NamedTuple

import numpy as np

from ibol_envs.core.episodes import Episodes, stock_of
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints
from ibol_envs.kernels.compiled import kernel, struct

CURVE_POINTS = 40
CURVE_FIELDS = ("revenue", "stock", "scarcest")


@struct
class Trace(NamedTuple):
    """Attributes:
    marks: The numbers of customers after which the curve is sampled. The last is the horizon.
    curve: At each mark, the revenue so far, the share of all units left, and that of the scarcest resource.
    actions: Each customer's settled action, or no rows if they were not asked for.
    """

    marks: Ints
    curve: Floats
    actions: Ints
    earned: Floats
    next_point: Ints

    @property
    def revenue(self) -> float:
        return float(self.curve[-1, 0])

    def after_customer(self, t: int, action: Ints, stock: Stock, revenue: float) -> None:
        self.earned[0] += revenue
        if len(self.actions):
            for entry in range(len(action)):
                self.actions[t, entry] = action[entry]
        while self.next_point[0] < len(self.marks) and self.marks[self.next_point[0]] == t + 1:
            self.sample_curve(stock, self.earned[0], self.curve[self.next_point[0]])
            self.next_point[0] += 1

    def sample_curve(self, stock: Stock, revenue: float, point: Floats) -> None:
        left, total, scarcest = 0, 0, 1.0
        for resource in range(len(stock.used)):
            used, capacity = stock.used[resource], stock.capacities[resource]
            left, total, scarcest = (
                left + capacity - used,
                total + capacity,
                min(scarcest, 1.0 - used / max(capacity, 1)),
            )
        point[0], point[1], point[2] = revenue, left / max(total, 1), scarcest


def new_trace(horizon: int, action_length: int, keep_actions: bool) -> Trace:
    marks = -(-horizon * np.arange(1, CURVE_POINTS + 1) // CURVE_POINTS)
    actions = np.zeros((horizon if keep_actions else 0, action_length), np.int64)
    return Trace(marks, np.zeros((CURVE_POINTS, len(CURVE_FIELDS))), actions, np.zeros(1), np.zeros(1, np.int64))


def sample_row(trace: Trace, episodes: Episodes, row: int) -> None:
    """Fill the curve from here on, in case the episode is cut short."""
    state = episodes.state
    first = int(np.searchsorted(trace.marks, state.served[row]))
    _sample_from(trace, first, stock_of(state, episodes.problem.resource_of, row), float(state.revenues[row]))


@kernel
def _sample_from(trace: Trace, first: int, stock: Stock, revenue: float) -> None:
    for point in range(first, len(trace.curve)):
        trace.sample_curve(stock, revenue, trace.curve[point])
