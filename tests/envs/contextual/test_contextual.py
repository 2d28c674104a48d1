"""Customers with features: the environments, and their optimum."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.special import expit
from support import CONTEXTUAL, CONTEXTUAL_MIXED, assert_same, instance_of

from ibol_agents import compare, stress
from ibol_agents.arena.playing.audit import expected_revenue
from ibol_envs import ContextualProblem, clairvoyant, optimum, upper_bound


def of_chances(chances, **more):
    return {"customers": np.zeros((len(chances), 1)), "truth": lambda _: chances, **more}


def plain_optimum(chances, rewards, capacities, charge):
    rows, n = chances.shape
    takes = chances if charge == "sale" else np.ones((rows, n))
    matrix = np.vstack([np.tile(np.eye(n), rows) * takes.ravel(), np.kron(np.eye(rows), np.ones(n))])
    return -linprog(-(chances * rewards).ravel(), matrix, np.r_[capacities, np.ones(rows)]).fun


SHAPES = {
    "smooth": lambda chances: chances,
    "results": np.rint,
    "rounded": lambda chances: chances.round(1),
    "rare": lambda chances: chances**6,
    "alike": lambda chances: np.tile(chances[:1], (len(chances), 1)),
    "indifferent": lambda chances: np.tile(chances[:, :1], chances.shape[1]),
    "in proportion": lambda chances: chances[:, :1] * chances[:1],
}


@settings(max_examples=150)
@given(st.integers(1, 60), st.integers(1, 9), st.sampled_from(list(SHAPES)), st.booleans(), st.integers(0, 10**6))
def test_the_optimum_is_that_of_the_lp_written_out(rows, n, shape, by_offer, seed):
    rng, charge = np.random.default_rng(seed), "offer" if by_offer else "sale"
    chances, rewards = SHAPES[shape](rng.random((rows, n))), rng.choice([0, 1, 1, 1, 2.5, rng.random()], n)
    capacities = rng.integers(0, 2 + rng.integers(2 * rows) // n, n)
    instance = instance_of(CONTEXTUAL, **of_chances(chances, capacity=capacities, rewards=rewards, charge=charge))
    best = optimum(instance)
    assert best.value == pytest.approx(plain_optimum(chances, rewards, capacities, charge), rel=1e-6, abs=1e-6)
    margins = chances * rewards - best.bid_prices * (1 if by_offer else chances)
    assert capacities @ best.bid_prices + margins.max(axis=1, initial=0).sum() == pytest.approx(best.value, rel=1e-7)
    assert upper_bound(instance, 0.5 * best.bid_prices) >= best.value * (1 - 1e-9)
    assert (best.sales <= capacities * (1 + 1e-12)).all()


@pytest.mark.parametrize("charge", ["sale", "offer"])
def test_the_optimum_is_certified_at_any_scale_and_in_a_hostile_order(charge):
    rng = np.random.default_rng(0)
    for _ in range(40):
        chances = np.sort(rng.random((3000, 6)) ** rng.uniform(1, 30), axis=0) * 10 ** -rng.uniform(0, 9, 6).round()
        rewards, capacity = 10 ** rng.uniform(-6, 12, 6), rng.choice([1, 3, 300, np.inf], 6)
        instance = instance_of(CONTEXTUAL, **of_chances(chances, capacity=capacity, rewards=rewards, charge=charge))
        best = optimum(instance)
        assert best.value == pytest.approx(upper_bound(instance, best.bid_prices), rel=1e-9)
        assert not best.bid_prices[capacity == np.inf].any()


@pytest.mark.parametrize(("charge", "revenue"), [("sale", 2 * (1 - 0.8 * 0.5 * 0.9)), ("offer", 2 * 0.5)])
def test_the_clairvoyant_with_one_unit(charge, revenue):
    market = of_chances(np.array([[0.2], [0.5], [0.1]]), capacity=1, rewards=2, charge=charge)
    assert clairvoyant(instance_of(CONTEXTUAL, **market)) == pytest.approx(revenue)


@pytest.mark.parametrize(("n", "delay"), [(3, 0), (11, 4)])
def test_the_estimates_are_a_ridge_regressions_on_the_answers_that_have_come(n, delay):
    env = gym.make(CONTEXTUAL, n_resources=n, n_features=3, horizon=200, delay=delay)
    (observation, _), offers = env.reset(seed=1), []
    precisions, sums = np.tile(np.eye(4), (n, 1, 1)), np.zeros((n, 4))
    for t, features in enumerate(env.unwrapped.instance.contexts):
        x = np.r_[1, features]
        solved = np.linalg.solve(precisions, x[:, None])[..., 0]
        assert_same(observation["features"], features)
        np.testing.assert_allclose(observation["estimates"], (solved * sums).sum(axis=1).clip(0, 1), atol=1e-6)
        np.testing.assert_allclose(observation["uncertainty"], np.sqrt(solved @ x).clip(0, 1), atol=1e-6)
        offers.append((x, 7 * t % (n + 1)))
        observation, *_, info = env.step(offers[-1][1])
        if t >= delay and offers[t - delay][1] < n:
            x, product = offers[t - delay]
            precisions[product] += np.outer(x, x)
            sums[product] += x * info["outcome"][product]


@pytest.mark.parametrize(("delay", "paid"), [(0, [0, 3, 0, 0, 5]), (2, [0, 0, 0, 3, 5])])
@pytest.mark.parametrize("reward", ["realised", "expected"])
def test_an_offer_uses_its_unit_at_once_and_none_is_sent_beyond_the_budget(delay, paid, reward):
    chances = np.array([[0, 1], [1, 1], [1, 1], [1, 1], [1, 1]])
    market = of_chances(chances, capacity=[2, 1], rewards=[3, 5], charge="offer", delay=delay, reward=reward)
    env = gym.make(CONTEXTUAL, **market)
    env.reset(seed=0)
    played = [env.step(action) for action in (0, 0, 0, 2, 1)]
    assert [step[1] for step in played] == paid
    assert [step[0]["inventory"].tolist() for step in played] == [[0.5, 1], [0, 1], [0, 1], [0, 1], [0, 0]]
    assert played[2 + delay][4]["outcome"].tolist() == [0, 0]
    assert expected_revenue(env.unwrapped.instance, np.array([[0], [0], [0], [2], [1]], np.int32)) == 8


def test_each_row_of_a_mixed_vector_is_charged_by_its_own_market():
    market = {"charge": "offer", "reward": "expected", "horizon": 30, "equal_rewards": 0}
    envs, single = gym.make_vec(CONTEXTUAL_MIXED, 2, **market), gym.make(CONTEXTUAL_MIXED, **market)
    envs.reset(seed=0), single.reset(seed=1)
    assert [envs.step([t % 5] * 2)[1][1] for t in range(30)] == [single.step(t % 5)[1] for t in range(30)]


def test_generated_chances_follow_the_documented_formula_and_sales_follow_the_chances():
    rng = np.random.default_rng(0)
    shapes = {"centres": (2, 3), "offsets": 10, "weights": (10, 3), "folds": (10, 3)}
    tastes = {name: rng.normal(size=shape) for name, shape in shapes.items()}
    env = gym.make(CONTEXTUAL, n_resources=10, n_features=3, n_groups=2, tastes=tastes, horizon=6000, capacity=6000)
    env.reset(seed=0)
    instance = env.unwrapped.instance
    x, chances = instance.contexts, instance.probabilities
    logits = tastes["offsets"] + x @ tastes["weights"].T + abs(x @ tastes["folds"].T)
    np.testing.assert_allclose(chances, expit(logits), rtol=1e-9)
    noise = x - 0.8 * tastes["centres"][instance.grouped.contexts]
    assert (noise.mean(), noise.std()) == pytest.approx((0, 0.6), abs=0.02)
    sold = np.array([env.step(9)[4]["outcome"][9] for _ in range(6000)])
    for part in np.array_split(np.argsort(chances[:, 9]), 3):
        assert sold[part].mean() == pytest.approx(chances[part, 9].mean(), abs=0.035)


def test_half_of_the_mixed_markets_are_far_from_linear():
    scenario, explained = gym.make(CONTEXTUAL_MIXED, horizon=400).unwrapped.scenario, []
    for instance in map(scenario.replay, range(100)):
        terms, chances = np.c_[np.ones(400), instance.contexts], instance.probabilities
        explained.append(1 - np.linalg.lstsq(terms, chances)[1].sum() / (400 * chances.var(axis=0).sum()))
    assert np.mean(np.array(explained) < 0.55) == pytest.approx(0.5, abs=0.12)
    assert np.mean(np.array(explained) > 0.7) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("env_id", [CONTEXTUAL, CONTEXTUAL_MIXED])
def test_generated_markets_contest_stock(env_id):
    episodes = compare(env_id, ["ib-known", "greedy-known"], 200, seed=11).episodes
    tenth = (episodes["revenue"] / episodes["optimum"]).groupby(episodes["agent"]).agg(lambda r: r.nsmallest(20).mean())
    assert tenth["ib-known"] > tenth["greedy-known"] + 0.03


def test_with_equal_rewards_no_product_is_usually_the_best_liked():
    scenario = gym.make(CONTEXTUAL_MIXED, horizon=50, equal_rewards=1, arrivals="iid").unwrapped.scenario
    favourites = [scenario.replay(seed).probabilities.mean(axis=0).argmax() for seed in range(200)]
    assert np.bincount(favourites).max() < 60


def test_a_family_orders_a_tables_own_rows():
    chances = np.random.default_rng(0).random((300, 3)) ** 3
    instance = instance_of(CONTEXTUAL, **of_chances(chances, arrivals="low-value-first"))
    assert_same(np.unique(instance.probabilities, axis=0), np.unique(chances, axis=0))
    groups, best = instance.grouped.contexts, instance.probabilities.max(axis=1)
    assert np.count_nonzero(np.diff(groups)) == 5
    assert best[groups == groups[0]].mean() < best[groups == groups[-1]].mean()


@pytest.mark.parametrize(
    ("env_id", "adversary", "market"),
    [
        (CONTEXTUAL, "blind", {}),
        (CONTEXTUAL, "blind", of_chances(np.random.default_rng(0).random((150, 2)), capacity=30)),
        (CONTEXTUAL, "informed", of_chances(np.random.default_rng(0).random((150, 2)), capacity=30)),
        (CONTEXTUAL, "market", {"charge": "offer"}),
        (CONTEXTUAL_MIXED, "market", {}),
    ],
)
def test_what_an_adversary_finds_replays_from_its_file(env_id, adversary, market, tmp_path):
    market = market | {"horizon": 150}
    worst = stress(env_id, "greedy-known", market, adversary=adversary, budget=16, search_episodes=2, episodes=5)
    worst.save(path := tmp_path / "found")
    again = compare(env_id, ["greedy-known"], 5, env_kwargs=market | {"arrivals": path})
    assert again.episodes["revenue"].tolist() == worst.results.episodes["revenue"].tolist()
    assert "greedy-known" in worst.describe()
    assert any("Group" in axes.get_ylabel() for axes in worst.plot().axes)


def test_nothing_that_an_agent_sees_holds_the_chances():
    one, other = (instance_of(CONTEXTUAL, **of_chances(np.full((4, 2), chance))).problem for chance in (0.1, 0.9))
    assert pickle.dumps(one) == pickle.dumps(other)


@pytest.mark.parametrize(
    ("market", "message"),
    [
        ({"charge": "click"}, "Valid: sale, offer"),
        ({"label": "y"}, "label goes with a table"),
        ({"n_features": 0}, "n_features must be"),
        ({"n_resources": 3, "rewards": [1, 2]}, "contradict"),
        ({"tastes": {"weights": 1}}, "tastes must be a dict with centres"),
        ({"horizon": 10**8}, "past the limit"),
        (of_chances(np.ones((2, 2)), n_groups=3), "n_groups is for generated"),
        (of_chances(np.ones((2, 2)), horizon=3), "has 2 rows.*sampled"),
        (of_chances(np.ones((2, 2)), capacity=[1, 2, 3]), "contradict"),
    ],
)
def test_bad_settings_are_named(market, message):
    with pytest.raises(ValueError, match=message):
        gym.make(CONTEXTUAL, **market)


@pytest.mark.parametrize("features", [[1, 2], [1, 2, np.nan], [1, 2, np.inf], [1, 2, 1e9], "abc"])
def test_a_live_customers_features_are_checked(features):
    with pytest.raises(ValueError, match="features must hold"):
        ContextualProblem([1, np.inf], 1, 3).observation(features, [1, np.inf])
