"""This checkout against a release, on the kinds of work that the other benchmarks time.

Each version plays in a process of its own, and the two take turns. `$RELEASE` names another commit, and `$CASES` keeps
only the cases that match that regular expression. The cases use the public interface alone, so both versions run them.
"""

import contextlib
import io
import math
import os
import re
import statistics
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
from environments import stepping
from measuring import Result, seconds

import ibol_agents
import ibol_envs

RELEASE, ROOT = os.environ.get("RELEASE", "678fbe7"), Path(__file__).parent.parent
MATCHING, RECOMMENDATION = "IBOLMatching-v0", "IBOLRecommendation-v0"
HOTEL, NETWORK, MIXED = "IBOLHotel-v0", "IBOLNetwork-v0", "IBOLMatchingMixed-v0"


def single(env_id):
    return stepping(gym.make(env_id, horizon=1000), 20_000)


def vector(env_id, horizon):
    return stepping(gym.make_vec(env_id, 1024, horizon=horizon), max(horizon + 1, 303))


def own_loop(env_id, name):
    env, agent = gym.make(env_id, horizon=5000), ibol_agents.make(name)

    def run():
        (observation, _), ended = env.reset(seed=0), False
        agent.reset(env.unwrapped.problem, 0)
        while not ended:
            following, _, ended, _, info = env.step(action := agent.act(observation))
            agent.update(observation, action, info["outcome"])
            observation = following

    return run


def compared(env_id, agent, episodes, regret=False, **settings):
    agents = [agent() if callable(agent) else agent]
    return partial(ibol_agents.compare, env_id, agents, episodes, env_kwargs=settings, regret=regret, progress=False)


def optimistic(successes, trials, step):
    return (successes + 1) / (trials + 2) + np.sqrt(math.log(step + 1) / (2 * trials + 2))


def own_potential():
    return ibol_agents.IBOL(lambda used: used**2, ibol_agents.UCB(1.0))


def own_index():
    return ibol_agents.IBOL(oracle=ibol_agents.IndexOracle(optimistic, compiled=True))


def own_policy():
    return ibol_agents.from_policy(lambda observations, masks: masks.argmax(axis=1))


def solved(env_id, **settings):
    return partial(ibol_envs.optimum, gym.make(env_id, **settings).unwrapped.scenario.replay(0))


def searched():
    return partial(ibol_agents.stress, MATCHING, "ibol-lazyucb", adversary="informed", budget=40, progress=False)


LONG = {"horizon": 10**5}
CASES = {
    **{f"`{env_id}`, single": partial(single, env_id) for env_id in (MATCHING, HOTEL, NETWORK, MIXED)},
    **{f"`{env_id}`, 1,024 short episodes": partial(vector, env_id, 100) for env_id in (MATCHING, HOTEL, MIXED)},
    "`IBOLMatching-v0`, 1,024 long episodes": partial(vector, MATCHING, 1000),
    "`ibol-lazyucb` in a loop of your own": partial(own_loop, MATCHING, "ibol-lazyucb"),
    "`ibol-pooled` in a loop of your own": partial(own_loop, RECOMMENDATION, "ibol-pooled"),
    "`ibol-lazyucb`, n=5": partial(compared, MATCHING, "ibol-lazyucb", 20, **LONG),
    "`ibol-lazyucb`, n=50": partial(compared, MATCHING, "ibol-lazyucb", 1, n_resources=50, horizon=10**6),
    "`ibol-lazyucb`, short episodes": partial(compared, MATCHING, "ibol-lazyucb", 300, horizon=100),
    "`ibol-lazyucb` with its regret": partial(compared, MATCHING, "ibol-lazyucb", 5, True, **LONG),
    **{
        f"`{name}` on `{env_id}`": partial(compared, env_id, name, 5, **LONG)
        for env_id in (MATCHING, RECOMMENDATION)
        for name in ("ibol-ts", "ibol-pooled", "ibol-learned", "ib-known")
    },
    "`ibol-ts`, n=50": partial(compared, MATCHING, "ibol-ts", 5, n_resources=50),
    "`ibol-ts` on the hotel": partial(compared, HOTEL, "ibol-ts", 100),
    "`dual-descent`": partial(compared, MATCHING, "dual-descent", 5, reveal_horizon=True, **LONG),
    "`ibol-lazyucb` on a network": partial(compared, NETWORK, "ibol-lazyucb", 5, **LONG),
    "`ib-known` on a network": partial(compared, NETWORK, "ib-known", 5, **LONG),
    "`ibol-ts` on a network": partial(compared, NETWORK, "ibol-ts", 5, **LONG),
    "`ppo`": partial(compared, MATCHING, "ppo", 5),
    "Your own potential": partial(compared, MATCHING, own_potential, 100),
    "Your own compiled index": partial(compared, MATCHING, own_index, 50),
    "`from_policy`": partial(compared, MATCHING, own_policy, 128, horizon=1000),
    "OPT, n=50": partial(solved, MATCHING, n_resources=50, horizon=10**6, arrivals="phases"),
    "The informed adversary": searched,
}


@contextlib.contextmanager
def versions():
    """The environment variables with which Python runs this checkout, and those for the release."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "ibol_envs", "agents"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        Path(folder, "agents").rename(Path(folder, "ibol_agents"))
        yield dict(os.environ), os.environ | {"PYTHONPATH": folder}


def time_case(player, name):
    print(name, file=player.stdin, flush=True)
    return float(player.stdout.readline())


def first_compare(variables):
    with tempfile.TemporaryDirectory() as folder:
        command, empty_cache = [sys.executable, "-m", "ibol_agents", "compare"], variables | {"NUMBA_CACHE_DIR": folder}
        return seconds(partial(subprocess.run, command, env=empty_cache, cwd=folder, check=True, capture_output=True))


def best_ratio(timers, rounds):
    ours, theirs = np.min([[timer() for timer in timers] for _ in range(rounds)], axis=0)
    return ours / theirs, ours, theirs


def release():
    wanted, ratios = re.compile(os.environ.get("CASES", "")).search, {}
    with versions() as both, contextlib.ExitStack() as running:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        players = [running.enter_context(subprocess.Popen([sys.executable, __file__], env=v, **pipes)) for v in both]
        for name in filter(wanted, CASES):
            ratios[name], *_ = best_ratio([partial(time_case, player, name) for player in players], rounds=6)
            print(f"{ratios[name]:.2f} {name}", file=sys.stderr)
        if ratios:
            worst = max(ratios, key=ratios.get)
            detail = f"the slowest of {len(ratios)}, {worst}; the median is {statistics.median(ratios.values()):.2f}"
            yield Result(f"Time without a delay, against release `{RELEASE}`", ratios[worst], "×", detail, at_most=1.1)
        if wanted(name := "The first `ibol compare` after installing, against the release's"):
            ratio, ours, theirs = best_ratio([partial(first_compare, variables) for variables in both], rounds=4)
            yield Result(name, ratio, "×", f"{ours:.1f} s against {theirs:.1f} s", at_most=1)


if __name__ == "__main__":  # One version's player. It answers the name of a case with its seconds.
    for line in sys.stdin:
        case = CASES[line.strip()]()  # Built anew each round, since where its arrays land can move a time by a tenth.
        print(min(seconds(case) for _ in range(3)), flush=True)
