"""A user's potential or index gives the step-by-step result, whichever way it is run."""

import functools
import itertools
import math
import random
import time
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from support import HOTEL, MATCHING, NETWORK, RECOMMENDATION, revenue

from ibol_agents import IBOL, UCB, AgentError, Known, Resolving, Thompson, Uniform, compare
from ibol_agents.arena.playing.episode import play_compiled
from ibol_agents.arena.playing.tabulating import has_no_memory
from ibol_agents.ibol.loop import is_compiled

KNOTS, CALLS, COUNTER, RNG = np.array([0.0, 0.1, 1.0]), [], itertools.count(), np.random.default_rng(0)


@dataclass
class Power:
    exponent: float
    calls: int = 0

    def __call__(self, used):
        return self.bent(used)

    def bent(self, used):
        return used**self.exponent

    def tiring(self, used):
        self.calls += 1
        return used * 100 / (100 + self.calls)


class Tallied:
    """Its memory is in its class, and would show only long after a trial."""

    calls = 0

    def __call__(self, used):
        Tallied.calls += 1
        return used if Tallied.calls < 10**4 else 0.0


def series(used, terms=5):
    total = 0.0
    for k in range(1, terms):
        total += used**k / math.factorial(k)
    return total / 2


def counting():
    calls = 0

    def psi(used):
        nonlocal calls
        calls += 1
        return used * (calls % 2)

    return psi


def accumulating(used, total=np.zeros(1)):  # noqa: B008
    total += used
    return 1 / (1 + total[0])


def test_only_a_potential_without_memory_is_tabulated():
    pure = [
        lambda w: (np.exp(w) - 1) / (math.e - 1),
        lambda w: np.interp(w, [0, 0.5, 1], KNOTS),
        lambda w: min(1, series(w)),
        functools.partial(series, terms=3),
        functools.lru_cache(series),
        Power(2),
        Power(2).bent,
        math.sqrt,
        np.poly1d([1, 0, 0]),
        lambda w: Power(2).tiring(w),
    ]
    impure = [
        counting(),
        accumulating,
        Power(2).tiring,
        Tallied(),
        lambda w: CALLS.append(w) or w,
        lambda w: (w > 0.995 and CALLS.append(w)) or w,
        lambda w: w * next(COUNTER),
        lambda w: w * RNG.random(),
        lambda w: w * random.random(),
        lambda w: w * np.random.rand(),  # noqa: NPY002
        lambda w: w * (time.time() % 1),
        lambda w: np.add(KNOTS, w, out=KNOTS)[0],
        lambda w: np.add(KNOTS, w, KNOTS)[0],
        lambda w: KNOTS.fill(w) or w,
        lambda w: np.clip(KNOTS + w, 0, 1, KNOTS)[0],
        lambda w: __import__("random").random(),
        functools.partial(lambda draw, w: w * draw(), random.random),
    ]
    assert [place for place, psi in enumerate(pure) if not has_no_memory(psi)] == []
    assert [place for place, psi in enumerate(impure) if has_no_memory(psi)] == []
    assert (KNOTS.tolist(), CALLS) == ([0, 0.1, 1], [])


@pytest.mark.parametrize(
    ("env_id", "settings", "oracle"),
    [
        (MATCHING, {"capacity": [0, 3, 40, 40, 10**12], "horizon": 4000, "probabilities": 0.9}, UCB()),
        (HOTEL, {}, Thompson()),
        (NETWORK, {"horizon": 3000, "capacity": 600}, Known()),
    ],
)
def test_a_table_gives_the_stepwise_result(env_id, settings, oracle, monkeypatch):
    monkeypatch.setattr("ibol_agents.potentials.function._AHEAD", 4)
    env = gym.make(env_id, **settings)
    for psi in (series, lambda w: 1.2 * math.sin(9 * w)):
        agent = IBOL(psi, oracle)
        assert is_compiled(agent, env.unwrapped.problem)
        assert revenue(env, agent, 1) == play_compiled(agent, env.unwrapped.instance, 1).revenue


def test_a_potential_with_memory_is_asked_step_by_step():
    settings = {"horizon": 300, "capacity": 20}
    (row,) = compare(MATCHING, [IBOL(Power(1).tiring)], 1, env_kwargs=settings).episodes.itertuples()
    assert row.revenue == revenue(gym.make(MATCHING, **settings), IBOL(Power(1).tiring), row.seed)


@pytest.mark.parametrize("psi", [lambda w: math.sqrt(0.5 - w) * 0, lambda w: 0 * np.log(0.51 - w)])
def test_a_potential_may_fail_where_the_episode_does_not_go(psi):
    def run(horizon):
        settings = {"horizon": horizon, "capacity": 20, "n_resources": 1, "probabilities": 1, "arrivals": "triangular"}
        return compare(MATCHING, [IBOL(psi)], 1, env_kwargs=settings).episodes["revenue"].item()

    assert run(11) == 11
    with pytest.raises(AgentError, match=r"finite|domain|nonnegative"):
        run(12)


class FirstProduct:
    def reset(self, problem, seed): ...
    def update(self, observation, action, outcome): ...

    def choose(self, observation, values):
        return 0


@pytest.mark.parametrize("oracle", [FirstProduct(), Uniform()])
def test_resolving_refuses_an_oracle_without_estimates_at_reset(oracle):
    with pytest.raises(ValueError, match=r"method estimates\(\)"):
        IBOL(Resolving(), oracle).reset(gym.make(RECOMMENDATION, reveal_horizon=True).unwrapped.problem, 0)


def test_resolving_checks_the_shape_of_a_users_estimates():
    env, oracle = gym.make(RECOMMENDATION, horizon=40, reveal_horizon=True), FirstProduct()
    oracle.estimates = lambda: np.full(env.unwrapped.problem.option_shape, 0.5)
    assert revenue(env, IBOL(Resolving(), oracle), 0) > 0
    oracle.estimates = lambda: [0.5, 0.5]
    with pytest.raises(ValueError, match="the oracle's estimates"):
        revenue(env, IBOL(Resolving(), oracle), 0)
