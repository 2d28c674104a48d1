"""The native vector environment as a stable-baselines3 `VecEnv`."""

import time
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv

from ibol_envs import IBOLVectorEnv
from ibol_envs.core import checks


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

    def seed(self, seed: int | None = None) -> Any:
        return super().seed(checks.python_seed(seed))

    def reset(self) -> Any:
        given = [options.get("instance") for options in self._options]
        observations, batched = self.native.reset(seed=self._seeds, options={"instance": given})
        self.reset_infos = _by_row(batched)
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0.0, 0
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, batched = self.native.step(self._actions)
        infos, ended = _by_row(batched), terminated | truncated
        finals = _by_row(batched["final_info"]) if ended.any() else []
        self._returns += rewards
        self._lengths += 1
        for row in np.flatnonzero(ended):
            episode = {"r": float(self._returns[row]), "l": int(self._lengths[row]), "t": time.time() - self._started}
            self.reset_infos[row], infos[row] = infos[row], finals[row]
            infos[row].update(terminal_observation=batched["final_obs"][row], episode=episode)
            infos[row]["TimeLimit.truncated"] = not terminated[row]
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
        """Each row's own, as `DummyVecEnv` gives it."""
        native, rows = self.native, self._get_indices(indices)
        if attr_name == "instance" or (attr_name == "problem" and native.episodes.n_started):
            instances = native.instances
            return [instances[row] if attr_name == "instance" else instances[row].problem for row in rows]
        of_one_row = f"single_{attr_name}" if attr_name in ("action_space", "observation_space") else attr_name
        return [getattr(native, of_one_row) for _ in rows]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        if indices is not None:
            raise ValueError("the sub-environments share their attributes, so set_attr takes no indices")
        setattr(self.native, attr_name, value)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        # `evaluate_policy` trusts the episodes' totals only behind a Monitor, and otherwise sums normalised rewards.
        return [issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]

    def get_images(self) -> Any:
        return self.native.render()

    def close(self) -> None:
        self.native.close()


def _by_row(batched: dict[str, Any]) -> list[dict[str, Any]]:
    infos = [{"outcome": row, "TimeLimit.truncated": False} for row in batched["outcome"]]
    for info, mask in zip(infos, batched.get("action_mask", ()), strict=False):
        info["action_mask"] = mask
    return infos
