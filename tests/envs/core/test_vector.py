import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from support import ALL_IDS, HOTEL, LOWER_BOUND, MATCHING, NETWORK, RECOMMENDATION, SAMPLES, SHORT, assert_same

import ibol_envs
from ibol_envs.kernels.generators import Generators


@pytest.mark.parametrize("env_id", ALL_IDS)
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"masks": "info", "max_episode_steps": 7},
        {"masks": "observation", "delay": 4},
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


@pytest.mark.parametrize("env_id", ALL_IDS)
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


def test_generators_side_by_side_draw_what_numpys_do():
    def draws(rng):
        return (
            rng.integers(5, 3 * 10**9),  # Wide enough to be rejected often.
            rng.uniform([0.1, 0.2], [0.3, 5.0], (3, 2)),
            rng.permutation(np.arange(70) / 2),
            rng.integers(7, 8),
            rng.integers(0, 12),
        )

    seeds = np.array([0, 1, 2**32, 2**64 - 1, *np.random.default_rng(0).bit_generator.random_raw(200)], np.uint64)
    together = draws(Generators.seeded(seeds))
    for row, seed in enumerate(seeds):
        assert_same(tuple(drawn[row] for drawn in together), draws(np.random.default_rng(seed)))


@pytest.mark.parametrize(
    ("env_id", "settings", "together"),
    [
        (MATCHING, {"n_resources": 70, "horizon": 4}, True),
        (MATCHING, {"arrivals": [[1, 0], [1, 1]], "probabilities": 0.5}, True),
        (MATCHING, {"arrivals": "bursts", "horizon": (2, 5), "order": "shuffled"}, True),
        (MATCHING, {"horizon": 4, "probabilities": lambda rng, shape: rng.beta(1, 2, shape)}, False),
        (RECOMMENDATION, {"arrivals": "triangular", "horizon": 5}, True),
        (HOTEL, {"horizon": (3, 6), "uncertainty": 4}, True),
        (HOTEL, {"horizon": 5, "hotel": SAMPLES / "hotel-v1.json"}, True),
        (NETWORK, {"horizon": 5, "reveal_horizon": True}, True),
    ],
)
def test_rows_drawn_together_are_the_single_environments_episodes(env_id, settings, together, monkeypatch):
    monkeypatch.setattr("ibol_envs.core.restarts._MOST_WORDS", 150)
    envs, seeds = gym.make_vec(env_id, 5, **settings), [3, 2**64 + 1, 2**40, 0, 3]
    singles = [gym.make(env_id, **settings).unwrapped for _ in seeds]
    assert envs.scenario.draws_rows is together
    for given in (seeds, [None] * 5, [None, 8, None, None, None]):
        envs.reset(seed=given)
        for single, seed, ours in zip(singles, given, envs.instances, strict=True):
            single.reset(seed=seed)
            theirs = single.instance
            assert (type(ours), ours.key, ours.problem.horizon) == (type(theirs), theirs.key, theirs.problem.horizon)
            assert_same((ours.words, ours.truth), (theirs.words, theirs.truth))
