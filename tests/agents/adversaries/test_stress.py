import json

import gymnasium as gym
import numpy as np
import pytest
from support import HOTEL, LOWER_BOUND, MATCHING, MIXED, NETWORK, RECOMMENDATION, SAMPLES, SEQUENTIAL, instance_of

from ibol_agents import IBOL, Known, compare, competitive_ratio, from_policy, stress
from ibol_envs import optimum
from ibol_envs.arrivals import ARRIVALS
from ibol_envs.arrivals.ranked import is_ranked

TWO = {"n_resources": 2, "n_arms": 1, "probabilities": 1, "rewards": [1, 0.99], "capacity": 100, "horizon": 200}


def test_it_traps_greedy_and_its_file_replays(ibol, tmp_path):
    settings = [word for key, value in TWO.items() for word in ("--set", f"{key}={value}")]
    status, out, _ = ibol(
        "stress", MATCHING, "-a", "greedy-known", *settings, "--out", tmp_path / "worst.csv", "--json", "--budget", 96
    )
    found = json.loads(out)
    assert (status, found["ratio"] <= 0.55, found["evaluations"]) == (0, True, 96)
    assert (tmp_path / "worst.png").read_bytes().startswith(b"\x89PNG")
    replayed = compare(MATCHING, ["greedy-known"], 2, env_kwargs=TWO | {"arrivals": tmp_path / "worst.csv"})
    assert replayed.summary()["ratio"].iloc[0] == pytest.approx(found["ratio"])


def test_it_finds_a_trap_that_is_none_of_its_starting_points():
    settings = TWO | {"n_resources": 3, "rewards": [0.99, 1, 0.98], "capacity": [20, 60, 60], "horizon": 400}
    brief, longer = (
        stress(MATCHING, "greedy-known", settings, budget=b, search_episodes=1, episodes=1) for b in (5, 1280)
    )
    assert longer.ratio < min(0.55, brief.ratio - 0.05)


def test_it_never_gets_balancing_below_the_guarantee():
    assert competitive_ratio(100) <= stress(MATCHING, "ib-known", TWO, search_episodes=1, episodes=2).ratio < 0.8


def test_a_users_agent_on_recommendation_is_scored_on_fresh_seeds(tmp_path):
    agent, settings = IBOL(lambda w: 0.0, Known()), {"horizon": 80}
    worst = stress(RECOMMENDATION, agent, settings, budget=10, search_episodes=2, episodes=5)
    worst.save(tmp_path / "worst.csv")
    replayed = compare(RECOMMENDATION, [agent], 5, env_kwargs={"arrivals": tmp_path / "worst.csv"})
    assert (len(worst.contexts), replayed.summary()["ratio"].iloc[0]) == (80, worst.ratio)


@pytest.mark.parametrize(
    ("env_id", "settings", "message"),
    [
        (MATCHING, {"arrivals": "iid"}, "arrivals"),
        (LOWER_BOUND, {}, "arrivals"),
        (MATCHING, {"horizon": (5, 9)}, "range"),
    ],
)
def test_it_needs_the_arrivals_to_itself(env_id, settings, message):
    with pytest.raises(ValueError, match=message):
        stress(env_id, "random", settings)


def ratio_on(env_id, agent, settings, episodes=200, **more):
    return compare(env_id, [agent], episodes, env_kwargs=settings, **more).summary()["ratio"].item()


@pytest.mark.parametrize(("agent", "target"), [("ib-known", 0.70), ("ibol-lazyucb", 0.645)])
def test_the_informed_adversary_beats_every_named_family_on_default_matching(agent, target):
    worst = stress(MATCHING, agent, adversary="informed", budget=320)
    assert competitive_ratio(800) <= worst.low <= worst.ratio <= target
    assert worst.ratio < min(ratio_on(MATCHING, agent, {"arrivals": name}, 30) for name in ARRIVALS)


def test_a_named_family_stays_the_answer_where_the_search_does_no_better(monkeypatch):
    monkeypatch.setitem(ARRIVALS, "trap", lambda rng, horizon: [[1, 1]] * 37 + [[0, 0]] * 126 + [[1, 0]] * 37)
    worst = stress(
        MATCHING, "greedy-known", TWO | {"capacity": 37}, adversary="informed", budget=5, phases=1, episodes=2
    )
    assert (worst.chosen, worst.ratio) == ({"arrivals": "trap"}, pytest.approx(1 / 1.99))
    assert "arrivals=trap" in worst.describe()


def test_the_informed_adversary_gets_off_a_plateau_where_no_family_hurts():
    tastes = {
        "probabilities": [[0.6, 0.2], [0.1, 0.7], [0.3, 0.3]],
        "rewards": [2, 3],
        "capacity": [20, 30],
        "horizon": 200,
    }
    plateau = min(ratio_on(RECOMMENDATION, "greedy-ts", tastes | {"arrivals": name}) for name in ARRIVALS)
    assert plateau > 0.995
    # About two searches in three leave the plateau. The others return a named family.
    found = [stress(RECOMMENDATION, "greedy-ts", tastes, adversary="informed", seed=seed) for seed in range(4)]
    assert sum(is_ranked(worst.chosen["arrivals"]) and worst.high < plateau for worst in found) >= 2
    assert min(worst.high for worst in found) < 0.96


