"""Giving an agent a whole log as history."""

from typing import Any

import numpy as np

from ibol_envs import Log, Problem
from ibol_envs.core.observer import Observer
from ibol_envs.logs.translating import rows_for

from .interface import is_unaltered


def observe_log(agent: Any, log: Log, problem: Problem) -> None:
    """After `reset`. Built-in agents take all the rows in one call."""
    if is_unaltered(agent, object) and hasattr(type(agent), "_observe_log"):
        agent._observe_log(log)
    else:
        observe_each(agent, log, problem)


def observe_each(learner: Any, log: Log, problem: Problem) -> None:
    """Call `observe` for each row. Its observation is that of an episode's first customer."""
    observer = Observer(problem)
    for context, offer, product in zip(*rows_for(log, problem), strict=True):
        observation, outcome = observer.show(context), np.zeros(problem.n_products, np.int8)
        if np.array_equal(observer.settled(offer)[0], offer):  # Otherwise it offers what this problem has no stock of.
            outcome[product] = product >= 0
            learner.observe(observation, problem.decode(offer), outcome)
