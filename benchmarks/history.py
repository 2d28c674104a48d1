"""What the built-in learners gain from 5,000 rows of history."""

import contextlib
import dataclasses

import gymnasium as gym
import numpy as np
from measuring import Result

from ibol_agents import IBOL, make
from ibol_agents.arena.playing.episode import play_compiled
from ibol_envs import optimum

IDS = [
    f"IBOL{model}{mixed}-v0" for mixed in ("Mixed", "") for model in ("Matching", "Recommendation", "Hotel", "Network")
]
LEARNERS = "ibol-ucb ibol-lazyucb ibol-ts ibol-pooled ibol-learned ppo greedy-ucb greedy-ts conserv-ts dual-descent"
LEARNERS += " lp-resolve ranking:oracle=ts"
ROWS, SEEDS = 5_000, 40


class Informed(IBOL):
    def __init__(self, agent, rows):
        super().__init__(agent.potential, agent.oracle)
        self.rows = rows

    def reset(self, problem, seed):
        super().reset(problem, seed)
        for row in self.rows:
            self.observe(*row)


def random_offers(env, instance):
    """To the instance's customers, with other luck."""
    rows = []
    while len(rows) < ROWS:
        replayed = dataclasses.replace(instance, key=np.uint64(len(rows) + 1))
        observation, ended = env.reset(options={"instance": replayed})[0], False
        while not ended and len(rows) < ROWS:
            following, _, ended, _, info = env.step(action := env.action_space.sample())
            rows.append((observation, action, info["outcome"]))
            observation = following
    return rows


def able_to_play(problem):
    for name in LEARNERS.split():
        with contextlib.suppress(ValueError):
            make(name).reset(problem, 0)
            yield name


def history():
    """A gain within two standard errors of 0 meets the target."""
    for env_id in IDS:
        env = gym.make(env_id, reveal_horizon=True)
        env.reset(seed=0), env.action_space.seed(0)
        gains = {name: [] for name in able_to_play(env.unwrapped.problem)}
        for seed in range(SEEDS):
            instance = env.unwrapped.scenario.replay(seed)
            rows, best = random_offers(env, instance), optimum(instance).value
            for name, found in gains.items():
                informed, plain = (play_compiled(Informed(make(name), r), instance, seed).revenue for r in (rows, []))
                found.append(100 * (informed - plain) / best)
        means = {name: np.mean(found) for name, found in gains.items()}
        errors = {name: np.std(found, ddof=1) / SEEDS**0.5 for name, found in gains.items()}
        least = min(means, key=lambda name: means[name] + 2 * errors[name])
        losers = [f"`{name}`" for name in means if means[name] < -2 * errors[name]]
        detail = f"`{least}`, ±{errors[least]:.1f}; the greatest is {max(means.values()):.1f}"
        detail += f"; a loss for {', '.join(losers)}" * bool(losers)
        measure = f"The least gain on `{env_id}`, in points of OPT"
        yield Result(measure, round(means[least], 1) + 0.0, "", detail, at_least=round(-2 * errors[least], 1) + 0.0)
