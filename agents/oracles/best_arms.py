"""The best action for indices that change seldom. On matching it takes a step for each resource, not for each arm."""

from typing import Any, NamedTuple

import numpy as np

from ibol_envs import MatchingProblem, Problem
from ibol_envs.core.contexts import compatible
from ibol_envs.core.rules import Rules
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import optional, struct

_MOST_ARMS = 32
"""Renewing all of a resource's indices costs the square of their number."""


@struct
class BestArms(NamedTuple):
    """On matching only a resource's best arm can be chosen, so each one's is kept, with its index."""

    n_arms: int
    arms: Ints
    tops: Floats

    def best_by_index(self, rules: Rules, context: Words, values: Floats, indices: Floats, action: Ints) -> None:
        best, choice = 0.0, len(indices)
        for resource in range(len(self.tops)):  # Without branches, since who is compatible cannot be predicted.
            worth = values[resource] * self.tops[resource] * compatible(context, resource)
            choice += (self.arms[resource] - choice) & -int(worth > best)
            best = worth if worth > best else best  # An infinite index times 0 is NaN, which must not count.
        action[0] = choice

    def note_index(self, indices: Floats, option: int) -> None:
        resource = np.int64(np.uint32(option) // np.uint32(self.n_arms))
        top, best = -1.0, 0
        for arm in range(resource * self.n_arms, (resource + 1) * self.n_arms):
            best += (arm - best) & -int(indices[arm] > top)
            top = max(top, indices[arm])
        self.arms[resource], self.tops[resource] = best, top


@optional
def best_by_index(arms: Any, rules: Rules, context: Words, values: Floats, indices: Floats, action: Ints) -> None:
    """`rules.best_action`, provided that `note_index` has followed each change of an index."""
    rules.best_action(context, values, indices, action)


@optional
def note_index(arms: Any, indices: Floats, option: int) -> None:
    """`BestArms.note_index`, on matching."""


def new_best_arms(problem: Problem) -> BestArms | None:
    """The first argument of the two functions above."""
    if type(problem) is MatchingProblem and problem.n_arms <= _MOST_ARMS:
        return BestArms(problem.n_arms, np.zeros(problem.n_resources, np.int64), np.zeros(problem.n_resources))
    return None
