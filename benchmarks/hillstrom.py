"""The figures of docs/logs.md on Hillstrom's log: `python benchmarks/hillstrom.py hillstrom.csv.gz`."""

import math
import sys

import numpy as np
import pandas as pd

from ibol_agents import replay, warm
from ibol_envs import read_log

FEATURES = ["recency", "history", "mens", "womens", "zip_code", "newbie", "channel"]
AGENTS, SEEDS, HALF = ["random", "ibol-ts", "ibol-linucb"], range(20), 32_000
BUDGET = {"Mens E-Mail": 250, "Womens E-Mail": 0, "No E-Mail": math.inf}


def visits(log, agents, seed, **market):
    summary = replay(log, agents, seed=seed, progress=False, **market).summary()
    return (summary["revenue"] / summary["customers"])[list(agents)]


def warmed(log, agents, seed, **market):
    """Each seed splits the log anew."""
    shuffled = log[np.random.default_rng(seed).permutation(len(log))]
    return visits(shuffled[HALF:], {agent: warm(agent, shuffled[:HALF]) for agent in agents}, seed, **market)


if __name__ == "__main__":
    log = read_log(sys.argv[1], "treatment", "visit", 1 / 3, FEATURES)
    mailers, budget = ["random", "dual-descent:oracle=linucb", "ibol-linucb"], {"capacity": BUDGET, "charge": "offer"}
    cases = {
        "The whole log": lambda seed: visits(log, AGENTS, seed),
        "1,000 customers": lambda seed: visits(log, AGENTS, seed, horizon=1_000),
        "The same, warmed on 32,000 other rows": lambda seed: warmed(log, AGENTS, seed, horizon=1_000),
        "The same, with 250 e-mails": lambda seed: warmed(log, mailers, seed, horizon=1_000, **budget),
    }
    for name, case in cases.items():
        means = pd.DataFrame(map(case, SEEDS)).mean()
        print(f"{name}: " + ", ".join(f"{agent} {mean:.3f}" for agent, mean in means.items()))
    print(log.to_frame().pivot_table("outcome", ["mens", "womens"], "action").round(3))
