"""The native vector environment: all sub-environments advance in one compiled call."""

import weakref
from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..kernels.arrays import Flags
from . import checks, rendering
from .env import IBOLEnv
from .episodes import Episodes
from .instance import Instance
from .problem import Problem
from .restarts import OneByOne, Together, restarts_for
from .shell import Shell

MAX_ENVS = 1_000_000
_running: "weakref.WeakSet[IBOLVectorEnv]" = weakref.WeakSet()


class IBOLVectorEnv(Shell, VectorEnv[Any, Any, Any]):
    """Sub-environment i behaves as the single environment seeded `seed + i`. A subclass names that in `single`."""

    single: ClassVar[type[IBOLEnv]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if IBOLVectorEnv in cls.__bases__ and VectorEnv not in cls.__bases__:
            cls.__bases__ += (VectorEnv,)  # skrl tells a Gymnasium environment by its direct bases alone.

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        self.num_envs = checks.whole("num_envs", num_envs, 1, MAX_ENVS)
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(checks.one_of("autoreset_mode", autoreset_mode, modes))
        limit = checks.MAX_HORIZON + 1 if max_episode_steps in (None, -1) else max_episode_steps
        self._limit = checks.whole("max_episode_steps", limit, 1, 2**62)
        template = self.single(**settings)
        self.scenario, self.problem, self.flatten = template.scenario, template.scenario.problem, template.flatten
        self.episodes = Episodes(self.problem, self.num_envs, self.scenario.arrivals.longest, template.expects)
        self.autoreset_mode, self.render_mode, self.masks_in = autoreset_mode, template.render_mode, template.masks_in
        self.metadata, self.expects = {**template.metadata, "autoreset_mode": autoreset_mode}, template.expects
        self.single_action_space, self.single_observation_space = template.action_space, template.observation_space
        self.action_space = batch_space(template.action_space, self.num_envs)
        self.observation_space = batch_space(template.observation_space, self.num_envs)
        self._restarts: OneByOne | Together | None = None
        self._any_ended = False
        _running.add(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        _running.add(self)

    @property
    def instances(self) -> list[Instance]:
        """Each sub-environment's current episode."""
        return [self._started().instance(row) for row in range(self.num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start new episodes: everywhere, or where `options["reset_mask"]` is true.

        `options["instance"]` is replayed in each of them. It may be a list, with an instance or None for each row.
        """
        if isinstance(seed := checks.python_seed(seed), int):
            super().reset(seed=seed)
            seed = range(seed, seed + self.num_envs)
        seeds = [None] * self.num_envs if seed is None else list(seed)
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one number or a list of {self.num_envs}, not of {len(seeds)}")
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if not chosen.all():
            self._started()
        given = self._given((options or {}).get("instance"))
        rows = [row for row in np.flatnonzero(chosen).tolist() if seeds[row] is not None or not self.episodes.n_started]
        if self._restarts is None:
            self._restarts = restarts_for(self.scenario, self.episodes)
        self._restarts.seed(rows, [None if (own := seeds[row]) is None else int(own) for row in rows])
        replayed = chosen & [one is not None for one in given]
        for row in np.flatnonzero(replayed).tolist():
            self.episodes.start(row, given[row])
        self._restart(chosen & ~replayed)
        infos = {"outcome": np.zeros_like(self.episodes.state.outcomes), "_outcome": chosen.copy()}
        return self._observations(infos), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        episodes = self._started()
        state = episodes.state
        waiting = state.ended.copy()
        if self._any_ended and self.autoreset_mode is AutoresetMode.DISABLED:
            rows = np.flatnonzero(waiting).tolist()
            raise gym.error.ResetNeeded(f"sub-environments {rows} have ended: reset them with options['reset_mask']")
        self.problem.encode_batch(actions, state.actions)
        self._any_ended = episodes.step() > 0
        rewards, terminated = episodes.rewards.copy(), state.ended & ~waiting
        truncated = np.zeros(self.num_envs, np.bool_)
        if (
            self._limit <= self.scenario.arrivals.longest
            and (truncated := (state.served >= self._limit) & ~waiting).any()
        ):
            state.ended[truncated] = self._any_ended = True
        infos: dict[str, Any] = {}
        if self._any_ended and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            self._restart(waiting)
        elif self._any_ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            infos = self._final(terminated | truncated)
            self._restart(terminated | truncated)
        infos["outcome"], infos["_outcome"] = state.outcomes.copy(), np.ones(self.num_envs, np.bool_)
        return self._observations(infos), rewards, terminated, truncated, infos

    def action_masks(self) -> Flags:
        """A row per sub-environment: the actions that can still earn something, and passing."""
        return self._started().masks()

    def render(self) -> tuple[Any, ...]:
        return tuple(rendering.render(self._started(), row, self.render_mode) for row in range(self.num_envs))

    def call(self, name: str) -> tuple[Any, ...]:
        """What `SyncVectorEnv.call` gives, for the methods that libraries ask sub-environments for."""
        return tuple(getattr(self, checks.one_of("method", name, ("action_masks", "render")))())

    def _given(self, instances: Any) -> list[Any]:
        listed = instances if isinstance(instances, list | tuple) else [instances]
        if listed is instances and len(listed) != self.num_envs:
            raise ValueError(
                f"options['instance'] must be one instance or a list of {self.num_envs}, not of {len(listed)}"
            )
        return [None if one is None else self.scenario.accepted(one) for one in listed] * (self.num_envs // len(listed))

    def _restart(self, chosen: Flags) -> None:
        assert self._restarts is not None
        self._restarts.start(self.scenario, self.episodes, np.flatnonzero(chosen))
        self._any_ended = bool(self.episodes.state.ended.any())

    def _final(self, ended: Flags) -> dict[str, Any]:
        """The last step of ended episodes, under the keys that `SyncVectorEnv` uses."""
        info, final = {"outcome": self.episodes.state.outcomes}, np.full(self.num_envs, None, object)
        last = self._observations(info)
        for row in np.flatnonzero(ended):
            final[row] = (
                {name: rows[row].copy() for name, rows in last.items()} if isinstance(last, dict) else last[row].copy()
            )
        kept = {name: rows * ended[:, None] for name, rows in info.items() if not name.startswith("_")}
        kept |= {f"_{name}": ended.copy() for name in kept}
        return {"final_obs": final, "_final_obs": ended.copy(), "final_info": kept, "_final_info": ended.copy()}

    def _observations(self, infos: dict[str, Any]) -> Any:
        flat = self.episodes.state.observations.copy()
        return self._masked(flat if self.flatten else self.problem.layout.split(flat), infos)

    def _started(self) -> Episodes:
        if self.episodes.n_started < self.num_envs:
            raise gym.error.ResetNeeded("there are no episodes yet: call reset() first, without a reset_mask")
        return self.episodes


def vector_env_of(problem: Problem) -> IBOLVectorEnv | None:
    """The vector environment whose `problem` is this very object. A problem holds no such link: agents are given it."""
    return next((env for env in list(_running) if env.problem is problem), None)
