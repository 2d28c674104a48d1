"""The native vector environment: all sub-environments advance in one compiled call."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..kernels.arrays import Flags, Singles
from . import checks, rendering
from .env import IBOLEnv, Shell
from .episodes import Episodes
from .instance import Instance

MAX_ENVS = 1_000_000


class IBOLVectorEnv(Shell, VectorEnv[Any, Any, Any]):
    """Sub-environment i behaves as the single environment seeded `seed + i`. A subclass names that in `single`."""

    single: ClassVar[type[IBOLEnv]]

    def __init__(
        self, num_envs: int = 1, autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP, **settings: Any
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs, 1, MAX_ENVS)
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.one_of("autoreset_mode", autoreset_mode, modes))
        template = self.single(**settings)
        self.scenario, self.problem, self.flatten = template.scenario, template.scenario.problem, template.flatten
        self.episodes = Episodes(self.problem, self.num_envs, self.scenario.arrivals.longest)
        self.autoreset_mode, self.render_mode = autoreset_mode, template.render_mode
        self.metadata = {**template.metadata, "autoreset_mode": autoreset_mode}
        self.single_action_space, self.single_observation_space = template.action_space, template.observation_space
        self.action_space = batch_space(template.action_space, self.num_envs)
        self.observation_space = batch_space(template.observation_space, self.num_envs)
        self._rngs: dict[int, np.random.Generator] = {}
        self._any_ended = False

    @property
    def instances(self) -> list[Instance]:
        """Each sub-environment's current episode."""
        return [self._started().instances[row] for row in range(self.num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes: everywhere, or where `options["reset_mask"]` is true."""
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        seeds = [None] * self.num_envs if seed is None else list(seed)
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one number or a list of {self.num_envs}, not of {len(seeds)}")
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if not chosen.all():
            self._started()
        for row in np.flatnonzero(chosen).tolist():
            own = seeds[row]
            if own is not None or row not in self._rngs:
                self._rngs[row] = seeding.np_random(None if own is None else int(own))[0]
        self._restart(chosen)
        return self._shaped(self.episodes.state.observations.copy()), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        episodes = self._started()
        state = episodes.state
        waiting = state.ended.copy()
        if self._any_ended and self.autoreset_mode is AutoresetMode.DISABLED:
            rows = np.flatnonzero(waiting).tolist()
            raise gym.error.ResetNeeded(f"sub-environments {rows} have ended: reset them with options['reset_mask']")
        self.problem.encode_batch(actions, state.actions)
        self._any_ended = episodes.step() > 0
        rewards, terminated = state.rewards.copy(), state.ended & ~waiting
        infos: dict[str, Any] = {"outcome": state.outcomes.copy(), "_outcome": ~waiting}
        if self._any_ended and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            self._restart(waiting)
        elif self._any_ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            infos = self._with_final(infos, terminated)
            self._restart(terminated)
        return self._shaped(state.observations.copy()), rewards, terminated, np.zeros(self.num_envs, np.bool_), infos

    def action_masks(self) -> Flags:
        """A row per sub-environment: the actions that can still earn something, and passing."""
        return self._started().masks()

    def render(self) -> tuple[Any, ...]:
        return tuple(rendering.render(self._started(), row, self.render_mode) for row in range(self.num_envs))

    def _restart(self, chosen: Flags) -> None:
        for row in np.flatnonzero(chosen).tolist():
            self.episodes.start(row, self.scenario.draw(self._rngs[row]))
        self._any_ended = bool(self.episodes.state.ended.any())

    def _with_final(self, infos: dict[str, Any], ended: Flags) -> dict[str, Any]:
        """Move the last step of ended episodes under the keys that `SyncVectorEnv` uses."""
        final = np.full(self.num_envs, None, object)
        for row in np.flatnonzero(ended):
            final[row] = self._shaped(self.episodes.state.observations[row].copy())
        return {
            "outcome": infos["outcome"] * ~ended[:, None],
            "_outcome": ~ended,
            "final_obs": final,
            "_final_obs": ended.copy(),
            "final_info": {"outcome": infos["outcome"] * ended[:, None], "_outcome": ended.copy()},
            "_final_info": ended.copy(),
        }

    def _shaped(self, flat: Singles) -> Any:
        return flat if self.flatten else self.problem.layout.split(flat)

    def _started(self) -> Episodes:
        if len(self.episodes.instances) < self.num_envs:
            raise gym.error.ResetNeeded("there are no episodes yet: call reset() first, without a reset_mask")
        return self.episodes
