"""Any stable-baselines3 or sb3-contrib model as an agent."""

import copy
import io
import json
import pickle
import zipfile
from collections.abc import Sequence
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
from ibol_envs.core.observations import with_mask
from ibol_envs.kernels.arrays import Array, Singles
from ibol_envs.reading.files import FilePath, read_bytes

from ..policies.batch_agent import BatchAgent
from ..policies.pytorch import one_thread
from .features import NOT_NORMALISED
from .policy import SharedPolicy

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

    knows_bounds = True
    """A policy file keeps the size of its observations alone."""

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
        seen = getattr(model, "_last_obs", None)
        parts = [] if seen is None else seen.values() if isinstance(seen, dict) else [seen]
        if (
            normalizer is None
            and getattr(model, "_last_original_obs", None) is not None
            and any(p.min() < 0 for p in parts)
        ):
            raise ValueError(
                "the model was trained in a VecNormalize that it no longer holds. Pass it to from_sb3 as normalizer"
            )
        if self.scaling is not None and isinstance(self.policy, SharedPolicy):
            raise ValueError(NOT_NORMALISED)
        self.deterministic, self.name = deterministic or not hasattr(self.policy, "get_distribution"), name
        self.trained_on_truth = _has_expected_rewards(getattr(model, "env", None))

    def reset_batch(self, problem: Problem, seeds: Sequence[int | None]) -> None:
        self._problem, self._state, self._first = problem, None, np.ones(len(seeds), np.bool_)
        self._rngs = [] if self.deterministic else [np.random.default_rng(seed) for seed in seeds]
        seen, played = self.policy.observation_space, self.policy.action_space
        self._masked = isinstance(seen, spaces.Dict) and "action_mask" in seen.spaces
        self._flat = not isinstance(seen, spaces.Dict) or "observation" in seen.spaces
        # DQN needs numbered actions, and can play the hotel's 0/1 vectors all the same.
        self._bits = isinstance(problem, HotelProblem) and not problem.discrete and isinstance(played, spaces.Discrete)
        actions = spaces.Discrete(2**problem.n_products) if self._bits else problem.action_space
        # A model that was trained without a delay or without history plays with them, blind to their fields.
        forgetful = problem.showing(False, problem.shows_estimates)
        for layout in (one.layout for one in (forgetful.with_delay(0), forgetful, problem.with_delay(0), problem)):
            self._layout, here = layout, layout.space(self._flat, problem.mask_length * self._masked)
            if not (differing := _differences(seen if self.knows_bounds or seen.shape != here.shape else here, here)):
                break
        if played != actions:
            differing.append(f"its actions are in {played}, and here in {problem.action_space}")
        elif isinstance(self.policy, SharedPolicy):
            trained, own = (getattr(one, "assortments", 0) for one in (self.policy.problem, problem))
            differing += ["its actions number other assortments"] * (not np.array_equal(trained, own))
        if differing:
            raise ValueError(
                f"the model does not fit this problem: {'; '.join(differing)}. Use its training settings, such as "
                "history and estimates, or if it was trained behind wrappers, give those to from_policy"
            )

    @property
    def act_is_pure(self) -> bool:
        return not (self.wrappers or hasattr(self.policy, "lstm_actor"))

    def _takes_masks(self) -> bool:
        return self._masked or isinstance(self.policy, MaskableActorCriticPolicy)

    def _rows_are_apart(self) -> bool:
        return True

    def act_batch(self, observations: Singles, masks: Any = None) -> Array:
        if masks is None and self._takes_masks():
            masks = self._problem.action_mask(observations)
        if len(self._layout.initial) < observations.shape[-1]:
            observations = self._layout.join(self._problem.layout.split(observations))
        inputs: Any = observations if self._flat else self._layout.split(observations)
        if self._masked:
            inputs = with_mask(inputs, masks.astype(np.int8))
        if self.scaling is not None:
            inputs = self.scaling.apply(inputs, self.scaling.moments)
        given = {"action_masks": masks} if isinstance(self.policy, MaskableActorCriticPolicy) and not self._bits else {}
        with one_thread():
            if self.deterministic and type(self.policy) in _STOCK_POLICIES:
                actions = self._best_scored(inputs, given.get("action_masks", True))
            else:
                actions, self._state = self.policy.predict(inputs, self._state, self._first, True, **given)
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


def _has_expected_rewards(envs: Any) -> bool:
    """Environments in other processes are not asked: they may have been closed."""
    inner = getattr(envs, "unwrapped", None)
    worlds = [getattr(inner, "native", None), *(env.unwrapped for env in getattr(inner, "envs", ()))]
    return any(getattr(world, "expects", False) is True for world in worlds)


_SETTING_OF = {
    "time_left": "reveal_horizon",
    "pending": "delay and pending",
    "last_action": "history",
    "estimates": "estimates",
}


def _differences(trained: Any, here: Any, name: str = "observation") -> list[str]:
    if isinstance(trained, spaces.Dict) and isinstance(here, spaces.Dict):
        found = [
            f"it {'expects' if key in trained.spaces else 'never saw'} the field {key!r}"
            + f" (see {_SETTING_OF.get(key)})" * (key in _SETTING_OF)
            for key in sorted(set(trained) ^ set(here))
        ]
        return found + [
            text for key in trained if key in here.spaces for text in _differences(trained[key], here[key], repr(key))
        ]
    if trained.shape != here.shape:
        return [f"its {name} has shape {trained.shape}, and here {here.shape}"]
    return [] if trained == here else [f"its {name} lies in {trained}, and here in {here}"]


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
        sb3_contrib.ars.policies.ARSPolicy: sb3_contrib.ARS,
        stable_baselines3.sac.policies.SACPolicy: stable_baselines3.SAC,
        stable_baselines3.td3.policies.TD3Policy: stable_baselines3.TD3,
        sb3_contrib.tqc.policies.TQCPolicy: sb3_contrib.TQC,
        sb3_contrib.crossq.policies.CrossQPolicy: sb3_contrib.CrossQ,
        object: stable_baselines3.PPO,
    }
    algorithm = next(algorithm for base, algorithm in algorithms.items() if issubclass(policy, base))
    return algorithm.load(io.BytesIO(content), device="cpu")
