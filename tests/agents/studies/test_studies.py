import numpy as np
import pandas as pd
import pytest
from support import MATCHING, MIXED, real_data

from ibol_agents import compare, load_results
from ibol_agents.studies.airline import airline_plan, published_figures
from ibol_agents.studies.hotel import AGENTS, hotel_tables, paper_cells
from ibol_agents.studies.matching import matching_plans


def test_reproduce_hotel_puts_165_cells_beside_the_papers(ibol, tmp_path):
    status, out, _ = ibol("reproduce", "hotel", "--out", tmp_path, "--episodes", 2, "--set", "horizon=20", "--jobs", 1)
    cells = pd.read_csv(tmp_path / "beside-paper.csv")
    assert (status, len(cells), "Table 5" in out, "93.6" in out, (tmp_path / "beside-paper.pdf").exists()) == (
        0,
        165,
        True,
        True,
        True,
    )
    assert cells["ours"].to_numpy() == pytest.approx(100 * load_results(tmp_path).summary()["ratio"].to_numpy())


def test_distances_to_the_paper():
    cells = paper_cells().assign(
        ours=lambda t: t["paper"] - 50.0 * (t["table"] == 4) * (t["agent"] == "conserv-ts"), low=0, high=100
    )
    distances = hotel_tables(cells)[-1]
    assert distances.rows[0] == ["1", "+0.0", "+0.0", "+0.0", "0.00", "11 of 11"]
    assert distances.rows[3] == ["4", "+0.0", "+0.0", "-50.0", "16.67", "7 of 11"]


def test_the_shipped_percentages_are_the_papers():
    expected = pd.read_csv(real_data("paper_hotel_tables.csv"))[["ib_ts", "gdy_ts", "conserv_ts"]]
    assert paper_cells()["paper"].to_numpy().reshape(55, len(AGENTS)).tolist() == expected.to_numpy().tolist()


def test_reproduce_matching(ibol, tmp_path):
    sizes = [(p.cells[0].settings["n_resources"], p.cells[0].settings["horizon"], p.episodes) for p in matching_plans()]
    assert sizes == [(5, 10**4, 500), (5, 10**5, 500), (50, 10**5, 500), (50, 10**6, 50)]
    status, out, _ = ibol("reproduce", "matching", "--out", tmp_path, "--episodes", 3, "--figure", 1)
    summary = load_results(tmp_path).summary()
    assert (status, len(summary), (tmp_path / "overview.pdf").exists()) == (0, 33, True)
    assert f"{summary.loc[(800, 'ibol-lazyucb:epsilon=1'), 'ratio']:.4f}" in out


def test_reproduce_airline_shows_each_instance_beside_what_is_published(ibol, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "files" / "more").mkdir(parents=True)
    periods = "".join(f"{t} [ 0 1 0 ] {int(t < 10)} [ 0 1 1 ] {int(t >= 10)}\n" for t in range(20))
    for name, seats in (("tight.txt", 6), ("more/ample.txt", 20)):
        (tmp_path / "files" / name).write_text(f"20\n1\n0 1 {seats}\n2\n0 1 0 10\n0 1 1 100\n{periods}")
    cheap = "".join(f"{t} [ 0 1 0 ] 1 [ 0 1 1 ] 0\n" for t in range(20))
    (tmp_path / "files" / "cheap.txt").write_text(f"20\n1\n0 1 20\n2\n0 1 0 10\n0 1 1 100\n{cheap}")
    (tmp_path / "files" / "notes.txt").write_text("Not an instance.")
    columns = ",".join(published_figures(tmp_path))
    (tmp_path / "files" / "published.csv").write_text(f"instance,{columns}\ntight,600,590,5,,600,500\n")
    status, out, _ = ibol("reproduce", "airline", "files", "--episodes", 2, "--jobs", 1)
    rows = pd.read_csv("airline-results/beside-published.csv", index_col="instance")
    assert rows.loc["tight", ["our_lp_bound", "optimum", "lp-resolve forecast", "greedy-known"]].tolist() == [
        600,
        600,
        600,
        60,
    ]
    assert (status, rows.loc["ample", "optimum"], np.isnan(rows.loc["ample", "lp_bound"])) == (0, 1100, True)
    for part in ("on 0 of 1", "+20.0%", "less than greed on cheap."):
        assert part in out
    assert (tmp_path / "airline-results" / "beside-published.png").exists()
    assert "differs on" not in out
    (tmp_path / "files" / "published.csv").write_text(f"instance,{columns}\ntight,700,,,,,\n")
    assert "differs on tight" in ibol("reproduce", "airline", "files", "--episodes", 2, "--jobs", 1)[1]
    for arguments, message in [([], "name the folder"), (["nowhere"], "found no airline file")]:
        status, _, error = ibol("reproduce", "airline", *arguments)
        assert (status, message in error, "github.com" in error) == (2, True, True)


