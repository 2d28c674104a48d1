from dataclasses import replace
from fractions import Fraction

import gymnasium as gym
import numpy as np
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    ALLOCATION,
    HOTEL,
    IDS,
    LOWER_BOUND,
    MATCHING,
    NETWORK,
    RECOMMENDATION,
    SEQUENTIAL,
    instance_of,
    revenue,
)

import ibol_agents
from ibol_agents.arena.playing.episode import play_compiled
from ibol_envs import optimum, upper_bound
from ibol_envs.arrivals import ARRIVALS


def random_instance(env_id, seed, most_resources, most_customers):
    """Zeros and ties are common, since they are where solvers go wrong."""
    rng = np.random.default_rng(seed)
    n, horizon = int(rng.integers(1, most_resources + 1)), int(rng.integers(1, most_customers + 1))

    def chances(*shape):
        return rng.choice([0, 0.5, 1, *rng.random(5)], shape)

    common = {
        "capacity": rng.integers(0, 2 + horizon // n, n),
        "rewards": rng.choice([0, 1, 1, *rng.uniform(0, 900, 3)], n),
    }
    if env_id == MATCHING:
        own = {"probabilities": chances(n, 2), "arrivals": rng.random((horizon, n)) < rng.random(n) * rng.random()}
    elif env_id == ALLOCATION:
        table = [
            [[(p / 3, np.flatnonzero(rng.random(n) < 0.5)) for p in chances(3)] for _ in range(3)] for _ in range(3)
        ]
        own = {"outcomes": table, "n_resources": n, "horizon": horizon}
    elif env_id == HOTEL:
        common = {
            "capacity": rng.integers(0, 2 + horizon // 6, 4),
            "horizon": horizon,
            "uncertainty": rng.choice([0, 1, 5]),
        }
        own = {"no_purchase_weight": rng.choice([5, 40]), "fares": str(rng.choice(["listed", "doubled-low"]))}
        own |= [{}, {}, {"one_fare_per_room": True}, {"max_offers": 2}, {"one_fare_per_room": True, "max_offers": 3}][
            seed % 5
        ]
    else:
        own = {"probabilities": chances(3, n), "horizon": horizon}
        own |= {"patience": rng.integers(1, 4, 3)} if env_id == SEQUENTIAL else {}
    return instance_of(env_id, seed, **common, **own)


def assert_exact(instance):
    best = optimum(instance)
    assert best.value == pytest.approx(paper.full_lp(instance), rel=1e-7, abs=1e-7)
    assert paper.dual_bound(instance, best.bid_prices) == pytest.approx(best.value, rel=1e-7, abs=1e-7)
    assert ((best.bid_prices >= 0) & (best.bid_prices <= instance.problem.top_rewards)).all()
    assert (best.sales <= instance.problem.capacities + 1e-7).all()


@pytest.mark.parametrize("env_id", [RECOMMENDATION, HOTEL, ALLOCATION, SEQUENTIAL])
@settings(max_examples=30)
@given(seed=st.integers(0, 10**6))
def test_equals_the_lp_over_every_customer_and_action(env_id, seed):
    assert_exact(random_instance(env_id, seed, 4, 25))


@settings(max_examples=200)
@given(seed=st.integers(0, 10**6), most=st.sampled_from([4, 12, 24, 70]))
def test_the_matching_flow_equals_the_lp(seed, most):
    assert_exact(random_instance(MATCHING, seed, most, 60))


@pytest.mark.parametrize("env_id", [MATCHING, RECOMMENDATION, HOTEL, SEQUENTIAL])
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_bounds_the_best_policy(env_id, seed):
    instance = random_instance(env_id, seed, 3, 6)
    best = paper.best_policy_value(instance)
    assert best - 1e-7 <= optimum(instance).value <= 2 * best + 1e-7


@pytest.mark.parametrize("arrivals", list(ARRIVALS))
@pytest.mark.parametrize("capacity", [300, 450, 700])
def test_bid_prices_certify_large_matchings(arrivals, capacity):
    rewards = np.linspace(1, 2, 50)
    instance = instance_of(
        MATCHING, n_resources=50, horizon=50_000, capacity=capacity, arrivals=arrivals, rewards=rewards
    )
    best = optimum(instance)
    margins = instance.probabilities.max(axis=1) * (rewards - best.bid_prices)
    assert capacity * best.bid_prices.sum() + (instance.contexts * margins).max(axis=1).sum() == pytest.approx(
        best.value, 1e-9
    )


@pytest.mark.parametrize("env_id", IDS)
def test_upper_bound_is_tight_only_at_good_prices(env_id):
    instance = instance_of(env_id)
    best = optimum(instance)
    assert upper_bound(instance, best.bid_prices) == pytest.approx(best.value, rel=1e-8)
    assert upper_bound(instance, 2 * instance.problem.top_rewards) > best.value


def test_a_degenerate_lp_that_defeats_tight_tolerances_is_still_solved():
    env = gym.make(SEQUENTIAL, reveal_horizon=True)
    instance = env.unwrapped.scenario.replay(2021016437)
    assert play_compiled(ibol_agents.make("lp-resolve"), instance, 2021016437).revenue > 0.8 * optimum(instance).value


def test_the_lower_bound_sells_out():
    assert optimum(instance_of(LOWER_BOUND)).value == pytest.approx(2000)


def test_a_bundle_keeps_earning_after_one_part_sells_out():
    env = gym.make(ALLOCATION, outcomes=[[[(1.0, [0, 1])]]], capacity=[1, 100], horizon=100)
    assert revenue(env, ibol_agents.make("greedy-known"), 0) == 101
    assert optimum(env.unwrapped.instance).value == pytest.approx(101)


@pytest.mark.parametrize("env_id", [RECOMMENDATION, SEQUENTIAL, MATCHING])
@settings(max_examples=60)
@given(seed=st.integers(0, 10**6))
def test_numbers_far_apart_give_the_knapsacks_value(env_id, seed):
    """With one kind of customer and one offer each, the LP is a fractional knapsack, solved here in fractions."""
    rng = np.random.default_rng(seed)
    n, horizon = int(rng.integers(1, 6)), int(10 ** rng.uniform(0, 5))
    chances, rewards = 10 ** rng.uniform(-14, 0, n), 10 ** rng.uniform(-12, 12, n)
    capacities = np.floor(10 ** rng.uniform(-1, 4, n))
    own = {"probabilities": [chances], "horizon": horizon} | ({"patience": 1} if env_id == SEQUENTIAL else {})
    if env_id == MATCHING:
        own = {"probabilities": chances[:, None], "arrivals": np.ones((horizon, n), bool)}
    left, expected = Fraction(horizon), 0
    for i in np.argsort(-chances * rewards):
        served = min(left, Fraction(capacities[i]) / Fraction(chances[i]))
        left, expected = left - served, expected + served * Fraction(chances[i]) * Fraction(rewards[i])
    instance = instance_of(env_id, capacity=capacities, rewards=rewards, **own)
    assert optimum(instance).value == pytest.approx(float(expected), rel=1e-7, abs=0)


@pytest.mark.parametrize("weight", [1e-3, 40, 1e9])
@pytest.mark.parametrize("fares", [[[1e-6, 1e9]] * 4, [[1e12, 2e12], *[[1e-3, 2e-3]] * 3]])
def test_a_hotel_with_numbers_far_apart_is_certified(weight, fares):
    for seed in range(4):
        instance = instance_of(
            HOTEL, seed, no_purchase_weight=weight, fares=fares, uncertainty=10, capacity=[0, 9, 1, 99]
        )
        best = optimum(instance)
        assert best.value == pytest.approx(paper.dual_bound(instance, best.bid_prices), rel=1e-7, abs=0)
        assert (best.sales <= instance.problem.capacities * (1 + 1e-9)).all()


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("error", [0.9999, 1.0001])
def test_an_optimum_that_its_prices_do_not_confirm_raises(env_id, error, monkeypatch):
    monkeypatch.setattr("ibol_envs.core.simplex._pivot", lambda *_: None)
    instance = instance_of(env_id)
    right = optimum(instance)
    monkeypatch.setattr(type(instance.problem), "solve", lambda *_: replace(right, value=right.value * error))
    with pytest.raises(ArithmeticError, match="certified"):
        optimum(instance)


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), most=st.sampled_from([4, 70, 140]))
def test_matchings_bound_is_the_plain_one_at_any_prices(seed, most):
    instance = random_instance(MATCHING, seed, most, 40)
    prices = instance.problem.rewards * np.random.default_rng(seed).choice([0, 0.3, 1, 2], instance.problem.n_resources)
    assert upper_bound(instance, prices) == pytest.approx(paper.dual_bound(instance, prices))


