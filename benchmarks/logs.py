"""Replaying a log, and a live system's file."""

import contextlib
import math
import os
import sqlite3
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
from measuring import Result, in_new_process, in_turn, seconds

import ibol_agents
import ibol_envs
from ibol_agents.arena.playing.episode import play_compiled
from ibol_agents.live import books, journal

MILLION = 1_000_000
FEATURES = [f"x{number}" for number in range(8)]
LEARNERS = ["ibol-ucb", "ibol-ts", "ibol-learned", "ppo", "dual-descent", "guard"]


def random_rows(rows, seed):
    """Customers with features and a segment, and their chances to take each of three products."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, len(FEATURES))), columns=FEATURES)
    frame["segment"] = np.digitize(frame["x0"], [-0.5, 0.5])
    return frame, 1 / (1 + np.exp([1.5, 1.0, 0.5] - frame[FEATURES[:3]].to_numpy()))


def logged(frame, chances, rng, tilt):
    """With a tilt, the logging policy favours the product that the customer likes."""
    policy = (1 - tilt) / 3 + tilt * (chances.argmax(axis=1)[:, None] == np.arange(3))
    rows = np.arange(len(frame))
    actions = (rng.random((len(frame), 1)) > policy.cumsum(axis=1)[:, :2]).sum(axis=1)
    sold = rng.random(len(frame)) < chances[rows, actions]
    return frame.assign(action=actions, sold=sold, chance=policy[rows, actions])


def replay():
    """The seconds for a million rows, in episodes of 1,000 customers."""
    frame = logged(*random_rows(MILLION, 0), np.random.default_rng(1), 0.0)
    logs = {
        "segments": ibol_envs.read_log(frame, "action", "sold", "chance", segment="segment"),
        "features": ibol_envs.read_log(frame, "action", "sold", "chance", FEATURES),
    }
    market = {"horizon": 1_000, "capacity": [50, 100, math.inf], "rewards": [3, 2, 1]}

    def timed(log, agent):
        ibol_agents.replay(log[:5_000], [agent], **market)
        return seconds(lambda: ibol_agents.replay(log, [agent], **market, progress=False))

    agents = [*LEARNERS, "ibol-linucb", "ibol-logistic"]
    times = {f"`{agent}` on {name}": timed(log, agent) for name, log in logs.items() for agent in agents}
    slowest = max(times, key=times.get)
    detail = f"{slowest}; the median is {np.median(list(times.values())):.2f} s"
    yield Result("A million rows, the slowest of 8 agents", times[slowest], " s", detail, at_most=5)
    for name, log in logs.items():
        yield Result(f"The same for `lp-resolve` on {name}", timed(log, "lp-resolve"), " s", at_most=5)


def replay_coverage(n_logs=400, horizon=200):
    """How often the interval holds the mean of 20,000 episodes of the environment that the logs were drawn from."""
    frame, chances = random_rows(5_000, 0)
    table = frame[FEATURES].assign(**{str(product): chances[:, product] for product in range(3)})
    agents = ["ibol-ts", "ibol-linucb", "greedy-ucb", "dual-descent:oracle=logistic", "guard:agent=random"]
    shares, widths = {}, []
    for charge, capacity in (("sale", [6, 12, 25]), ("offer", [20, 30, 40])):
        market = {"horizon": horizon, "capacity": capacity, "rewards": [3, 2, 1], "charge": charge}
        settings = {"customers": table, "outcomes": list("012"), "order": "sampled", "reveal_horizon": True, **market}
        played = ibol_agents.compare("IBOLContextual-v0", agents, 20_000, 0, settings, jobs=-1, progress=False)
        truth = played.episodes.groupby("agent")["revenue"].mean()
        for episodes in (3, 10, 50):
            hits = []
            for seed in range(n_logs):
                rng = np.random.default_rng([seed, episodes])
                rows = rng.integers(len(frame), size=int((episodes + 0.5) * horizon * 6))
                drawn = logged(frame.iloc[rows], chances[rows], rng, 0.5)
                log = ibol_envs.read_log(drawn, "action", "sold", "chance", FEATURES)
                found = ibol_agents.replay(log, agents, **market, seed=seed, progress=False).summary().loc[truth.index]
                hits.append((found["low"] <= truth) & (truth <= found["high"]))
                widths += [((found["high"] - found["low"]) / 2 / truth).mean()] * (episodes == 50)
            shares |= {(agent, charge, episodes): share for agent, share in pd.DataFrame(hits).mean().items()}
    worst = min(shares, key=shares.get)
    detail = (
        f"`{worst[0]}` with {worst[2]} episodes. The mean is {np.mean(list(shares.values())):.1%}, and 50 episodes "
        f"give ±{np.mean(widths):.1%}"
    )
    yield Result(f"Coverage, the lowest of {len(shares)} cases", 100 * shares[worst], "%", detail, at_least=90)


def market_of(env_id):
    env = gym.make(env_id, horizon=MILLION // 2)
    env.reset(seed=0)
    return env.unwrapped.instance


MODELS = {
    "IBOLMatching-v0": "ibol-ts",
    "IBOLRecommendation-v0": "ibol-learned",
    "IBOLHotel-v0": "ibol-ts",
    "IBOLNetwork-v0": "guard",
    "IBOLContextual-v0": "ibol-linucb",
}


def bare_commits(path, mode, count):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute(f"PRAGMA journal_mode = {mode}")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("CREATE TABLE IF NOT EXISTS events (id INTEGER PRIMARY KEY, record BLOB)")
        for _ in range(count):
            db.execute("INSERT INTO events (record) VALUES (?)", (bytes(33),))


def live_calls(count=300):
    """A decision with its answer, over two commits of one row each that are synced in full."""
    ratios = {"PERSIST": [], "WAL": []}
    for env_id, agent in MODELS.items():
        instance = market_of(env_id)
        with tempfile.TemporaryDirectory(dir=os.environ.get("LIVE_FOLDER", ".")) as name:
            folder = Path(name)
            with ibol_agents.Live(folder / "shop.db", instance.problem, agent, 0.05) as shop:
                customers = instance.contexts[:count]
                own, *bare = in_turn(
                    lambda: [shop.record(shop.decide(customer).id, False) for customer in customers],  # noqa: B023
                    *(lambda mode=mode: bare_commits(folder / f"{mode}.db", mode, 2 * count) for mode in ratios),  # noqa: B023
                )
        for mode, taken in zip(ratios, bare, strict=True):
            ratios[mode].append((own / taken, f"{1e3 * own / count:.2f} ms on `{env_id}`"))
    (same, detail), (ahead, _) = max(ratios["PERSIST"]), max(ratios["WAL"])
    yield Result("`decide` and `record`, over two bare commits with the same journal", same, "×", detail, at_most=3)
    yield Result("The same, over two with a write-ahead log", ahead, "×")


def with_a_million_events(path, instance, agent):
    """The events of a real run of the agent, written in one transaction."""
    problem, size = instance.problem, instance.horizon
    ibol_agents.Live(path, problem, agent).close()
    trace = play_compiled(ibol_agents.make(agent), instance, 0, keep_actions=True)
    own, records, rng = books.Books(problem), [], np.random.default_rng(0)
    rules, scratch, actions = problem.rules, problem.new_scratch(), np.asarray(trace.actions, np.int64)
    for t, luck in enumerate(rng.random(size).tolist()):
        sold = rules.draw(instance.truth, instance.words[t], actions[t], luck, scratch.sold)
        own.take(decision := books.head(books.DECISION, amount=1.0) + own.offer(instance.words[t], actions[t]))
        product = int(scratch.sold[0]) if sold else -1
        own.take(answer := books.head(books.ANSWER, t, product, sold and own.would_sell(t, product)))
        records += decision, answer
    file = journal.Journal(path)
    with file.transaction(writes=True):
        file.append(records)
    file.close()


def live_opening():
    """In a new process, imports included."""
    times, changes = {}, {}
    for env_id, agent in MODELS.items():
        instance, case = market_of(env_id), f"`{agent}` on `{env_id}`"
        with tempfile.TemporaryDirectory() as folder:
            with_a_million_events(path := Path(folder) / "shop.db", instance, agent)
            times[case] = in_new_process("-c", "import sys, ibol_agents; ibol_agents.Live(sys.argv[1])", path)
            with ibol_agents.Live(path) as shop:
                shop.reprice(1.1 * instance.problem.rewards)
                changes[case] = seconds(lambda: shop.decide(instance.contexts[0]))  # noqa: B023
    slowest, dearest = max(times, key=times.get), max(changes, key=changes.get)
    memory = max(megabytes for _, megabytes in times.values())
    detail = f"{slowest}. The least is {min(times.values())[0]:.1f} s, and the most memory {memory:.0f} MB"
    yield Result("Opening a million events, the slowest of 5 models", times[slowest][0], " s", detail, at_most=10)
    detail = f"{dearest}. The least is {min(changes.values()):.2f} s"
    yield Result("The first `decide` after a `reprice` there", changes[dearest], " s", detail)
