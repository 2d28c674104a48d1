"""UCB and LazyUCB."""

from typing import NamedTuple

import numpy as np

from ibol_envs import MatchingProblem, Problem
from ibol_envs.core import checks
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .base import OracleState, require_probabilities
from .confidence import laziness_of, log_term, mean_and_radius
from .counting import CountingOracle, add_pending
from .leaders import new_leaders


@struct
class UCBState(NamedTuple):
    tally: Tally
    pending: Floats
    laziness: float
    indices: Floats

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        log = log_term(step)
        for position in range(rules.relevant(context, values, scratch.options)):
            option = scratch.options[position]
            mean, radius = mean_and_radius(self.tally, self.pending, option, self.laziness, log)
            self.indices[option] = mean + radius
        rules.best_action(context, values, self.indices, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        record(self.tally, rules, context, scratch.action, count, scratch)

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        add_pending(self.pending, rules, context, action, change, scratch)


class UCB(CountingOracle):
    """The paper's LazyUCB oracle, which explores less as `epsilon` grows. At 0 it is UCB."""

    def __init__(self, epsilon: float = 0.0) -> None:
        self.epsilon = checks.number("epsilon", epsilon, 0, 1)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        require_probabilities(problem, "UCB")
        n = problem.n_options
        return UCBState(new_tally(n), np.zeros(n), laziness_of(self.epsilon), np.zeros(n))

    def fastest(self) -> OracleState:
        if type(self.problem) is MatchingProblem:
            return new_leaders(self.problem, self.state.tally, self.state.pending, self.state.laziness)
        return super().fastest()
