"""Agents that decide for many episodes at once."""

from collections.abc import Sequence
from typing import Any

from ibol_envs import Problem
from ibol_envs.kernels.arrays import Array, Observation, Singles


class BatchAgent:
    """Base of agents that learn nothing within an episode beyond what observations show, and gain from batching."""

    def reset_batch(self, problem: Problem, seeds: Sequence[int | None]) -> None:
        """Start one episode per seed."""
        raise NotImplementedError

    def act_batch(self, observations: Singles) -> Array:
        """An action for each row of flat observations."""
        raise NotImplementedError

    def reset(self, problem: Problem, seed: int | None = None) -> None:
        self.reset_batch(problem, [seed])
        self._layout = problem.layout

    def act(self, observation: Observation) -> Any:
        action = self.act_batch(self._layout.join(observation)[None])[0]
        return action if action.ndim else int(action)

    def update(self, observation: Observation, action: Any, outcome: Array) -> None:
        pass
