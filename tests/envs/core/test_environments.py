"""The contract that every registered environment keeps."""

import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import ALL_IDS, HOTEL, LOWER_BOUND, MATCHING, RECOMMENDATION, assert_same, short_env, steps

import ibol_agents
import ibol_envs

every_id = pytest.mark.parametrize("env_id", ALL_IDS)


@every_id
@pytest.mark.parametrize("settings", [{}, {"flatten": True, "reveal_horizon": True}])
def test_checkers_pass_without_a_warning(env_id, settings):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, **settings).unwrapped)
        check_for_sb3(gym.make(env_id, **settings))


@every_id
@pytest.mark.parametrize("capacity", [1, 10**9])
def test_observations_stay_in_their_space_and_only_the_last_customer_terminates(env_id, capacity):
    env = short_env(env_id) if env_id == LOWER_BOUND else short_env(env_id, capacity=capacity, reveal_horizon=True)
    assert env.reset(seed=0)[0] in env.observation_space
    env.action_space.seed(0)
    for customer in range(1, 61):
        observation, _, terminated, truncated, _ = env.step(env.action_space.sample())
        assert observation in env.observation_space
        assert (terminated, truncated) == (customer == 60, False)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.unwrapped.problem.pass_action)


@every_id
def test_a_shorter_time_limit_only_truncates(env_id):
    env = short_env(env_id, max_episode_steps=3)
    env.reset(seed=0)
    assert [env.step(env.unwrapped.problem.pass_action)[2:4] for _ in range(3)] == [(False, False)] * 2 + [
        (False, True)
    ]


@pytest.mark.parametrize("env_id", [env_id for env_id in ALL_IDS if "Network" not in env_id])
def test_rewards_stock_and_masks_follow_the_outcomes(env_id):
    env = short_env(env_id) if env_id == LOWER_BOUND else short_env(env_id, capacity=2)
    env.reset(seed=3)
    problem = env.unwrapped.problem
    left = problem.capacities.copy()
    for observation, _, reward, outcome in steps(env, ibol_agents.make("random"), 3):
        np.testing.assert_allclose(observation["inventory"], left / problem.capacities, rtol=1e-6)
        paid = outcome * (left[problem.resource_of] > 0)
        assert reward == pytest.approx(paid @ problem.rewards)
        np.subtract.at(left, problem.resource_of, paid)
    assert (left == 0).any()


@every_id
def test_the_environments_mask_is_the_problems(env_id):
    env = short_env(env_id)
    observation, _ = env.reset(seed=0)
    for _ in range(60):
        assert_same(env.get_wrapper_attr("action_masks")(), env.unwrapped.problem.action_mask(observation))
        observation = env.step(env.action_space.sample())[0]


def test_the_sale_of_the_last_unit_masks_it_and_playing_it_earns_nothing():
    env = gym.make(
        MATCHING, arrivals=[[1, 1], [1, 1], [0, 1], [1, 0]], n_arms=1, capacity=1, probabilities=1, rewards=[3, 5]
    )
    env.reset(seed=0)
    assert env.step(0)[1] == 3
    assert env.unwrapped.action_masks().tolist() == [False, True, True]
    _, reward, _, _, info = env.step(0)
    assert (reward, info["outcome"].tolist()) == (0, [1, 0])
    observation, reward, _, _, info = env.step(0)
    assert (reward, info["outcome"].tolist()) == (0, [0, 0])
    assert observation["uncertainty"] == pytest.approx([3**-0.5, 1])  # The incompatible customer was no trial.
    assert observation["estimates"].tolist() == [1, 0]
    assert env.unwrapped.action_masks().tolist() == [False, False, True]


@every_id
@pytest.mark.parametrize("action", [-1, 10**6, 0.5, None, "0", [0] * 99, [7] * 8, [0.0, 0.5]])
def test_an_action_outside_the_space_raises_and_loses_nothing(env_id, action):
    env, twin = short_env(env_id), short_env(env_id)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    good = env.action_space.sample()
    assert_same(env.step(good), twin.step(good))


