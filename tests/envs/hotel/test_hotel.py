import warnings

import gymnasium as gym
import numpy as np
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import HOTEL, instance_of, revenue, steps

from ibol_agents import compare, make, multi_price_potential, multi_price_ratio
from ibol_agents.arena.playing.episode import play_compiled
from ibol_envs import DataWarning, Hotel, HotelProblem, optimum

INN = Hotel(
    rooms=["bunk", "single", "loft"],
    room_shares=[3, 2, 1],
    fares=[[20], [50, 70, 90], [100, 180]],
    attractions=[[9, 4, 2, 1, 1, 0], [1, 3, 3, 3, 4, 5]],
)
CONSTRAINTS = [{}, {"one_fare_per_room": True}, {"max_offers": 2}, {"one_fare_per_room": True, "max_offers": 3}]


def test_the_default_hotel():
    instance = instance_of(HOTEL, uncertainty=0)
    assert instance.problem.capacities.tolist() == [39, 5, 7, 19]
    assert instance.attractions[0, :2] == pytest.approx([0.9592, 9.7907], abs=5e-5)
    assert instance.attractions.sum(axis=1) == pytest.approx([19] * 8)
    assert instance.contexts.shape == (231, 9)
    assert (instance.contexts[:, 0] == 1).all()
    assert (instance.contexts.sum(axis=1) == 2).all()


@pytest.mark.parametrize(
    ("fares", "high"),
    [("listed", [361, 361, 496, 342]), ("doubled-low", [614, 608, 768, 612]), ("doubled-high", [722, 722, 992, 684])],
)
def test_fares(fares, high):
    assert gym.make(HOTEL, fares=fares).unwrapped.problem.rewards.reshape(4, 2).T.tolist() == [
        [307, 304, 384, 306],
        high,
    ]


def test_types_share_one_coefficient_and_have_one_of_their_own():
    scenario = gym.make(HOTEL, uncertainty=3).unwrapped.scenario
    logs = np.log([scenario.replay(seed).attractions / scenario.problem.mean_attractions for seed in range(600)])
    assert np.abs(logs).max() <= 6
    covariances = logs.var(), (logs[:, 0] * logs[:, 1]).mean(), (logs[:, :, 0] * logs[:, :, 1]).mean()
    assert covariances == pytest.approx((6, 3, 0), abs=0.45)


def test_guests_choose_by_mnl_among_the_rooms_left():
    env = gym.make(HOTEL, hotel=INN, arrivals=[1] * 20_000, capacity=[0, 10**6, 10**6], no_purchase_weight=5)
    env.reset(seed=0)
    shares = np.mean([env.step([1, 1, 0, 1, 1, 1])[4]["outcome"] for _ in range(20_000)], axis=0)
    assert shares == pytest.approx(
        paper.mnl(env.unwrapped.instance.attractions[1], np.array([0, 1, 0, 1, 1, 1]), 5), abs=0.012
    )


def test_both_action_encodings_play_alike_and_mask_a_sold_out_room():
    bits, numbers = (gym.make(HOTEL, capacity=[50, 0, 3, 3], discrete_actions=flag) for flag in (False, True))
    bits.reset(seed=0), numbers.reset(seed=0)
    assert bits.unwrapped.action_masks().reshape(8, 2).T.tolist() == [
        [True] * 8,
        [True, True, False, False] + [True] * 4,
    ]
    assert np.flatnonzero(~numbers.unwrapped.action_masks()).tolist() == [4, 8, 12]
    for action in np.random.default_rng(0).integers(0, 256, 231):
        assert bits.step(action >> np.arange(8) & 1)[1] == numbers.step(action)[1]


@pytest.mark.parametrize("constraints", CONSTRAINTS[1:])
@pytest.mark.parametrize("name", ["ibol-ts", "greedy-known", "random", "ppo"])
def test_constrained_actions_are_the_feasible_assortments(constraints, name):
    env = gym.make(HOTEL, **constraints)
    problem = env.unwrapped.problem
    feasible = paper.assortments(
        problem.resource_of, constraints.get("one_fare_per_room"), constraints.get("max_offers")
    )
    assert sorted(problem.assortments.tolist()) == sorted(offer.tolist() for offer in feasible)
    assert env.action_space.n == len(problem.assortments)
    assert revenue(env, make(name), 0) == play_compiled(make(name), env.unwrapped.instance, 0).revenue > 0


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), constraints=st.sampled_from(CONSTRAINTS))
def test_the_best_assortment_is_that_of_enumeration(seed, constraints):
    problem, rng = (
        gym.make(HOTEL, discrete_actions=True, no_purchase_weight=3, **constraints).unwrapped.problem,
        np.random.default_rng(seed),
    )
    values, attractions = rng.uniform(-200, 600, 8), np.exp(rng.normal(0, 2, (8, 8)))
    worths = [paper.mnl(attractions[5], offer, 3) @ values for offer in problem.assortments]
    assert worths[problem.best_action(problem.observation(5, 1), values, attractions)] == pytest.approx(max(worths))


