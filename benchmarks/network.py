"""Steps and sizes of `IBOLNetwork-v0`."""

import os
import tempfile
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
from measuring import Result, in_new_process, in_turn

import ibol_agents
import ibol_envs
from ibol_agents.arena.playing.episode import play_compiled

MATCHING, NETWORK = "IBOLMatching-v0", "IBOLNetwork-v0"
QUERIES = 23_945


def generated(types, offers_per_type, resources, most_uses):
    rng = np.random.default_rng(0)
    count = types * offers_per_type
    uses = rng.integers(1, most_uses + 1, count)
    offer = np.repeat(np.arange(count), uses)
    return pd.DataFrame(
        {
            "type": offer // offers_per_type,
            "offer": offer % offers_per_type,
            "resource": rng.integers(resources, size=len(offer)),
            "reward": (uses * rng.uniform(1, 9, count)).round(2)[offer],
            "probability": rng.uniform(0.1, 1, count).round(2)[offer],
            "amount": rng.integers(1, 10, len(offer)) / 10,
        }
    ).drop_duplicates(["type", "offer", "resource"])


def episode(agent, env_id, **settings):
    instance = gym.make(env_id, **settings).unwrapped.scenario.replay(0)
    return partial(play_compiled, ibol_agents.make(agent), instance, 0), instance.horizon


def adwords():
    """On the files in the folder $ADWORDS, or else on generated bids of their size."""
    if folder := os.environ.get("ADWORDS"):
        columns = {"resource": 0, "type": "Keyword", "reward": "Bid Value", "amount": "Bid Value", "capacity": "Budget"}
        market = {"offers": Path(folder, "adwords_bids.csv"), "arrivals": Path(folder, "adwords_queries.txt")}
    else:
        columns = {"reward": "amount"}
        market = {
            "offers": generated(99, 7, 100, 1).drop(columns=["reward", "probability"]),
            "capacity": 178,
            "horizon": QUERIES,
        }
    (ours, queries), (usual, steps) = (
        episode("ib-known", NETWORK, columns=columns, **market),
        episode("ibol-lazyucb", MATCHING),
    )
    query, step = np.divide(in_turn(ours, usual, rounds=50), (queries, steps))
    detail = f"{query * 1e9:.0f} ns against {step * 1e9:.0f} ns, on {'the files' if folder else 'generated bids'}"
    yield Result("An AdWords query of `ib-known`, in `ibol-lazyucb` steps", query / step, "", detail, at_most=3)


def bare_steps(env):
    env.reset(seed=0)
    return lambda: [env.step(0) for _ in range(5_000)]


def types():
    """The same 100 types arrive, so that only the size of the table differs."""
    table, arrivals = generated(20_000, 5, 100, 3), np.random.default_rng(0).integers(100, size=10**6)
    markets = [{"offers": table[table["type"] < n], "capacity": 3_000, "arrivals": arrivals} for n in (100, 20_000)]
    players = {
        f"`{name}`": [episode(name, NETWORK, **m)[0] for m in markets]
        for name in ("ibol-ucb", "ibol-ts", "ibol-pooled")
    }
    players["the environment"] = [bare_steps(gym.make(NETWORK, **market)) for market in markets]
    for name, pair in players.items():
        few, many = in_turn(*pair)
        yield Result(f"A step with 20,000 types against 100: {name}", many / few, "×", at_most=1.5)


def offers():
    for n_types, resources, capacity, horizon in [(10_000, 1_000, 30, 100_000), (20_000, 5_000, 5, 50_000)]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "offers.csv")
            generated(n_types, 100_000 // n_types, resources, 3).to_csv(path, index=False)
            script = (
                f"import gymnasium as gym, {ibol_envs.__name__} as ibol;"
                f"env = gym.make({NETWORK!r}, offers={str(path)!r}, capacity={capacity}, horizon={horizon});"
                "env.reset(seed=0); ibol.optimum(env.unwrapped.instance)"
            )
            took, peak = in_new_process("-c", script)
        detail = f"{n_types:,} types, {resources:,} resources"
        yield Result("Building and solving 100,000 offers", took, " s", detail, at_most=30)
        yield Result("Its peak memory", peak, " MB", at_most=1000)