def _by_highs(instance):
    problem = instance.problem
    return problem.solve(*problem.context_kind.merge(instance.words), instance.truth, problem.capacities * 1.0).value


@pytest.mark.parametrize("env_id", [HOTEL, RECOMMENDATION, NETWORK])
def test_small_markets_need_no_solver_but_fall_back_on_one(env_id, monkeypatch):
    instances = [instance_of(env_id, seed, horizon=40 + 30 * seed) for seed in range(25)]
    expected = pytest.approx(list(map(_by_highs, instances)), rel=1e-9)
    with monkeypatch.context() as patch:
        patch.delattr("scipy.optimize.linprog")
        assert [optimum(instance).value for instance in instances] == expected
    monkeypatch.setattr("ibol_envs.core.simplex._pivot", lambda *_: None)
    assert [optimum(instance).value for instance in instances] == expected


@pytest.mark.parametrize("seed", range(8))
def test_a_large_recommendation_is_solved_over_a_few_offers(seed, monkeypatch):
    rng, shape = np.random.default_rng(seed), (50, 70)
    chances = [rng.random(shape), np.full(shape, 0.3), rng.random(shape) < 0.05, np.outer(*map(rng.random, shape))]
    stock = {"capacity": rng.integers(0, 4 + 8 * (seed > 3), 70), "rewards": rng.choice([0, 1, *rng.random(9)], 70)}
    instance = instance_of(RECOMMENDATION, probabilities=chances[seed % 4] * 1.0, horizon=500, **stock)
    expected = _by_highs(instance)
    monkeypatch.setattr("ibol_envs.recommendation.problem._LARGE", 0)
    monkeypatch.delattr("ibol_envs.recommendation.problem.generate_columns")
    assert optimum(instance).value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_sequential_offers_of_many_products_have_the_plain_methods_optimum(seed, monkeypatch):
    rng, n = np.random.default_rng(seed), 45
    settings = {
        "probabilities": rng.choice([0, 1, *rng.uniform(0, 0.6, 30)], (3, n)),
        "capacity": np.floor(rng.pareto(1.2, n) * rng.choice([2, 10])),
        "rewards": rng.choice([0, 1, 1, *rng.uniform(1, 9, 9)], n),
        "patience": rng.integers(1, 5, 3),
        "horizon": 400,
    }
    instance = instance_of(SEQUENTIAL, seed, **settings)
    with monkeypatch.context() as plain:
        plain.setattr("ibol_envs.sequential.problem._MANY_PRODUCTS", n)
        expected = optimum(instance).value
    monkeypatch.delattr("ibol_envs.sequential.problem.generate_columns")
    monkeypatch.setattr("ibol_envs.sequential.lp._AT_ONCE", 10**6 * (seed % 2))
    assert optimum(instance).value == pytest.approx(expected, rel=1e-8)
