import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from support import IDS, LOWER_BOUND, MATCHING, SHORT, assert_same

import ibol_envs


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"masks": "info", "max_episode_steps": 7},
        {"masks": "observation"},
        {"masks": "observation", "flatten": True},
    ],
)
def test_it_equals_single_environments_across_autoresets(env_id, mode, more):
    settings = more | (
        {"n_resources": 3, "capacity": 2} if env_id == LOWER_BOUND else {"horizon": (1, 12), "reveal_horizon": True}
    )
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    singles = gym.make_vec(env_id, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **settings)
    assert isinstance(native, ibol_envs.IBOLVectorEnv)
    assert (native.observation_space, native.action_space) == (singles.observation_space, singles.action_space)
    assert_same(native.reset(seed=7), singles.reset(seed=7))
    native.action_space.seed(0)
    episodes = 0
    for t in range(60):
        assert_same(native.action_masks(), np.array(singles.call("action_masks")))
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        assert_same(ours, theirs)
        episodes += (ended := ours[2] | ours[3])
        if mode is AutoresetMode.DISABLED and ended.any():
            assert_same(native.reset(options={"reset_mask": ended})[0], singles.reset(options={"reset_mask": ended})[0])
        native = copy.deepcopy(native) if t == 30 else native
    assert (episodes >= 3).all()


def test_episode_statistics_count_each_customer_once():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(
        gym.make_vec(MATCHING, 2, horizon=5, probabilities=1, capacity=9, arrivals="triangular")
    )
    envs.reset(seed=0)
    for _ in range(18):
        envs.step(np.zeros(2, int))
    assert (list(envs.length_queue), list(envs.return_queue)) == ([5] * 6, [5] * 6)


def test_misuse_is_named():
    envs = gym.make_vec(MATCHING, 2, horizon=1, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    envs.reset(seed=[1, None])
    for actions in ([0], [0, 26], [0.0, 1.0]):
        with pytest.raises(ValueError, match="action"):
            envs.step(actions)
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step([0, 0])
    with pytest.raises(ValueError, match="num_envs"):
        gym.make_vec(MATCHING, 100_000)


@pytest.mark.parametrize("env_id", IDS)
def test_flat_observations_and_rendering(env_id):
    settings = SHORT[env_id] | {"flatten": True, "render_mode": "ansi"}
    envs, single = gym.make_vec(env_id, 2, **settings), gym.make(env_id, **settings)
    assert_same(envs.reset(seed=0)[0][1], single.reset(seed=1)[0])
    assert envs.render()[1] == single.render()


def test_reset_replays_one_instance_or_one_for_each_row():
    single, envs = gym.make(MATCHING, horizon=20, flatten=True), gym.make_vec(MATCHING, 2, horizon=20, flatten=True)
    for listed in (False, True):
        single.reset(seed=5)
        given = single.unwrapped.instance
        envs.reset(seed=0, options={"instance": [None, given] if listed else given})
        assert [instance is given for instance in envs.instances] == [not listed, True]
        for action in range(20):
            assert_same(envs.step([action] * 2)[0][1], single.step(action)[0])
    for bad in ([given], gym.make(MATCHING, horizon=20, rewards=2).unwrapped.scenario.replay(0)):
        with pytest.raises(ValueError, match="instance"):
            envs.reset(options={"instance": bad})


@pytest.mark.parametrize("kind", [np.int64, np.uint8, np.int32, np.uint64, np.array])
def test_any_numpy_integer_is_a_seed(kind):
    single, envs = gym.make(MATCHING), gym.make_vec(MATCHING, 3)
    assert_same(single.reset(seed=kind(255)), single.reset(seed=255))
    assert_same(envs.reset(seed=kind(255)), envs.reset(seed=255))
    assert_same(envs.reset(seed=np.arange(255, 258)), envs.reset(seed=255))
