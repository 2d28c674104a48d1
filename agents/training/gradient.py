"""Training by stable-baselines3."""

import io
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from ibol_envs import HotelProblem
from ibol_envs.reading.files import write_atomically

from ..learned.features import family_of, features_of
from ..learned.policy_file import PolicyFile
from ..learned.recipes import MOMENTS, NORMALISING, RECIPES, new_model
from ..policies.pytorch import one_thread
from .run import LearningCurve, Run, checkpoint_path
from .training_env import TrainingEnv

_CHECKPOINT_VERSION = 1


def descend(run: Run, on_progress: Callable[[int, LearningCurve], None]) -> LearningCurve:
    algo, problem, recipe = run.algo, run.problem, RECIPES[run.algo]
    adapted = {"flatten": True, "masks": None}
    if algo == "ppo":
        features_of(problem)
        adapted["reveal_horizon"] = True  # The shared policy shows the time to its critic only.
    if algo == "dqn" and isinstance(problem, HotelProblem):
        adapted["discrete_actions"] = True
    elif algo == "dqn" and problem.action_length > 1:
        raise ValueError(f"dqn needs a Discrete action space, and {run.env} has {problem.action_space}. Use ppo-mlp")
    saved, hindsight = _load_checkpoint(run), recipe.hindsight or bool(problem.type_names) or problem.has_features
    gamma = 0.0 if hindsight else recipe.gamma
    vec_env = TrainingEnv(run.env, recipe.num_envs, gamma, hindsight, **{**run.settings, **adapted})
    # A run that began without normalisation must go on without it.
    normalised = "moments" in saved if saved else recipe.normalised
    normalizer = VecNormalize(vec_env, gamma=gamma, **NORMALISING) if normalised else None
    model = new_model(algo, normalizer or vec_env, vec_env.problem, run.seed)
    if saved and normalizer:
        for name, moments in saved["moments"].items():
            vars(getattr(normalizer, name)).update({key: tensor.numpy() for key, tensor in moments.items()})
    if saved:
        model.set_parameters(saved["parameters"])
        model.num_timesteps = saved["steps"]
        curve: LearningCurve = saved["curve"]
        model.learning_starts = getattr(model, "learning_starts", 0) + saved["steps"]  # DQN refills its buffer first.
    else:
        curve = run.new_curve("ibol-lazyucb" if problem.bernoulli else "ibol-ts")
    vec_env.seed(run.first_seed(model.num_timesteps))

    def save() -> None:
        run.record(curve, _export(model, run))
        state = {"steps": model.num_timesteps, "curve": vars(curve), "parameters": model.get_parameters()}
        if normalizer:
            kept = {name: vars(getattr(normalizer, name)) for name in ("obs_rms", "ret_rms")}
            state["moments"] = {
                name: {key: torch.tensor(np.array(own[key])) for key in own} for name, own in kept.items()
            }
        torch.save({"version": _CHECKPOINT_VERSION, "run": run.identity, **state}, buffer := io.BytesIO())
        write_atomically(checkpoint_path(run.out), buffer.getvalue())

    def between_rollouts() -> None:
        if run.is_due(curve, model.num_timesteps):
            save()
        on_progress(model.num_timesteps, curve)

    validating = torch.distributions.Distribution._validate_args
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        with one_thread():
            if model.num_timesteps < run.steps:
                model.learn(run.steps - model.num_timesteps, _Hook(between_rollouts), reset_num_timesteps=False)
            save()
        on_progress(model.num_timesteps, curve)
    finally:
        torch.distributions.Distribution.set_default_validate_args(validating)
    return curve


class _Hook(BaseCallback):
    def __init__(self, between_rollouts: Callable[[], None]) -> None:
        super().__init__()
        self._between_rollouts = between_rollouts

    def _on_rollout_start(self) -> None:
        self._between_rollouts()

    def _on_step(self) -> bool:
        return True


def _export(model: Any, run: Run) -> PolicyFile:
    steps, family, space = model.num_timesteps, family_of(run.problem), model.action_space
    if run.algo == "ppo":
        return run.policy(steps, model.policy.actor_arrays(), family=family)
    arrays = {name: tensor.numpy().copy() for name, tensor in model.policy.state_dict().items()}
    if normalizer := model.get_vec_normalize_env():
        arrays |= {name: getattr(normalizer.obs_rms, key).copy() for name, key in MOMENTS.items()}
    actions = space.nvec.tolist() if hasattr(space, "nvec") else int(space.n)
    facts = {
        "actions": actions,
        "observation_size": model.observation_space.shape[0],
        "samples": RECIPES[run.algo].samples,
    }
    return run.policy(steps, arrays, family=family, **facts)


def _load_checkpoint(run: Run) -> dict[str, Any] | None:
    if not (path := checkpoint_path(run.out)).exists():
        return None
    try:
        saved: dict[str, Any] = torch.load(path, weights_only=True)
    except (RuntimeError, pickle.UnpicklingError, EOFError, KeyError, IndexError):
        run.refuse_checkpoint()
    return saved | {"curve": run.resume(saved, _CHECKPOINT_VERSION)}