def test_reproduce_airline_trains_a_policy_that_keeps_seats_for_the_dear_fare(ibol, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ibol_agents.training.evolution._CUSTOMERS", 1)
    periods = "".join(f"{t} [ 0 1 0 ] {int(t < 10)} [ 0 1 1 ] {int(t >= 10)}\n" for t in range(20))
    (tmp_path / "tight.txt").write_text(f"20\n1\n0 1 6\n2\n0 1 0 10\n0 1 1 100\n{periods}")
    status, out, _ = ibol("reproduce", "airline", ".", "--learned", "--episodes", 2, "--jobs", 1)
    row = pd.read_csv("airline-results/beside-published.csv").iloc[0]
    assert (status, "standard error" in out, row["ibol-learned"], row["ib-known"] < 600) == (0, True, 600, True)


def test_reproduce_learned_shows_each_parts_worth(ibol, tmp_path):
    status, out, _ = ibol("reproduce", "learned", "--episodes", 3, "--out", tmp_path, "--jobs", 1)
    alone = compare(MIXED[0], ["ibol-learned:trained=index"], 3, env_kwargs={"stream": "what was learned"}).episodes
    ratios = 100 * alone["revenue"] / alone["optimum"]
    row = next(line for line in out.splitlines() if line.startswith("index only"))
    assert (status, row.split()[2:4]) == (0, [f"{ratios.mean():.1f}", f"({ratios.min():.1f})"])
    assert (tmp_path / "potential.png").read_bytes().startswith(b"\x89PNG")


def test_the_published_airline_figures_are_reproduced(tmp_path):
    listed = pd.read_csv(real_data("airline/published.csv"), index_col="instance")
    assert published_figures(tmp_path).equals(listed.astype(float))
    plan, known = airline_plan(real_data("airline"))
    assert known["our_lp_bound"].round().tolist() == listed["lp_bound"].tolist()
    for cell, (_, row) in zip(plan.cells, listed.iterrows(), strict=True):
        played = compare(cell.env, [cell.agents["lp-resolve forecast"]], 40, env_kwargs=cell.settings).episodes
        assert played["optimum"].mean() == pytest.approx(row["hindsight_lp"], abs=3 * played["optimum"].sem())
        assert played["revenue"].mean() == pytest.approx(row["lp_policy_revenue"], abs=3 * played["revenue"].sem())


def test_the_leaderboard_trains_searches_and_resumes(ibol, tmp_path, monkeypatch):
    command = ["leaderboard", "--out", tmp_path, "--env", MATCHING, "--episodes", 2, "--set", "horizon=20", "--jobs", 1]
    command += ["--training", 0.0001, "--training-seeds", 1, "--budget", 5]
    status, out, _ = ibol(*command)
    assert status == 0
    for part in ("ppo-mlp seed 0", "dqn seed 0", "lp-resolve†", "ib-known*", "worst found", "triangular"):
        assert part in out
    assert len(load_results(tmp_path).summary()) == 15 * 7
    made = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")}
    monkeypatch.setattr("ibol_agents.reports.report.write_report", lambda *_: "")  # Once is enough: it takes seconds.
    assert ibol(*command)[1] == out
    assert made == {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")}
    for path in (next(tmp_path.glob("policies/*dqn*.npz")), next(tmp_path.glob("worst/*random*.csv"))):
        path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-3]))
    assert ibol(*command)[1] == out
