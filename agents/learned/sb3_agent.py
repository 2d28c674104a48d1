"""Any stable-baselines3 or sb3-contrib model as an agent."""

import contextlib
import copy
import io
import json
import pickle
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import sb3_contrib
import stable_baselines3
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import obs_as_tensor

from ibol_envs import HotelProblem, Problem
from ibol_envs.kernels.arrays import Array, Singles
from ibol_envs.reading.files import FilePath, read_bytes

from ..batches import BatchAgent

_STOCK_POLICIES = {
    algorithm.policy_aliases[name]
    for algorithm in (stable_baselines3.PPO, stable_baselines3.DQN, sb3_contrib.MaskablePPO)
    for name in ("MlpPolicy", "MultiInputPolicy")
}


class _Scaling(NamedTuple):
    """What `VecNormalize` does to observations. The wrapper itself cannot be copied without its environments."""

    moments: Any
    epsilon: float
    clip: float

    def apply(self, inputs: Any, moments: Any) -> Any:
        if isinstance(inputs, dict):
            return inputs | {name: self.apply(inputs[name], own) for name, own in moments.items()}
        scaled = (inputs - moments.mean) / np.sqrt(moments.var + self.epsilon)
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)


class SB3Agent(BatchAgent):
    """A snapshot of a model's policy, with its masks, recurrent state and observation normalisation.

    Args:
        model: A trained model, or its policy.
        normalizer: The `VecNormalize` that it was trained in, if the model no longer holds it.
        deterministic: Play the most likely action. Otherwise sample, from the episode's seed.
        name: Its label in results.
    """

    def __init__(self, model: Any, normalizer: Any = None, deterministic: bool = True, name: str | None = None) -> None:
        if not hasattr(getattr(model, "policy", model), "obs_to_tensor"):
            raise ValueError(f"expected a stable-baselines3 model or policy, not {type(model).__name__}")
        # After training a policy holds tensors of the autograd graph, which pickle but do not deep-copy.
        self.policy = pickle.loads(cloudpickle.dumps(getattr(model, "policy", model))).to("cpu")
        self.policy.optimizer = None
        self.policy.set_training_mode(False)
        if normalizer is None and hasattr(model, "get_vec_normalize_env"):
            normalizer = model.get_vec_normalize_env()
        self.scaling = None
        if normalizer is not None and normalizer.norm_obs:
            self.scaling = _Scaling(copy.deepcopy(normalizer.obs_rms), normalizer.epsilon, normalizer.clip_obs)
        self.deterministic, self.name = deterministic or not hasattr(self.policy, "get_distribution"), name

    def reset_batch(self, problem: Problem, seeds: Sequence[int | None]) -> None:
        self._problem, self._state, self._first = problem, None, np.ones(len(seeds), np.bool_)
        self._rngs = [] if self.deterministic else [np.random.default_rng(seed) for seed in seeds]
        seen, played = self.policy.observation_space, self.policy.action_space
        self._flat = isinstance(seen, spaces.Box)
        # DQN needs numbered actions, and can play the hotel's 0/1 vectors all the same.
        self._bits = isinstance(problem, HotelProblem) and not problem.discrete and isinstance(played, spaces.Discrete)
        actions = spaces.Discrete(2**problem.n_products) if self._bits else problem.action_space
        if seen != problem.layout.space(self._flat) or played != actions:
            raise ValueError(
                f"the model was trained on observations of {spaces.flatdim(seen)} numbers and actions in {played}, but "
                f"this problem has {len(problem.layout.initial)} and {problem.action_space}. Use its training settings"
            )

    def act_batch(self, observations: Singles) -> Array:
        inputs: Any = observations if self._flat else self._problem.layout.split(observations)
        if self.scaling is not None:
            inputs = self.scaling.apply(inputs, self.scaling.moments)
        masked = isinstance(self.policy, MaskableActorCriticPolicy) and not self._bits
        masks = {"action_masks": self._problem.action_mask(observations)} if masked else {}
        with one_thread():
            if self.deterministic and type(self.policy) in _STOCK_POLICIES:
                actions = self._best_scored(inputs, masks.get("action_masks", True))
            else:
                actions, self._state = self.policy.predict(inputs, self._state, self._first, True, **masks)
                actions = actions if self.deterministic else self._sample().reshape(actions.shape)
        self._first = np.zeros_like(self._first)
        return np.asarray(actions[:, None] >> np.arange(self._problem.n_products) & 1 if self._bits else actions)

    def _best_scored(self, inputs: Any, allowed: Any) -> Array:
        """What `predict` would choose, without the distribution objects that take most of its time."""
        policy = self.policy
        with torch.inference_mode():
            tensors = obs_as_tensor(inputs, policy.device)
            if hasattr(policy, "q_net"):
                outputs = policy.q_net(tensors)
            else:
                features = BasePolicy.extract_features(policy, tensors, policy.pi_features_extractor)
                outputs = policy.action_net(policy.mlp_extractor.forward_actor(features))
        scores = np.where(allowed, outputs.numpy(), -np.inf)
        return np.asarray(scores.reshape(len(scores), *policy.action_space.shape, -1).argmax(axis=-1))

    def _sample(self) -> Array:
        """Draw from the distribution that `predict` left behind, with each episode's own generator."""
        held = self.policy.action_dist
        parts = getattr(held, "distributions", None) or held.distribution
        totals = [part.probs.numpy().cumsum(axis=1) for part in (parts if isinstance(parts, list) else [parts])]
        luck = np.array([rng.random(len(totals)) for rng in self._rngs])
        return np.stack([(total <= luck[:, [k]] * total[:, -1:]).sum(axis=1) for k, total in enumerate(totals)], axis=1)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Sums round alike wherever they run, workers do not fight over cores, and small networks lose nothing."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def load_model(path: FilePath) -> Any:
    """A model from `model.save`, whichever algorithm saved it. The file is unpickled, so it must be trusted."""
    content = read_bytes(path)
    try:
        data = json.loads(zipfile.ZipFile(io.BytesIO(content)).read("data"))
        policy = stable_baselines3.common.save_util.json_to_data(json.dumps({"": data["policy_class"]}))[""]
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise ValueError(f"{path} is not a model saved by SB3. For a file from `ibol train`, use ppo:path=") from None
    algorithms: dict[type, Any] = {
        MaskableActorCriticPolicy: sb3_contrib.MaskablePPO,
        RecurrentActorCriticPolicy: sb3_contrib.RecurrentPPO,
        stable_baselines3.dqn.policies.DQNPolicy: stable_baselines3.DQN,
        sb3_contrib.qrdqn.policies.QRDQNPolicy: sb3_contrib.QRDQN,
        object: stable_baselines3.PPO,
    }
    algorithm = next(algorithm for base, algorithm in algorithms.items() if issubclass(policy, base))
    return algorithm.load(io.BytesIO(content), device="cpu")
