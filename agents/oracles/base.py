"""What an oracle is, and the shell that lets a compiled one be used from Python."""

import sys
from typing import Any, Protocol

from ibol_envs import Problem
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, sell
from ibol_envs.kernels.arrays import Array, Floats, Observation, Words
from ibol_envs.kernels.compiled import kernel
from ibol_envs.kernels.state import Owner

from ..core.tracker import Books, Tracker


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


class CompiledOracle(Owner):
    """Base of the built-in oracles. A subclass builds its `OracleState`, which `IBOL` runs.

    `choose` and `update` are for use on its own, or inside a user's oracle.
    """

    state: Any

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

    def choose(self, observation: Observation, values: Floats) -> Any:
        tracker = self._ready()
        tracker.read(observation)
        tracker.values[:] = values
        self.consult(int(tracker.served[0]) + 1)
        tracker.run(_choose, self.state)
        return self.problem.decode(tracker.scratch.action)

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        tracker = self._ready()
        tracker.record(observation, action, outcome)
        tracker.run(_learn, self.state)

    def _ready(self) -> Tracker:
        self._tracker = self._tracker or Tracker(self.problem)
        self.prepare()
        return self._tracker


def has_estimates(oracle: Any) -> bool:
    method = getattr(oracle, "estimates", None)
    return callable(method) and getattr(method, "__func__", None) is not CompiledOracle.estimates


def require_probabilities(problem: Problem, oracle: str) -> None:
    if not problem.bernoulli:
        raise ValueError(f"{oracle} estimates probabilities, and cannot play the {problem.name} problem. Try ibol-ts")


@kernel
def _choose(state: OracleState, books: Books) -> None:
    state.choose(books.rules, books.context, books.stock, books.values, books.served[0] + 1, books.scratch)


@kernel
def _learn(state: OracleState, books: Books) -> None:
    state.learn(books.rules, books.context, books.n_sold[0], books.scratch)
    sell(books.stock, books.scratch.sold, books.n_sold[0])
