import json
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize
from support import (
    ALLOCATION,
    HOTEL,
    IDS,
    MATCHING,
    MIXED,
    NETWORK,
    RECOMMENDATION,
    SAMPLES,
    SEQUENTIAL,
    SHORT,
    assert_same,
    revenue,
    short_env,
)

from ibol_agents import compare, from_policy, from_sb3, load_results, make, stress
from ibol_agents.arena.planning.seeds import episode_seeds
from ibol_agents.learned.policy_file import load_policy, shipped_policy
from ibol_agents.learned.recipes import new_model
from ibol_agents.rl import SB3VecEnv, SharedPolicy, train
from ibol_agents.training import gradient
from ibol_agents.training.training_env import TrainingEnv

TINY = {"horizon": 30}
BRIEF = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}


@pytest.mark.parametrize("env_id", IDS)
def test_the_vec_env_equals_sb3s_own(env_id):
    ours, theirs = SB3VecEnv(env_id, 2, seed=3, **SHORT[env_id]), DummyVecEnv([lambda: short_env(env_id)] * 2)
    theirs.seed(3)
    assert_same(ours.reset(), dict(theirs.reset()))
    total = 0.0
    for t in range(1, 130):
        assert_same(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        actions = np.array([ours.action_space.sample() for _ in range(2)])
        (*step, infos), (observations, *rest, expected) = ours.step(actions), theirs.step(actions)
        assert_same(tuple(step), (dict(observations), *rest))
        assert_same({key: infos[1][key] for key in expected[1]}, expected[1])
        total += step[1][1]
        if t == 60:
            assert (infos[1]["episode"]["r"], infos[1]["episode"]["l"]) == (pytest.approx(total, rel=1e-5), 60)


def predicted_revenue(model, env, seed, normalizer=None):
    """SB3's own way to play an episode."""
    observation, _ = env.reset(seed=seed)
    state, total, terminated, first = None, 0.0, False, True
    while not terminated:
        masks = {"action_masks": env.unwrapped.action_masks()} if isinstance(model, MaskablePPO) else {}
        seen = normalizer.normalize_obs(observation) if normalizer else observation
        action, state = model.predict(seen, state, np.array([first]), deterministic=True, **masks)
        observation, reward, terminated, _, _ = env.step(action)
        total, first = total + reward, False
    return total


@pytest.mark.parametrize(
    ("env_id", "settings", "build"),
    [
        (MATCHING, {}, lambda env: MaskablePPO("MultiInputPolicy", env, **BRIEF)),
        (MATCHING, {}, lambda env: PPO("MultiInputPolicy", VecNormalize(env), **BRIEF)),
        (
            RECOMMENDATION,
            {"flatten": True},
            lambda env: DQN("MlpPolicy", env, learning_starts=16, buffer_size=500, seed=0),
        ),
        (
            HOTEL,
            {},
            lambda env: RecurrentPPO("MultiInputLstmPolicy", env, policy_kwargs={"lstm_hidden_size": 8}, **BRIEF),
        ),
        (HOTEL, {}, lambda env: MaskablePPO(SharedPolicy, env, policy_kwargs={"problem": env.problem}, **BRIEF)),
        (MATCHING, {}, lambda env: PPO("MultiInputPolicy", gym.make(MATCHING, **TINY), **BRIEF)),
        (MATCHING, {"masks": "observation", "flatten": True}, lambda env: PPO("MultiInputPolicy", env, **BRIEF)),
        (MATCHING, {}, lambda env: A2C("MultiInputPolicy", env, seed=0)),
        (MATCHING, {}, lambda env: TRPO("MultiInputPolicy", env, n_steps=16, batch_size=16, seed=0)),
        (MATCHING, {}, lambda env: QRDQN("MultiInputPolicy", env, learning_starts=16, buffer_size=500, seed=0)),
        (
            MATCHING,
            {"flatten": True},
            lambda env: ARS("LinearPolicy", SB3VecEnv(MATCHING, flatten=True, **TINY), n_delta=2, seed=0),
        ),
    ],
    ids=["masked", "normalised", "dqn", "recurrent", "shared", "plain", "mask observed", "a2c", "trpo", "qrdqn", "ars"],
)
def test_a_model_trains_and_plays_in_batches_as_it_does_alone(env_id, settings, build, tmp_path):
    model = build(SB3VecEnv(env_id, 4, **TINY, **settings))
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).clone()
    model.learn(128)
    assert not torch.equal(before, torch.nn.utils.parameters_to_vector(model.policy.parameters()))
    model.save(tmp_path / "model.zip")
    normalizer, env = model.get_vec_normalize_env(), gym.make(env_id, **TINY, **settings)
    agents = {"held": from_sb3(model), "saved": from_sb3(tmp_path / "model.zip", normalizer=normalizer)}
    for row in compare(env_id, agents, 3, env_kwargs=TINY).episodes.itertuples():
        assert (
            row.revenue == predicted_revenue(model, env, row.seed, normalizer) == revenue(env, agents["held"], row.seed)
        )
    with pytest.raises(ValueError, match="training settings"):
        compare(ALLOCATION, [agents["held"]], 1)


