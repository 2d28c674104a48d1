"""The tables of docs/features.md: `python benchmarks/contextual_tables.py [FOLDER]`. They take about twenty minutes.

FOLDER holds shuttle.csv.gz and jester.csv, which that page describes. Without it, only generated markets are played.
"""

import sys
from pathlib import Path

import pandas as pd
from sklearn.ensemble import ExtraTreesRegressor

from ibol_agents import IBOL, Greedy, LinUCB, Regression, compare

FIXED, MIXED = "IBOLContextual-v0", "IBOLContextualMixed-v0"
AGENTS = {
    "`ib-known`": "ib-known",
    "`greedy-known`": "greedy-known",
    "`ibol-linucb`": "ibol-linucb",
    "`ibol-logistic`": "ibol-logistic",
    "`ibol-ts`, blind": "ibol-ts",
}
TREES = {"20 extra trees": IBOL(oracle=Regression(ExtraTreesRegressor(20)))}
NEURAL = {"The neural bandit": f"{Path(__file__).parent.parent / 'examples' / 'neural_bandit.py'}:neural_bandit"}
GREEDY = {
    "The same, never exploring": IBOL(oracle=Regression(ExtraTreesRegressor(20), gamma=1e12)),
    "LinUCB, hardly exploring": "ibol-linucb:width=0.001",
    "LinUCB, without balancing": IBOL(Greedy(), LinUCB()),
    "`greedy-ts`, blind": "greedy-ts",
}


def table(columns, agents, episodes, tenths=False):
    """Each agent's mean ratio to OPT in percent, and that of its worst tenth or else the mean's standard error."""
    cells = {}
    for title, (env_id, settings) in columns.items():
        played = compare(env_id, agents, episodes, env_kwargs=settings, jobs=-1).episodes
        for agent, ratios in (100 * played["revenue"] / played["optimum"]).groupby(played["agent"]):
            beside = f"({ratios.nsmallest(episodes // 10).mean():.1f})" if tenths else f"±{ratios.sem():.1f}"
            cells[agent, title] = f"{ratios.mean():.1f} {beside}"
    print(f"| | {' | '.join(columns)} |\n|---|" + "--:|" * len(columns))
    for agent in agents:
        print(f"| {agent} | {' | '.join(cells[agent, title] for title in columns)} |")
    print(flush=True)


def generated():
    markets = {"Default": (FIXED, {}), "`triangular`": (FIXED, {"arrivals": "triangular"}), "Mixed": (MIXED, {})}
    table(markets, AGENTS, 1000, tenths=True)
    budgeted = (FIXED, {"charge": "offer", "capacity": 120, "reveal_horizon": True})
    oracles = ("known", "linucb", "logistic")
    paced = [f"{name}:oracle={oracle}" for name in ("dual-descent", "lp-resolve") for oracle in oracles]
    table({"Offers": budgeted}, AGENTS | {name: name for name in (*paced, "random")}, 300)
    halves = {"Linear": (MIXED, {"nonlinear": 0}), "Folded": (MIXED, {"nonlinear": 1})}
    table(halves, AGENTS | TREES | NEURAL, 100)


def real(folder):
    shuttle = {"customers": folder / "shuttle.csv.gz", "label": "Class", "order": "shuffled", "horizon": 10_000}
    likes = [name for name in pd.read_csv(folder / "jester.csv", nrows=1) if name.startswith("likes_")]
    jester = {"customers": folder / "jester.csv", "outcomes": likes, "order": "shuffled"}
    scarce = jester | {"capacity": 250, "rewards": range(8, 0, -1)}
    markets = {"Shuttle": (FIXED, shuttle), "Jester": (FIXED, jester), "Jester, scarce": (FIXED, scarce)}
    table(markets, AGENTS | TREES | GREEDY, 10)


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        real(Path(folder))
    generated()
