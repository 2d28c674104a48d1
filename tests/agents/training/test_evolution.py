"""ibol train --algo cma."""

import shlex

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from support import MATCHING, MIXED, RECOMMENDATION

from ibol_agents import LearnedIndex, LearnedPotential, compare, make
from ibol_agents.arena.playing.episode import play_compiled
from ibol_agents.learned.policy_file import load_policy, shipped_policy
from ibol_agents.rl import train
from ibol_agents.training import evolution
from ibol_agents.training.candidates import Candidates

SMALL = {"horizon": 100}
GENERATION = 32 * 8 * 100


@pytest.fixture(autouse=True)
def small_generations(monkeypatch):
    monkeypatch.setattr(evolution, "_CUSTOMERS", 800)


def trained(path, generations, env_id=MIXED[0], settings=SMALL, **options):
    options = {"checkpoints": 1, "eval_episodes": 2} | options
    train(env_id, path, algo="cma", steps=generations * GENERATION, env_kwargs=settings, **options)
    return load_policy(path)


def weights(policy):
    return [array.tolist() for array in policy.arrays.values()]


@pytest.mark.parametrize(("env_id", "family"), [(MATCHING, "matching"), (RECOMMENDATION, "recommendation")])
def test_a_candidate_earns_what_the_agent_would_in_law(env_id, family):
    policy, scenario = shipped_policy(f"cma-{family}"), gym.make(env_id, horizon=60, capacity=30).unwrapped.scenario
    twice = {name: np.array([array, array]) for name, array in policy.arrays.items()}
    candidates, instances = Candidates(policy, twice, False), [scenario.replay(seed) for seed in range(3000)]
    first, second = np.array([candidates.revenues(instance) for instance in instances]).T
    agent = make("ibol-learned")
    played = np.array([play_compiled(agent, instance, 0).revenue for instance in instances])
    assert first.tolist() == second.tolist()
    assert stats.ttest_rel(first, played).pvalue > 0.001
    assert first.std() == pytest.approx(played.std(), rel=0.07)


@pytest.mark.parametrize("delay", [0, 40])
def test_where_nothing_is_left_to_luck_a_candidate_earns_just_what_the_agent_does(delay):
    settings = {"probabilities": np.eye(5)[[0, 1, 1, 4, 2]], "rewards": [1, 2, 3, 4, 5], "horizon": 300, "delay": delay}
    instance, policy = gym.make(MATCHING, **settings).unwrapped.scenario.replay(0), shipped_policy("cma-matching")
    both = {
        part.role: np.array([policy.arrays[part.role], part.shape.zeros()]) for part in (LearnedPotential, LearnedIndex)
    }
    expected = [play_compiled(make("ibol-learned", trained=part), instance, 0).revenue for part in ("both", "none")]
    assert Candidates(policy, both, False).revenues(instance).tolist() == expected


@pytest.mark.parametrize("delay", [0, 40])
def test_with_features_a_candidate_earns_just_what_the_agent_does(delay):
    instance = gym.make("IBOLContextualMixed-v0", horizon=300, delay=delay).unwrapped.scenario.replay(0)
    policy = shipped_policy("cma-contextual")
    rows = {name: np.array([array, 0 * array, array]) for name, array in policy.arrays.items()}
    agents = (make("ibol-learned-linucb", trained=part) for part in ("both", "none", "both"))
    expected = [play_compiled(agent, instance, 0).revenue for agent in agents]
    assert Candidates(policy, rows, True).revenues(instance).tolist() == expected


