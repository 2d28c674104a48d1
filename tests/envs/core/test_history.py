"""history=True and estimates=False: what they add and drop, and that all else stays as it is."""

import gymnasium as gym
import numpy as np
import pytest
from support import ALL_IDS, HOTEL, MATCHING, MIXED, NETWORK, assert_same, revenue, short_env

from ibol_agents import BatchAgent, compare, guard, make

ADDED, DROPPED = {"last_action", "last_outcome", "last_reward"}, {"estimates", "uncertainty"}


@pytest.mark.parametrize("env_id", ALL_IDS)
@pytest.mark.parametrize("more", [{}, {"delay": 4, "reward": "expected"}], ids=["at once", "late"])
def test_the_last_step_takes_the_place_of_the_summaries(env_id, more):
    env = short_env(env_id, capacity=3, history=True, estimates=False, **more)
    usual = short_env(env_id, capacity=3, **more | {"reward": "realised"})
    (seen, _), (plain, _), ended = env.reset(seed=1), usual.reset(seed=1), False
    assert (seen.keys() - plain.keys(), plain.keys() - seen.keys()) == (ADDED, DROPPED)
    assert not any(seen[name].any() for name in ADDED)
    problem, _ = env.unwrapped.problem, env.action_space.seed(0)
    most = problem.rewards.max() if problem.sells_one_at_a_time else problem.rewards.sum()
    while not ended:
        action = env.action_space.sample()
        seen, (plain, earned, ended, _, info) = env.step(action)[0], usual.step(action)
        assert seen in env.observation_space
        assert_same(seen["last_action"], gym.spaces.flatten(env.action_space, action))
        assert_same(seen["last_outcome"], info["outcome"])
        assert seen["last_reward"].item() == pytest.approx(min(earned / most, 1))
        for name in plain.keys() - DROPPED:
            assert_same(seen[name], plain[name])


def test_a_numbered_assortment_is_shown_by_its_products():
    env = short_env(HOTEL, discrete_actions=True, history=True)
    env.reset(seed=0)
    assert env.step(5)[0]["last_action"][1::2].tolist() == [1, 0, 1, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("env_id", [MATCHING, MIXED[3]])
def test_a_vector_environment_forgets_the_last_step_at_each_autoreset(env_id):
    settings = {"horizon": (3, 6), "history": True, "estimates": False, "flatten": True}
    native, plain = (gym.make_vec(env_id, 3, mode, **settings) for mode in ("vector_entry_point", "sync"))
    assert_same(native.reset(seed=0)[0], plain.reset(seed=0)[0])
    for _ in range(20):
        actions = native.action_masks().argmax(axis=1)
        assert_same(native.step(actions)[:3], plain.step(actions)[:3])


def test_an_instance_replays_under_other_observations():
    env, other = short_env(MIXED[0]), short_env(MIXED[0], history=True, estimates=False)
    env.reset(seed=2)
    assert_same(other.reset(options={"instance": env.unwrapped.instance})[0], other.reset(seed=2)[0])


@pytest.mark.parametrize("name", ["ibol-ucb", "ppo"])
def test_built_in_agents_keep_their_own_counts(name):
    bare = short_env(MATCHING, history=True, estimates=False, flatten=True)
    assert revenue(bare, make(name), 0) == revenue(short_env(MATCHING), make(name), 0)


@pytest.mark.parametrize("setting", ["history", "estimates"])
def test_the_settings_are_flags(setting):
    with pytest.raises(ValueError, match=setting):
        gym.make(MATCHING, **{setting: "no"})


HEARD = []


class Listener(BatchAgent):
    def act_batch(self, observations):
        return np.zeros(len(observations), int)

    def update_batch(self, observations, actions, outcomes, rewards):
        HEARD.append(rewards[0])


class Wrapped(Listener):
    wrappers = (lambda env: gym.wrappers.TransformReward(env, lambda reward: -reward),)


def guarded():
    return guard(Listener(), floor=0)


@pytest.mark.parametrize(
    ("env_id", "delay", "kind"),
    [(MATCHING, 0, guarded), (MATCHING, 0, Wrapped), (MATCHING, 5, Listener), (NETWORK, 5, Wrapped)],
)
def test_update_batch_gets_what_each_answer_earned_in_compare_and_in_ones_own_loop(env_id, delay, kind):
    settings = {"horizon": 80, "capacity": 2, "delay": delay}
    HEARD.clear()
    seed = compare(env_id, [kind()], 1, env_kwargs=settings).episodes["seed"].item()
    in_compare, env = HEARD[:], gym.make(env_id, **settings | {"delay": 0})
    env.reset(seed=seed)
    paid = [env.step(0)[1] for _ in range(80 - delay)]  # The same sales, since it always makes the same offer.
    HEARD.clear()
    revenue(gym.make(env_id, **settings), kind(), seed)
    assert sum(paid) > 0
    assert in_compare == paid
    assert paid == HEARD


def test_the_last_answer_is_not_paid_for_those_that_the_end_brings_with_it():
    HEARD.clear()
    compare(
        MATCHING, [Listener()], 1, env_kwargs={"arrivals": [[1]] * 8, "probabilities": 1, "delay": 3, "capacity": 9}
    )
    assert HEARD == [1] * 5
