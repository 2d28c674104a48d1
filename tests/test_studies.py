import pandas as pd
import pytest
from support import MATCHING, real_data

from ibol_agents import load_results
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


def test_the_leaderboard_trains_searches_and_resumes(ibol, tmp_path):
    command = ["leaderboard", "--out", tmp_path, "--env", MATCHING, "--episodes", 2, "--set", "horizon=20", "--jobs", 1]
    command += ["--training", 0.0001, "--training-seeds", 1, "--budget", 5]
    status, out, _ = ibol(*command)
    assert status == 0
    for part in ("ppo-mlp seed 0", "dqn seed 0", "lp-resolve†", "ib-known*", "worst found", "triangular"):
        assert part in out
    assert len(load_results(tmp_path).summary()) == 14 * 7
    made = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")}
    assert ibol(*command)[1] == out
    assert made == {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*")}