@pytest.mark.parametrize(
    ("trained", "message"),
    [
        (
            lambda: gym.make(MATCHING, reveal_horizon=True),
            r"expects the field 'time_left' \(see reveal_horizon\)\. Use",
        ),
        (lambda: gym.make(MATCHING, n_arms=2), r"'estimates' has shape \(10,\), and here \(25,\).*Discrete\(11\)"),
        (
            lambda: gym.wrappers.NormalizeObservation(gym.make(MATCHING, flatten=True)),
            r"lies in Box\(-inf.*from_policy",
        ),
        (
            lambda: gym.wrappers.FrameStackObservation(gym.make(MATCHING, flatten=True), 2),
            r"shape \(2, 70\), and here \(70,",
        ),
    ],
)
def test_a_refusal_says_what_differs(trained, message):
    env = trained()
    model = PPO("MultiInputPolicy" if isinstance(env.observation_space, gym.spaces.Dict) else "MlpPolicy", env)
    with pytest.raises(ValueError, match=message):
        compare(MATCHING, [from_sb3(model)], 1)


def test_a_model_that_has_lost_its_normalisation_is_refused(tmp_path):
    PPO("MultiInputPolicy", VecNormalize(SB3VecEnv(MATCHING, 2, **TINY)), **BRIEF).learn(32).save(
        tmp_path / "model.zip"
    )
    with pytest.raises(ValueError, match="normalizer"):
        from_sb3(tmp_path / "model.zip")


@pytest.mark.parametrize("rows", [1, 4])
def test_the_shared_policy_refuses_normalised_observations_and_takes_normalised_rewards(rows):
    def trained(**options):
        envs = SB3VecEnv(MATCHING, rows, **TINY)
        return MaskablePPO(
            SharedPolicy, VecNormalize(envs, **options), policy_kwargs={"problem": envs.problem}, **BRIEF
        ).learn(64)

    with pytest.raises(ValueError, match="norm_obs=False"):
        trained()
    assert compare(MATCHING, [from_sb3(trained(norm_obs=False))], 2, env_kwargs=TINY).episodes["revenue"].all()


def test_sampled_actions_follow_the_episodes_seed_whatever_the_batch():
    agent = from_sb3(MaskablePPO("MultiInputPolicy", SB3VecEnv(HOTEL, 2, **TINY), **BRIEF), deterministic=False)
    episodes = compare(HOTEL, [agent], 130, env_kwargs=TINY).episodes
    assert episodes["revenue"].nunique() > 20
    for row in episodes.iloc[[0, 77, 129]].itertuples():
        assert revenue(gym.make(HOTEL, **TINY), agent, row.seed, row.agent_seed) == row.revenue


def test_masks_reach_maskable_ppo_from_subprocesses():
    envs = SubprocVecEnv([lambda: gym.make(f"ibol_envs:{MATCHING}", **TINY)] * 2, start_method="fork")
    model = MaskablePPO("MultiInputPolicy", envs, **BRIEF).learn(32)
    envs.close()
    masks, actions = model.rollout_buffer.action_masks, model.rollout_buffer.actions.astype(int)
    assert np.take_along_axis(masks, actions, -1).all()
    assert not masks.all()


def first_rewards(gamma, hindsight, settings):
    env, rewards = TrainingEnv(MATCHING, 1, gamma, hindsight, **settings), []
    for action in range(3):
        env.seed(0), env.reset()
        rewards.append(env.step(np.array([action]))[1][0])
    return np.array(rewards)


