"""Finds the markets from which the benchmark's searches start, in about five minutes.

They are part of the protocol, so run this only for a new version: `python benchmarks/hard_markets.py`.
"""

import json
from pathlib import Path

import numpy as np

import ibol_agents
from ibol_agents.adversaries.informed import search_market
from ibol_agents.adversaries.scoring import Effort
from ibol_agents.arena.scheduling.workers import each
from ibol_agents.benchmarking import protocol

AGENTS = ("ibol-ts", "greedy-ts", "ib-known", "greedy-known", "ib-prior", "ibol-pooled", "ibol-lazyucb")
BUDGETS = (1_200, 800)
"""Each round starts from the winners of the one before."""


def search(env, agent, budget, seed, starts):
    effort = Effort(budget, None, protocol.SEARCH_EPISODES, seed, lambda _: None, starts)
    found = search_market(env, {"horizon": protocol.WORST_HORIZON}, ibol_agents.make(agent), effort, None)
    print(f"{env} {agent}: {found.ratio:.3f}", flush=True)
    return found.candidate


if __name__ == "__main__":
    pairs = [(env, agent) for env in protocol.ENVIRONMENTS for agent in AGENTS[: 5 if env == protocol.HOTEL else None]]
    winners = {}
    for budget in BUDGETS:
        calls = [
            (env, agent, budget, budget + number, [one for (where, _), one in winners.items() if where == env])
            for number, (env, agent) in enumerate(pairs)
        ]
        winners = dict(zip(pairs, each("searches", search, calls, -1, None), strict=True))
    lines = [
        json.dumps(
            {
                "env": env,
                "against": agent,
                "arrivals": one.arrivals.as_setting(),
                "genes": (np.floor(one.uniforms * 1e3) / 1e3).tolist(),
            }
        )
        for (env, agent), one in winners.items()
    ]
    Path(protocol.__file__).with_name("hard-markets.json").write_text("[\n" + ",\n".join(lines) + "\n]\n")
