"""A potential or an oracle at work in one episode.

Each class here returns a struct for the kernels from `before_offer` and `before_answer`, and runs whatever Python its
part needs before and after them.
"""

from typing import Any

import numpy as np

from ibol_envs.kernels.arrays import Array, Observation
from ibol_envs.kernels.state import Owner, derived

from ..core.given import GivenAction, GivenValues
from ..core.interface import is_unaltered, overrides
from ..core.tracker import Tracker
from ..oracles.base import CompiledOracle
from ..potentials.base import Potential
from ..potentials.function import FunctionPotential
from .ownership import Slot


class Part(Owner):
    """A built-in part that needs no Python. The other parts differ from it in the methods that they override."""

    def __init__(self, slot: Slot) -> None:
        self.slot = slot

    def before_offer(self, tracker: Tracker, other: Any, observation: Observation) -> Any:
        """Get ready for the customer in `observation`, and return the struct.

        A potential's `other` is the oracle's `Slot`. An oracle's is the potential's struct.
        """
        return self.slot.part.state

    def before_answer(self) -> Any:
        """Return the struct."""
        return self.slot.part.state

    def after_answer(self, tracker: Tracker, observation: Observation, action: Any, outcome: Array) -> None:
        pass

    def after_history(self, observation: Observation, action: Any, outcome: Array) -> None:
        pass


class _PlanningPotential(Part):
    def before_offer(self, tracker: Tracker, other: Any, observation: Observation) -> Any:
        tracker.read()
        self.slot.part.prepare(tracker.stock, tracker.served.item(), other.part)
        return self.before_answer()


class _PythonPotential(Part):
    def __init__(self, slot: Slot, n_products: int) -> None:
        self.slot, self._values = slot, np.zeros(n_products)

    def before_offer(self, tracker: Tracker, other: Any, observation: Observation) -> Any:
        potential = self.slot.part
        tracker.read()
        potential.prepare(tracker.stock, tracker.served.item(), other.part)
        self._values[:] = potential.values(tracker)
        return self.before_answer()

    def before_answer(self) -> Any:
        own = getattr(self.slot.part, "state", None)
        if self._given is None or self._given[0] is not own:
            built_in = type(own).__module__.startswith("ibol_agents.")
            self._given = own, GivenValues(self._values, own if built_in else None)
        return self._given[1]

    def after_answer(self, tracker: Tracker, observation: Observation, action: Any, outcome: Array) -> None:
        self.slot.part.update(tracker)

    @derived
    def _given(self) -> tuple[Any, GivenValues] | None:
        """The potential's own struct, and the one that was made for it."""
        return None


class _PreparedOracle(Part):
    def before_offer(self, tracker: Tracker, other: Any, observation: Observation) -> Any:
        oracle = self.slot.part
        oracle.prepare()  # It may enlarge its arrays.
        oracle.consult(tracker.served.item() + 1)  # It may call a user's index.
        return oracle.state

    def before_answer(self) -> Any:
        self.slot.part.prepare()
        return self.slot.part.state


class _PythonOracle(Part):
    def __init__(self, slot: Slot, action_length: int) -> None:
        self.slot, self._state = slot, GivenAction(np.zeros(action_length, np.int64))

    def before_offer(self, tracker: Tracker, other: Any, observation: Observation) -> Any:
        tracker.read(other)
        tracker.problem.encode(self.slot.part.choose(observation, tracker.values.copy()), self._state.action)
        return self._state

    def before_answer(self) -> Any:
        return self._state

    def after_answer(self, tracker: Tracker, observation: Observation, action: Any, outcome: Array) -> None:
        self.slot.part.update(observation, action, outcome)

    def after_history(self, observation: Observation, action: Any, outcome: Array) -> None:
        """Through the oracle's own `observe` if it has one. A subclass that overrides only `update` learns there."""
        oracle = self.slot.part
        only_update = (
            isinstance(oracle, CompiledOracle)
            and overrides(oracle, CompiledOracle, "update")
            and not overrides(oracle, CompiledOracle, "observe")
        )
        learn = oracle.observe if hasattr(oracle, "observe") and not only_update else oracle.update
        learn(observation, action, outcome)


def potential_part(slot: Slot, n_products: int) -> Part:
    if not is_unaltered(slot.part, Potential) or isinstance(slot.part, FunctionPotential):
        return _PythonPotential(slot, n_products)
    return _PlanningPotential(slot) if overrides(slot.part, Potential, "prepare") else Part(slot)


def oracle_part(slot: Slot, action_length: int) -> Part:
    if not is_unaltered(slot.part, CompiledOracle):
        return _PythonOracle(slot, action_length)
    prepares = any(overrides(slot.part, CompiledOracle, method) for method in ("prepare", "consult"))
    return _PreparedOracle(slot) if prepares else Part(slot)
