"""What late answers add to a step."""

from functools import partial

import gymnasium as gym
from environments import stepping
from measuring import Result, in_turn
from parts import played

IDS = ["IBOLMatching-v0", "IBOLRecommendation-v0", "IBOLHotel-v0", "IBOLNetwork-v0"]
AGENTS = ["ibol-lazyucb", "ibol-ts", "ibol-pooled", "ibol-learned", "ib-known", "dual-descent"]


def slowest(measure, cases):
    """`cases` maps a name to a function from a delay to what is timed."""
    ratios = {}
    for name, case in cases.items():
        late, instant = in_turn(case(200), case(0), rounds=7)
        ratios[name] = late / instant
    detail = ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items())
    return Result(f"{measure} at `delay=200`, against none", max(ratios.values()), "×", detail, at_most=1.5)


def single(env_id, delay):
    return stepping(gym.make(env_id, delay=delay), 20_000)


def vector(env_id, delay):
    return stepping(gym.make_vec(env_id, 1024, delay=delay, horizon=1000), 1001)


def compiled(env_id, agent, delay):
    return played(env_id, agent, 2, delay=delay, horizon=100_000, reveal_horizon=True)


def delay():
    for measure, case in [("A single environment", single), ("1,024 environments", vector)]:
        yield slowest(measure, {env_id[4:-3].lower(): partial(case, env_id) for env_id in IDS})
    for env_id in IDS:
        agents = [agent for agent in AGENTS if "Hotel" not in env_id or agent not in ("ibol-lazyucb", "ibol-pooled")]
        cases = {f"`{agent}`": partial(compiled, env_id, agent) for agent in agents}
        yield slowest(f"The compiled loop on `{env_id}`", cases)
