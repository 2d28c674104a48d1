import csv
import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import HOTEL, IDS, MATCHING, SHORT, revenue

import ibol_agents
from ibol_agents import compare, make
from ibol_agents.arena.planning.seeds import episode_seeds
from ibol_agents.arena.storage.statistics import ratio_of_sums
from ibol_envs import optimum
from ibol_envs.arrivals import ARRIVALS

SMALL = {"horizon": 200}


class FirstFit:
    """Remembers across episodes, which must make no difference."""

    offers = 0

    def reset(self, problem, seed):
        self.problem = problem

    def act(self, observation):
        self.offers += 1
        useful = np.flatnonzero(self.problem.action_mask(observation))
        return useful[self.offers % len(useful)]

    def update(self, observation, action, outcome):
        pass


def test_a_rows_seed_replays_it():
    results = compare(MATCHING, ["ibol-ts", make("ibol-lazyucb", epsilon=0.5), FirstFit()], 3, env_kwargs=SMALL)
    assert list(results.episodes)[:5] == ["agent", "episode", "seed", "revenue", "optimum"]
    assert results.summary().index.tolist() == ["ibol-ts", "ibol-lazyucb:epsilon=0.5", "FirstFit"]
    env = gym.make(MATCHING, **SMALL)
    for row in results.episodes.itertuples():
        agent = FirstFit() if row.agent == "FirstFit" else make(row.agent)
        assert revenue(env, agent, row.seed, row.agent_seed) == row.revenue
        assert optimum(env.unwrapped.instance).value == row.optimum


def test_results_depend_on_neither_jobs_nor_company_nor_order():
    def rows(agents, jobs):
        episodes = compare(MATCHING, agents, 9, env_kwargs=SMALL, jobs=jobs).episodes
        return episodes.sort_values(["agent", "episode"]).set_index("agent")

    together = rows(["ibol-ts", "random", FirstFit()], 1)
    pd.testing.assert_frame_equal(rows([FirstFit(), "random", "ibol-ts"], 2), together)
    pd.testing.assert_frame_equal(rows(["random"], 2), together.loc[["random"]])


def test_sampling_the_action_space_follows_the_episodes_seed():
    class Sampler(FirstFit):
        def act(self, observation):
            return self.problem.action_space.sample()

    revenues = compare(MATCHING, [Sampler(), Sampler()], 3, env_kwargs=SMALL).episodes["revenue"].tolist()
    assert revenues[:3] == revenues[3:]


def test_jobs_work_from_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import ibol_agents as ia\n"
        "agent = ia.IBOL(lambda w: w)\n"
        f"print(ia.compare('{MATCHING}', [agent], 4, env_kwargs={SMALL}, jobs=2).episodes.revenue.tolist())\n"
    )
    printed = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=True
    ).stdout
    assert (
        json.loads(printed)
        == compare(MATCHING, [ibol_agents.IBOL(lambda w: w)], 4, env_kwargs=SMALL).episodes.revenue.tolist()
    )


def test_runs_share_no_episode_and_a_longer_run_extends_a_shorter():
    seeds = np.concatenate([episode_seeds(seed, 50_000) for seed in range(20)])
    assert len(np.unique(seeds)) == len(seeds)
    assert episode_seeds(0, 7).tolist() == seeds[:7].tolist()
    assert not set(episode_seeds(4096, 100)) & set(seeds[:100])


def test_intervals_hold_students_and_tend_to_it():
    settings = SMALL | {"capacity": 14, "probabilities": 0.4}
    for episodes, slack in [(12, np.inf), (3000, 1.1)]:
        results = compare(MATCHING, ["ibol-ucb", "random"], episodes, env_kwargs=settings)
        shares = results.episodes.pivot(index="episode", columns="agent", values="revenue") / 70
        assert results.episodes["optimum"].to_numpy() == pytest.approx(70)
        row = results.summary(versus="ibol-ucb").loc["random"]
        for ours, test in [
            ((row.low, row.high), stats.ttest_1samp(shares["random"], 0)),
            ((row.difference_low, row.difference_high), stats.ttest_rel(shares["random"], shares["ibol-ucb"])),
        ]:
            low, high = test.confidence_interval()
            assert ours[0] < low < high < ours[1] < ours[0] + slack * (high - low)
        assert results.summary()["difference"].max() == 0


@pytest.mark.parametrize("agent", ["ib-known", "ibol-pooled"])
def test_intervals_cover_an_agent_that_nearly_always_sells_out(agent):
    episodes = compare(MATCHING, [agent], 1500, seed=7).episodes
    revenues, optima = episodes["revenue"].to_numpy(), episodes["optimum"].to_numpy()
    samples = np.random.default_rng(0).integers(1500, size=(1000, 20))
    estimates = [ratio_of_sums(revenues[rows], optima[rows], 1.0) for rows in samples]
    assert np.mean([low <= revenues.sum() / optima.sum() <= high for _, low, high in estimates]) > 0.92


def test_an_interval_has_zero_width_only_if_nothing_is_random():
    def widths(probabilities, capacity):
        settings = {"arrivals": [[1, 1], [1, 0]] * 40, "probabilities": probabilities, "capacity": capacity}
        summary = compare(MATCHING, ["ib-known", "random"], 5, env_kwargs=settings).summary("random")
        return (summary["high"] - summary["low"]).tolist(), summary["difference_high"] - summary["difference_low"]

    (sold_out, _), differences = widths(0.9, 3)
    assert (sold_out > 0.1, differences["ib-known"] > 0.1, differences["random"]) == (True, True, 0)
    (sure, by_chance), _ = widths([[1, 0], [0, 1]], 40)
    assert (sure, by_chance > 0) == (0, True)


