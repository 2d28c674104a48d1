"""Adapters that let `IBOL` run every potential and oracle in the same way, whether it is compiled or written in Python.

The kernels take a part as a *struct*: a named tuple of arrays, with compiled methods. An adapter runs whatever Python
its part needs before and after a kernel, and returns the struct for that kernel.
"""

from typing import Any

import numpy as np

from ibol_envs.kernels.arrays import Array, Observation
from ibol_envs.kernels.state import Owner, derived

from ..core.given import GivenAction, GivenValues
from ..core.interface import is_unaltered, overrides
from ..core.tracker import Tracker
from ..oracles.base import CompiledOracle, is_users_compiled
from ..potentials.base import Potential
from ..potentials.function import FunctionPotential
from .ownership import Slot


class PotentialAdapter(Owner):
    """For a built-in potential that needs no Python."""

    def __init__(self, slot: Slot) -> None:
        self.slot = slot

    def before_offer(self, tracker: Tracker, oracle: Slot) -> Any:
        return self.slot.part.state

    def before_answer(self) -> Any:
        return self.slot.part.state

    def after_answer(self, tracker: Tracker) -> None:
        pass


class _PlanningPotential(PotentialAdapter):
    """For a built-in potential that solves an LP from time to time."""

    def before_offer(self, tracker: Tracker, oracle: Slot) -> Any:
        tracker.read()
        self.slot.part.prepare(tracker.stock, tracker.served.item(), oracle.part)
        return self.slot.part.state


class _PythonPotential(PotentialAdapter):
    """For a user's Ψ or subclass. Python finds the values, and the struct only hands them over."""

    def __init__(self, slot: Slot, n_products: int) -> None:
        self.slot, self._values = slot, np.zeros(n_products)

    def before_offer(self, tracker: Tracker, oracle: Slot) -> Any:
        potential = self.slot.part
        tracker.read()
        potential.prepare(tracker.stock, tracker.served.item(), oracle.part)
        self._values[:] = potential.values(tracker)
        return self._struct

    def before_answer(self) -> Any:
        return self._struct

    def after_answer(self, tracker: Tracker) -> None:
        self.slot.part.update(tracker)

    @property
    def _struct(self) -> GivenValues:
        """It is made again whenever the potential has another `state`. A built-in state goes along, for its clock."""
        own = getattr(self.slot.part, "state", None)
        if self._made is None or self._made[0] is not own:
            built_in = type(own).__module__.startswith("ibol_agents.")
            self._made = own, GivenValues(self._values, own if built_in else None)
        return self._made[1]

    @derived
    def _made(self) -> tuple[Any, GivenValues] | None:
        """The potential's `state`, and the struct that was made for it. Neither is known at first."""
        return None


class OracleAdapter(Owner):
    """For a built-in oracle that needs no Python."""

    learns_in_python = False

    def __init__(self, slot: Slot) -> None:
        self.slot = slot

    def before_offer(self, tracker: Tracker, potential: Any, observation: Observation) -> Any:
        """`potential` is the struct of the agent's potential."""
        return self.slot.part.state

    def after_offer(self) -> None:
        pass

    def before_answer(self) -> Any:
        return self.slot.part.state

    def after_answer(self, observation: Observation, action: Any, outcome: Array) -> None:
        pass

    def after_history(self, observation: Observation, action: Any, outcome: Array) -> None:
        pass


class _PreparedOracle(OracleAdapter):
    """For a built-in oracle that enlarges its arrays, or calls a user's index or regressor."""

    def before_offer(self, tracker: Tracker, potential: Any, observation: Observation) -> Any:
        oracle = self.slot.part
        oracle.prepare()
        oracle.before_choice(tracker)
        return oracle.state

    def after_offer(self) -> None:
        self.slot.part.confirm()

    def before_answer(self) -> Any:
        self.slot.part.prepare()
        return self.slot.part.state


class _UsersCompiledOracle(OracleAdapter):
    """For a user's `CompiledOracle`, whose struct plays inside one that checks it."""

    def before_offer(self, tracker: Tracker, potential: Any, observation: Observation) -> Any:
        return self.before_answer()

    def before_answer(self) -> Any:
        if self._checked is None or self._checked.own is not self.slot.part.state:  # The slot may now hold a copy.
            self._checked = self.slot.part.for_loop(False)
        return self._checked

    @derived
    def _checked(self) -> Any:
        return None


class _PythonOracle(OracleAdapter):
    """For a user's oracle or subclass. Python chooses and learns, and the struct only hands the action over."""

    learns_in_python = True

    def __init__(self, slot: Slot, action_length: int) -> None:
        self.slot, self._struct = slot, GivenAction(np.zeros(action_length, np.int64))

    def before_offer(self, tracker: Tracker, potential: Any, observation: Observation) -> Any:
        tracker.price(potential)
        tracker.problem.encode(self.slot.part.choose(observation, tracker.values.copy()), self._struct.action)
        return self._struct

    def before_answer(self) -> Any:
        return self._struct

    def after_answer(self, observation: Observation, action: Any, outcome: Array) -> None:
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


def adapt_potential(slot: Slot, n_products: int) -> PotentialAdapter:
    if not is_unaltered(slot.part, Potential) or isinstance(slot.part, FunctionPotential):
        return _PythonPotential(slot, n_products)
    return _PlanningPotential(slot) if overrides(slot.part, Potential, "prepare") else PotentialAdapter(slot)


def adapt_oracle(slot: Slot, action_length: int) -> OracleAdapter:
    if not is_unaltered(slot.part, CompiledOracle):
        return _UsersCompiledOracle(slot) if is_users_compiled(slot.part) else _PythonOracle(slot, action_length)
    prepares = any(overrides(slot.part, CompiledOracle, method) for method in ("prepare", "consult"))
    return _PreparedOracle(slot) if prepares else OracleAdapter(slot)
