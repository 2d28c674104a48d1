"""Finds more markets from which the benchmark's searches start: `python benchmarks/hard_markets.py ENV...`.

They are part of the protocol, so run this only for a new version. It replaces that version's markets of these
environments, and keeps those of earlier versions.
"""

import json
import sys
from pathlib import Path

import numpy as np

import ibol_agents
from ibol_agents.adversaries.informed import search_market
from ibol_agents.adversaries.scoring import Effort
from ibol_agents.arena.scheduling.workers import each
from ibol_agents.benchmarking import protocol

ON_ALL = ("ibol-ts", "greedy-ts", "ib-known", "greedy-known")
MORE = {protocol.HOTEL: ("ib-prior",), protocol.CONTEXTUAL: ("ibol-linucb", "ibol-logistic")}
USUALLY = ("ib-prior", "ibol-pooled", "ibol-lazyucb")
BUDGETS = (1_200, 800)
"""Each round starts from the winners of the one before."""


def search(env, agent, budget, seed, starts):
    effort = Effort(budget, None, protocol.SEARCH_EPISODES, seed, lambda _: None, starts)
    found = search_market(env, {"horizon": protocol.WORST_HORIZON}, ibol_agents.make(agent), effort, None)
    print(f"{env} {agent}: {found.ratio:.3f}", flush=True)
    return found.candidate


if __name__ == "__main__":
    envs, path = sys.argv[1:] or sys.exit(__doc__), Path(protocol.__file__).with_name("hard-markets.json")
    pairs, winners = [(env, agent) for env in envs for agent in (*ON_ALL, *MORE.get(env, USUALLY))], {}
    for budget in BUDGETS:
        calls = [
            (env, agent, budget, budget + number, [one for (where, _), one in winners.items() if where == env])
            for number, (env, agent) in enumerate(pairs)
        ]
        winners = dict(zip(pairs, each("searches", search, calls, -1, None), strict=True))
    known = json.loads(path.read_text())
    markets = [market for market in known if market.get("since", 1) < protocol.VERSION or market["env"] not in envs]
    for (env, agent), one in winners.items():
        found = {"arrivals": one.arrivals.as_setting(), "genes": (np.floor(one.uniforms * 1e3) / 1e3).tolist()}
        markets.append({"env": env, "against": agent, "since": protocol.VERSION, **found})
    path.write_text("[\n" + ",\n".join(map(json.dumps, markets)) + "\n]\n")