def test_the_multi_price_ratio_and_potential():
    ratios = [multi_price_ratio(prices) for prices in ([5], [384, 496], [614, 307, 307], [1, 2, 4])]
    assert ratios == pytest.approx([0.632121, 0.577008, 0.507146, 0.414573], abs=1e-6)
    costs = multi_price_potential([1, 2, 4], [0, 0.25, 0.5, 0.9, 1])
    assert costs == pytest.approx([0, 0.401078, 0.916073, 3.081825, 4], abs=1e-6)


def test_balancing_offers_the_best_assortment_for_phi_on_any_hotel():
    env = gym.make(HOTEL, hotel=INN, fares="listed", inventory_scale=0.2, no_purchase_weight=10)
    problem, offers = env.unwrapped.problem, list(paper.assortments([0, 1, 1, 1, 2, 2]))
    for observation, action, _, _ in steps(env, make("ib-known"), 0):
        used = 1 - np.round(observation["inventory"] * problem.capacities) / problem.capacities
        costs = np.array([multi_price_potential(fares, w) for fares, w in zip(INN.fares, used, strict=True)])
        values, v = (
            problem.rewards - costs[problem.resource_of],
            env.unwrapped.instance.attractions[int(observation["context"][2])],
        )
        assert paper.mnl(v, action, 10) @ values == pytest.approx(
            max(paper.mnl(v, offer, 10) @ values for offer in offers)
        )
    assert optimum(env.unwrapped.instance).value == pytest.approx(paper.full_lp(env.unwrapped.instance))


def test_without_uncertainty_thompson_decides_as_the_known_agent():
    instance = instance_of(HOTEL, uncertainty=0)
    np.testing.assert_array_equal(
        *(play_compiled(make(name), instance, 0, True).actions for name in ("ibol-ts", "ib-known"))
    )


def test_conserv_offers_only_high_fares():
    actions = play_compiled(make("conserv-ts"), instance_of(HOTEL), 0, True).actions
    assert (actions[:, 0::2].any(), actions[:, 1::2].any()) == (False, True)


def test_price_sensitive_guests_come_first_and_groups_book_early():
    instance = instance_of(HOTEL, arrivals="price-sensitive-first")
    sensitivity = instance.attractions[:, 0::2].sum(axis=1) / instance.attractions.sum(axis=1)
    assert (np.diff(sensitivity[instance.types]) <= 0).all()
    groups = instance_of(HOTEL, horizon=20_000).types >= 4
    assert groups[:4000].mean() > groups[-4000:].mean() + 0.1


def test_a_row_of_the_papers_table_4():
    settings = {"uncertainty": 0.01, "inventory_scale": 0.15}
    ratio = compare(HOTEL, ["ibol-ts", "greedy-ts", "conserv-ts"], 100, env_kwargs=settings).summary()["ratio"]
    assert 100 * ratio.to_numpy() == pytest.approx([93.5, 89.9, 97.4], abs=2.5)


def test_a_hotel_of_ones_own_is_told_that_its_fares_are_doubled_unless_it_chose():
    inn = Hotel(["loft"], [1], [[60, 90]], [[2, 1]])
    for build in (lambda: gym.make(HOTEL, hotel=inn).unwrapped.problem, lambda: HotelProblem(inn, [3])):
        with pytest.warns(DataWarning, match='60/120, not at its own 60/90. Set fares="listed"'):
            assert build().rewards.tolist() == [60, 120]
    with warnings.catch_warnings(action="error", category=DataWarning):
        gym.make(HOTEL)
        gym.make(HOTEL, hotel=inn, fares="doubled-low")
        gym.make(HOTEL, hotel=Hotel(["loft"], [1], [[60, 120]], [[2, 1]]))