def test_the_training_reward_is_expected_revenue_less_a_term_that_no_action_changes():
    settings = {"probabilities": [[0.2, 0.5]], "rewards": 2, "capacity": 1, "arrivals": [[1]] * 400}
    unit = 2 / 400 / (1 - 0.75) ** 0.5  # OPT a customer, over the discount's scale.
    assert first_rewards(0.75, False, settings) * unit == pytest.approx([0.4 - 1, 0, -1], rel=1e-5)


def test_with_hindsight_a_scarce_unit_is_charged_its_bid_price(monkeypatch):
    monkeypatch.setattr("ibol_agents.training.training_env._OPTIMISM", 0.0)
    settings = {"probabilities": 1, "n_arms": 1, "rewards": [2, 1], "capacity": [1, 900], "arrivals": [[1, 1]] * 400}
    assert first_rewards(0.0, True, settings) * 401 / 400 == pytest.approx([0, 0.95 - 1, 0.95 - 2], abs=1e-5)


@pytest.mark.parametrize(
    ("env_id", "family"), [(MATCHING, "matching"), (RECOMMENDATION, "recommendation"), (HOTEL, "hotel")]
)
@pytest.mark.parametrize("other_market", [False, True])
def test_the_compiled_network_plays_as_pytorch_does(env_id, family, other_market):
    prices = {"fares": [[9, 99], [50, 60], [5, 200], [70, 71]]} if env_id == HOTEL else {"rewards": [1, 2, 3, 5, 8]}
    played = {"horizon": 200} | (prices | {"capacity": 33} if other_market else {})
    env, policy = SB3VecEnv(env_id, 2, horizon=200), shipped_policy(family)
    model = MaskablePPO(SharedPolicy, env, policy_kwargs={"problem": env.problem}, **BRIEF)
    model.policy.networks.actor.load_state_dict({name: torch.tensor(array) for name, array in policy.arrays.items()})
    revenues = compare(env_id, ["ppo", from_sb3(model)], 8, env_kwargs=played).episodes["revenue"].to_numpy()
    assert (revenues[:8] == revenues[8:]).sum() >= 7  # Rounding may tip a near tie.
    assert policy.header["command"].startswith(f"ibol train {env_id.replace('-', 'Mixed-')} ")


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        *((MATCHING, {}), (MATCHING, {"horizon": 1000}), (MATCHING, {"n_resources": 12, "n_arms": 3})),
        *((RECOMMENDATION, {}), (MIXED[0], {"stream": "tests"}), (MIXED[1], {"stream": "tests"})),
    ],
)
def test_the_shipped_policy_beats_lazyucb(env_id, settings):
    assert (
        compare(env_id, ["ppo", "ibol-lazyucb"], 25, env_kwargs=settings)
        .summary("ibol-lazyucb")
        .loc["ppo", "difference_low"]
        > 0
    )


def test_the_shipped_policy_heeds_prices_far_apart():
    settings = {"rewards": [1, 0.5, 0.25, 0.1, 0.05], "capacity": 3000}
    assert compare(MATCHING, ["ppo"], 20, env_kwargs=settings).summary().loc["ppo", "low"] > 0.9


def test_a_policy_trained_on_the_truth_is_marked_wherever_it_is_ranked(ibol, tmp_path):
    mine = from_policy(lambda observations, masks: masks.argmax(axis=1))
    mine.trained_on_truth = True
    agents = {"ppo": "ppo", "mine": mine, "learned": "ibol-learned"}
    compare(MATCHING, agents, 2, env_kwargs=TINY, out=tmp_path / "results")
    marked = load_results(tmp_path / "results").summary()["trained_on_truth"]
    assert marked.to_dict() == {"ppo": True, "mine": True, "learned": False}
    _, out, _ = ibol("compare", "--set", "horizon=30", "--episodes", 2, "-a", "ppo", "-a", "ibol-learned")
    assert ("ppo‡" in out, "learned‡" in out) == (True, False)
    _, out, _ = ibol("benchmark", "-a", "ppo", "--quick", "--env", MIXED[0], "--out", tmp_path, "--jobs", 1)
    assert ("ppo‡" in out, "‡ was trained" in out) == (True, True)
    assert r"ppo$\ddagger$" in (tmp_path / "summary.tex").read_text()


