"""Agents from policy files and SB3 models. PyTorch is imported only for those that need it."""

from typing import Any

from ibol_envs.core import checks
from ibol_envs.reading.files import FilePath
from ibol_envs.reading.sources import is_path

from ..extras import require_extra
from ..ibol import IBOL
from ..interface import Agent
from ..potentials import Greedy
from .network import Network
from .policy_file import PolicyFile, load_policy

ALGORITHMS = ("ppo", "ppo-mlp", "dqn", "recurrent-ppo")


def policy_agent(policy: PolicyFile | FilePath | None) -> Agent:
    if policy is not None and not isinstance(policy, PolicyFile):
        if not is_path(policy):
            raise ValueError(f"path must be a file from `ibol train`, not {policy!r}")
        policy = load_policy(policy)
    if policy is None or checks.one_of("algorithm", policy.header.get("algo"), ALGORITHMS) == "ppo":
        return IBOL(Greedy(), Network(policy))
    require_extra("rl", f"a {policy.header['algo']} policy")
    from .recipes import restore_agent

    return restore_agent(policy)


def from_sb3(model: Any, *, normalizer: Any = None, deterministic: bool = True, name: str | None = None) -> Agent:
    """An agent from a stable-baselines3 model, or the path of a saved one. `compare` evaluates it in batches.

    Masks, recurrent state and the model's `VecNormalize` are carried along. A model that was loaded without its
    environment has lost the latter: pass it as `normalizer`.
    """
    require_extra("rl", "an SB3 model")
    from .sb3_agent import SB3Agent, load_model

    if is_path(model):
        return SB3Agent(load_model(model), normalizer, deterministic, name)
    return SB3Agent(model, normalizer, deterministic, name or type(model).__name__)
