import math

import gymnasium as gym
import numpy as np
import paper
import pytest
from support import ALLOCATION, HOTEL, LOWER_BOUND, MATCHING, RECOMMENDATION, SEQUENTIAL, steps

from ibol_agents import (
    compare,
    competitive_ratio,
    make,
    multi_price_ratio,
    regret_bound,
    revenue_guarantee,
    tune_epsilon,
)
from ibol_envs import Hotel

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


@pytest.mark.parametrize("epsilon", [0, 0.001, 1])
def test_the_regret_bound(epsilon):
    log, visits = math.log(1 + 1e8), math.log(1e8 / 25)
    s_rad = 2 * math.sqrt(2 * 25 * 4e7 * log) + 8 * 25 * log * (2 + visits)
    s_lad = 2 * (2 + epsilon) / epsilon * log * 25 * (1 + visits) if epsilon else math.inf
    expected = 3 * (2 * (1 + epsilon) * min(s_rad, s_lad) + 7 * 25 * log)
    assert regret_bound(1.2e8, 10**8, 25, epsilon, max_reward=3) == (pytest.approx(expected), False)


@pytest.mark.parametrize("horizon", [10**6, 10**8, 10**12])
def test_tuning_finds_the_best_epsilon(horizon):
    problem = 0.4 * horizon, horizon, 25, horizon // 20
    tuned = tune_epsilon(*problem)
    assert not tuned.vacuous
    assert tuned.revenue >= max(revenue_guarantee(*problem, epsilon).revenue for epsilon in np.linspace(0, 1, 2001))


def test_a_vacuous_bound_says_so():
    assert regret_bound(4000, 10_000, 25).vacuous
    assert str(tune_epsilon(4000, 10_000, 25, 800)).startswith("vacuous")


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
    assert (summary["ratio"] >= summary["floor"]).all()
    assert summary.loc["ib-known", "regret"] == pytest.approx(0, abs=1e-9)
    assert (summary["ratio"] + summary["arrivals_cost"] + summary["learning_cost"]).to_numpy() == pytest.approx(1)


def test_greedy_falls_below_the_guarantee_where_balancing_does_not():
    ratio = compare(MATCHING, ["greedy-known", "ib-known"], 1, env_kwargs=TRAP).summary()["ratio"]
    assert ratio["greedy-known"] == pytest.approx(100 / 199)
    assert ratio["greedy-known"] < competitive_ratio(100) < ratio["ib-known"]


@pytest.mark.parametrize("capacity", [20, 200])
def test_the_multi_price_guarantee_against_rising_fares(capacity):
    """Guests who pay 1, then 2, then 4, and the adversary stops where it hurts most."""
    hotel, worst = Hotel(["room"], [1], [[1, 2, 4]], 1e9 * np.eye(3)), {}
    for waves in (1, 2, 3):
        settings = {
            "hotel": hotel,
            "capacity": capacity,
            "uncertainty": 0,
            "arrivals": np.repeat(range(waves), capacity),
        }
        summary = compare(HOTEL, ["greedy-known"], 1, env_kwargs=settings, regret=True).summary()
        worst = {agent: min(ratio, worst.get(agent, 1)) for agent, ratio in summary["ratio"].items()}
    floor = multi_price_ratio([1, 2, 4]) / ((1 + capacity) * -math.expm1(-1 / capacity))
    assert summary.loc["ib-known", "floor"] == pytest.approx(floor)
    assert worst["greedy-known"] < floor <= worst["ib-known"] < 0.5
