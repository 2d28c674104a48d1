"""delay=: the environments against a plain transcription, and against cases worked by hand."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from support import ALL_IDS, ALLOCATION, HOTEL, MATCHING, NETWORK, RECOMMENDATION, SEQUENTIAL, instance_of, short_env

from ibol_envs import optimum


@pytest.mark.parametrize("env_id", [MATCHING, RECOMMENDATION, HOTEL, ALLOCATION, SEQUENTIAL])
@pytest.mark.parametrize("delay", [1, 7, 8, 79, 80, 10**12])
def test_answers_and_sales_come_late_as_in_a_plain_transcription(env_id, delay):
    """What each customer accepts comes from a twin with instant answers, the same luck and endless stock."""
    env, twin = gym.make(env_id, horizon=80, capacity=2, delay=delay), gym.make(env_id, horizon=80, capacity=10**6)
    env.reset(seed=3), twin.reset(seed=3), env.action_space.seed(0)
    problem, answers, refused = env.unwrapped.problem, [], 0
    left = problem.capacities.copy()
    for t in range(80):
        action = env.action_space.sample()
        shown = action * (left[problem.resource_of] > 0) if env_id == HOTEL else action
        answers.append(twin.step(shown)[4]["outcome"])
        earned = 0.0
        for customer in range(max(t - delay, 0), t + 1 if t == 79 else t - delay + 1):
            for product in np.flatnonzero(answers[customer]):
                lasts = left[problem.resource_of[product]] > 0
                left[problem.resource_of[product]] -= lasts
                earned, refused = earned + lasts * problem.rewards[product], refused + (not lasts)
        observation, reward, terminated, _, info = env.step(action)
        assert (reward, terminated) == (pytest.approx(earned), t == 79)
        assert info["outcome"].tolist() == (answers[t - delay].tolist() if t >= delay else [0] * problem.n_products)
        np.testing.assert_allclose(observation["inventory"], left / problem.capacities)
    assert refused or delay == 1
    assert not observation["pending"].any()


def test_pending_is_the_open_offers_over_the_capacity_and_estimates_wait_for_answers():
    market = {"probabilities": 1, "n_arms": 1, "capacity": [2, 10, 10], "arrivals": [[1, 1, 0]] * 9}
    env = gym.make(MATCHING, delay=3, **market)
    assert env.reset(seed=0)[0]["pending"].tolist() == [0, 0, 0]
    seen = [env.step(action)[0] for action in (0, 0, 0, 1, 2, 3)]  # Resource 2 is not accepted, and 3 passes.
    expected = [[0.5, 0, 0], [1, 0, 0], [1, 0, 0], [1, 0.1, 0], [0.5, 0.1, 0], [0, 0.1, 0]]
    np.testing.assert_allclose([one["pending"] for one in seen], expected)
    assert [one["estimates"][0] for one in seen] == [0, 0, 0, 1, 1, 1]
    assert "pending" not in gym.make(MATCHING, **market).observation_space.spaces


def test_a_room_at_two_fares_is_one_open_offer():
    env = gym.make(HOTEL, capacity=10, delay=5)
    env.reset(seed=0)
    np.testing.assert_allclose(env.step(np.ones(8, int))[0]["pending"], 0.1)


def test_on_a_network_an_answer_takes_what_its_own_customer_was_offered():
    rows = [("a", "x", "r", 5, 1, 2.5), ("a", "x", "s", 5, 1, 1), ("b", "y", "s", 3, 1, 2)]
    offers = pd.DataFrame(rows, columns=["type", "offer", "resource", "reward", "probability", "amount"])
    env = gym.make(NETWORK, offers=offers, capacity={"r": 10, "s": 4}, arrivals=list("abbaa"), delay=1)
    env.reset(seed=0)
    played = [env.step(0) for _ in range(5)]
    assert [step[1] for step in played] == [0, 5, 3, 0, 5]  # The second b and the last a find too little of s.
    np.testing.assert_allclose([step[0]["pending"] for step in played[:2]], [[0.25, 0.25], [0, 0.5]])
    np.testing.assert_allclose(played[-1][0]["inventory"], [0.5, 0])


def test_an_expected_reward_is_paid_at_the_answer_if_the_stock_has_lasted():
    market = {"probabilities": [[0.25, 1.0]], "rewards": [4, 6], "capacity": [99, 1], "horizon": 5}
    env = gym.make(RECOMMENDATION, reward="expected", delay=2, **market)
    env.reset(seed=0)
    assert [env.step(action)[1] for action in (1, 1, 0, 0, 0)] == [0, 0, 6, 0, 3]


@pytest.mark.parametrize("env_id", ALL_IDS)
def test_every_environment_passes_the_checker_and_keeps_its_optimum(env_id):
    late, instant = short_env(env_id, delay=5, render_mode="ansi").unwrapped, short_env(env_id).unwrapped
    check_env(late, skip_render_check=True)
    late.reset(seed=2), instant.reset(seed=2)
    assert (late.problem.delay, instant.problem.delay) == (5, 0)
    assert optimum(late.instance).value == optimum(instant.instance).value
    for _ in range(7):
        late.step(late.action_space.sample())
    assert "Answer of customer 2:" in late.render()


@pytest.mark.parametrize("delay", [-1, 2.5, True, None, "soon", float("inf")])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_delay_that_is_no_count_is_refused(delay, make):
    with pytest.raises(ValueError, match="delay must be"):
        make(MATCHING, delay=delay)


def test_the_queue_grows_with_the_delay_and_not_with_the_horizon():
    def size(horizon, delay):
        return gym.make(MATCHING, horizon=horizon, delay=delay).unwrapped.episodes.queue.actions.size

    assert size(10**3, 100) == size(10**6, 100) <= 200
    assert size(50, 10**9) <= 100


def test_a_replayed_instance_takes_the_environments_delay():
    env = gym.make(MATCHING, horizon=20, delay=3)
    env.reset(options={"instance": instance_of(MATCHING, horizon=20)})
    assert env.unwrapped.problem.delay == 3
    assert env.step(0)[0] in env.observation_space
