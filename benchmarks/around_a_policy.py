"""Data sets, experts on a vector environment, and what `explain` adds to a comparison."""

import statistics
import tempfile
import time
from functools import partial

import gymnasium as gym
import numpy as np
from measuring import Result, in_new_process, in_turn

import ibol_agents
from ibol_agents.arena.comparing import comparison, run_plan

MATCHING, MIXED = "IBOLMatching-v0", "IBOLMatchingMixed-v0"
OTHERS = ["IBOLRecommendationMixed-v0", "IBOLHotelMixed-v0", "IBOLNetworkMixed-v0", "IBOLContextualMixed-v0"]


def by_hand(env_id, name, episodes):
    """What a user would write. Returns the number of steps."""
    env, agent, rows = gym.make(env_id, flatten=True), ibol_agents.make(name), []
    for seed in range(episodes):
        (observation, _), ended = env.reset(seed=seed), False
        agent.reset(env.unwrapped.problem, seed)
        while not ended:
            mask, action = env.unwrapped.action_masks(), agent.act(observation)
            following, reward, ended, _, info = env.step(action)
            agent.update(observation, action, info["outcome"])
            rows.append((observation, action, reward, mask))
            observation = following
    return len(next(map(np.array, zip(*rows, strict=True))))


def worst_of(measure, found, pick, **target):
    """`found` maps each case to its ratio."""
    case = pick(found, key=found.get)
    detail = f"the worst of {len(found)}, {case}; the median is {statistics.median(found.values()):.3g}"
    return Result(measure, found[case], "×", detail, **target)


def collect():
    def speed_up(env_id, name):
        slow, fast = partial(by_hand, env_id, name, 4), partial(ibol_agents.collect, env_id, name, 100, explore=0.1)
        steps = slow(), len(fast())
        plain, ours = (seconds / count for seconds, count in zip(in_turn(slow, fast), steps, strict=True))
        return plain / ours

    names = "ibol-lazyucb", "ibol-pooled", "ibol-ts", "ibol-learned"
    found = {f"`{name}` on {env_id}": speed_up(env_id, name) for env_id in (MATCHING, MIXED) for name in names}
    yield worst_of("`collect` on matching, with OPT, against a loop of your own", found, min, at_least=20)
    found = {f"`{name}` on {env_id}": speed_up(env_id, name) for env_id in OTHERS for name in names[2:]}
    yield worst_of("The same on the other mixed markets", found, min, at_least=20)
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "ibol_agents", "collect", "-a", "ibol-pooled", "--out"
        small, large = (in_new_process(*command, f"{folder}/{n}", "--episodes", n)[1] for n in (60, 600))
    yield Result(
        "Peak memory of 2 GB into a folder, against a tenth", large / small, "×", f"{large:.0f} MB", at_most=1.3
    )


def in_vector_steps(env_id, name, jobs):
    """Over 3,000 steps, with the autoresets that they hold."""
    envs, expert = gym.make_vec(env_id, 1024, flatten=True), ibol_agents.batched(name, jobs)
    (observations, _), times = envs.reset(seed=0), []
    expert.reset_batch(envs, range(1024))
    for _ in range(3002):
        start, actions = time.perf_counter(), expert.act_batch(observations)
        before, (following, *_, infos), after = time.perf_counter(), envs.step(actions), time.perf_counter()
        expert.update_batch(observations, actions, infos["outcome"])
        times.append((time.perf_counter() - start - (after - before), after - before))
        observations = following
    own, steps = np.sum(times[2:], axis=0)  # The first two compile.
    return own / steps


def batched():
    def ratios(envs, names, jobs=-1):
        cases = [(env_id, name) for env_id in envs for name in names]
        return {f"`{n}` on {e}": statistics.median(in_vector_steps(e, n, jobs) for _ in range(3)) for e, n in cases}

    quick, slow = ("ibol-ucb", "ibol-lazyucb", "ibol-klucb", "ibol-pooled", "ib-known"), ("ibol-ts", "ibol-learned")
    yield worst_of("1,024 rows of a simple index, in vector steps", ratios([MATCHING, MIXED], quick), max, at_most=3)
    yield worst_of("The same with `jobs=1`", ratios([MATCHING, MIXED], quick, 1), max)
    yield worst_of("`ibol-ts` and `ibol-learned`", ratios([MATCHING, MIXED], slow), max, at_most=3)
    yield worst_of("Those two on the other mixed markets", ratios(OTHERS, slow), max, at_most=3)


def explain():
    def run(env_id, name, settings, diagnoses):
        plan = comparison(env_id, [name, "ib-known"], 100, 0, settings, regret=False)
        plan.diagnoses = diagnoses
        run_plan(plan, None, progress=False)

    cases = [(MATCHING, "ibol-lazyucb", {}), (MIXED, "ibol-pooled", {}), ("IBOLHotel-v0", "ibol-ts", {})]
    found = {}
    for env_id, name, settings in [*cases, (MATCHING, "ibol-lazyucb", {"horizon": 100})]:
        recording, bare = in_turn(*(partial(run, env_id, name, settings, flag) for flag in (True, False)), rounds=9)
        found[f"`{name}` on {env_id}" + " at horizon 100" * bool(settings)] = recording / bare
    yield worst_of(
        "A comparison with `ib-known` that records what `explain` needs, against one that does not", found, max
    )
