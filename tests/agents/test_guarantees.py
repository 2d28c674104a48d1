import itertools
import math

import gymnasium as gym
import numpy as np
import pandas as pd
import paper
import pytest
from support import ALLOCATION, HOTEL, LOWER_BOUND, MATCHING, NETWORK, RECOMMENDATION, SEQUENTIAL, steps

from ibol_agents import (
    compare,
    competitive_ratio,
    make,
    multi_price_ratio,
)
from ibol_agents.guarantees import guaranteed_share
from ibol_envs import Hotel, HotelProblem

TRAP = {
    "arrivals": [[1, 1]] * 100 + [[1, 0]] * 100,
    "n_arms": 1,
    "probabilities": 1,
    "rewards": [1, 0.99],
    "capacity": 100,
}


def test_the_competitive_ratio():
    cases = [(1, 0), (10, 0), (800, 0), (800, 1), (10, 0.5), ([800, 0, 10], 0)]
    expected = [0.5, 0.603867, 0.631726, 0.431794, 0.484980, 0.603867]
    assert [competitive_ratio(*case) for case in cases] == pytest.approx(expected, abs=1e-6)
    assert competitive_ratio(10**12) == pytest.approx(1 - 1 / math.e)


@pytest.mark.parametrize("env_id", [MATCHING, ALLOCATION, SEQUENTIAL])
def test_recorded_regret_is_the_papers_sum(env_id):
    row = compare(env_id, ["ibol-lazyucb:epsilon=0.5"], 1, env_kwargs={"horizon": 150}, regret=True).episodes.iloc[0]
    env = gym.make(env_id, horizon=150)
    played, instance = list(steps(env, make(row.agent), int(row.seed))), env.unwrapped.instance
    b, used, regret = instance.problem.capacities, 0, 0.0
    for x, menu, (_, action, _, outcome) in zip(instance.contexts, paper.menus(instance), played, strict=True):
        values = instance.problem.rewards * [1 - paper.psi(w, 0.5) for w in used / b]
        if env_id == SEQUENTIAL:
            taken = paper.in_turn(instance.probabilities[x], action[action < 5])
        else:
            taken = np.vstack([menu, 0 * values])[action]
        regret += (menu @ values).max() - 1.5 * taken @ values
        used = np.minimum(used + outcome, b)
    assert row.regret == pytest.approx(regret)
    assert row.floor == pytest.approx(competitive_ratio(b, 0.5) * (row.optimum - regret))


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (MATCHING, TRAP),
        (LOWER_BOUND, {}),
        (LOWER_BOUND, {"capacity": 1, "gap": 0.5}),
        (RECOMMENDATION, {"arrivals": "triangular", "horizon": 2000}),
        (ALLOCATION, {"arrivals": "triangular", "outcomes": "adwords", "horizon": 400, "capacity": 100}),
        (HOTEL, {"arrivals": "price-sensitive-first", "capacity": 20, "no_purchase_weight": 5}),
    ],
)
def test_theorem_1_holds_and_the_shortfall_adds_up(env_id, settings):
    agents = ["ibol-ts", "greedy-known", "random", *(["ibol-ucb", "ibol-lazyucb"] if env_id != HOTEL else [])]
    summary = compare(env_id, agents, 40, env_kwargs=settings, regret=True).summary()
    proved = summary.loc[["ibol-ts", "ib-known"]] if env_id == HOTEL else summary
    assert (proved["ratio"] >= proved["floor"]).all()
    assert summary.loc["ib-known", "regret"] == pytest.approx(0, abs=1e-9)
    assert (summary["ratio"] + summary["arrivals_cost"] + summary["learning_cost"]).to_numpy() == pytest.approx(1)


def test_greedy_falls_below_the_guarantee_where_balancing_does_not():
    ratio = compare(MATCHING, ["greedy-known", "ib-known"], 1, env_kwargs=TRAP).summary()["ratio"]
    assert ratio["greedy-known"] == pytest.approx(100 / 199)
    assert ratio["greedy-known"] < competitive_ratio(100) < ratio["ib-known"]


