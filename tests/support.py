"""What several test files need."""

from collections import deque
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import ibol_envs

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
ALL_IDS = list(ibol_envs.ENVIRONMENTS)
MATCHING, RECOMMENDATION, LOWER_BOUND, HOTEL, ALLOCATION, SEQUENTIAL, NETWORK, *MIXED, CONTEXTUAL, CONTEXTUAL_MIXED = (
    ALL_IDS
)
IDS = [env_id for env_id in ALL_IDS if "Mixed" not in env_id]

SHORT = {env_id: {"horizon": 60} for env_id in ALL_IDS} | {LOWER_BOUND: {"n_resources": 5, "capacity": 6}}
"""Settings for episodes of 60 customers."""

ACCEPTS = [[1, 1, 0], [1, 0, 0], [0, 0, 1], [0, 0, 0]]
WIDE = "A,B,C\n1,1,0\n1,0,0\n0,0,1\n0,0,0\n"
"""Four customers, and the same as a file."""


def short_env(env_id, **settings):
    if "Mixed" in env_id and "capacity" in settings:
        settings["stock"] = min(1000, settings.pop("capacity") / 6)
    return gym.make(env_id, **SHORT[env_id] | settings)


def instance_of(env_id, seed=0, **settings):
    env = gym.make(env_id, **settings)
    env.reset(seed=seed)
    return env.unwrapped.instance


def written(settings):
    """Text of several lines goes into a file. What follows its last line goes after the path."""
    for name, value in settings.items():
        if isinstance(value, str) and "\n" in value:
            text, _, options = value.rpartition("\n")
            with open(f"{name}.csv", "w", encoding="utf-8", newline="") as file:
                file.write(text + "\n")
            settings[name] = f"{name}.csv{options}"
    return settings


def read(env_id, **settings):
    return instance_of(env_id, **written(settings))


def real_data(name):
    """A file of other people's data, which is not part of the project."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not here")
    return path


def steps(env, agent, seed, agent_seed=None):
    """A user's own loop. Yields each step's (observation, action, reward, outcome)."""
    (observation, _), unanswered = env.reset(seed=seed), deque()
    agent.reset(env.unwrapped.problem, seed if agent_seed is None else agent_seed)
    if hasattr(agent, "reveal"):
        agent.reveal(env.unwrapped.instance)
    terminated = False
    while not terminated:
        action = agent.act(observation)
        following, reward, terminated, _, info = env.step(action)
        yield observation, action, reward, info["outcome"]
        unanswered.append((observation, action))
        if len(unanswered) > env.unwrapped.problem.delay:
            agent.update(*unanswered.popleft(), info["outcome"])
        observation = following


def revenue(env, agent, seed, agent_seed=None):
    total = 0.0
    for _, _, reward, _ in steps(env, agent, seed, agent_seed):
        total += reward
    return total


def is_allowed(space, mask, action):
    if isinstance(space, gym.spaces.Discrete):
        return mask[action]
    return mask[np.cumsum(space.nvec) - space.nvec + action].all()


def assert_same(left, right):
    if isinstance(left, dict):
        assert left.keys() == right.keys()
        for key in left:
            assert_same(left[key], right[key])
    elif isinstance(left, tuple) or getattr(left, "dtype", None) == np.dtype(object):
        for one, other in zip(left, right, strict=True):
            assert_same(one, other)
    else:
        np.testing.assert_array_equal(left, right)
