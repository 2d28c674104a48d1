"""IBOL: a potential turns stock into values, and an oracle turns values into an action."""

from collections.abc import Callable
from typing import Any

from ibol_envs import Problem
from ibol_envs.kernels.arrays import Array, Observation

from .interface import is_unaltered
from .oracles import UCB, Oracle
from .oracles.base import CompiledOracle
from .potentials import Balancing, Potential
from .potentials.base import FunctionPotential
from .tracker import Tracker


class IBOL:
    """Inventory balancing with online learning. Every built-in agent is one of these.

    Args:
        potential: A `Potential`, or a function Ψ from the fraction of stock used to a penalty between 0 and 1.
        oracle: Any object with `reset(problem, seed)`, `choose(observation, values)` and
            `update(observation, action, outcome)`.
        name: Its label in results.
    """

    def __init__(
        self,
        potential: Potential | Callable[[float], float] | None = None,
        oracle: Oracle | None = None,
        name: str | None = None,
    ) -> None:
        potential = Balancing() if potential is None else potential
        if isinstance(potential, type) or not (isinstance(potential, Potential) or callable(potential)):
            raise ValueError(
                f"potential must be a function of the fraction used, or like Balancing(), not {potential!r}"
            )
        self.potential = potential if isinstance(potential, Potential) else FunctionPotential(potential)
        self.oracle = UCB() if oracle is None else oracle
        if isinstance(oracle, type) or not all(hasattr(self.oracle, m) for m in ("reset", "choose", "update")):
            raise ValueError(f"oracle must be an object with reset, choose and update methods, not {oracle!r}")
        self.name = name
        self._problem: Problem | None = None
        self._tracker: Tracker | None = None

    @property
    def epsilon(self) -> float:
        return self.potential.epsilon

    @property
    def reveal(self) -> Callable[[Any], None]:
        """The oracle's `reveal`. An agent whose oracle does not need the truth has no such attribute."""
        return self.oracle.reveal  # type: ignore[attr-defined, no-any-return]

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        if not isinstance(problem, Problem):
            raise ValueError(f"reset takes a Problem, such as env.unwrapped.problem, not {type(problem).__name__}")
        self._problem = self._tracker = None
        self.oracle.reset(problem, seed)
        self.potential.reset(problem)
        self._problem = problem

    def act(self, observation: Observation) -> Any:
        tracker = self._following()
        tracker.read(observation)
        self.potential.prepare(tracker.stock, int(tracker.served[0]), self.oracle)
        return self.oracle.choose(observation, self.potential.values(tracker))

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        tracker = self._following()
        tracker.record(observation, action, outcome)
        self.oracle.update(observation, action, outcome)
        self.potential.update(tracker)

    def _following(self) -> Tracker:
        if self._tracker is None:
            if self._problem is None:
                raise RuntimeError("call agent.reset(problem, seed) before act or update")
            self._tracker = Tracker(self._problem)
        return self._tracker


def is_compiled(agent: Any) -> bool:
    """Whether the compiled loop would play exactly as this agent's methods do."""
    return (
        is_unaltered(agent, IBOL)
        and is_unaltered(agent.oracle, CompiledOracle)
        and is_unaltered(agent.potential, Potential)
        and not isinstance(agent.potential, FunctionPotential)
    )
