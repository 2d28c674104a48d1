"""Training, with checkpoints that resume and a learning curve in units of OPT."""

import io
import json
import os
import pickle
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from ibol_envs import HotelProblem
from ibol_envs.core import checks
from ibol_envs.reading.files import FilePath, write_atomically

from ..arena.comparing import compare
from ..arena.keys import settings_digest
from ..arena.plan import describe_value, make_env
from ..arena.venue import world_of
from ..learned.features import family_of, features_of
from ..learned.loading import policy_agent
from ..learned.policy_file import PolicyFile
from ..learned.recipes import RECIPES, new_model
from ..pytorch import one_thread
from .training_env import TrainingEnv

_CHECKPOINT_VERSION = 1
_VALIDATION_SEED = 4_000
"""Learning curves use their own episodes, so that choosing by them leaves the default seeds untouched."""


@dataclass
class LearningCurve:
    """The policy's ratio to OPT with its 95% interval as training goes, and the same episodes' ratios of references."""

    references: dict[str, float]
    points: list[dict[str, float]] = field(default_factory=list)


def checkpoint_path(out: FilePath) -> Path:
    return Path(f"{os.fspath(out)}.checkpoint")


def train(
    env: str,
    out: FilePath,
    *,
    algo: str = "ppo",
    steps: int = 1_000_000,
    seed: int = 0,
    env_kwargs: Mapping[str, Any] | None = None,
    checkpoints: int = 10,
    eval_episodes: int = 50,
    keep_best: bool = False,
    on_progress: Callable[[int, LearningCurve], None] | None = None,
) -> LearningCurve:
    """Train a policy and write it to `out`, where `ppo:path=` loads it. A checkpoint beside `out` is resumed.

    Args:
        algo: "ppo" (the shared network), "ppo-mlp", "dqn" or "recurrent-ppo".
        steps: The total, counting those of the checkpoint. It is rounded up to whole rollouts.
        checkpoints: How many times to evaluate and save on the way.
        keep_best: Leave in `out` the checkpoint that scored best on the curve, not the last.
        on_progress: Called often with the steps done and the curve so far.
    """
    recipe, settings = RECIPES[checks.one_of("algo", algo, RECIPES)], dict(env_kwargs or {})
    steps, seed = checks.whole("steps", steps, 1, 10**12), checks.whole("seed", seed, 0, 2**32 - 1)
    interval = -(-steps // checks.whole("checkpoints", checkpoints, 1, 10**6))
    problem = world_of(make_env(env, settings)).problem
    if algo == "ppo":
        features_of(problem)
    if algo == "dqn" and problem.action_length > 1 and not isinstance(problem, HotelProblem):
        raise ValueError(f"dqn needs a Discrete action space, and {env} has {problem.action_space}. Use ppo-mlp")
    adapted = {"flatten": True, "masks": None}
    if algo == "ppo":
        adapted["reveal_horizon"] = True  # The shared policy shows the time to its critic only.
    if algo == "dqn" and isinstance(problem, HotelProblem):
        adapted["discrete_actions"] = True
    run = {"env": env, "algo": algo, "seed": seed, "settings": describe_value(settings)}
    run["inputs"] = settings_digest(env, settings)
    selection = ["--checkpoints", checkpoints, "--eval-episodes", eval_episodes, "--keep-best"] if keep_best else []
    saved, command = _load_checkpoint(out, run), _command(run, "--steps", steps, *selection)
    if Path(out).is_dir():
        raise ValueError(f"out must be a file, but {out} is a folder")
    Path(out).parent.mkdir(parents=True, exist_ok=True)

    vec_env = TrainingEnv(env, recipe.num_envs, recipe.gamma, **(settings | adapted))
    model = new_model(algo, vec_env, vec_env.problem, seed)

    def score(agents: Any) -> Any:
        return compare(
            env, agents, episodes=eval_episodes, seed=_VALIDATION_SEED, env_kwargs=settings, progress=False
        ).summary()

    if saved:
        model.set_parameters(saved["parameters"])
        model.num_timesteps, curve = saved["steps"], LearningCurve(**saved["curve"])
        model.learning_starts = getattr(model, "learning_starts", 0) + saved["steps"]  # DQN refills its buffer first.
    else:
        curve = LearningCurve(score(["ibol-lazyucb" if problem.bernoulli else "ibol-ts", "random"])["ratio"].to_dict())
    # Episodes get seeds past 2³², which `compare` never uses, and new ones after every resumption.
    vec_env.seed(2**32 + int(np.random.SeedSequence([seed, model.num_timesteps]).generate_state(1, np.uint64)[0] >> 2))

    def save() -> None:
        policy = _export(model, run, family_of(problem), command)
        if not curve.points or curve.points[-1]["steps"] < model.num_timesteps:
            row = score({"policy": policy_agent(policy)}).iloc[0]
            curve.points.append({"steps": model.num_timesteps, **{k: float(row[k]) for k in ("ratio", "low", "high")}})
        if not (keep_best and Path(out).exists() and any(p["ratio"] > curve.points[-1]["ratio"] for p in curve.points)):
            policy.save(out)
        state = {"run": run, "steps": model.num_timesteps, "curve": vars(curve), "parameters": model.get_parameters()}
        buffer = io.BytesIO()
        torch.save({"version": _CHECKPOINT_VERSION, **state}, buffer)
        write_atomically(checkpoint_path(out), buffer.getvalue())

    def between_rollouts() -> None:
        if model.num_timesteps >= (curve.points[-1]["steps"] // interval + 1) * interval if curve.points else True:
            save()
        if on_progress:
            on_progress(model.num_timesteps, curve)

    validating = torch.distributions.Distribution._validate_args
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        with one_thread():
            if model.num_timesteps < steps:
                model.learn(steps - model.num_timesteps, _Hook(between_rollouts), reset_num_timesteps=False)
            save()
        if on_progress:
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


def _command(run: dict[str, Any], *options: Any) -> str:
    words = ["ibol", "train", run["env"], "--algo", run["algo"], "--seed", run["seed"], *options]
    for key, value in run["settings"].items():
        words += ["--set", f"{key}={value if isinstance(value, str) else json.dumps(value, separators=(',', ':'))}"]
    return shlex.join(map(str, [*words, "--out", "policy.npz"]))


def _export(model: Any, run: dict[str, Any], family: str | None, command: str) -> PolicyFile:
    header = {key: value for key, value in run.items() if key != "inputs"}
    header |= {"family": family, "steps": model.num_timesteps, "command": command}
    if run["algo"] == "ppo":
        return PolicyFile(header, model.policy.actor_arrays())
    space = model.action_space
    header["actions"] = space.nvec.tolist() if hasattr(space, "nvec") else int(space.n)
    header["observation_size"] = model.observation_space.shape[0]
    return PolicyFile(header, {name: tensor.numpy().copy() for name, tensor in model.policy.state_dict().items()})


def _load_checkpoint(out: FilePath, run: dict[str, Any]) -> dict[str, Any] | None:
    path = checkpoint_path(out)
    if not path.exists():
        return None
    fix = "Choose another --out, or delete the checkpoint to start again"
    try:
        saved: dict[str, Any] = torch.load(path, weights_only=True)
    except (RuntimeError, pickle.UnpicklingError, EOFError, KeyError, IndexError):
        raise ValueError(f"{path} is not a readable checkpoint. {fix}") from None
    if saved.get("version") != _CHECKPOINT_VERSION or saved["run"] != run:
        raise ValueError(f"{path} belongs to another run: {saved.get('run')}. {fix}")
    return saved
