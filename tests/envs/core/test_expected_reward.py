"""reward="expected": the mean of the realised reward, in episodes that are otherwise the same."""

import gymnasium as gym
import numpy as np
import pytest
from support import ALL_IDS, HOTEL, MATCHING, RECOMMENDATION, SHORT, assert_same, short_env, steps

from ibol_agents import compare, from_policy, make, stress


def played(env_id, seed, reward, **settings):
    return list(steps(short_env(env_id, reward=reward, **settings), make("random"), seed))


def test_it_is_the_probability_times_the_reward_and_0_where_nothing_can_sell():
    market = {"probabilities": [[0.2, 1.0], [0.5, 0.6]], "rewards": [3, 7], "capacity": 1}
    env = gym.make(MATCHING, arrivals=[[1, 0]] * 5, reward="expected", **market)
    env.reset(seed=0)
    incompatible, passing, certain, sold_out = (env.step(action)[1] for action in (2, 4, 1, 0))
    assert (incompatible, passing, certain, sold_out) == (0, 0, 3, 0)
    env = gym.make(RECOMMENDATION, probabilities=[[0.25, 0.5]], rewards=[4, 6], reward="expected")
    env.reset(seed=0)
    assert [env.step(action)[1] for action in (0, 1)] == [1, 3]


def test_on_the_hotel_it_follows_the_logit_formula():
    env = gym.make(HOTEL, reward="expected")
    env.reset(seed=1)
    problem, offer = env.unwrapped.problem, np.array([1, 0, 0, 1, 0, 1, 1, 0])
    weights = offer * env.unwrapped.instance.truth.reshape(-1, 8)[env.unwrapped.instance.words[0, 0]]
    assert env.step(offer)[1] == pytest.approx(weights @ problem.rewards / (weights.sum() + problem.no_purchase_weight))


@pytest.mark.parametrize("env_id", ALL_IDS)
def test_only_the_reward_differs_and_its_mean_does_not(env_id):
    gaps = []
    for seed in range(30):
        realised, expected = played(env_id, seed, "realised"), played(env_id, seed, "expected")
        for one, other in zip(realised, expected, strict=True) if seed == 0 else ():
            assert_same((*one[:2], one[3]), (*other[:2], other[3]))
        gaps += [one[2] - other[2] for one, other in zip(realised, expected, strict=True)]
    # The gaps are martingale differences, so their sum has this deviation.
    assert abs(np.sum(gaps)) < 3.5 * np.linalg.norm(gaps)


@pytest.mark.parametrize("env_id", ALL_IDS)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_gives_the_single_ones(env_id, mode):
    settings = {"reward": "expected", **SHORT[env_id]}
    ours = gym.make_vec(env_id, 2, autoreset_mode=mode, **settings)
    theirs = gym.vector.SyncVectorEnv([lambda: gym.make(env_id, **settings)] * 2, autoreset_mode=mode)
    ours.reset(seed=5), theirs.reset(seed=5), ours.action_space.seed(0)
    for _ in range(70):
        actions = ours.action_space.sample()
        assert_same(ours.step(actions)[1], theirs.step(actions)[1])


def first_allowed(observations, masks):
    return masks.argmax(axis=1)


def test_scores_stay_realised_revenue():
    wrapped = from_policy(first_allowed, wrappers=[gym.wrappers.RecordEpisodeStatistics])
    agents = {"compiled": "ibol-ucb", "batch": from_policy(first_allowed), "wrapped": wrapped}
    usual, expected = ({"horizon": 50, "reward": reward} for reward in ("realised", "expected"))
    scores = [compare(MATCHING, agents, 3, env_kwargs=kwargs).episodes["revenue"] for kwargs in (usual, expected)]
    assert scores[0].tolist() == scores[1].tolist()
    brief = {"budget": 5, "search_episodes": 1, "episodes": 2}
    found = [stress(MATCHING, wrapped, kwargs, **brief).ratio for kwargs in (usual, expected)]
    assert found[0] == found[1]


@pytest.mark.parametrize(("value", "message"), [("expectd", "expected"), (2.0, "set rewards")])
def test_another_value_is_refused(value, message):
    with pytest.raises(ValueError, match=message):
        gym.make(MATCHING, reward=value)
