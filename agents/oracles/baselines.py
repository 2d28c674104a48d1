"""Oracles that do not learn: one is told the truth, and one plays at random."""

from typing import NamedTuple

import numpy as np

from ibol_envs import Instance, Problem
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Words
from ibol_envs.kernels.compiled import struct
from ibol_envs.kernels.streams import new_stream

from .base import CompiledOracle, OracleState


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
        self._revealed = False
        return KnownState(np.zeros(problem.n_options))

    def reveal(self, instance: Instance) -> None:
        self.state.parameters[:], self._revealed = instance.parameters.ravel(), True

    def prepare(self) -> int:
        if not self._revealed:
            raise RuntimeError("this agent needs the truth: call agent.reveal(env.unwrapped.instance) after reset")
        return super().prepare()

    def estimates(self) -> Floats:
        return np.array(self.state.parameters)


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
