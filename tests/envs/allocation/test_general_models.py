"""The general model and sequential offers."""

from collections import Counter

import gymnasium as gym
import numpy as np
import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import ALLOCATION, RECOMMENDATION, SEQUENTIAL, instance_of, revenue

from ibol_agents import compare, make
from ibol_envs import SequentialOffersProblem

TABLE = [[[(0.3, [0, 1]), (0.2, [2])], [(1.0, [1])]], [[(0.5, [2])]]]


def test_outcomes_are_correlated_as_the_table_says():
    env = gym.make(ALLOCATION, outcomes=TABLE, arrivals=[0] * 10_000)
    env.reset(seed=0)
    for _ in range(2):
        env.step(2)
    outcomes = Counter(tuple(env.step(0)[4]["outcome"]) for _ in range(9_998))
    assert {key: n / 9_998 for key, n in outcomes.items()} == pytest.approx(
        {(1, 1, 0): 0.3, (0, 0, 1): 0.2, (0, 0, 0): 0.5}, abs=0.015
    )


def test_a_file_and_a_mapping_give_the_same_table(tmp_path):
    (tmp_path / "t.csv").write_text(
        "Context;Action;Probability;a;b;c\n0;0;0,3;1;1;0\n0;0;20%;0;0;1\n0;1;1;0;1;0\n1;0;.5;0;0;1\n"
    )
    mapping = [[{(0, 1): 0.3, (2,): 0.2}, {(1,): 1}], [{(2,): 0.5}]]
    for outcomes in (tmp_path / "t.csv", mapping):
        np.testing.assert_array_equal(
            instance_of(ALLOCATION, outcomes=outcomes).probabilities,
            instance_of(ALLOCATION, outcomes=TABLE).probabilities,
        )


def test_an_action_is_masked_once_all_that_it_uses_is_gone():
    problem = gym.make(ALLOCATION, outcomes=TABLE).unwrapped.problem
    masks = [
        problem.action_mask(problem.observation(*case)).tolist()
        for case in [(0, [1, 0, 0]), (1, [1, 1, 1]), (1, [1, 1, 0])]
    ]
    assert masks == [[True, False, True], [True, False, True], [False, False, True]]


def test_adwords_is_deterministic():
    env = gym.make(ALLOCATION, outcomes="adwords", arrivals=[3] * 10 + [0] * 10, capacity=10)
    assert [revenue(env, make("greedy-known"), seed) for seed in (0, 1)] == [10, 10]
    assert revenue(env, make("ib-known"), 0) > 15


@settings(max_examples=150)
@given(seed=st.integers(0, 10**6), n=st.integers(1, 5), patience=st.integers(1, 6))
def test_the_best_list_is_that_of_enumeration(seed, n, patience):
    rng, problem = np.random.default_rng(seed), SequentialOffersProblem([1] * n, patience=patience)
    values, estimates = rng.choice([0, 1, *rng.random(4)], n), rng.choice([0, 1, 2.5, *rng.random(5)], n)
    action, chances = problem.best_action(problem.observation(0, 1), values, [estimates]), np.minimum(estimates, 1)
    best = max(paper.in_turn(chances, offers) @ values for offers in paper.offer_lists(n, patience))
    assert paper.in_turn(chances, action[action < n]) @ values == pytest.approx(best)


def test_offers_are_heard_in_turn_and_each_is_a_trial():
    env = gym.make(
        SEQUENTIAL, probabilities=[[0.5, 0.2, 0.9, 1]] * 2, patience=[3, 4], arrivals=[0] * 10_000, capacity=10**6
    )
    env.reset(seed=0)
    played = [env.step([1, 1, 0, 3]) for _ in range(10_000)]  # The repeat wastes a turn, and patience ends before 3.
    assert np.mean([step[4]["outcome"] for step in played], axis=0) == pytest.approx([0.4, 0.2, 0, 0], abs=0.015)
    assert played[-1][0]["estimates"][:4] == pytest.approx([0.5, 0.2, 0, 0], abs=0.015)
    assert played[-1][0]["uncertainty"][:4] ** -2 - 1 == pytest.approx([8000, 10_000, 0, 0], rel=0.02)
    env.reset(seed=0)
    assert not any(env.step([4, 3, 3, 3])[1] for _ in range(20))


def test_with_patience_one_it_is_recommendation():
    single = compare(RECOMMENDATION, ["ib-known"], 3).episodes
    listed = compare(SEQUENTIAL, ["ib-known"], 3, env_kwargs={"patience": 1}).episodes
    assert listed["revenue"].tolist() == single["revenue"].tolist()
    assert listed["optimum"].tolist() == pytest.approx(single["optimum"].tolist())


def test_random_is_uniform_over_lists():
    problem, agent = SequentialOffersProblem([1] * 4, patience=2), make("random")
    agent.reset(problem, 0)
    lists = Counter(tuple(agent.act(problem.observation(0, [1, 1, 1, 0]))) for _ in range(3000))
    assert set(lists) == {(*offers, 4)[:2] for offers in paper.offer_lists(3, 2)[1:]}
    assert stats.chisquare(list(lists.values())).pvalue > 0.001


@pytest.mark.parametrize("env_id", [ALLOCATION, SEQUENTIAL])
def test_learning_clearly_beats_random_by_default(env_id):
    assert compare(env_id, ["ibol-lazyucb", "random"], 10).summary().loc["random", "difference_high"] < -0.05
