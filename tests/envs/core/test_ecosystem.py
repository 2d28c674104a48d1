"""Other libraries' own ways to use an environment."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from support import ALL_IDS, HOTEL, MATCHING, RECOMMENDATION, SHORT, assert_same, is_allowed, revenue, short_env

from ibol_agents import make
from ibol_envs import load_hotel


@pytest.mark.parametrize("env_id", ALL_IDS)
@pytest.mark.parametrize("masks", ["info", "observation"])
@pytest.mark.parametrize("flatten", [False, True])
def test_masks_are_added_where_asked_and_change_nothing_else(env_id, masks, flatten):
    env, bare = short_env(env_id, masks=masks, flatten=flatten), short_env(env_id, flatten=flatten)
    check_env(env.unwrapped, skip_render_check=True)
    (observation, info), (expected, _) = env.reset(seed=0), bare.reset(seed=0)
    keys = set(info)
    for _ in range(60):
        assert (observation in env.observation_space, set(info)) == (True, keys)
        mask = (info if masks == "info" else observation).pop("action_mask")
        assert mask.dtype == np.int8
        assert_same(mask, env.unwrapped.problem.action_mask(expected))
        assert_same(observation["observation"] if flatten and masks == "observation" else observation, expected)
        action = env.action_space.sample()
        (observation, *_, info), expected = env.step(action), bare.step(action)[0]
    assert revenue(env, make("ibol-ts"), 1) == revenue(bare, make("ibol-ts"), 1)


def test_an_unknown_setting_is_a_value_error_and_a_type_error():
    for kind in (ValueError, TypeError):
        with pytest.raises(kind, match=r"unexpected keyword argument 'frameskip'.*Valid: n_resources"):
            gym.make(MATCHING, frameskip=1)
    with pytest.raises(ValueError, match="Valid: info, observation"):
        gym.make(MATCHING, masks=True)


@pytest.mark.parametrize("env_id", ALL_IDS)
@pytest.mark.parametrize("flatten", [False, True])
def test_torchrl_checks_the_specs_and_collects_a_masked_rollout(env_id, flatten):
    from torchrl.envs import ActionMask, GymEnv, TransformedEnv, check_env_specs

    settings = SHORT[env_id] | ({"stock": 0.3} if "Mixed" in env_id else {"capacity": 2})
    base = GymEnv(env_id, masks="observation", flatten=flatten, categorical_action_encoding=True, **settings)
    check_env_specs(base)
    env, shape = TransformedEnv(base), (*short_env(env_id).action_space.shape, -1)
    if len(shape) > 1:  # For a MultiDiscrete space, TorchRL wants a row for each entry.
        env.append_transform(lambda step: step.set("rows", step["action_mask"].reshape(shape).bool()))
    env.append_transform(ActionMask(mask_key="rows" if len(shape) > 1 else "action_mask"))
    env.set_seed(0)
    rollout = env.rollout(100)
    masks, actions = rollout["action_mask"].numpy().astype(bool), rollout["action"].numpy()
    assert rollout["next", "terminated"][-1] and not masks.all()
    assert all(is_allowed(short_env(env_id).action_space, *pair) for pair in zip(masks, actions, strict=True))


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (MATCHING, {"masks": "info", "horizon": np.int64(30), "capacity": np.arange(1, 6)}),
        (RECOMMENDATION, {"masks": "observation", "probabilities": np.eye(3) / 2, "arrivals": np.arange(30) % 3}),
        (HOTEL, {"horizon": 30, "flatten": True}),
    ],
)
def test_minari_records_infos_and_recovers_the_environment(env_id, settings, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    collector = minari.DataCollector(gym.make(env_id, **settings), record_infos=True)
    earned = [revenue(collector, make("ibol-ts"), seed) for seed in (3, 4)]
    collector.create_dataset("ibol/test-v0", algorithm_name="ibol-ts")
    dataset = minari.load_dataset("ibol/test-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    env.reset(seed=4)
    replayed = [env.step(action) for action in episode.actions]
    assert sum(step[1] for step in replayed) == pytest.approx(earned[1]) and earned[1] > 0
    assert_same(np.array([step[4]["outcome"] for step in replayed]), episode.infos["outcome"][1:])


def test_a_spec_keeps_its_settings_and_writes_any_of_them_to_json(tmp_path):
    (tmp_path / "rooms.csv").write_text("3\n4\n5\n6\n")
    for env_id, settings in [
        (HOTEL, {"hotel": load_hotel(), "capacity": tmp_path / "rooms.csv", "horizon": range(5, 7)}),
        (MATCHING, {"arrivals": np.eye(2, dtype=bool), "rewards": pd.Series([1, 2]), "capacity": [np.int8(1), 2]}),
    ]:
        env = gym.make(env_id, **settings)
        assert list(map(type, env.spec.kwargs.values())) == list(map(type, settings.values()))
        again = gym.make(EnvSpec.from_json(env.spec.to_json()))
        for seed in range(6):
            assert_same(again.reset(seed=seed), env.reset(seed=seed))
            assert_same(again.unwrapped.instance.contexts, env.unwrapped.instance.contexts)
        assert "num_envs" in gym.make_vec(env_id, 2, **settings).spec.to_json()


def test_sb3_evaluates_revenue_behind_normalisation_and_knows_a_time_limit():
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.vec_env import VecNormalize

    from ibol_agents.rl import SB3VecEnv

    envs = SB3VecEnv(HOTEL, 2, seed=np.uint8(255), horizon=60, max_episode_steps=40)
    model = PPO("MultiInputPolicy", envs, n_steps=8, batch_size=16, seed=0)
    returns, lengths = evaluate_policy(model, VecNormalize(envs), 4, deterministic=False, return_episode_rewards=True)
    assert (lengths, min(returns) >= envs.problem.rewards.min()) == ([40] * 4, True)
    envs.reset()
    *_, (_, _, done, infos) = (envs.step(np.zeros((2, 8), int)) for _ in range(40))
    assert done.all() and infos[0]["TimeLimit.truncated"] and infos[0]["terminal_observation"]["context"].any()


def test_a_vector_environment_has_what_skrl_looks_for():
    envs = gym.make_vec(MATCHING, 2, render_mode="ansi")
    envs.reset(seed=0)
    assert (gym.vector.VectorEnv in type(envs).__bases__, envs.call("render")) == (True, envs.render())
