"""Oracles that do not learn: one is told the truth, one keeps to the prior, and one plays at random."""

import math
from typing import NamedTuple

import numpy as np

from ibol_envs import HotelProblem, Instance, Problem
from ibol_envs.core import checks
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Words
from ibol_envs.kernels.compiled import struct
from ibol_envs.kernels.streams import new_stream, uniform

from .base import CompiledOracle, OracleState, require_probabilities


@struct
class KnownState(NamedTuple):
    parameters: Floats

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        rules.best_action(context, values, self.parameters, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        pass


class Known(CompiledOracle):
    """Plays the best action under the true parameters. It does not look at the arrivals."""

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        return KnownState(np.full(problem.n_options, np.nan))

    def reveal(self, instance: Instance) -> None:
        self.state.parameters[:] = instance.parameters.ravel()

    def compiles(self) -> bool:
        return True

    def consult(self, step: int) -> None:
        if math.isnan(self.state.parameters[0]):
            raise RuntimeError("this agent needs the truth: call agent.reveal(env.unwrapped.instance) after reset")

    def estimates(self) -> Floats:
        self.consult(0)
        return np.array(self.state.parameters)


@struct
class PriorState(NamedTuple):
    """A draw is uniform on [0, 1] where `width` is negative, and else the hotel's."""

    centre: Floats
    width: float
    stream: Words
    sample: Floats

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        for position in range(rules.relevant(context, values, scratch.options) if self.width else 0):
            option, u = scratch.options[position], uniform(self.stream)
            if self.width > 0.0:
                u = self.centre[option] * math.exp(2.0 * self.width * (u + uniform(self.stream) - 1.0))
            self.sample[option] = u
        rules.best_action(context, values, self.sample, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        pass


class Prior(CompiledOracle):
    """`Thompson` that never learns. It plays a new draw from the prior for each customer, or else its centre."""

    def __init__(self, draws: bool = True) -> None:
        self.draws = checks.flag("draws", draws)

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        if isinstance(problem, HotelProblem):
            centre, width = problem.mean_attractions.ravel(), problem.uncertainty
        else:
            require_probabilities(problem, "the prior oracle")
            centre, width = np.full(problem.n_options, 0.5), -1.0
        return PriorState(centre, width if self.draws else 0.0, new_stream(seed), centre.copy())

    def estimates(self) -> Floats:
        return np.array(self.state.centre)


@struct
class UniformState(NamedTuple):
    stream: Words

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        rules.random_action(context, values, self.stream, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        pass


class Uniform(CompiledOracle):
    """Chooses uniformly among the actions that offer something of value."""

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        return UniformState(new_stream(seed))
