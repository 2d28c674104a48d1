"""The benchmark's scores, blanks, groups and resuming, on a shrunken protocol."""

import functools
import json
import re
import runpy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import MIXED, ROOT, revenue

from ibol_agents import IBOL, Known, agent_seed, benchmark, compare, from_policy, make
from ibol_agents.arena.planning.seeds import episode_seeds
from ibol_agents.arena.storage.statistics import lowest_tenth, mean_of_ratios
from ibol_agents.benchmarking import protocol, running

MATCHING, RECOMMENDATION, HOTEL, NETWORK, CONTEXTUAL = protocol.ENVIRONMENTS
FIRST, SECOND = protocol.Protocol(1), protocol.Protocol(2)


def test_the_pytorch_example_trains_and_ends_with_the_benchmark(shrunken, monkeypatch, capsys):
    script = ROOT / "examples" / "train_with_pytorch.py"
    monkeypatch.setattr("sys.argv", [str(script), "--steps", "4096", "--quick"])
    monkeypatch.setattr("ibol_agents.compare", lambda *given, **_: compare(*given, env_kwargs={"horizon": 60}))
    monkeypatch.setattr("ibol_agents.benchmark", functools.partial(benchmark, jobs=1))
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"4,096 steps: 0\.\d+ of OPT.*recommendation: mine‡ +\d", capsys.readouterr().out, re.DOTALL)


def test_the_recurrent_example_trains_and_keeps_its_rows_apart(shrunken, monkeypatch, capsys):
    script = ROOT / "examples" / "train_recurrent.py"
    monkeypatch.setattr("sys.argv", [str(script), "--env", MATCHING, "--steps", "4096", "--quick"])
    monkeypatch.setattr("ibol_agents.benchmark", functools.partial(benchmark, jobs=1))
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"matching: recurrent +\d", printed)
    assert not re.search("[§?†]|Samples", printed)


def test_the_cloning_example_goes_through_minari_and_ends_with_the_benchmark(shrunken, monkeypatch, capsys):
    script = ROOT / "examples" / "clone_from_data.py"
    monkeypatch.setattr("sys.argv", [str(script), "--episodes", "2", "--quick"])
    monkeypatch.setenv("MINARI_DATASETS_PATH", "restored afterwards")
    monkeypatch.setattr("ibol_agents.benchmark", functools.partial(benchmark, jobs=1))
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"epoch 6.*matching: clone +\d.*clone .* ibol-learned over 20", capsys.readouterr().out, re.DOTALL)


def test_each_row_replays_from_the_report_which_explains_the_mixed_score(shrunken, tmp_path):
    result = benchmark({"two": ["greedy-known", "ibol-ts"]}, envs=[MATCHING, HOTEL], quick=True, jobs=1, out=tmp_path)
    rows = pd.read_csv(tmp_path / "episodes.csv").query("member == 'two #2'").groupby(["env", "part"]).head(1)
    assert len(rows) == 20
    for row in rows.itertuples():
        env = gym.make(row.env, **json.loads(row.env_kwargs))
        assert revenue(env, make("ibol-ts"), row.seed, row.agent_seed) == pytest.approx(row.revenue)
        assert (row.horizon, row.stock_to_demand > 0) == (env.unwrapped.instance.horizon, True)
    scores = result.summary().xs("mixed", level="score").loc[HOTEL, "ratio"]
    assert result.explain("two", HOTEL).loss.value == pytest.approx(scores["ib-known"] - scores["two"])
    assert "Where each agent loses on mixed hotel" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(ValueError, match="one environment"):
        result.explain("two")


def test_version_1_keeps_its_markets_and_no_default_seed_gives_them():
    ours, usual = (
        gym.make(MATCHING, **s).unwrapped.scenario.replay(0) for s in (FIRST.settings(MATCHING, "mixed"), {})
    )
    assert ours.horizon != usual.horizon
    drawn = [
        gym.make(env, **FIRST.settings(env, part)).unwrapped.scenario.replay(0)
        for env in MIXED
        for part in ("mixed", *FIRST.shifts(env))
    ]
    sums = [
        sum(i.horizon for i in drawn),
        sum(int(i.words.sum()) for i in drawn),
        sum(i.problem.capacities.sum() for i in drawn),
    ]
    assert sums == [96214, 8915989, 56848]


