"""The native vector environment as a stable-baselines3 `VecEnv`."""

import time
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from ibol_envs import IBOLVectorEnv


class SB3VecEnv(VecEnv):
    """`num_envs` copies of an environment, stepped in one compiled call. Keywords are the environment's settings.

    The last step of an episode reports `terminal_observation`, and `episode` as a `Monitor` would.
    """

    def __init__(self, env_id: str, num_envs: int = 1, seed: int | None = None, **settings: Any) -> None:
        made = gym.make_vec(env_id, num_envs, "vector_entry_point", autoreset_mode=AutoresetMode.SAME_STEP, **settings)
        self.native = cast(IBOLVectorEnv, made)
        self.problem = self.native.problem
        super().__init__(num_envs, self.native.single_observation_space, self.native.single_action_space)
        self.metadata, self._started = self.native.metadata, time.time()
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        if seed is not None:
            self.seed(seed)

    def reset(self) -> Any:
        observations, _ = self.native.reset(seed=self._seeds)
        self._reset_seeds()
        self._returns[:], self._lengths[:] = 0.0, 0
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, ended, _, batched = self.native.step(self._actions)
        outcomes = batched["outcome"] + batched["final_info"]["outcome"] if ended.any() else batched["outcome"]
        infos: list[dict[str, Any]] = [{"outcome": row, "TimeLimit.truncated": False} for row in outcomes]
        self._returns += rewards
        self._lengths += 1
        for row in np.flatnonzero(ended):
            episode = {"r": float(self._returns[row]), "l": int(self._lengths[row]), "t": time.time() - self._started}
            infos[row].update(terminal_observation=batched["final_obs"][row], episode=episode)
            self._returns[row], self._lengths[row] = 0.0, 0
        return observations, rewards.astype(np.float32), ended, infos

    def action_masks(self) -> Any:
        return self.native.action_masks()

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> Any:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"sub-environments have the methods action_masks and render, not {method_name}")
        results = getattr(self.native, method_name)()
        return list(results) if indices is None else [results[row] for row in self._get_indices(indices)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name == "instance":
            instances = self.native.instances
            return [instances[row] for row in self._get_indices(indices)]
        return [getattr(self.native, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if indices is not None:
            raise ValueError("the sub-environments share their attributes, so set_attr takes no indices")
        setattr(self.native, attr_name, value)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Any:
        return self.native.render()

    def close(self) -> None:
        self.native.close()