def test_it_trains_on_each_variant_and_its_command_does_so_again(ibol, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    met, revenues = [], Candidates.revenues
    monkeypatch.setattr(Candidates, "revenues", lambda *given: met.append(given[1].problem) or revenues(*given))
    first = trained("first.npz", 1, MIXED[3], variants=[{"n_spokes": 1}, {"n_spokes": 2, "one_fare": True}])
    assert sorted((problem.n_resources, problem.n_products) for problem in met) == [(2, 3)] * 4 + [(4, 1)] * 4
    assert first.header["ladder"]
    ibol(*shlex.split(first.header["command"])[1:], "--eval-episodes", 2)
    assert weights(load_policy("policy.npz")) == weights(first)
    with pytest.raises(ValueError, match="another run"):
        trained("first.npz", 2, MIXED[3])
    with pytest.raises(ValueError, match="only --algo cma"):
        train(MIXED[0], "p", algo="ppo", variants=[{}])
    assert "must map settings" in ibol("train", MIXED[3], "--algo", "cma", "--variant", "n_spokes=8", "--out", "p")[2]


def test_it_can_keep_an_index_of_the_same_model(tmp_path):
    (old := shipped_policy("cma-network-v1")).save(tmp_path / "old")
    new = trained(tmp_path / "new", 1, MIXED[3], keep_index=tmp_path / "old")
    assert new.arrays["index"].tolist() == old.arrays["index"].tolist()
    assert new.arrays["potential"][0, 0] != 0
    with pytest.raises(ValueError, match="trained on network"):
        trained(tmp_path / "p", 1, keep_index=tmp_path / "old")


def test_it_learns_not_to_balance_where_the_dear_product_just_lasts(tmp_path):
    market = {"probabilities": [[1, 1]], "rewards": [1, 0.6], "capacity": 100, "horizon": 100}
    trained(tmp_path / "p", 30, RECOMMENDATION, market)
    agents = {"before": "ibol-learned:trained=none", "after": make("ibol-learned", path=tmp_path / "p")}
    ratios = compare(RECOMMENDATION, agents, 2, env_kwargs=market).summary()["ratio"]
    assert ratios["before"] < 0.92 < 0.97 < ratios["after"]


def test_neither_cores_nor_a_break_change_the_policy_and_the_seed_does(tmp_path):
    whole = trained(tmp_path / "whole", 4, jobs=1)
    assert weights(trained(tmp_path / "parts", 2, jobs=2)) != weights(whole)
    assert weights(trained(tmp_path / "parts", 4, jobs=2)) == weights(whole)
    assert weights(trained(tmp_path / "other", 4, seed=1)) != weights(whole)


def test_the_command_in_the_file_trains_it_again(ibol, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = trained("first.npz", 2, settings={**SMALL, "reveal_horizon": True}, seed=3)
    status, out, _ = ibol(*first.header["command"].split()[1:], "--eval-episodes", 2)
    assert (status, "ibol-learned:path=policy.npz" in out) == (0, True)
    assert weights(load_policy("policy.npz")) == weights(first)
    assert (tmp_path / "policy.npz.potential.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="reveal_horizon"):
        compare(MATCHING, ["ibol-learned:path=policy.npz"], 1)
    with pytest.raises(ValueError, match="trained on matching"):
        compare(RECOMMENDATION, ["ibol-learned:path=policy.npz"], 1)


def test_a_resumed_curve_keeps_its_episodes(tmp_path):
    options = {"algo": "cma", "env_kwargs": SMALL, "checkpoints": 1}
    train(MIXED[0], tmp_path / "p", steps=GENERATION, eval_episodes=3, **options)
    with pytest.warns(UserWarning, match="its 3 episodes"):
        curve = train(MIXED[0], tmp_path / "p", steps=2 * GENERATION, eval_episodes=9, **options)
    again = compare(MIXED[0], [make("ibol-learned", path=tmp_path / "p"), "ibol-pooled"], 3, 4000, SMALL).summary()
    assert again["ratio"].tolist() == [curve.points[-1]["ratio"], curve.references["ibol-pooled"]]


def test_the_score_printed_and_the_command_stored_are_those_of_the_policy_in_the_file(ibol, tmp_path):
    path = tmp_path / "p"
    command = ["train", MIXED[0], "--algo", "cma", "--set", "horizon=100", "--eval-episodes", 2, "--out", path]
    ibol(*command, "--steps", 6 * GENERATION)
    whole = path.read_bytes()
    assert f"After {6 * GENERATION:,} steps" in ibol(*command, "--steps", 6 * GENERATION, "--keep-best")[1]
    ibol(*command, "--steps", 1)
    assert path.read_bytes() == whole
    path.unlink()
    ibol(*command, "--steps", 1)
    assert f"--steps {6 * GENERATION} " in load_policy(path).header["command"]


def test_keep_best_leaves_the_curves_best(tmp_path):
    options = {"steps": 8 * GENERATION, "env_kwargs": SMALL, "eval_episodes": 2, "keep_best": True}
    points = train(MIXED[0], tmp_path / "p", algo="cma", **options).points
    kept = compare(MIXED[0], [make("ibol-learned", path=tmp_path / "p")], 2, 4000, SMALL).summary()["ratio"].item()
    assert kept == max(point["ratio"] for point in points) > points[-1]["ratio"]


def test_it_leaves_the_global_generator_alone(tmp_path):
    np.random.seed(1)  # noqa: NPY002
    trained(tmp_path / "p", 1)
    assert np.random.rand() == np.random.RandomState(1).rand()  # noqa: NPY002


def test_a_market_in_which_nothing_sells_is_refused(tmp_path):
    with pytest.raises(ValueError, match="nothing to learn"):
        trained(tmp_path / "p", 1, MATCHING, {"capacity": 0, **SMALL})
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_is_refused_once_its_data_has_changed(tmp_path):
    (chances := tmp_path / "chances.csv").write_text("0.1,0.2\n0.3,0.4\n")
    trained(tmp_path / "p", 1, RECOMMENDATION, {"probabilities": str(chances), **SMALL})
    chances.write_text("0.1,0.2\n0.3,0.9\n")
    with pytest.raises(ValueError, match="contents of a file"):
        trained(tmp_path / "p", 2, RECOMMENDATION, {"probabilities": str(chances), **SMALL})


def test_another_runs_checkpoint_or_a_damaged_one_is_refused_and_kept(tmp_path):
    trained(path := tmp_path / "p", 1)
    with pytest.raises(ValueError, match="another run"):
        trained(path, 2, seed=1)
    with pytest.raises(ValueError, match="delete the checkpoint"):
        train(MIXED[0], path, algo="ppo", env_kwargs=SMALL)
    checkpoint, policy = tmp_path / "p.checkpoint", path.read_bytes()
    for damaged in (checkpoint.read_bytes()[:300], b"", policy):
        checkpoint.write_bytes(damaged)
        with pytest.raises(ValueError, match="delete the checkpoint"):
            trained(path, 2)
        assert (checkpoint.read_bytes(), path.read_bytes()) == (damaged, policy)


@pytest.mark.parametrize("env_id", MIXED)
def test_the_shipped_weights_come_from_the_default_mixed_markets(env_id):
    header = shipped_policy(f"cma-{gym.make(env_id).unwrapped.problem.name}").header
    assert (header["settings"], header["command"].startswith(f"ibol train {env_id} --algo cma")) == ({}, True)
    assert not any({"offers", "stream", "market"} & variant.keys() for variant in header.get("variants") or ())