def test_version_1_gives_the_scores_of_the_release():
    """Recorded by `benchmark(["ibol-learned"], envs=[NETWORK], quick=True)` at 678fbe7."""
    result = benchmark(["ibol-learned"], envs=[NETWORK], quick=True, jobs=1, version=1)
    learned, papers = [0.855507, 0.691481, 0.792357, 0.793862], [0.689159, 0.463274, 0.66882, 0.14312]
    known = [0.833368, 0.684369, 0.834247, 0.293563]
    assert result.summary()["ratio"].tolist() == pytest.approx(learned + papers + known, abs=1e-6)


def test_version_2_has_features_late_answers_many_legs_and_the_ladder(shrunken):
    agents = {"ladder": "ib-known:ladder=true", "top": "ib-known:ladder=false", "linear": "ibol-linucb"}
    result = benchmark(agents, envs=[NETWORK, CONTEXTUAL], quick=True, jobs=1)
    ratios = result.summary().xs("mixed", level="score")["ratio"]
    assert ratios[NETWORK, "ib-known"] == ratios[NETWORK, "ladder"] != ratios[NETWORK, "top"]
    assert ratios[CONTEXTUAL, "IBOL (paper)"] == ratios[CONTEXTUAL, "linear"]
    settings = result.episodes.groupby(["env", "part"])["env_kwargs"].first().map(json.loads)
    late, usual = (gym.make(CONTEXTUAL, **settings[CONTEXTUAL, part]).unwrapped for part in ("late", "mixed"))
    assert late.problem.delay > 0
    assert late.observation_space == usual.observation_space
    assert gym.make(NETWORK, **settings[NETWORK, "many legs"]).unwrapped.problem.n_resources == 20


def test_a_key_draws_every_market_anew_and_the_results_show_it(shrunken, ibol, tmp_path):
    def markets(key):
        result = benchmark(envs=[MATCHING], quick=True, jobs=1, key=key)
        rows = result.episodes.query("member == 'ib-known' and (`market of`.isna() or `market of` == 'ib-known')")
        worst = {json.dumps(found["market"]) for found in result.markets.values()}
        return set(zip(rows["optimum"], rows["level"], strict=True)) | worst

    public, ours, theirs = markets(None), markets("caf\u00e9"), markets("another")
    assert ours == markets("cafe\u0301")
    assert not (ours & theirs or ours & public)
    options = "--env", MATCHING, "--quick", "--jobs", 1, "--out", tmp_path, "--key", "<b>50% $ure"
    assert 'key "<b>50% $ure"' in ibol("benchmark", *options)[1]
    assert json.loads(ibol("benchmark", *options, "--json")[1])["key"] == "<b>50% $ure"
    assert "&lt;b&gt;50% $ure" in (tmp_path / "report.html").read_text("utf-8")
    for name in ("summary.csv", "episodes.csv"):
        assert set(pd.read_csv(tmp_path / name)["key"]) == {"<b>50% $ure"}


def test_a_summary_pairs_with_any_row(shrunken):
    result = benchmark(
        {"pair": ["random", "greedy-ts"], "hotel's": {HOTEL: "random"}}, envs=MATCHING, quick=True, jobs=1
    )
    table = result.summary("pair").xs("mixed", level="score").loc[MATCHING]
    known, pair = table.loc["ib-known"], table.loc["pair"]
    assert known["difference"] == pytest.approx(known["ratio"] - pair["ratio"])
    assert known["difference_high"] - known["difference"] > pair["highest_seed"] - pair["lowest_seed"]
    assert result.summary("hotel's")["difference"].isna().all()


def test_version_1_prices_a_network_by_its_top_fares_unless_an_agent_asks_for_the_ladder(shrunken):
    agents = {"usual": IBOL(oracle=Known()), "top": "ib-known:ladder=false", "ladder": "ib-known:ladder=true"}
    result = benchmark(agents, envs=[NETWORK], quick=True, jobs=1, version=1)
    earned = result.episodes.query("part == 'mixed'").groupby("agent")["revenue"].sum()
    assert earned["usual"] == earned["ib-known"] == earned["top"] != earned["ladder"]
    assert result.markets[NETWORK, "usual"] == result.markets[NETWORK, "top"]
    assert not gym.make(NETWORK, **result.markets[NETWORK, "usual"]).unwrapped.problem.ladder


