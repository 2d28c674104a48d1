import json

import pytest
from support import LOWER_BOUND, MATCHING, RECOMMENDATION

from ibol_agents import IBOL, Known, compare, competitive_ratio, stress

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
