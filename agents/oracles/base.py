"""What an oracle is, and the shell that lets a compiled one be used from Python."""

import sys
from typing import Any, Protocol

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Array, Floats, Ints, Observation, Words
from ibol_envs.kernels.compiled import Call, kernel

from ..tracker import Tracker


class Oracle(Protocol):
    """Turns values into an action, and learns. One that needs the truth also has `reveal(instance)`."""

    def reset(self, problem: Problem, seed: int | None) -> None: ...

    def choose(self, observation: Observation, values: Floats) -> Any:
        """The action to take when a sale of each product is worth `values`."""

    def update(self, observation: Observation, action: Any, outcome: Array) -> None: ...


class OracleState(Protocol):
    """The `@struct` inside a compiled oracle."""

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        """Write `scratch.action`. `step` counts customers from 1."""

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        """Learn that `scratch.action` led to the first `count` products of `scratch.sold`."""


class CompiledOracle:
    """Base of the built-in oracles. A subclass builds its `OracleState`, which both loops then run."""

    state: Any

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        raise NotImplementedError

    def fastest(self) -> OracleState:
        """A state for the compiled loop that decides as `state` does and learns into the same arrays."""
        state: OracleState = self.state
        return state

    def prepare(self) -> int:
        """Get ready for more customers, and return how many may come before this is called again."""
        return sys.maxsize

    def estimates(self) -> Floats:
        """A best guess of the parameters, flat."""
        raise ValueError(f"{type(self).__name__} keeps no estimates")

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        self.problem, self.state = problem, self.build(problem, seed)
        self._tracker: Tracker | None = None

    def choose(self, observation: Observation, values: Floats) -> Any:
        tracker = self._ready()
        tracker.read(observation)
        self._values[:] = values
        self._choose.run()
        return self.problem.decode(tracker.scratch.action)

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        self._ready().record(observation, action, outcome)
        self._learn.run()

    def _ready(self) -> Tracker:
        if self._tracker is None:
            self._tracker, self._values, self._bound = Tracker(self.problem), np.zeros(self.problem.n_products), None
        self.prepare()
        t = self._tracker
        if self._bound is not self.state:
            self._bound = self.state
            self._choose = Call(_choose, self.state, t.rules, t.context, t.stock, self._values, t.served, t.scratch)
            self._learn = Call(_learn, self.state, t.rules, t.context, t.n_sold, t.scratch)
        return t


def require_probabilities(problem: Problem, oracle: str) -> None:
    if not problem.bernoulli:
        raise ValueError(f"{oracle} estimates probabilities, and cannot play the {problem.name} problem. Try ibol-ts")


@kernel
def _choose(
    state: OracleState, rules: Rules, context: Words, stock: Stock, values: Floats, served: Ints, scratch: Scratch
) -> None:
    state.choose(rules, context, stock, values, served[0] + 1, scratch)


@kernel
def _learn(state: OracleState, rules: Rules, context: Words, n_sold: Ints, scratch: Scratch) -> None:
    state.learn(rules, context, n_sold[0], scratch)