@pytest.mark.parametrize("env_id", protocol.ENVIRONMENTS)
def test_every_shift_leaves_the_ranges(env_id):
    defaults = gym.make(env_id).unwrapped.defaults() | {"horizon": (500, 2000) if env_id == HOTEL else (1000, 4000)}
    for shift in SECOND.shifts(env_id).values():
        name, value = next(iter(shift.items()))
        assert np.min(value) > np.max(defaults[name]) or np.max(value) < np.min(defaults[name])


def test_intervals_cover_the_mean_the_worst_tenth_and_the_seeds():
    rng, law = np.random.default_rng(0), stats.beta(8, 2)
    tenth, held = law.expect(ub=law.ppf(0.1), conditional=True), []
    for _ in range(1000):
        ratios = rng.beta(8, 2, (1, 1000))
        estimates = (
            mean_of_ratios(ratios),
            mean_of_ratios(lowest_tenth(ratios)),
            mean_of_ratios(ratios + rng.normal(0, 0.03, (3, 1))),
        )
        held.append([low <= truth <= high for (_, low, high), truth in zip(estimates, (0.8, tenth, 0.8), strict=True)])
    assert estimates[1].value == pytest.approx(np.sort(ratios[0])[:100].mean())
    assert np.mean(held, axis=0) == pytest.approx([0.95] * 3, abs=0.025)


def test_scores_are_means_of_ratios_and_what_cannot_play_is_blank(shrunken, tmp_path):
    weights = np.random.default_rng(0).normal(size=(59, 6))
    flat = from_policy(lambda seen, masks: np.where(masks, seen @ weights, -np.inf).argmax(axis=1))
    agents = {"flat": flat, "pair": ["random", "greedy-ts"], "timed": "dual-descent", "own": {HOTEL: "conserv-ts"}}
    result = benchmark(agents, envs=[RECOMMENDATION, HOTEL], quick=True, jobs=1, out=tmp_path)
    table, rows = result.summary().sort_index(), result.episodes.query("env == @RECOMMENDATION and part == 'mixed'")
    ratios, scores = (
        {name: own["revenue"] / own["optimum"] for name, own in rows.groupby("agent")},
        table.loc[RECOMMENDATION],
    )
    for name in ("flat", "pair"):
        assert scores.loc[(name, "mixed"), "ratio"] == pytest.approx(ratios[name].mean())
        assert scores.loc[(name, "mixed"), "difference"] == pytest.approx(
            ratios[name].mean() - ratios["IBOL (paper)"].mean()
        )
    assert scores.loc[("flat", "worst tenth"), "ratio"] == pytest.approx(ratios["flat"].nsmallest(2).mean())
    pair, seeds = scores.loc[("pair", "mixed")], rows.query("agent == 'pair'").groupby("member")["ratio"].mean()
    assert (pair["seeds"], pair["low"] < seeds.min() < seeds.max() < pair["high"]) == (2, True)

    blank = table["ratio"].isna().groupby(["env", "agent"]).sum()
    assert dict(blank[blank > 0]) == dict.fromkeys(
        [(HOTEL, "flat"), (HOTEL, "timed"), (RECOMMENDATION, "timed"), (RECOMMENDATION, "own")], 4
    )
    assert "without the larger markets" in scores.loc[("flat", "shifted"), "note"]
    assert (
        "reveal_horizon" in str(result) and "†" in (tmp_path / "report.html").read_text("utf-8") and not result.crashed
    )

    worst = result.episodes.query("env == @RECOMMENDATION and part == 'worst found' and agent == 'flat'").iloc[0]
    env = gym.make(RECOMMENDATION, **result.markets[RECOMMENDATION, "flat"], stream="benchmark 2, worst found")
    assert revenue(env, flat, worst["seed"]) == worst["revenue"]