@pytest.mark.parametrize("reward", ["realised", "expected"])
def test_a_model_is_marked_if_its_environment_pays_expected_rewards(reward):
    for envs in (gym.make(MATCHING, reward=reward), VecNormalize(SB3VecEnv(MATCHING, 2, reward=reward))):
        assert from_sb3(PPO("MultiInputPolicy", envs, **BRIEF)).trained_on_truth == (reward == "expected")


def test_the_flat_ppo_plays_and_resumes_with_its_normalisation(tmp_path, monkeypatch):
    def trained(steps):
        train(MATCHING, tmp_path / "p", algo="ppo-mlp", steps=steps, env_kwargs=TINY, checkpoints=1, eval_episodes=2)
        return load_policy(tmp_path / "p")

    models = []
    monkeypatch.setattr(gradient, "new_model", lambda *arguments: models.append(new_model(*arguments)) or models[-1])
    first = trained(4096)
    assert_same(trained(4096).arrays, first.arrays)
    assert first.arrays["observation_mean"][5:10] == pytest.approx(0.5, abs=0.05)  # Half accept each resource.
    agents = {"file": make("ppo", path=tmp_path / "p"), "model": from_sb3(models[0], deterministic=False)}
    revenues = compare(MATCHING, agents, 20, env_kwargs=TINY).episodes["revenue"].tolist()
    assert (revenues[:20], sum(revenues) > 0) == (revenues[20:], True)


@pytest.mark.parametrize("env_id", [SEQUENTIAL, NETWORK])
def test_the_flat_ppo_trains_on_other_models(env_id, tmp_path):
    curve = train(env_id, tmp_path / "p", algo="ppo-mlp", steps=1, env_kwargs=TINY, checkpoints=1, eval_episodes=2)
    assert curve.points[-1]["ratio"] > 0


def test_the_shipped_policy_is_near_thompson_on_the_hotel():
    assert compare(HOTEL, ["ppo", "ibol-ts"], 200).summary("ibol-ts").loc["ppo", "difference_low"] > -0.02


def test_training_learns_resumes_and_draws_its_curve(ibol, tmp_path):
    out = tmp_path / "policy.npz"
    command = [
        "train",
        RECOMMENDATION,
        "--set",
        "horizon=100",
        "--set",
        "probabilities=[[0.9,0.05,0.05]]",
        "--set",
        "capacity=100",
    ]
    command += ["--set", "rewards=1", "--out", out, "--checkpoints", 1, "--eval-episodes", 4]
    assert ibol(*command, "--steps", 10_240)[0] == 0
    status, _, err = ibol(*command, "--steps", 20_480)
    curve = np.loadtxt(f"{out}.curve.csv", delimiter=",", skiprows=1)
    assert (status, "Resuming" in err, curve[:, 0].tolist()) == (0, True, [0, 10_240, 20_480])
    assert curve[-1, 1] > 0.8
    assert (tmp_path / "policy.npz.curve.png").read_bytes().startswith(b"\x89PNG")
    assert load_policy(out).header["steps"] == 20_480
    status, _, err = ibol(*command, "--seed", 1)
    assert (status, "another run" in err) == (2, True)


@pytest.mark.parametrize("algo", ["ppo-mlp", "dqn", "recurrent-ppo"])
def test_flat_policies_are_saved_without_pickle_and_can_be_stressed(algo, tmp_path):
    curve = train(HOTEL, tmp_path / "p", algo=algo, steps=128, env_kwargs=TINY, checkpoints=1, eval_episodes=2)
    spec = f"ppo:path={tmp_path / 'p'}"
    assert compare(HOTEL, [spec], 2, 4000, TINY).summary()["ratio"].iloc[0] == curve.points[-1]["ratio"]
    assert len(stress(HOTEL, spec, TINY, budget=5, search_episodes=1, episodes=2).contexts) == 30


def test_a_policy_trains_with_a_delay_and_scores_as_its_curve_says(tmp_path):
    late = TINY | {"delay": 9}
    curve = train(MATCHING, tmp_path / "p", steps=128, env_kwargs=late, checkpoints=1, eval_episodes=2)
    results = compare(MATCHING, [f"ppo:path={tmp_path / 'p'}"], 2, 4000, late)
    assert results.summary()["ratio"].iloc[0] == curve.points[-1]["ratio"] > 0


