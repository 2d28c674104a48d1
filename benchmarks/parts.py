"""Agents in a user's own loop, users' own parts in `compare`, and Thompson sampling."""

import math
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from measuring import Result, in_turn

import ibol_agents
import ibol_envs
from ibol_agents import IBOL, UCB, IndexOracle
from ibol_agents.arena.playing.episode import play_compiled

MATCHING, HOTEL = "IBOLMatching-v0", "IBOLHotel-v0"


def own_loop():
    for name, env_id in [("ibol-lazyucb", MATCHING), ("ibol-pooled", "IBOLRecommendation-v0")]:
        env, agent, actions = gym.make(env_id), ibol_agents.make(name), []

        def with_agent(env=env, agent=agent, actions=actions):
            (observation, _), ended = env.reset(seed=0), False
            agent.reset(env.unwrapped.problem, 0)
            actions.clear()
            while not ended:
                actions.append(action := agent.act(observation))
                following, _, ended, _, info = env.step(action)
                agent.update(observation, action, info["outcome"])
                observation = following

        def bare(env=env, actions=actions):
            env.reset(seed=0)
            for action in actions:
                env.step(action)

        whole, steps = in_turn(with_agent, bare, rounds=9)
        detail = f"{whole / len(actions) * 1e6:.1f} µs a customer"
        yield Result(f"`{name}` in a loop of your own, in bare steps", whole / steps, "", detail, at_most=3.5)


def in_lazy_episodes(agent, **settings):
    """The time of an agent in `compare`, in that of `ibol-lazyucb`."""
    run = partial(ibol_agents.compare, MATCHING, episodes=100, env_kwargs=settings, progress=False)
    theirs, lazy = in_turn(partial(run, [agent]), partial(run, ["ibol-lazyucb"]))
    return theirs / lazy


def optimistic(successes, trials, step):
    return (successes + 1) / (trials + 2) + np.sqrt(math.log(step + 1) / (2 * trials + 2))


def own_parts():
    squared = IBOL(lambda used: used**2, UCB(1.0))
    yield Result("`IBOL(potential=function)`, in `ibol-lazyucb` episodes", in_lazy_episodes(squared), "", at_most=3)
    indexed = IBOL(oracle=IndexOracle(optimistic, compiled=True))
    yield Result("`IndexOracle(function, compiled=True)`, in the same", in_lazy_episodes(indexed), "", at_most=10)


def kl_ucb(successes, trials, step):
    """As docs/extending.md has it."""
    if successes >= trials:
        return 1.0
    p, c = successes / trials, math.log(2 + step) / trials
    if p == 0:
        return 1 - math.exp(-c)
    q = min(p + math.sqrt(c / 2), 1 - (1 - p) * math.exp((p * math.log(p) - c) / (1 - p)))
    for _ in range(20):
        fall = (p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q)) - c) * q * (1 - q) / (q - p)
        q -= fall
        if not fall > 0.01 * (q - p):
            break
    return q


def bisected_kl_ucb(successes, trials, step):
    if successes >= trials:
        return 1.0
    p, c = max(successes / trials, 1e-12), math.log(2 + step) / trials
    low, high = p, 1.0
    for _ in range(16):
        q = (low + high) / 2
        low, high = (low, q) if p * math.log(p / q) + (1 - p) * math.log((1 - p) / (1 - q)) > c else (q, high)
    return high


def sampled(successes, trials, rng):
    return rng.beta(1 + successes, 1 + trials - successes)


_FIRST_RESET = """
import sys, time
sys.path.insert(0, sys.argv[1])
import ibol_agents, ibol_envs, parts
problem = ibol_envs.MatchingProblem([1, 1])
ibol_agents.make("ibol-klucb").reset(problem)
problem.action_mask(problem.observation([1, 1], [1, 1]))  # numba's own start-up is not the index's.
start = time.perf_counter()
ibol_agents.IndexOracle(parts.kl_ucb, compiled=True, per_option=True).reset(problem)
print(time.perf_counter() - start)
"""


def own_index():
    cases = [(kl_ucb, "ibol-klucb", 3), (sampled, "ibol-ts", 3), (bisected_kl_ucb, "ibol-klucb", math.inf)]
    for index, name, target in cases:
        ratios = {}
        for env_id, n in [(MATCHING, 5), (MATCHING, 50), ("IBOLRecommendation-v0", 5)]:
            agents = IBOL(oracle=IndexOracle(index, compiled=True, per_option=True)), name
            ours, theirs = in_turn(*(played(env_id, agent, 20, n_resources=n) for agent in agents))
            ratios[f"{env_id} at n={n}"] = ours / theirs
        detail = f"the slowest of 3, {max(ratios, key=ratios.get)}; the quickest is {min(ratios.values()):.2f}"
        yield Result(
            f"A user's `{index.__name__}`, in `{name}` steps", max(ratios.values()), "×", detail, at_most=target
        )
    with tempfile.TemporaryDirectory() as cache:
        command, variables = [sys.executable, "-c", _FIRST_RESET, Path(__file__).parent], {"NUMBA_CACHE_DIR": cache}
        first, second = (float(subprocess.check_output(command, env=os.environ | variables)) for _ in range(2))
    detail = f"{second:.3f} s against {first:.2f} s"
    yield Result("Loading it in a second process, against compiling it", second / first, "×", detail, at_most=0.2)


def played(env_id, agent, episodes, with_optimum=False, **settings):
    instances = list(map(gym.make(env_id, **settings).unwrapped.scenario.replay, range(episodes)))

    def run():
        for seed, instance in enumerate(instances):
            play_compiled(ibol_agents.make(agent) if isinstance(agent, str) else agent, instance, seed)
            if with_optimum:
                ibol_envs.optimum(instance)

    return run


def learned():
    for env_id, settings in [(MATCHING, {}), (MATCHING, {"n_resources": 50}), ("IBOLMatchingMixed-v0", {})]:
        ours, pooled = in_turn(*(played(env_id, name, 50, **settings) for name in ("ibol-learned", "ibol-pooled")))
        where = "mixed matching" if env_id != MATCHING else f"matching at n={settings.get('n_resources', 5)}"
        yield Result(f"`ibol-learned` on {where}, in `ibol-pooled` episodes", ours / pooled, "", at_most=4)


def thompson():
    for n, target in [(5, 4), (50, 15)]:
        drawn, lazy = in_turn(*(played(MATCHING, name, 20, n_resources=n) for name in ("ibol-ts", "ibol-lazyucb")))
        detail = f"{drawn / 20 * 1e5:.0f} ns a customer"
        yield Result(f"`ibol-ts` at n={n}, in `ibol-lazyucb` episodes", drawn / lazy, "", detail, at_most=target)
    hotel, lazy = in_turn(played(HOTEL, "ibol-ts", 50, True), played(MATCHING, "ibol-lazyucb", 50, True))
    measure = "A hotel episode of `ibol-ts` and OPT, in matching's of `ibol-lazyucb`"
    yield Result(measure, hotel / lazy, "", f"{hotel * 20:.2f} ms against {lazy * 20:.2f} ms", at_most=1.6)
