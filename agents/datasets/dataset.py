"""A data set of trajectories."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ibol_envs.kernels.arrays import Array, Flags, Floats, Ints, Singles


class Steps(NamedTuple):
    """The arrays of a `Dataset` that have a row for each step."""

    observations: Singles
    actions: Ints
    rewards: Floats
    masks: Flags
    propensities: Floats
    outcomes: Array
    agent_actions: Ints

    @property
    def arrays(self) -> tuple[Array, ...]:
        """Itself, under one type. Left to find the common type of the fields, mypy sometimes takes `object`."""
        return self

    def rows(self, start: int, stop: int) -> "Steps":
        return Steps._make(array[start:stop] for array in self.arrays)

    def like(self, length: int) -> "Steps":
        """Empty arrays with rows of the same shapes."""
        return Steps._make(np.empty((length, *array.shape[1:]), array.dtype) for array in self.arrays)

    @property
    def row_bytes(self) -> int:
        return sum(array.nbytes for array in self.like(1).arrays)


class Ending(NamedTuple):
    """An episode's entries in the other arrays. Its start follows from the lengths of those before it."""

    seeds: int
    optimum: float
    truncated: bool
    final_observations: Singles
    final_masks: Flags
    length: int


EPISODE_ARRAYS = ("starts", *Ending._fields[:-1])


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """What `collect` and `load_dataset` return. Its length is its number of steps.

    Attributes:
        observations, masks: For each step: the flat observation that the agent saw, and its action mask.
        actions, rewards, outcomes: The action played, and the reward and `info["outcome"]` of that step. With a delay,
            those two belong to an earlier action.
        agent_actions: The agent's own choice. It differs from the action played only where `explore` replaced it.
        propensities: The chance of the action played, given the agent's own choice.
        starts, seeds, optimum: For each episode: its first row, the environment's seed, and its OPT.
        final_observations, final_masks, truncated: What its last step returned, and whether a time limit cut it.
        env, env_kwargs, agent, explore: How it was made. A large setting, or a function, is only named.
        spec: An environment with these flat observations. It is None if its settings could not be stored.
    """

    observations: Singles
    actions: Ints
    rewards: Floats
    masks: Flags
    propensities: Floats
    outcomes: Array
    agent_actions: Ints
    starts: Ints
    seeds: Ints
    optimum: Floats
    truncated: Flags
    final_observations: Singles
    final_masks: Flags
    env: str
    env_kwargs: dict[str, Any]
    agent: str
    explore: float
    spec: EnvSpec | None = field(default=None)

    def __len__(self) -> int:
        return len(self.rewards)

    @property
    def returns(self) -> Floats:
        """The sum of each episode's rewards."""
        return np.add.reduceat(self.rewards, self.starts) if len(self.starts) else np.zeros(0)

    def episode(self, number: int) -> slice:
        """The rows of one episode."""
        number = range(len(self.starts))[number]
        return slice(
            int(self.starts[number]), int(self.starts[number + 1]) if number + 1 < len(self.starts) else len(self)
        )

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Write a local Minari data set, an episode at a time, and return it. It needs the `minari` extra.

        Its infos hold `outcome`, `action_mask`, `propensity` and `agent_action`, and each episode's metadata its
        `optimum`. `metadata`, such as `author`, goes to `minari.create_dataset_from_buffers`.
        """
        from .minari_export import write_minari

        return write_minari(self, dataset_id, metadata)

    def __repr__(self) -> str:
        explored = f", exploring with chance {self.explore:g}" * bool(self.explore)
        return f"{len(self):,} steps in {len(self.starts):,} episodes of {self.agent} on {self.env}{explored}"
