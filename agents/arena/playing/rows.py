"""The one problem that a batch agent is given, when its rows have different markets."""

import copy
from collections.abc import Sequence

from ibol_envs import Problem
from ibol_envs.core.matches import differences


def problem_for(problems: Sequence[Problem | None], usual: Problem, seed: int) -> Problem:
    """`problems` has each row's, or None for an idle row. `usual` says whether the horizon is told.

    If they differ, reading a fact of the market raises. The arena then plays the episodes one at a time, which is
    slow but right. `rows` has each row's own problem.
    """
    playing = [problem for problem in problems if problem is not None]
    first = playing[0]
    if all(one.rewards is first.rewards or not differences(first, one) for one in playing):
        shared = with_own_space(usual if first.rewards is usual.rewards else first.with_horizon(usual.horizon), seed)
    else:
        plain = first.with_horizon(usual.horizon)
        shared = with_own_space(plain, seed)
        vars(shared).update(layout=plain.layout, action_mask=plain.action_mask)
        for fact in plain.market_facts:
            vars(shared).pop(fact, None)
    vars(shared)["rows"] = [first if problem is None else problem for problem in problems]
    return shared


def with_own_space(problem: Problem, seed: int) -> Problem:
    """A space holds a random generator, which agents must not share."""
    own = copy.copy(problem)
    own.action_space = copy.deepcopy(problem.action_space)
    own.action_space.seed(seed)
    return own
