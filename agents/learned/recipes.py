"""The algorithms of `ibol train`, with their settings."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN
from stable_baselines3.common.utils import LinearSchedule

from ibol_envs import Problem

from .policy import SharedPolicy
from .policy_file import PolicyFile
from .sb3_agent import SB3Agent


class Recipe(NamedTuple):
    algorithm: Callable[..., Any]
    policy: Any
    num_envs: int
    gamma: float
    options: dict[str, Any]
    hindsight: bool = False
    """Whether its rewards are net of bid prices on every problem, and not only where customers come in segments."""
    normalised: bool = False
    """Whether it trains in a `VecNormalize`."""
    samples: bool = False
    """Whether it plays by sampling, as it trained. A flat policy's likeliest action stops exploring too soon."""


def _ppo(learning_rate: float, **more: Any) -> dict[str, Any]:
    rate = LinearSchedule(learning_rate, learning_rate / 20, 1.0)
    return {
        "learning_rate": rate,
        "n_steps": 4,
        "batch_size": 512,
        "n_epochs": 1,
        "gae_lambda": 0.3,
        "ent_coef": 0.01,
        **more,
    }


_DQN = {
    "learning_rate": 5e-4,
    "buffer_size": 200_000,
    "learning_starts": 5_000,
    "batch_size": 256,
    "train_freq": 1,
    "target_update_interval": 10_000,
    "exploration_fraction": 0.3,
    "exploration_final_eps": 0.02,
}

RECIPES = {
    "ppo": Recipe(MaskablePPO, SharedPolicy, 256, 0.0, _ppo(2e-3, ent_coef=0.003), hindsight=True),
    "ppo-mlp": Recipe(
        MaskablePPO, "MlpPolicy", 64, 0.0, _ppo(1e-3, n_steps=16), hindsight=True, normalised=True, samples=True
    ),
    "dqn": Recipe(DQN, "MlpPolicy", 64, 0.9, _DQN),
    "recurrent-ppo": Recipe(
        RecurrentPPO, "MlpLstmPolicy", 32, 0.999, _ppo(1e-3, policy_kwargs={"lstm_hidden_size": 64})
    ),
}


MOMENTS = {"observation_mean": "mean", "observation_var": "var"}
"""The arrays of a policy file that normalise its observations, and their names in `VecNormalize`."""
NORMALISING: dict[str, Any] = {"epsilon": 1e-8, "clip_obs": 10.0}


def new_model(algo: str, env: Any, problem: Problem, seed: int) -> Any:
    recipe = RECIPES[algo]
    options = {**recipe.options, **({"policy_kwargs": {"problem": problem}} if algo == "ppo" else {})}
    return recipe.algorithm(recipe.policy, env, gamma=env.gamma, seed=seed, device="cpu", **options)


def restore_agent(saved: PolicyFile) -> SB3Agent:
    """The agent in a policy file of one of the flat algorithms."""
    recipe, sizes = RECIPES[saved.header["algo"]], saved.header["actions"]
    observations = spaces.Box(0.0, 1.0, (saved.header["observation_size"],))
    actions = spaces.MultiDiscrete(sizes) if isinstance(sizes, list) else spaces.Discrete(sizes)
    policy_class = recipe.algorithm.policy_aliases[recipe.policy]  # type: ignore[attr-defined]
    with torch.random.fork_rng():  # Initial weights are drawn, then replaced.
        policy = policy_class(observations, actions, lambda _: 0.0, **recipe.options.get("policy_kwargs", {}))
    policy.load_state_dict({name: torch.tensor(array) for name, array in saved.arrays.items() if name not in MOMENTS})
    moments = {MOMENTS[name]: array for name, array in saved.arrays.items() if name in MOMENTS}
    normalizer = SimpleNamespace(norm_obs=bool(moments), obs_rms=SimpleNamespace(**moments), **NORMALISING)
    agent = SB3Agent(policy, normalizer, deterministic=not saved.header.get("samples"))
    agent.knows_bounds = False
    return agent
