"""Agents in a user's own loop, users' own parts in `compare`, and Thompson sampling."""

import math
from functools import partial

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


def played(env_id, agent, episodes, with_optimum=False, **settings):
    instances = list(map(gym.make(env_id, **settings).unwrapped.scenario.replay, range(episodes)))

    def run():
        for seed, instance in enumerate(instances):
            play_compiled(ibol_agents.make(agent), instance, seed)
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
        sampled, lazy = in_turn(*(played(MATCHING, name, 20, n_resources=n) for name in ("ibol-ts", "ibol-lazyucb")))
        detail = f"{sampled / 20 * 1e5:.0f} ns a customer"
        yield Result(f"`ibol-ts` at n={n}, in `ibol-lazyucb` episodes", sampled / lazy, "", detail, at_most=target)
    hotel, lazy = in_turn(played(HOTEL, "ibol-ts", 50, True), played(MATCHING, "ibol-lazyucb", 50, True))
    measure = "A hotel episode of `ibol-ts` and OPT, in matching's of `ibol-lazyucb`"
    yield Result(measure, hotel / lazy, "", f"{hotel * 20:.2f} ms against {lazy * 20:.2f} ms", at_most=1.6)
