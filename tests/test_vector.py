import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from support import IDS, LOWER_BOUND, MATCHING, SHORT, assert_same

import ibol_envs


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_it_equals_single_environments_across_autoresets(env_id, mode):
    settings = (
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
        assert_same(ours[:4], theirs[:4])
        assert_same({key: ours[4][key] for key in theirs[4]}, theirs[4])
        episodes += ours[2]
        if mode is AutoresetMode.DISABLED and ours[2].any():
            assert_same(native.reset(options={"reset_mask": ours[2]}), singles.reset(options={"reset_mask": ours[2]}))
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
