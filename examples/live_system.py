"""From a live system to its log, and back: run a shop, replay agents on what it saw, and start anew with the best."""

import tempfile
from collections import deque
from pathlib import Path

import numpy as np

import ibol_agents
from ibol_envs import RecommendationProblem

# These stand in for the real world, where customers answer 20 customers later.
world = np.random.default_rng(0)
TASTES = {"students": {"tea": 0.1, "cake": 0.6}, "teachers": {"tea": 0.5, "cake": 0.2}}


def serve(shop, customers):
    """Returns how many accepted an offer after its stock had gone."""
    waiting, too_late = deque(), 0
    for number in range(customers):
        segment = str(world.choice(list(TASTES)))
        decision = shop.decide(segment)
        waiting.append((decision.id, world.random() < TASTES[segment].get(decision.offer, 0.0)))
        while waiting and (len(waiting) > 20 or number == customers - 1):
            too_late += shop.record(*waiting.popleft()).too_late
    return too_late


with tempfile.TemporaryDirectory() as folder:
    problem = RecommendationProblem([300, 300], [3.0, 5.0], n_segments=2).named(["tea", "cake"], list(TASTES))
    with ibol_agents.Live(Path(folder, "shop.db"), problem, agent="ibol-ts", explore=0.6, seed=0) as shop:
        serve(shop, 700)

    with ibol_agents.Live(Path(folder, "shop.db")) as shop:  # After a restart, or a crash.
        print("Left after the first week:", shop.remaining)
        shop.restock({"tea": 100, "cake": 150})
        shop.reprice({"tea": 3.5})
        serve(shop, 700)
        log = shop.log()

    # Which agent would earn most on a day of 30 customers, with little stock?
    history, rest, stock = log[:200], log[200:], {"tea": 6, "cake": 6}
    agents = {name: ibol_agents.warm(name, history) for name in ("ibol-ts", "greedy-ts", "random")}
    summary = ibol_agents.replay(rest, agents, horizon=30, capacity=stock).summary()
    print(summary.round(1))

    best = summary.index[0]
    with ibol_agents.Live(Path(folder, "stall.db"), log.make_problem(stock), ibol_agents.warm(best, log)) as stall:
        too_late = serve(stall, 30)
        print(f"With {best}: {stall.remaining} left, and {too_late} answers came too late.")
