"""Agents from policy files and SB3 models. PyTorch is imported only for those that need it."""

from typing import Any, cast

from ibol_envs.core import checks
from ibol_envs.reading.files import FilePath
from ibol_envs.reading.sources import is_path

from ..core.extras import require_extra
from ..core.interface import Agent
from ..ibol.agent import IBOL
from ..potentials import Greedy
from .bonus import LearnedLinUCB
from .index import LearnedIndex
from .network import PolicyOracle
from .parts import CMA
from .policy_file import PolicyFile, as_policy
from .potential import LearnedPotential

ALGORITHMS = ("ppo", "ppo-mlp", "dqn", "recurrent-ppo", CMA)
PARTS = ("both", "potential", "index", "none")


def learned_agent(policy: PolicyFile | FilePath | None, trained: str = "both", ladder: bool | None = None) -> IBOL:
    given, part = None if policy is None else as_policy(policy), checks.one_of("trained", trained, PARTS)
    index = LearnedLinUCB if given is not None and LearnedLinUCB.role in given.arrays else LearnedIndex
    return IBOL(
        LearnedPotential(given, part in ("both", "potential"), ladder), index(given, part in ("both", "index"), ladder)
    )


def policy_agent(source: PolicyFile | FilePath | None) -> Agent:
    """The agent in a file from any algorithm of `ibol train`."""
    policy = None if source is None else as_policy(source)
    algo = "ppo" if policy is None else checks.one_of("algorithm", policy.header.get("algo"), ALGORITHMS)
    if algo == CMA:
        return learned_agent(policy)
    if policy is None or algo == "ppo":
        agent: Any = IBOL(Greedy(), PolicyOracle(policy))
    else:
        require_extra("rl", f"a {algo} policy")
        from .recipes import restore_agent

        try:
            agent = restore_agent(policy)
        except (KeyError, RuntimeError):
            raise ValueError(f"the policy file does not fit the {algo} network. Train it again") from None
    agent.trained_on_truth = True
    return cast(Agent, agent)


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
