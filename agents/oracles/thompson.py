"""Thompson sampling: play the best action for one draw from the posterior."""

from typing import NamedTuple

import numpy as np

from ibol_envs import HotelProblem, Problem
from ibol_envs.core import checks
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.core.tally import Tally, new_tally, record
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct
from ibol_envs.kernels.streams import gamma_spread, new_stream, spread_gamma

from .base import OracleState, require_probabilities
from .counting import CountingOracle, add_pending, with_pending
from .mnl import SWEEPS, MNLChain, is_crowded, new_chain, room_in, with_room


@struct
class BetaState(NamedTuple):
    """Attributes:
    pending: Each option's open offers. It is empty without a delay, and draws are then from the exact posterior.
    posteriors: For each option, the two parameters of its Beta, each followed by its `gamma_spread`.
    """

    tally: Tally
    pending: Floats
    stream: Words
    sample: Floats
    posteriors: Floats

    @property
    def indices(self) -> Floats:
        return self.sample

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        for position in range(rules.relevant(context, values, scratch.options)):
            option = scratch.options[position]
            hits = spread_gamma(self.stream, self.posteriors[option, 0], self.posteriors[option, 1])
            misses = spread_gamma(self.stream, self.posteriors[option, 2], self.posteriors[option, 3])
            self.sample[option] = hits / (hits + misses)
        rules.best_action(context, values, self.sample, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        for position in range(record(self.tally, rules, context, scratch.action, count, scratch)):
            self.refresh(scratch.options[position])

    def count_open(self, rules: Rules, context: Words, action: Ints, change: int, scratch: Scratch) -> None:
        if len(self.pending):
            for position in range(add_pending(self.pending, rules, context, action, change, scratch)):
                self.refresh(scratch.options[position])

    def refresh(self, option: int) -> None:
        successes, trials = self.tally.successes[option], self.tally.trials[option]
        if len(self.pending):
            successes, trials = with_pending(self.tally, self.pending, option)
        hits, misses, posterior = 1.0 + successes, 1.0 + trials - successes, self.posteriors[option]
        posterior[0], posterior[1], posterior[2], posterior[3] = hits, gamma_spread(hits), misses, gamma_spread(misses)


class Thompson(CountingOracle):
    """Uniform priors on probabilities. On the hotel, its own prior, sampled by `sweeps` passes of a chain per guest."""

    def __init__(self, sweeps: int = SWEEPS) -> None:
        self.sweeps = checks.whole("sweeps", sweeps, 1, 100_000)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        if isinstance(problem, HotelProblem):
            self._largest = [new_chain(problem, seed, self.sweeps)]
            return self._largest[0]
        require_probabilities(problem, "Thompson sampling")
        n, uniform = problem.n_options, [1.0, gamma_spread(1.0)] * 2
        pending = np.zeros(n if problem.delay else 0)
        return BetaState(new_tally(n), pending, new_stream(seed), np.zeros(n), np.tile(uniform, (n, 1)))

    def prepare(self) -> int:
        if not isinstance(self.state, MNLChain):
            return super().prepare()
        if is_crowded(self.state):  # An agent's copy shares the list with its recipe, so both go on with the largest.
            self.state = self._largest[0] = with_room(self._largest[0])
        return room_in(self.state)

    def estimates(self) -> Floats:
        """On the hotel, the chain's current draw."""
        return self.state.attractions.copy() if isinstance(self.state, MNLChain) else super().estimates()
