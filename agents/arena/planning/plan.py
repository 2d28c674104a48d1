"""A plan says what to run: cells, each an environment with settings, where some agents play the same episodes."""

import inspect
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from ibol_envs import ENVIRONMENTS, IBOLEnv
from ibol_envs.core import checks
from ibol_envs.reading.files import Snapshot
from ibol_envs.reading.notes import warn

from ...core.interface import is_agent, label_of
from ...core.registry import AGENTS
from ..playing.clairvoyant import CLAIRVOYANT, Clairvoyant
from .seeds import MAX_EPISODES

BASELINE = "ib-known"
"""Balancing with the true probabilities. OPT less its revenue is the cost of the arrivals; the rest is of learning."""


@dataclass
class Cell:
    """Attributes:
    agents: By label: a string for `make`, or an agent.
    labels: What tells this cell from the others, such as {"capacity": 100}. Each key is a column of the results.
    """

    env: str
    settings: Mapping[str, Any]
    agents: Mapping[str, Any]
    labels: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Plan:
    """Attributes:
    regret: Record each agent's relaxed regret. `ib-known` then plays too.
    files: The files that its settings and agents have read, and where their relative paths start.
    unit: What its progress bar counts.
    diagnoses: Record what `explain` needs. A run whose table is only printed has no use for it.
    """

    name: str
    cells: Sequence[Cell]
    episodes: int
    seed: int = 0
    regret: bool = False
    files: Snapshot = field(default_factory=Snapshot)
    unit: str = "episodes"
    diagnoses: bool = True

    def __post_init__(self) -> None:
        self.episodes = checks.whole("episodes", self.episodes, 1, MAX_EPISODES)
        self.seed = checks.whole("seed", self.seed, 0, 2**64)
        if checks.flag("regret", self.regret):
            for cell in self.cells:
                cell.agents = {**cell.agents, BASELINE: cell.agents.get(BASELINE, BASELINE)}


def label_agents(agents: Iterable[Any] | Mapping[str, Any] | str) -> dict[str, Any]:
    """The agents by label. A string labels itself, an object goes by its `name` or class, and repeats are numbered."""
    if isinstance(agents, str) or is_agent(agents) or callable(agents):
        agents = [agents]
    return label_pairs(
        agents.items() if isinstance(agents, Mapping) else [(label_of(agent), agent) for agent in agents]
    )


def label_pairs(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    labelled: dict[str, Any] = {}
    for label, agent in pairs:
        if not (isinstance(agent, str) or is_agent(agent)):
            raise ValueError(
                f"{agent!r} is not an agent: give a name, from_policy(function), or an object with reset, act "
                "and update methods"
            )
        unique, copies = str(label), 1
        while unique in labelled:
            unique, copies = f"{label} #{copies + 1}", copies + 1
        labelled[unique] = (
            Clairvoyant() if isinstance(agent, str) and agent == CLAIRVOYANT and agent not in AGENTS else agent
        )
    if not labelled:
        raise ValueError("agents must name at least one agent")
    return labelled


def make_env(env_id: str, settings: Mapping[str, Any]) -> gym.Env[Any, Any]:
    """`gym.make`, with errors that list what is valid."""
    if not (isinstance(env_id, str) and (env_id in gym.registry or env_id.count(":") == 1)):
        checks.one_of("environment", env_id, ENVIRONMENTS)
    if env_id in ENVIRONMENTS:
        checks.all_known("setting", set(settings) - {"max_episode_steps"}, ENVIRONMENTS[env_id].defaults())
    if settings.get("max_episode_steps") is not None:
        checks.whole("max_episode_steps", settings["max_episode_steps"], 1, checks.MAX_HORIZON)
    try:
        env = gym.make(env_id, **settings)
    except ValueError:  # This includes a missing optional package, whose message needs nothing added.
        raise
    except (gym.error.Error, ImportError) as error:
        raise ValueError(f"cannot make {env_id}: {error} Valid: {', '.join(ENVIRONMENTS)}") from None
    if not isinstance(env.unwrapped, IBOLEnv):
        raise ValueError(f"{env_id} has no LP optimum to score against. Valid: {', '.join(ENVIRONMENTS)}")
    scenario, limit = env.unwrapped.scenario, env.spec and env.spec.max_episode_steps
    if scenario.problem.delay and limit and limit < scenario.arrivals.longest:
        warn(
            f"max_episode_steps={limit} cuts the episode before its last {min(scenario.problem.delay, limit)} "
            "customers answer, so they earn nothing, but OPT counts them. Set horizon instead to have them answer"
        )
    return env


def describe_value(value: Any) -> Any:
    """A setting as JSON can show it. Large arrays and functions are named, not spelled out."""
    if isinstance(value, Mapping):
        return {str(key): describe_value(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size <= 200 else f"array of shape {value.shape}"
    if isinstance(value, list | tuple):
        return list(map(describe_value, value)) if len(value) <= 200 else f"list of {len(value):,}"
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, range):
        return [value.start, value.stop - 1] if value.step == 1 else repr(value)  # As `horizon` takes it.
    return value.__name__ if inspect.isfunction(value) else type(value).__name__


def label_value(value: Any) -> Any:
    """A grid value as a table's cell holds it: a number, a flag or text."""
    shown = describe_value(value)
    return shown if isinstance(shown, str | int | float) else json.dumps(shown, ensure_ascii=False)