@pytest.mark.parametrize(("policy", "flatten"), [("MultiInputPolicy", False), ("MlpPolicy", True)])
def test_a_model_that_was_trained_without_a_delay_plays_blind_to_pending(policy, flatten):
    instant, late = gym.make(RECOMMENDATION, **TINY), TINY | {"delay": 9}
    blind = gym.wrappers.FilterObservation(gym.make(RECOMMENDATION, **late), list(instant.observation_space))
    instant, blind = (gym.wrappers.FlattenObservation(env) if flatten else env for env in (instant, blind))
    model = PPO(policy, instant, **BRIEF)
    rows = compare(RECOMMENDATION, [from_sb3(model)], 4, env_kwargs=late).episodes
    assert rows["revenue"].tolist() == [predicted_revenue(model, blind, seed) for seed in rows["seed"]]
    assert rows["revenue"].any()


@pytest.mark.parametrize("version", [1, 2])
def test_stored_policies_play_as_they_did(version):
    expected = json.loads((SAMPLES / f"policy-v{version}-revenues.json").read_text())
    for name, revenues in expected.items():
        # Each had its episode's own seed, which matters to the one that samples.
        env, agent = gym.make(RECOMMENDATION, **TINY), make("ppo", path=SAMPLES / name)
        assert [revenue(env, agent, seed) for seed in episode_seeds(0, 3).tolist()] == pytest.approx(revenues)


def test_stored_policies_of_version_3_do_too():
    for name, (env_id, revenues) in json.loads((SAMPLES / "policy-v3-revenues.json").read_text()).items():
        results = compare(env_id, [f"ibol-learned:path={SAMPLES / name}"], 3, env_kwargs={"horizon": 300})
        assert results.episodes["revenue"].tolist() == pytest.approx(revenues)


def test_a_damaged_policy_is_refused_unless_its_weights_are_whole(tmp_path):
    content, whole = (SAMPLES / "policy-v2-cma.npz").read_bytes(), load_policy(SAMPLES / "policy-v2-cma.npz")
    refused = 0
    for place in range(0, len(content), 5):
        (tmp_path / "p").write_bytes(content[:place] + bytes([content[place] ^ 255]) + content[place + 1 :])
        try:
            assert_same(
                make("ibol-learned", path=tmp_path / "p").oracle.policies["recommendation", False].arrays, whole.arrays
            )
        except ValueError:
            refused += 1
    assert refused > 400
    flat = load_policy(SAMPLES / "policy-v2-ppo-mlp.npz")
    with pytest.raises(ValueError, match="Train it again"):
        make("ppo", path=flat._replace(arrays={}))


def test_a_newer_or_a_pickled_policy_is_refused(tmp_path):
    np.savez(tmp_path / "newer.npz", header=json.dumps({"format": "ibol-policy", "version": 4}))
    np.savez(tmp_path / "pickled.npz", header=np.array([{}], object))
    for name, message in [("newer.npz", "Upgrade"), ("pickled.npz", "not a policy")]:
        with pytest.raises(ValueError, match=message):
            make("ppo", path=tmp_path / name)


def test_without_the_extra_train_says_how_to_get_it_and_compare_leaves_ppo_out(ibol, monkeypatch, tmp_path):
    arguments = ["compare", "--set", "horizon=20", "--episodes", 1]
    assert "ppo" in ibol(*arguments)[1]
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    assert "ppo" not in ibol(*arguments)[1]
    status, _, err = ibol("train", MATCHING, "--out", tmp_path / "p")
    assert (status, 'pip install ".[rl]"' in err) == (2, True)


def test_each_row_has_its_own_problem_and_spaces_as_in_sb3s_own():
    ours = SB3VecEnv("IBOLMatchingMixed-v0", 3, horizon=60)
    theirs = DummyVecEnv([lambda: gym.make("IBOLMatchingMixed-v0", horizon=60)] * 3)
    for started in (False, True):
        for envs in (ours, theirs) * started:
            envs.seed(5)
            envs.reset()
        rewards = [
            [problem.rewards.tolist() for problem in envs.get_attr("problem", [2, 0])] for envs in (ours, theirs)
        ]
        assert rewards[0] == rewards[1]
    assert rewards[0][0] != rewards[0][1]
    assert ours.get_attr("action_space") == theirs.get_attr("action_space")
