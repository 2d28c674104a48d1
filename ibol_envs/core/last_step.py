"""The fields of `history=True`: the last action, outcome and reward, from which a policy with memory can learn."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Array, Floats, Ints, Singles
from ..kernels.compiled import struct
from .problem import Problem


@struct
class LastStep(NamedTuple):
    """Attributes:
    action, outcome, reward: Where each field starts in a flat observation; -1 without `history`.
    width: How many values an entry of an action can take. Each entry is shown one-hot.
    most_paid: For each episode, the most that one customer can pay, which is the unit of the reward shown.
    """

    action: int
    outcome: int
    reward: int
    width: int
    most_paid: Floats

    def show_action(self, shown: Singles, action: Ints) -> None:
        shown[self.action : self.action + len(action) * self.width] = 0.0
        for entry in range(len(action)):
            if 0 <= action[entry] < self.width:  # A user's model may give a wrong width.
                shown[self.action + entry * self.width + action[entry]] = 1.0

    def show_answer(self, shown: Singles, outcome: Array, revenue: float, row: int) -> None:
        for product in range(len(outcome)):
            shown[self.outcome + product] = outcome[product]
        # With a delay, the last step brings the revenue of many customers.
        shown[self.reward] = min(revenue / max(self.most_paid[row], 1e-300), 1.0)


def new_last_step(problem: Problem, episodes: int) -> LastStep:
    action, outcome, reward = map(problem.layout.start, ("last_action", "last_outcome", "last_reward"))
    return LastStep(action, outcome, reward, problem.action_width if problem.shows_history else 0, np.zeros(episodes))


def most_paid(problem: Problem, prices: Floats) -> Floats:
    """For one market's prices, or for a row of each."""
    paid: Floats = prices.max(axis=-1) if problem.sells_one_at_a_time else prices.sum(axis=-1)
    return paid