def in_waves(env_id, prices, capacity, waves):
    """One resource, and for each of its lowest prices enough customers to buy it all."""
    shared = {"capacity": capacity, "arrivals": np.repeat(range(waves), math.ceil(capacity))}
    if env_id == NETWORK:
        return shared | {"offers": pd.DataFrame({"type": range(len(prices)), "resource": "seat", "reward": prices})}
    hotel = Hotel(["room"], [1], [prices], 1e9 * np.eye(len(prices)))
    return shared | {"hotel": hotel, "fares": "listed", "uncertainty": 0}


@pytest.mark.parametrize("env_id", [HOTEL, NETWORK])
@pytest.mark.parametrize(("prices", "capacity"), [([1, 100], 1), ([1, 2, 4], 1), ([1, 2, 4], 3), ([1, 2, 4], 500)])
def test_with_several_prices_the_floor_holds_for_any_stock(env_id, prices, capacity):
    for waves in range(1, len(prices) + 1):
        settings = in_waves(env_id, prices, capacity, waves)
        summary = compare(
            env_id, [f"ib-known:epsilon={int(env_id == NETWORK)}"], 1, env_kwargs=settings, regret=True
        ).summary()
        assert (summary["ratio"] >= summary["floor"] - 1e-6).all()


def test_greed_has_no_floor_where_it_sells_below_cost_and_the_table_says_why(ibol, tmp_path):
    """The paper's factor would promise greed 0.39 of OPT here, where it earns 0.01."""
    settings = in_waves(NETWORK, [1, 100], 20_000, 2)
    summary = compare(NETWORK, ["greedy-known"], 1, env_kwargs=settings, regret=True, out=tmp_path).summary()
    greedy, balancing = summary.loc["greedy-known"], summary.loc["ib-known"]
    assert greedy["ratio"] < multi_price_ratio([1, 100]) * (1 - greedy["regret"])
    assert math.isnan(greedy["floor"])
    assert balancing["floor"] == pytest.approx(multi_price_ratio([1, 100]), abs=0.005)
    assert balancing["floor_note"] == ""
    ibol("report", tmp_path)
    assert "No proved floor for greedy-known*: with several prices" in (tmp_path / "report.html").read_text("utf-8")


def test_a_capacity_that_is_not_whole_has_a_regret_and_no_floor():
    row = compare(NETWORK, ["ib-known"], 1, env_kwargs=in_waves(NETWORK, [1], 1.9, 1), regret=True).summary().iloc[0]
    assert row["regret"] == 0
    assert math.isnan(row["floor"])
    assert "not a whole number" in row["floor_note"]


@pytest.mark.parametrize("epsilon", [0, 0.4, 1])
@pytest.mark.parametrize("prices", [[1, 100], [1, 2, 4], [3, 3.1, 3.2, 50]])
def test_the_share_with_several_prices_is_the_least_over_all_sequences_of_sales(prices, epsilon):
    hotel = Hotel(["room"], [1], [prices], [[1] * len(prices)])
    for b in range(1, 7):
        costs, least = [paper.phi(prices, sold / b, epsilon) for sold in range(b + 1)], 1
        for n in range(1, b + 1):
            for sales in itertools.product(*([price for price in prices if price > cost] for cost in costs[:n])):
                least = min(least, sum(sales) / (b * costs[n] + (1 + epsilon) * (sum(sales) - sum(costs[:n]))))
        share = guaranteed_share(HotelProblem(hotel, [b], "listed"), epsilon)
        papers = competitive_ratio(b) * multi_price_ratio(prices) / multi_price_ratio(1)
        assert share <= least * (1 + 1e-9)
        assert epsilon or share == pytest.approx(min(least, papers))
