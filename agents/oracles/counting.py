"""Oracles that keep trials and successes per option, and one whose index is a plain Python function of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Array, Floats, Observation, frozen
from ibol_envs.kernels.compiled import Call, kernel

from ..tracker import Tracker
from .base import CompiledOracle, require_probabilities


class CountingOracle(CompiledOracle):
    """A compiled oracle whose state has a `tally`."""

    def estimates(self) -> Floats:
        """The posterior means under a uniform prior."""
        tally: Tally = self.state.tally
        return (tally.successes + 1.0) / (tally.trials + 2.0)


class IndexOracle:
    """Plays the best action for the indices `index(successes, trials, step)`, arrays with an entry per option.

    >>> optimistic = IndexOracle(lambda successes, trials, step: (successes + 1) / (trials + 1))
    """

    def __init__(self, index: Callable[[Floats, Floats, int], Any]) -> None:
        self.index = index

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        require_probabilities(problem, "IndexOracle")
        self._tally, self._tracker = new_tally(problem.n_options), Tracker(problem)
        t = self._tracker
        self._record = Call(_record, self._tally, t.rules, t.context, t.n_sold, t.scratch)

    def choose(self, observation: Observation, values: Floats) -> Any:
        problem = self._tracker.problem
        trials, successes = (frozen(counts.reshape(problem.option_shape)) for counts in self._tally)
        indices = self.index(successes, trials, int(self._tracker.served[0]) + 1)
        return problem.best_action(observation, values, np.maximum(indices, 0.0))

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        self._tracker.record(observation, action, outcome)
        self._record.run()


@kernel
def _record(tally: Tally, rules: Any, context: Array, n_sold: Array, scratch: Any) -> None:
    record(tally, rules, context, scratch.action, n_sold[0], scratch)
