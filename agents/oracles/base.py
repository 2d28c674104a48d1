"""What an oracle is, and the shell that lets a compiled one be used from Python."""

import sys
from typing import Any, ClassVar, Protocol

import numpy as np

from ibol_envs import Problem
from ibol_envs.kernels.arrays import Array, Floats, Observation
from ibol_envs.kernels.state import Owner, derived

from ..core.algorithm import OracleState
from ..core.given import GivenValues
from ..core.interface import overrides
from ..core.tracker import Tracker

__all__ = ["CompiledOracle", "Oracle", "OracleState", "has_estimates", "require_probabilities"]


class Oracle(Protocol):
    """Turns values into an action, and learns. One that needs the truth also has `reveal(instance)`."""

    def reset(self, problem: Problem, seed: int | None) -> None: ...

    def choose(self, observation: Observation, values: Floats) -> Any:
        """The action to take when a sale of each product is worth `values`."""

    def update(self, observation: Observation, action: Any, outcome: Array) -> None: ...


class CompiledOracle(Owner):
    """Base of the built-in oracles. A subclass builds its `OracleState`, which `IBOL` runs.

    `choose`, `update` and `observe` are for use on its own, or inside a user's oracle.
    """

    state: Any
    slow_to_compile: ClassVar[bool] = False
    """Whether a second process should start on its loop at once, so that a run is not left waiting for it."""

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        raise NotImplementedError

    def compiles(self) -> bool:
        """Whether `for_loop` does all that `consult` would."""
        return type(self).consult is CompiledOracle.consult

    def for_loop(self, local: bool) -> OracleState:
        """The state for the compiled loop, beside a potential that is `local` or not."""
        return self.fastest() if local else self.state

    def fastest(self) -> OracleState:
        """A state that decides as `state` does and learns into the same arrays, if the potential is `local`."""
        state: OracleState = self.state
        return state

    def prepare(self) -> int:
        """Get ready for more customers, and return how many may come before this is called again."""
        return sys.maxsize

    def consult(self, step: int) -> None:
        """Run the Python that this customer's choice needs."""

    def confirm(self) -> None:
        """Raise what went wrong in the compiled loop."""

    def estimates(self) -> Floats:
        """A best guess of the parameters, flat."""
        raise ValueError(f"{type(self).__name__} keeps no estimates")

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        self.problem, self.state = problem, self.build(problem, seed)
        self._tracker: Tracker | None = None
        self.forget_derived()

    def choose(self, observation: Observation, values: Floats) -> Any:
        tracker, given = self._ready()
        tracker.load(observation)
        given.values[:] = values
        self.consult(int(tracker.served[0]) + 1)
        return tracker.offer(given, self.state)

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        tracker, given = self._ready()
        tracker.load_answer(observation, action, outcome)
        tracker.answer(given, self.state)

    def observe(self, observation: Observation, action: Any, outcome: Array) -> None:
        tracker, _ = self._ready()
        tracker.load_answer(observation, action, outcome)
        tracker.observe(self.state)

    def _ready(self) -> tuple[Tracker, GivenValues]:
        self._tracker = self._tracker or Tracker(self.problem)
        self.prepare()
        return self._tracker, self._given

    @derived
    def _given(self) -> GivenValues:
        return GivenValues(np.zeros(self.problem.n_products))


def has_estimates(oracle: Any) -> bool:
    return callable(getattr(oracle, "estimates", None)) and overrides(oracle, CompiledOracle, "estimates")


def require_probabilities(problem: Problem, oracle: str) -> None:
    if not problem.bernoulli:
        raise ValueError(f"{oracle} estimates probabilities, and cannot play the {problem.name} problem. Try ibol-ts")