def test_ranked_phases_follow_each_episodes_own_values():
    arrivals = {"ranked_by": "value", "shares": [1, 3], "rates": [[0, 0, 1], [1, 0, 0]]}
    for seed in range(6):
        instance = instance_of(MATCHING, seed, n_resources=3, horizon=4, rewards=[1, 0.9, 1.1], arrivals=arrivals)
        values = instance.probabilities.max(axis=1) * [1, 0.9, 1.1]
        assert instance.contexts.tolist() == np.eye(3)[[values.argmin(), *[values.argmax()] * 3]].tolist()


def test_the_market_adversary_finds_what_a_policy_has_memorised(ibol, tmp_path):
    agent, path = f"ppo:path={SAMPLES / 'ppo-0.1.0-matching.npz'}", tmp_path / "worst.json"
    options = "--adversary", "market", "--set", "horizon=1000", "--budget", 200, "--episodes", 20
    status, out, _ = ibol("stress", MATCHING, "-a", agent, *options, "--out", path)
    assert (status, "Stock is" in out, "ib-known" in out, path.with_suffix(".png").exists()) == (0, True, True, True)
    found = ratio_on(MATCHING, agent, {"arrivals": path}, 20)
    assert f"{found:.4f} of OPT" in out and found <= 0.55
    instance = instance_of(MATCHING, arrivals=path)
    problem = instance.problem
    assert (
        min(problem.capacities) >= 20
        and min(problem.rewards) >= 0.05
        and optimum(instance).value > 90 * max(problem.rewards)
    )


@pytest.mark.parametrize("adversary", ["informed", "market"])
@pytest.mark.parametrize("env_id", [RECOMMENDATION, HOTEL, NETWORK, *MIXED])
def test_the_settings_and_the_file_replay_the_winner(env_id, adversary, tmp_path):
    given = {"horizon": 150} | ({"n_spokes": 2} if "Network" in env_id else {})
    worst = stress(env_id, "ib-known", given, adversary=adversary, budget=8, search_episodes=2, episodes=4)
    worst.save(path := tmp_path / "worst.csv")
    for settings in (worst.settings, given | {"arrivals": path}):
        assert ratio_on(env_id, "ib-known", settings, 4) == worst.ratio
    if adversary == "market":  # The settings hold the market that was searched.
        assert abs(worst.search_ratio - worst.ratio) < 0.2
    assert worst.describe().count("\n") >= 2
    assert len(worst.plot().axes) == (3 if adversary == "informed" else 7)


def test_a_policy_is_stressed_in_batches_and_its_worst_market_replays_in_workers():
    for wrappers in ([], [lambda env: gym.wrappers.FrameStackObservation(env, 2)]):
        first = from_policy(lambda observations, masks: masks.argmax(axis=1), wrappers)
        worst = stress(
            RECOMMENDATION, first, {"horizon": 40}, adversary="market", budget=6, search_episodes=2, episodes=3
        )
    assert ratio_on(RECOMMENDATION, first, worst.settings, 3, jobs=2) == worst.ratio


def test_a_saved_market_opens_and_a_bad_one_is_named(tmp_path):
    sample = SAMPLES / "adversary-v1.json"
    text, instance = sample.read_text(), instance_of(MATCHING, arrivals=sample)
    assert instance.probabilities.tolist() == json.loads(text)["settings"]["probabilities"]
    assert ratio_on(MATCHING, "greedy-known", {"arrivals": sample}) == pytest.approx(0.6402, abs=1e-4)
    for env_id, content, settings, words in [
        (MATCHING, text, {"capacity": 7}, "contradict.*capacity"),
        (HOTEL, text, {}, "another environment"),
        (RECOMMENDATION, text, {}, "Replay it on IBOLMatching-v0"),
        (SEQUENTIAL, text, {}, "another environment"),
        (MATCHING, text.replace('"version": 1', '"version": 2'), {}, "Upgrade"),
        (MATCHING, text[:-20], {}, "cannot read"),
        (MATCHING, text.replace('"value"', '"size"').replace('"staying_power"', '"size"'), {}, "ranked_by"),
    ]:
        (path := tmp_path / "found.json").write_text(content)
        with pytest.raises(ValueError, match=words):
            gym.make(env_id, arrivals=path, **settings)


@pytest.mark.parametrize(
    ("env_id", "settings", "words"),
    [(MATCHING, {"capacity": 5}, "leave capacity unset"), (SEQUENTIAL, {}, "no ranges")],
)
def test_the_market_adversary_needs_the_market_to_itself(env_id, settings, words):
    with pytest.raises(ValueError, match=words):
        stress(env_id, "random", settings, adversary="market")
