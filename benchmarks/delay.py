"""What late answers add to a step."""

import statistics
from collections import deque
from functools import partial

import gymnasium as gym
from environments import stepping
from measuring import Result, in_turn
from parts import played

from ibol_agents import compare, make

IDS = ["IBOLMatching-v0", "IBOLRecommendation-v0", "IBOLHotel-v0", "IBOLNetwork-v0"]
AGENTS = ["ibol-lazyucb", "ibol-pooled", "ibol-ts", "ibol-learned", "ib-known", "dual-descent"]


def slowest(measure, cases):
    """`cases` maps a name to a function from a delay to what is timed."""
    ratios = {}
    for name, case in cases.items():
        late, instant = in_turn(case(200), case(0), rounds=7)
        ratios[name] = late / instant
    worst = max(ratios, key=ratios.get)
    detail = f"the slowest of {len(ratios)}, {worst}; the median is {statistics.median(ratios.values()):.2f}"
    return Result(f"{measure} at `delay=200`, against none", ratios[worst], "×", detail, at_most=1.5)


def single(env_id, delay):
    return stepping(gym.make(env_id, delay=delay), 20_000)


def vector(env_id, delay):
    return stepping(gym.make_vec(env_id, 1024, delay=delay, horizon=1000), 1001)


def own_loop(env_id, name, delay):
    env, agent = gym.make(env_id, delay=delay, horizon=5000, reveal_horizon=True), make(name)

    def run():
        (observation, _), unanswered, ended = env.reset(seed=0), deque(), False
        agent.reset(env.unwrapped.problem, 0)
        while not ended:
            unanswered.append((observation, action := agent.act(observation)))
            observation, _, ended, _, info = env.step(action)
            if len(unanswered) > delay:
                agent.update(*unanswered.popleft(), info["outcome"])

    return run


def compared(env_id, name, delay):
    settings = {"delay": delay, "reveal_horizon": True}
    return partial(compare, env_id, [name], 30, env_kwargs=settings, progress=False)


def compiled(env_id, name, delay):
    return played(env_id, name, 2, delay=delay, horizon=100_000, reveal_horizon=True)


def delay():
    for measure, case in [("A single environment", single), ("1,024 environments", vector)]:
        yield slowest(measure, {f"`{env_id}`": partial(case, env_id) for env_id in IDS})
    yield slowest("A loop of your own", {f"`{env_id}`": partial(own_loop, env_id, "ibol-ts") for env_id in IDS})
    pairs = [(env_id, name) for env_id in IDS for name in AGENTS if "Hotel" not in env_id or name not in AGENTS[:2]]
    for measure, case in [("`compare`", compared), ("The compiled loop alone", compiled)]:
        yield slowest(measure, {f"`{name}` on `{env_id}`": partial(case, env_id, name) for env_id, name in pairs})