def test_an_agent_that_raises_in_some_episodes_is_not_scored_on_the_rest(shrunken):
    class Brittle(IBOL):
        def reset(self, problem, seed=None):
            super().reset(problem, seed)
            assert seed == first or problem.n_resources < 12, "too many"

    first = agent_seed(episode_seeds(SECOND.seed, 1)[0])
    result = benchmark({"brittle": Brittle(oracle=Known())}, envs=MATCHING, quick=True, jobs=1)
    rows = result.summary().sort_index().loc[MATCHING, "brittle"]
    assert list(rows.index[rows["ratio"].isna()]) == ["shifted"]
    assert "too many" in rows.loc["shifted", "note"] and result.crashed


def test_the_command_groups_resumes_and_searches_again_for_a_changed_agent(shrunken, ibol, tmp_path, monkeypatch):
    searched, search = [], running.search_market
    monkeypatch.setattr(running, "search_market", lambda *given: searched.append(1) or search(*given))

    def run(second):
        agents = "-a", "mine=ibol-lazyucb:epsilon=0.5", "-a", f"mine={second}", "ibol-lazyucb"
        status, out, _ = ibol(
            "benchmark", *agents, "--env", MATCHING, "--quick", "--jobs", 1, "--out", tmp_path, "--json"
        )
        assert status == 0
        return pd.DataFrame(json.loads(out)["scores"]).set_index(["agent", "score"]), len(searched)

    (first, searches), (again, no_more) = run("random"), run("random")
    assert first.equals(again) and searches == no_more and run("greedy-ts")[1] == searches + 1
    assert (first.loc["ibol-lazyucb", "difference"] == 0).all() and (first.loc["mine", "seeds"] == 2).all()
    assert gym.make(MATCHING, arrivals=tmp_path / "worst" / "matching-ibol-lazyucb.json").unwrapped.scenario.pinned
    assert (tmp_path / "benchmark.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("agents", "options", "words"),
    [
        (["ibol-lazy"], {}, "Did you mean"),
        ({"mine": []}, {}, "no agents"),
        ({"ib-known": make("random")}, {}, "another label"),
        (["random"], {"envs": ["IBOLMatching-v0"]}, "IBOLMatchingMixed-v0"),
        (["random"], {"envs": [CONTEXTUAL], "version": 1}, "benchmark 1"),
        (["random"], {"version": 3}, "version"),
        (["random"], {"key": " "}, "not blank"),
        (["random"], {"key": 7}, "must be text"),
    ],
)
def test_a_mistake_is_an_error_and_no_blank(agents, options, words):
    with pytest.raises(ValueError, match=words):
        benchmark(agents, **options)


def test_a_search_is_not_shared_by_agents_that_tie_and_a_cut_one_is_done_again(shrunken, tmp_path, monkeypatch):
    searched, search = [], running.search_market
    monkeypatch.setattr(running, "search_market", lambda *given: searched.append(1) or search(*given))

    def run(agent):
        searched.clear()
        return benchmark({"mine": agent}, envs=[MATCHING], quick=True, jobs=1, out=tmp_path), len(searched)

    monkeypatch.setattr("ibol_agents.Benchmark.report", lambda *_: None)
    first, tied = run("ibol-lazyucb:epsilon=0.5")[0], run("ibol-lazyucb:epsilon=0.5000000001")
    assert first.summary().equals(tied[0].summary())
    assert tied[1] == 1
    for path in (tmp_path / "searches").iterdir():
        path.write_bytes(path.read_bytes()[:-40])
    again, searches = run("ibol-lazyucb:epsilon=0.5")
    assert searches == 3
    assert again.markets == first.markets


def test_a_guards_certificates_are_reported(shrunken):
    result = benchmark({"safe": "guard:agent=ibol-lazyucb,slack=0"}, envs=[MATCHING], quick=True, jobs=1)
    rows = result.episodes.query("agent == 'safe' and part == 'mixed'")
    certified, followed = 100 * (rows["revenue"] / rows["bound"]).mean(), 100 * rows["followed"].mean()
    assert re.search(rf"Guards.*safe .* {certified:.1f} +{followed:.1f}", str(result), re.DOTALL)


def test_an_object_in_a_file_is_refused_with_what_to_name_instead(ibol, tmp_path):
    (tmp_path / "mine.py").write_text("import ibol_agents\nsafe = ibol_agents.guard('ibol-root')\n")
    status, _, error = ibol("benchmark", "-a", f"{tmp_path / 'mine.py'}:safe", "--out", tmp_path / "out")
    assert (status, "Name a class, or a function" in error) == (2, True)
