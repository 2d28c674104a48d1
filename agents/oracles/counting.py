"""Oracles that keep trials and successes per option, and one whose index is a plain Python function of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.planning import flat_parameters
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Floats, Words, frozen
from ibol_envs.kernels.compiled import struct

from .base import CompiledOracle, OracleState, require_probabilities


class CountingOracle(CompiledOracle):
    """A compiled oracle whose state has a `tally`."""

    def estimates(self) -> Floats:
        """The posterior means under a uniform prior."""
        tally: Tally = self.state.tally
        return (tally.successes + 1.0) / (tally.trials + 2.0)


@struct
class IndexState(NamedTuple):
    tally: Tally
    indices: Floats

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        rules.best_action(context, values, self.indices, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        record(self.tally, rules, context, scratch.action, count, scratch)


class IndexOracle(CountingOracle):
    """Plays the best action for the indices `index(successes, trials, step)`, arrays with an entry per option.

    >>> optimistic = IndexOracle(lambda successes, trials, step: (successes + 1) / (trials + 1))
    """

    def __init__(self, index: Callable[[Floats, Floats, int], Any]) -> None:
        self.index = index

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        require_probabilities(problem, "IndexOracle")
        return IndexState(new_tally(problem.n_options), np.zeros(problem.n_options))

    def consult(self, step: int) -> None:
        shape = self.problem.option_shape
        trials, successes = (frozen(counts.reshape(shape)) for counts in self.state.tally)
        self.state.indices[:] = flat_parameters(np.maximum(self.index(successes, trials, step), 0.0), shape)
