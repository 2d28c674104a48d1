"""explain: planted flaws, cases worked by hand, and the traits and settings in each episode's row."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support import CONTEXTUAL, HOTEL, MATCHING, MIXED, NETWORK, SAMPLES, revenue

from ibol_agents import compare, load_results, make, run_experiment

SOLD_OUT, UNSOLD, PASSING, POOR = "selling out too early", "leaving stock unsold", "passing", "choosing poor arms"


class Planted:
    """ib-known, with one flaw."""

    def __init__(self, flaw):
        self.flaw, self.sound = flaw, make("ib-known")

    def reset(self, problem, seed):
        self.problem, self.rng = problem, np.random.default_rng(seed)
        self.sound.reset(problem, seed)

    def reveal(self, instance):
        self.chances = instance.parameters
        self.sound.reveal(instance)

    def update(self, observation, action, outcome):
        self.sound.update(observation, action, outcome)

    def act(self, observation):
        if self.flaw == UNSOLD:
            observation = {**observation, "inventory": np.clip(2 * observation["inventory"] - 1, 0, 1)}
        action = self.sound.act(observation)
        if self.flaw == PASSING and self.rng.random() < 0.4:
            return self.problem.pass_action
        if self.flaw == POOR and action != self.problem.pass_action:
            resource = action // self.problem.n_arms
            return resource * self.problem.n_arms + self.chances[resource].argmin()
        return action


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (MATCHING, {"capacity": 20, "arrivals": "triangular"}),
        (MATCHING, {"capacity": 20, "arrivals": "triangular", "delay": 10}),
        (MIXED[0], {"arrivals": ["triangular", "phases"], "stock": (0.8, 1.5), "level": 0.5}),
        (HOTEL, {"capacity": 4, "uncertainty": 0}),
        (NETWORK, {"capacity": 10}),
        (CONTEXTUAL, {"capacity": 20}),
    ],
)
def test_a_planted_flaw_is_named_and_none_for_the_reference(env_id, settings):
    flawed = {flaw: Planted(flaw) for flaw in (UNSOLD, PASSING, *[POOR] * ("Matching" in env_id))}
    if env_id in (HOTEL, NETWORK):  # Their stock sells to half of the customers, so passing at random costs nothing.
        del flawed[PASSING]
    agents = {**flawed, SOLD_OUT: "greedy-known", "ib-known": "ib-known", "twin": Planted(None)}
    results = compare(env_id, agents, 80 if env_id == HOTEL else 25, env_kwargs={"horizon": 300} | settings)
    for flaw in (*flawed, SOLD_OUT):
        found = results.explain(flaw, "ib-known")
        assert found.flaw == flaw
        assert f"Its flaw is {flaw}," in repr(found)
        assert found.loss.low - 0.02 < found.causes["loss"].sum() < found.loss.high + 0.02
    for sound in ("ib-known", "twin"):
        found = results.explain(sound, "ib-known")
        assert (found.flaw, found.loss.value, found.worst) == (None, 0, None)
        assert not found.causes["loss"].any()
    assert results.explain("ib-known", SOLD_OUT).flaw is None


class Scripted:
    def __init__(self, *actions):
        self.actions = actions

    def reset(self, problem, seed):
        self.left = iter(self.actions)

    def update(self, observation, action, outcome): ...

    def act(self, observation):
        return next(self.left)


BY_HAND = {
    "probabilities": [[1, 0], [1, 0]],
    "rewards": [3, 2],
    "capacity": [2, 2],
    "arrivals": [[1, 1], [1, 1], [1, 0], [1, 0]],
}
"""The best play sells resource 1 twice and then resource 0 twice, for 10. Odd actions never sell, and 4 passes."""


@pytest.mark.parametrize(
    ("actions", "causes"),
    [
        ((0, 0, 4, 4), [6, 0, 0, -2]),  # The last two find nothing, and the first two paid 1 more each.
        ((2, 2, 0, 4), [0, 3, 0, 0]),
        ((2, 2, 4, 0), [0, 0, 3, 0]),
        ((2, 2, 1, 0), [0, 0, 0, 3]),
        ((4, 4, 4, 4), [0, 0, 12, -2]),
        ((0, 0, 0, 0), [6, 0, 0, -2]),
    ],
)
def test_the_causes_are_those_worked_by_hand(actions, causes):
    results = compare(MATCHING, {"own": Scripted(*actions), "best": Scripted(2, 2, 0, 0)}, 2, env_kwargs=BY_HAND)
    found = results.explain("own")
    np.testing.assert_allclose(found.causes["loss"] * 10, causes, atol=1e-12)
    assert (found.versus, found.loss.value) == ("best", pytest.approx(sum(causes) / 10))
    traits = results.episodes.loc[0, ["horizon", "stock_to_demand", "level", "reward_spread", "arrival_family"]]
    assert traits.tolist() == [4, 1, 1, 1.5, "given list"]


def test_offering_what_is_sold_out_is_a_poor_choice_while_something_else_would_sell():
    market = BY_HAND | {"arrivals": [[1, 1]] * 4}
    results = compare(MATCHING, {"blind": Scripted(0, 0, 0, 0), "best": Scripted(0, 0, 2, 2)}, 2, env_kwargs=market)
    np.testing.assert_allclose(results.explain("blind").causes["loss"] * 10, [0, 0, 0, 4], atol=1e-12)


def test_the_sample_of_customers_does_not_fall_in_with_an_agents_cycle():
    market = {"probabilities": 1, "n_resources": 1, "n_arms": 1, "capacity": 1024, "arrivals": [[1]] * 1024}
    found = compare(MATCHING, [Scripted(*[1, 1, 1, 0] * 256), "ib-known"], 40, env_kwargs=market).explain("Scripted")
    _, low, high = found.causes.loc[PASSING] + found.causes.loc[UNSOLD]
    assert 0.72 < low < 0.75 < high < 0.78


@pytest.fixture(scope="module")
def mixed():
    return compare(MIXED[0], ["greedy-known", "ib-known", "ibol-ts"], 120, env_kwargs={"horizon": range(600, 900)})


def test_the_loss_by_trait_is_that_of_the_rows_and_finds_where_greed_fails(mixed):
    found, rows = mixed.explain("greedy-known"), mixed.episodes.set_index(["agent", "episode"])
    paired = mixed.summary("greedy-known").loc["ib-known", ["difference", "difference_low", "difference_high"]]
    assert (found.versus, list(found.loss)) == ("ib-known", pytest.approx(paired.tolist()))
    gaps = rows.loc["ib-known"].assign(gap=rows.loc["ib-known", "revenue"] - rows.loc["greedy-known", "revenue"])
    sums = gaps.groupby("arrival_family")[["gap", "optimum"]].sum()
    np.testing.assert_allclose(found.by_trait.loc["arrival_family", "loss"], sums["gap"] / sums["optimum"])
    assert found.by_trait.loc["arrival_family", "loss"].idxmax() in ("triangular", "phases")
    assert (found.by_trait["episodes"].groupby("trait").sum() == 120).all()
    assert found.worst["episode"] == (gaps["gap"] / gaps["optimum"]).idxmax()
    ends = [curve[-1, 0] for curve in found.curves]
    assert ends == pytest.approx([found.worst["revenue"], found.worst["versus_revenue"]])


def test_a_row_replays_from_its_own_columns_and_its_traits_are_its_markets(mixed):
    for row in mixed.episodes.iloc[::29].itertuples():
        settings = json.loads(row.env_kwargs)
        env, own = gym.make(row.env, **settings), gym.make(row.env, **settings, arrivals=row.arrival_family)
        assert revenue(env, make(row.agent), row.seed, row.agent_seed) == row.revenue
        instance, problem = env.unwrapped.instance, env.unwrapped.problem
        chances = instance.probabilities.max(axis=1) * instance.contexts
        sold = np.take_along_axis(chances, (chances * problem.rewards).argmax(axis=1)[:, None], 1)
        assert (row.horizon, row.reward_spread) == (instance.horizon, problem.rewards.max() / problem.rewards.min())
        assert row.level == pytest.approx(sold[sold > 0].mean(), rel=0.15)
        assert row.stock_to_demand == pytest.approx(problem.capacities.sum() / sold.sum(), rel=0.15)
        if row.arrival_family == "triangular":  # Its last customers accept one resource, and its first all.
            own.reset(seed=row.seed)
            assert instance.contexts.sum(axis=1).tolist() == own.unwrapped.instance.contexts.sum(axis=1).tolist()


def test_the_family_of_a_mixed_episode_is_the_one_that_drew_its_customers():
    rows = compare(MIXED[0], ["ib-known"], 30, env_kwargs={"horizon": 50, "arrivals": ["iid", "triangular"]}).episodes
    scenario = gym.make(MIXED[0], horizon=50, arrivals=["iid", "triangular"]).unwrapped.scenario
    narrowing = [(np.diff(scenario.replay(seed).contexts, axis=0) <= 0).all() for seed in rows["seed"]]
    assert rows["arrival_family"].tolist() == np.where(narrowing, "triangular", "iid").tolist()


def test_a_grid_key_is_a_trait_and_every_report_has_the_section(tmp_path, ibol):
    (tmp_path / "grid.toml").write_text(
        f'env = "{MATCHING}"\nagents = ["ib-known", "greedy-known", "clairvoyant"]\nepisodes = 20\n[settings]\n'
        'capacity = 6\nn_resources = 3\n[grid]\nhorizon = [50, 60]\narrivals = ["iid", "triangular"]\n'
    )
    results = run_experiment(tmp_path / "grid.toml", tmp_path)
    found = results.explain("greedy-known")
    assert (results.episodes["horizon"] == results.episodes["market_horizon"]).all()
    assert found.by_trait.loc["arrivals", "loss"].idxmax() == "triangular"
    assert "<img" in found._repr_html_()
    assert results.explain("ib-known", "clairvoyant").flaw is None
    assert ibol("report", tmp_path)[0] == 0
    assert "<td>greedy-known*</td>" in (tmp_path / "report.html").read_text("utf-8").split("Where each agent loses")[1]
    assert {"losses.png", "worst-episodes.pdf"} < {path.name for path in tmp_path.iterdir()}
    written = pd.read_csv(tmp_path / "losses.csv").set_index(["agent", "by"])
    assert written.loc[("greedy-known", "cause"), "loss"].tolist() == pytest.approx(found.causes["loss"].tolist())


def test_stored_results_explain_as_far_as_they_recorded(tmp_path):
    shutil.copy(SAMPLES / "results-v1-explained.sqlite", tmp_path / "results.sqlite")
    found = load_results(tmp_path).explain("greedy-known")
    assert (found.flaw, found.worst["arrival_family"]) == (SOLD_OUT, "triangular")
    shutil.copy(SAMPLES / "results-v1.sqlite", tmp_path / "results.sqlite")
    older = load_results(tmp_path)
    found = older.explain(older.episodes["agent"][0])
    assert (found.flaw, found.causes["loss"].isna().all(), np.isfinite(found.loss.value)) == (None, True, True)
    assert found.plot().axes


def test_an_unknown_agent_is_refused_and_one_alone_has_no_loss():
    results = compare(MATCHING, ["ib-known"], 2, env_kwargs={"horizon": 20})
    assert "is the reference itself" in repr(results.explain("ib-known"))
    with pytest.raises(ValueError, match="ib-known"):
        results.explain("mine")
