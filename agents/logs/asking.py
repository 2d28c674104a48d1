"""Asking an agent in Python for an offer that may not count."""

from typing import Any

import numpy as np

from ibol_envs import Problem
from ibol_envs.kernels.arrays import Array, Observation, Singles

from ..arena.playing.isolation import fresh_copy, global_generators
from ..core.interface import is_unaltered, label_of
from ..ibol.agent import IBOL

_WAY_OUT = "If choosing changes nothing that it keeps, but for its random numbers, set act_is_pure = True on it"


class Asked:
    """One episode of an agent. A copy makes each choice, and the agent itself repeats only those that are kept.

    The copy is of a whole agent of the user's, or of the user's parts of an `IBOL`. Until a row is kept, each copy
    draws the same random numbers. That biases nothing, since a row's chance to be kept does not depend on them.
    """

    def __init__(self, agent: Any, problem: Problem, seed: int) -> None:
        self._shared: dict[int, Any] = {id(part): part for part in (problem, problem.action_space, problem.layout)}
        """What the agent was given, and may have stored. Copies share it."""
        self.part = fresh_copy(agent)
        self.part.reset(problem, seed)
        self._is_ibol, self._label = is_unaltered(self.part, IBOL), label_of(agent)
        holders: list[Any] = [self]
        if self._is_ibol:
            episode = self.part._started()
            holders = [slot for slot in (episode.potential.slot, episode.oracle.slot) if not slot.is_copy]
        self._holders = [holder for holder in holders if getattr(holder.part, "act_is_pure", False) is not True]
        """What has a `part` that must be copied."""
        chooser = self.part._started().oracle.slot if self._is_ibol else self
        self._must_repeat, self._generators = chooser in self._holders, global_generators()

    def propose(self, observation: dict[str, Singles]) -> Any:
        if not self._holders:
            return self._choice(observation)
        parts, self._states = [holder.part for holder in self._holders], [get() for _, get, _ in self._generators]
        if (copies := fresh_copy(parts, self._shared)) is parts:
            raise ValueError(f"{self._label} cannot be copied, so a skipped row would leave a trace in it. {_WAY_OUT}")
        self._seat(copies)
        action = self._choice({name: field.copy() for name, field in observation.items()})
        self._seat(parts)
        return action

    def keep(self, observation: dict[str, Singles], action: Any, outcome: Array) -> None:
        if self._holders:
            self._shared |= {id(part): part for part in (observation, *observation.values(), outcome)}
            for (_, _, restore), state in zip(self._generators, self._states, strict=True):
                restore(state)
            if not np.array_equal(self._choice(observation), action) and self._must_repeat:
                raise ValueError(
                    f"{self._label} and a copy of it chose differently, so a skipped row may leave a trace in it. Keep "
                    f"its state in its own attributes, and draw from its seed. {_WAY_OUT}"
                )
        if self._is_ibol:
            self.part._commit(action)
        self.part.update(observation, action, outcome)

    def _choice(self, observation: Observation) -> Any:
        return self.part._propose(observation) if self._is_ibol else self.part.act(observation)

    def _seat(self, parts: list[Any]) -> None:
        for holder, part in zip(self._holders, parts, strict=True):
            holder.part = part
