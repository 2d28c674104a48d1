"""Thompson sampling: play the best action for one draw from the posterior."""

from typing import NamedTuple

import numpy as np

from ibol_envs import HotelProblem, Problem
from ibol_envs.core import checks
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Floats, Words
from ibol_envs.kernels.compiled import struct
from ibol_envs.kernels.streams import gamma_spread, new_stream, spread_gamma

from .base import OracleState, require_probabilities
from .counting import CountingOracle
from .mnl import SWEEPS, MNLChain, new_chain, with_room


@struct
class BetaState(NamedTuple):
    tally: Tally
    stream: Words
    sample: Floats
    spreads: Floats
    """`gamma_spread` of each option's two parameters."""

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        for position in range(rules.relevant(context, values, scratch.options)):
            option = scratch.options[position]
            successes = self.tally.successes[option]
            hits = spread_gamma(self.stream, 1.0 + successes, self.spreads[option, 0])
            misses = spread_gamma(self.stream, 1.0 + self.tally.trials[option] - successes, self.spreads[option, 1])
            self.sample[option] = hits / (hits + misses)
        rules.best_action(context, values, self.sample, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        for position in range(record(self.tally, rules, context, scratch.action, count, scratch)):
            option = scratch.options[position]
            successes = self.tally.successes[option]
            self.spreads[option, 0] = gamma_spread(1.0 + successes)
            self.spreads[option, 1] = gamma_spread(1.0 + self.tally.trials[option] - successes)


class Thompson(CountingOracle):
    """Uniform priors on probabilities. On the hotel, its own prior, sampled by `sweeps` passes of a chain per guest."""

    def __init__(self, sweeps: int = SWEEPS) -> None:
        self.sweeps = checks.whole("sweeps", sweeps, 1, 100_000)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        if isinstance(problem, HotelProblem):
            self._largest = [new_chain(problem, seed, self.sweeps)]
            return self._largest[0]
        require_probabilities(problem, "Thompson sampling")
        n = problem.n_options
        return BetaState(new_tally(n), new_stream(seed), np.zeros(n), np.full((n, 2), gamma_spread(1.0)))

    def prepare(self) -> int:
        if not isinstance(self.state, MNLChain):
            return super().prepare()
        # The chain is replaced as it grows. An agent's copy shares the list with its recipe, so both find the largest.
        outgrown = len(self._largest[0].group_size) > len(self.state.group_size)
        self.state, room = with_room(self._largest[0] if outgrown else self.state)
        self._largest[0] = self.state
        return room

    def estimates(self) -> Floats:
        """On the hotel, the chain's current draw."""
        return self.state.attractions.copy() if isinstance(self.state, MNLChain) else super().estimates()
