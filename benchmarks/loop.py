"""The compiled loop, the optimum and `compare`."""

import os
import tempfile
from functools import partial
from unittest import mock

import gymnasium as gym
import numpy as np
from measuring import Result, in_new_process, in_turn, seconds

import ibol_agents
import ibol_envs
from ibol_agents.arena.playing.episode import play_compiled

MATCHING = "IBOLMatching-v0"
EPSILONS = [f"ibol-lazyucb:epsilon={tenth / 10}" for tenth in range(11)]
BASELINE_STEPS = 20_000


def numpy_loop(n, horizon, epsilon=0.5, arms=5):
    """The loop that a researcher would write, computing all indices at each step. It is timed on its first steps."""
    rng = np.random.default_rng(0)
    q, capacity = rng.uniform(0.2, 0.5, (n, arms)), 0.4 * horizon / n
    used, trials, successes = np.zeros(n), np.zeros((n, arms)), np.zeros((n, arms))
    contexts, luck = rng.random((BASELINE_STEPS, n)) < 0.5, rng.random(BASELINE_STEPS)
    for t in range(BASELINE_STEPS):
        value = 1 - np.expm1((1 + epsilon) * used / capacity) / np.expm1(1 + epsilon)
        log, m = 2 * np.log(2 + t), np.maximum(trials, 1)
        mean = successes / m
        radius = np.minimum((2 + epsilon) / epsilon * log / m, np.sqrt(2 * mean * log / m) + 3 * log / m)
        index = (value * contexts[t])[:, None] * (mean + radius)
        i, k = divmod(index.argmax(), arms)
        if index[i, k] > 0:
            trials[i, k] += 1
            if luck[t] < q[i, k]:
                successes[i, k] += 1
                used[i] += 1


def sweep(n, horizon, episodes, jobs=1, agents=EPSILONS):
    settings = {"n_resources": n, "horizon": horizon}
    return partial(ibol_agents.compare, MATCHING, agents, episodes, env_kwargs=settings, jobs=jobs, progress=False)


def compiled():
    for n, horizon, episodes in [(5, 10**5, 10), (50, 10**6, 1)]:
        plain, ours = in_turn(partial(numpy_loop, n, horizon), sweep(n, horizon, episodes))
        plain, ours = plain / BASELINE_STEPS, ours / (len(EPSILONS) * episodes * horizon)
        detail = f"{ours * 1e9:.0f} ns against {plain * 1e6:.1f} µs a step"
        yield Result(
            f"`compare` over 11 ε against the NumPy loop, n={n}, T={horizon:,}", plain / ours, "×", detail, at_least=100
        )


def optimum():
    ratios = {}
    for arrivals in ibol_envs.arrivals.ARRIVALS:
        instance = gym.make(MATCHING, n_resources=50, horizon=10**6, arrivals=arrivals).unwrapped.scenario.replay(0)
        solve, episode = in_turn(
            partial(ibol_envs.optimum, instance), partial(play_compiled, ibol_agents.make("ibol-lazyucb"), instance, 0)
        )
        ratios[arrivals] = solve / episode
    worst = max(ratios, key=ratios.get)
    detail = f"the slowest family, {worst}; iid takes {ratios['iid']:.2f}"
    yield Result("OPT at n=50, T=1,000,000, in compiled episodes", ratios[worst], "", detail, at_most=5)
    large = gym.make("IBOLRecommendation-v0", n_resources=1000, n_segments=1000).unwrapped.scenario.replay(0)
    took = seconds(partial(ibol_envs.optimum, large))
    yield Result("Recommendation's OPT, 1,000 products × 1,000 segments", took, " s", "certified", at_most=20)
    few, many = (gym.make("IBOLSequentialOffers-v0", n_resources=n).unwrapped.scenario.replay(0) for n in (1000, 4000))
    few, many = in_turn(partial(ibol_envs.optimum, few), partial(ibol_envs.optimum, many), rounds=3)
    detail = f"{many:.2f} s against {few:.2f} s"
    yield Result("Sequential offers' OPT, 4,000 products against 1,000", many / few, "×", detail, at_most=8)


def jobs():
    one, two = in_turn(sweep(5, 10**5, 60), sweep(5, 10**5, 60, jobs=2), rounds=3)
    yield Result("Two jobs against one", one / two, "×", f"{two:.1f} s against {one:.1f} s", at_least=1.7)


def scale():
    short, long = in_turn(*(sweep(50, horizon, 1, agents=EPSILONS[-1:]) for horizon in (10**6, 10**7)), rounds=3)
    yield Result("Time of T=1e7 against T=1e6, n=50, with OPT", long / short, "×", f"{long:.2f} s", at_most=12)
    command = ["compare", "-a", "ibol-lazyucb", "--episodes", 1, "--set", "n_resources=50", "--set", "horizon=1e7"]
    yield Result("Peak memory of that episode", in_new_process("-m", "ibol_agents", *command)[1], " MB", at_most=1000)


def startup():
    pairs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            pairs.append([in_new_process("-m", "ibol_agents", "compare")[0] for _ in range(2)])
    first, later = np.min(pairs, axis=0)
    yield Result("A bare `ibol compare`, compiled code cached", later, " s", at_most=10)
    yield Result("The first one after installing, against that", first / later, "×", f"{first:.1f} s", at_most=2.5)