@every_id
def test_flat_observations_are_gymnasiums_flattening(env_id):
    flat, nested = short_env(env_id, flatten=True), gym.wrappers.FlattenObservation(short_env(env_id))
    assert_same(flat.reset(seed=2), nested.reset(seed=2))
    for _ in range(20):
        action = flat.action_space.sample()
        assert_same(flat.step(action), nested.step(action))


def test_luck_is_drawn_per_customer_and_not_per_action():
    def sales(probabilities, passing):
        env = gym.make(RECOMMENDATION, probabilities=[probabilities], horizon=4000, capacity=10**6)
        env.reset(seed=0)
        return np.array([env.step(2 if t < passing else 0)[1] > 0 for t in range(4000)])

    rare, common = sales([0.2, 0.5], 0), sales([0.6, 0.5], 0)
    assert (rare.mean(), common.mean()) == pytest.approx((0.2, 0.6), abs=0.025)
    assert (common | ~rare).all()
    assert_same(sales([0.2, 0.9], 100)[100:], rare[100:])


def test_the_horizon_is_hidden_unless_revealed():
    hidden, told = gym.make(MATCHING, horizon=(10, 15)), gym.make(MATCHING, horizon=(10, 15), reveal_horizon=True)
    lengths = set()
    for seed in range(60):
        assert "time_left" not in hidden.reset(seed=seed)[0]
        told.reset(seed=seed)
        horizon = len(hidden.unwrapped.instance.contexts)
        assert (hidden.unwrapped.problem.horizon, told.unwrapped.problem.horizon) == (None, horizon)
        assert told.step(0)[0]["time_left"] == pytest.approx(1 - 1 / horizon)
        lengths.add(horizon)
    assert lengths == set(range(10, 16))
    assert gym.make(MATCHING, horizon=[100, 300]).unwrapped.problem.capacities.tolist() == [16] * 5


def test_a_new_process_repeats_a_seed_and_imports_no_heavy_library():
    script = """
import sys, numpy, gymnasium
numpy.random.seed(99)
for env_id in sys.argv[1:]:
    env = gymnasium.make("ibol_envs:" + env_id)
    env.reset(seed=5)
    print(env.unwrapped.instance.contexts.sum(), env.unwrapped.instance.parameters.sum(), env.unwrapped.instance.key)
print([m for m in ("pandas", "matplotlib", "typer", "rich", "PIL", "torch", "ibol_agents") if m in sys.modules])
"""
    lines = subprocess.run([sys.executable, "-c", script, *ALL_IDS], capture_output=True, text=True, check=True).stdout
    instances = [gym.make(env_id).unwrapped.scenario.replay(5) for env_id in ALL_IDS]
    assert lines.splitlines() == [*(f"{i.contexts.sum()} {i.parameters.sum()} {i.key}" for i in instances), "[]"]


@every_id
def test_every_setting_is_explained(env_id):
    kind = ibol_envs.ENVIRONMENTS[env_id]
    assert set(kind.defaults()) == {
        *kind.settings,
        "flatten",
        "render_mode",
        "masks",
        "reward",
        "delay",
        "history",
        "estimates",
        "pending",
    }


@every_id
def test_rendering_shows_the_episode(env_id):
    text, picture = short_env(env_id, render_mode="ansi"), short_env(env_id, render_mode="rgb_array")
    text.reset(seed=0), picture.reset(seed=0)
    first, total = picture.render(), 0.0
    for _ in range(30):
        action = text.action_space.sample()
        total += text.step(action)[1]
        picture.step(action)
    for part in ("Customer 30", "Offer: ", f"Revenue: {total:,.2f}", f"/{text.unwrapped.problem.capacities[0]}"):
        assert part in text.render()
    frame = picture.render()
    assert (frame.shape, frame.dtype) == (first.shape, np.uint8)
    assert (frame != first).any()


def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(gym.make(HOTEL, horizon=5, render_mode="rgb_array"), str(tmp_path / "videos"))
    assert len(list(steps(env, ibol_agents.make("random"), 0))) == 5
    env.close()
    (video,) = (tmp_path / "videos").glob("*.mp4")
    assert video.stat().st_size > 1000
