"""What an oracle is, and the shell that lets a compiled one be used from Python."""

import functools
import sys
from typing import Any, ClassVar, Protocol

import numpy as np

from ibol_envs import Problem
from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Array, Floats, Ints, Observation, Words
from ibol_envs.kernels.source import PACKAGES
from ibol_envs.kernels.state import Owner, derived

from ..core.algorithm import OracleState
from ..core.given import GivenValues
from ..core.interface import overrides
from ..core.tracker import Tracker
from .checked import checked_state

__all__ = [
    "CompiledOracle",
    "Oracle",
    "OracleState",
    "checked_features",
    "has_estimates",
    "is_users_compiled",
    "require_features",
    "require_probabilities",
]


class Oracle(Protocol):
    """Turns values into an action, and learns. One that needs the truth also has `reveal(instance)`."""

    def reset(self, problem: Problem, seed: int | None) -> None: ...

    def choose(self, observation: Observation, values: Floats) -> Any:
        """The action to take when a sale of each product is worth `values`."""

    def update(self, observation: Observation, action: Any, outcome: Array) -> None: ...


class CompiledOracle(Owner):
    """Base of the oracles that run in the compiled loop. A subclass writes `build`, which returns its `OracleState`.

    `choose`, `update` and `observe` are for use on its own, or inside a user's oracle.
    """

    state: Any
    slow_to_compile: ClassVar[bool] = False
    """Whether a second process should start on its loop at once, so that a run is not left waiting for it."""
    calls_python: ClassVar[bool] = False
    """Whether the compiled loop spends most of its time in a user's code, between its calls."""
    previews = False
    """Whether `preview` must see each customer before the choice."""

    def build(self, problem: Problem, seed: int | None) -> OracleState:
        """All that an episode changes, as a `@struct` with the methods `choose` and `learn`."""
        raise NotImplementedError

    def compiles(self) -> bool:
        """Whether `for_loop` does all that `consult` would."""
        return type(self).consult is CompiledOracle.consult

    def for_loop(self, local: bool) -> OracleState:
        """The state for the compiled loop, beside a potential that is `local` or not."""
        if is_users_compiled(self):
            return checked_state(self.state, self.problem)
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

    def preview(self, contexts: Words, served: int) -> int:
        """Get ready for some of these, the customers after the first `served`, and return how many."""
        return len(contexts)

    @property
    def failure(self) -> Ints | None:
        """One entry, which a kernel sets when `confirm` has something to raise. None if it never has."""
        return None

    def confirm(self) -> None:
        """Raise what went wrong in the choices so far."""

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
        self.before_choice(tracker)
        action = tracker.offer(given, self.state)
        self.confirm()
        return action

    def before_choice(self, tracker: Tracker) -> None:
        """In a user's own loop, run the Python that the customer in `tracker` needs."""
        self.consult(tracker.served.item() + 1)  # The paper counts customers from 1.
        if self.previews:
            tracker.read()
            self.preview(tracker.context[None], tracker.served.item())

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


def is_users_compiled(oracle: Any) -> bool:
    """Whether it is a user's subclass of `CompiledOracle` itself, that replaces only `build` and `estimates`."""
    return isinstance(oracle, CompiledOracle) and _only_builds(type(oracle))  # type: ignore[arg-type]


@functools.lru_cache(256)
def _only_builds(kind: type) -> bool:
    added = [cls for cls in kind.__mro__ if cls not in CompiledOracle.__mro__]
    methods = {name for name, value in vars(CompiledOracle).items() if callable(value)} - {"build", "estimates"}
    return all(cls.__module__.partition(".")[0] not in PACKAGES and methods.isdisjoint(vars(cls)) for cls in added)


def has_estimates(oracle: Any, problem: Problem) -> bool:
    if problem.has_features and hasattr(oracle, "predict"):
        return True
    return callable(getattr(oracle, "estimates", None)) and overrides(oracle, CompiledOracle, "estimates")


def require_features(problem: Problem, oracle: str) -> int:
    """Returns their number."""
    if not problem.has_features:
        raise ValueError(
            f"{oracle} needs customers with features, as in IBOLContextual-v0, and cannot play the {problem.name} "
            "problem. Try ibol-ts"
        )
    return problem.context_kind.size


def checked_features(problem: Problem, features: Any) -> Floats:
    rows, size = checks.array("features", features, -checks.MAX_FEATURE, checks.MAX_FEATURE), problem.context_kind.size
    if rows.ndim != 2 or rows.shape[1] != size:
        raise ValueError(f"features must have a row for each customer and {size} columns, not shape {rows.shape}")
    return rows


def require_probabilities(problem: Problem, oracle: str) -> None:
    if not problem.bernoulli:
        raise ValueError(f"{oracle} estimates probabilities, and cannot play the {problem.name} problem. Try ibol-ts")