def test_intervals_cover_a_ratio_of_sums_95_times_in_100():
    rng = np.random.default_rng(0)
    optima = rng.uniform(0, 2, (2000, 60))
    revenues = optima**2 / 2 + rng.normal(0, 0.1, optima.shape)  # Ratio of means 2/3; mean of ratios 1/2.
    estimates = [ratio_of_sums(*sample) for sample in zip(revenues, optima, strict=True)]
    assert 0.95 < np.mean([low < 2 / 3 < high for _, low, high in estimates]) < 0.975


@pytest.mark.parametrize("nothing", ["probabilities=0", "capacity=0", "rewards=0"])
def test_an_optimum_of_zero_gives_no_ratio(ibol, nothing):
    status, out, _ = ibol("compare", "--set", nothing, "--set", "horizon=30", "--episodes", 2, "--json")
    assert status == 0
    assert {(row["ratio"], row["low"], row["revenue"]) for row in json.loads(out)["summary"]} == {(None, None, 0)}


def test_one_episode_or_no_optimum_still_gets_its_report(ibol, tmp_path):
    status, out, _ = ibol(
        "compare", "-a", "random", "--set", "probabilities=0", "--episodes", 1, "--regret", "--out", tmp_path
    )
    assert (status, "OPT is 0" in out, "nan" in out) == (0, True, False)


def test_a_time_limit_is_honoured():
    results = compare(
        MATCHING, ["ib-known"], 2, env_kwargs={"probabilities": 1, "arrivals": "triangular", "max_episode_steps": 7}
    )
    assert results.episodes["revenue"].tolist() == [7, 7]


@pytest.mark.parametrize("env_id", IDS)
def test_the_command_prints_what_compare_returns(ibol, env_id):
    settings = [word for key, value in SHORT[env_id].items() for word in ("--set", f"{key}={value}")]
    status, out, err = ibol(
        "compare", env_id, "-a", "ibol-ts", "-a", "ib-known", *settings, "--episodes", 4, "--seed", 3, "--json"
    )
    expected = compare(env_id, ["ibol-ts", "ib-known"], 4, 3, SHORT[env_id]).summary()
    assert (status, "8/8" in err) == (0, True)
    assert json.loads(out)["summary"] == expected.reset_index().to_dict("records")


def test_out_writes_tables_and_plots_and_names_stay_text(ibol, tmp_path):
    name = "=<b>[red]$x_$&%#"
    (tmp_path / "mine.py").write_text("import ibol_agents\ndef Mine(tag): return ibol_agents.make('random')\n")
    label = f"{tmp_path}/mine.py:Mine:tag={name}"
    status, out, _ = ibol("compare", "-a", label, "--set", "horizon=50", "--episodes", 3, "--regret", "--out", tmp_path)
    assert (status, label in out, "ib-known*" in out) == (0, True, True)
    for figure in ("ratios", "over-time", "shortfall"):
        assert (tmp_path / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{figure}.pdf").read_bytes().startswith(b"%PDF")
    page = (tmp_path / "report.html").read_text()
    assert ("<b>" in page, "=&lt;b&gt;[red]$x_$&amp;%#" in page, 'src="data:' in page, "http:" in page) == (
        False,
        True,
        True,
        False,
    )
    assert r"=\textless{}b\textgreater{}{[}red]\$x\_\$\&\%\#" in (tmp_path / "summary.tex").read_text()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "episodes.csv"), ibol_agents.load_results(tmp_path).episodes)


def test_a_formula_stays_text_in_csv(ibol, tmp_path):
    compare(MATCHING, {"=1+1": "random", "@x": "random"}, 1, env_kwargs=SMALL, out=tmp_path)
    ibol("report", tmp_path)
    assert [row["agent"] for row in csv.DictReader((tmp_path / "summary.csv").read_text().splitlines())] == [
        "'=1+1",
        "'@x",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "Matching"], MATCHING),
        (["compare", "CartPole-v1"], "no LP optimum"),
        (["compare", "-a", "ucb"], "ibol-ucb"),
        (["compare", "--set", "capacity=-1"], "capacity"),
        (["compare", "--set", "scenario=1"], "n_arms"),
        (["compare", "--set", "capacity"], "KEY=VALUE"),
        (["compare", "--set", "arrivals=missing.csv"], "missing.csv"),
        (["compare", "--episodes", "0"], "episodes"),
        (["compare", "--episodes", "many"], "--episodes"),
        (["compare", "--seed", "-1"], "seed"),
        (["compare", "--jobs", "0"], "jobs"),
        (["compare", "--out", __file__], "test_compare.py"),
        (["compare", HOTEL, "-a", "ibol-ucb"], "ibol-ts"),
        (["train", MATCHING, "--algo", "a2c", "--out", "nowhere"], "ppo-mlp"),
        (["compar"], "compar"),
        (["report", "nowhere"], "results.sqlite"),
        (["reproduce", "motel", "--out", "nowhere"], "hotel"),
    ],
)
def test_a_mistake_prints_one_line_and_exits_2(ibol, arguments, message):
    status, out, err = ibol(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_list_explains_everything(ibol):
    status, out, _ = ibol("list")
    assert status == 0
    for name in (*IDS, *ibol_agents.AGENTS, *ARRIVALS, "price-sensitive-first", "patience=2", "epsilon=1.0"):
        assert name in out
