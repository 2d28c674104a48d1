"""Experiment files and the results store: nothing is lost, nothing is run twice, and nothing stale is reused."""

import contextlib
import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import MATCHING, RECOMMENDATION, SAMPLES

from ibol_agents import IBOL, AgentError, compare, load_results, run_experiment
from ibol_agents.arena.scheduling import jobs

EXPERIMENT = """
env = "IBOLMatching-v0"
agents = ["ibol-ucb", "random"]
episodes = 4

[settings]
horizon = 100

[grid]
capacity = [5, 10]
"""
LONG = EXPERIMENT.replace("episodes = 4", "episodes = 150").replace("100", "60000").replace("5, 10", "4000, 5000")
FAULTY = """
class Faulty:
    def reset(self, problem, seed):
        self.seed = seed
    def act(self, observation):
        return 1 // (self.seed % 2)
    def update(self, observation, action, outcome):
        pass
"""


@pytest.fixture
def played(monkeypatch):
    """The seeds of the agent-episodes played in this process."""
    seeds, play = [], jobs.play
    monkeypatch.setattr(jobs, "play", lambda *args: seeds.append(args[3]) or play(*args))
    return seeds


def run(folder, text, out="out"):
    (folder / "e.toml").write_text(text)
    return run_experiment(folder / "e.toml", folder / out)


def start(folder, text, *more, **options):
    (folder / "e.toml").write_text(text)
    command = [sys.executable, "-m", "ibol_agents", "run", folder / "e.toml", "--out", folder / "out", *more]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options)


def stored(folder):
    with contextlib.suppress(ValueError):
        return len(load_results(folder / "out").episodes)
    return 0


def wait_for_results(folder, process):
    deadline = time.monotonic() + 120
    while not stored(folder):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(tmp_path_factory.mktemp("unbroken"), LONG).episodes


def test_a_grid_is_its_comparisons(tmp_path):
    results = run(tmp_path, EXPERIMENT)
    pd.testing.assert_frame_equal(load_results(tmp_path / "out").episodes, results.episodes)
    alone = compare(MATCHING, ["ibol-ucb", "random"], 4, env_kwargs={"horizon": 100, "capacity": 10})
    cell = results.episodes.query("capacity == 10").drop(columns="capacity").reset_index(drop=True)
    pd.testing.assert_frame_equal(cell, alone.episodes)
    pd.testing.assert_frame_equal(results.summary().loc[10], alone.summary())


@pytest.mark.parametrize(
    ("old", "new", "runs", "rows"),
    [
        ("", "", 0, 16),
        ("episodes = 4", "episodes = 6", 8, 24),
        ("episodes = 4", "episodes = 2", 0, 8),
        ('"ibol-ucb", "random"', '"random", "ib-known", "ibol-ucb"', 8, 24),
        ("5, 10", "7, 10, 5", 8, 24),
        ("horizon = 100", "horizon = 101", 16, 16),
        ("episodes = 4", "episodes = 4\nseed = 1", 16, 16),
        ("episodes = 4", "episodes = 4\nregret = true", 24, 24),
    ],
)
def test_only_what_is_missing_runs(tmp_path, played, old, new, runs, rows):
    run(tmp_path, EXPERIMENT)
    played.clear()
    episodes = run(tmp_path, EXPERIMENT.replace(old, new)).episodes
    assert (len(played), len(episodes)) == (runs, rows)
    pd.testing.assert_frame_equal(episodes, run(tmp_path, EXPERIMENT.replace(old, new), "fresh").episodes)


def test_a_files_content_is_the_key_and_not_its_name(tmp_path, played):
    for name, content, runs in [("a.csv", "1,0\n1,1\n", 16), ("b.csv", "1,0\n1,1\n", 0), ("a.csv", "0,1\n1,1\n", 16)]:
        (tmp_path / name).write_text(content)
        played.clear()
        run(tmp_path, EXPERIMENT.replace("horizon = 100", f'arrivals = "{name}"'))
        assert len(played) == runs


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("episodes", "episode", "Did you mean 'episodes'"),
        ("horizon", "horizn", "Did you mean 'horizon'"),
        ('"random"', '"randm"', "Did you mean 'random'"),
        ('"random"', '"lp-resolve"', "reveal_horizon"),
        ("5, 10", "5, -10", "capacity=-10"),
        ("5, 10", "5, 5", "twice"),
        ("[5, 10]", "5", "list"),
        ("horizon", "capacity", "both"),
        ("[grid]", "[grid", "line 9"),
        ('env = "IBOLMatching-v0"', "", "env must"),
    ],
)
def test_a_typo_is_reported_before_any_work(ibol, tmp_path, old, new, message):
    (tmp_path / "e.toml").write_text(EXPERIMENT.replace(old, new))
    status, _, err = ibol("run", tmp_path / "e.toml", "--out", tmp_path / "out")
    assert (status, message in err, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.parametrize(("blow", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_run_ends_as_an_unbroken_one(tmp_path, played, unbroken, blow, status):
    process = start(tmp_path, LONG, "--jobs", "2", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for_results(tmp_path, process)
    process.send_signal(blow)
    assert "Traceback" not in process.communicate()[1]
    kept = stored(tmp_path)
    assert (process.returncode, 0 < kept < 600) == (status, True)
    played.clear()
    pd.testing.assert_frame_equal(run(tmp_path, LONG).episodes, unbroken)
    assert len(played) == 600 - kept


def test_a_full_disk_loses_nothing(tmp_path, unbroken):
    process = start(
        tmp_path, LONG, "--jobs", "1", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)
    )
    assert "disk's space" in process.communicate()[1]
    assert (process.returncode, 0 < stored(tmp_path) < 600) == (1, True)
    pd.testing.assert_frame_equal(run(tmp_path, LONG).episodes, unbroken)


def test_two_runs_share_a_folder(tmp_path, unbroken):
    other = start(tmp_path, LONG, "--jobs", "1")
    wait_for_results(tmp_path, other)
    pd.testing.assert_frame_equal(run_experiment(tmp_path / "e.toml", tmp_path / "out").episodes, unbroken)
    other.communicate()
    assert other.returncode == 0
    with contextlib.closing(sqlite3.connect(tmp_path / "out" / "results.sqlite")) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert db.execute("SELECT count(*) FROM scores").fetchall() == [(600,)]


def test_an_agent_that_raises_is_reported_with_its_seed_and_the_rest_is_kept(ibol, tmp_path):
    (tmp_path / "mine.py").write_text(FAULTY)
    text = EXPERIMENT.replace('"random"', '"mine.py:Faulty"').replace("episodes = 4", "episodes = 8")
    with pytest.raises(AgentError, match="ZeroDivisionError") as caught:
        run(tmp_path, text)
    results = caught.value.results
    assert set(results.failures["seed"]) == set(results.episodes.query("agent_seed % 2 == 0")["seed"])
    assert len(results.episodes) + len(results.failures) == 32
    status, _, err = ibol("run", tmp_path / "e.toml", "--out", tmp_path / "out", "--jobs", 1)
    assert (status, f"seed {results.failures['seed'][0]}: ZeroDivisionError" in err) == (1, True)
    (tmp_path / "mine.py").write_text(FAULTY.replace("% 2", "+ 1"))
    assert len(run(tmp_path, text).episodes) == 32


def test_a_dask_cluster_gives_the_local_results_even_when_a_worker_is_killed(tmp_path):
    from distributed import Client, LocalCluster

    (tmp_path / "arrivals.csv").write_text("1,0,1\n1,1,0\n" * 30_000)
    (tmp_path / "mine.py").write_text(FAULTY.replace("% 2", "+ 1"))
    text = LONG.replace("horizon = 60000", 'arrivals = "arrivals.csv"')
    local = run(tmp_path, text, "local").episodes
    dashboard = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "scheduler_kwargs": dashboard}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        process = start(tmp_path, text, "--scheduler", cluster.scheduler_address)
        wait_for_results(tmp_path, process)
        (tmp_path / "arrivals.csv").unlink()  # Workers need no shared disk.
        os.kill(victim, signal.SIGKILL)
        assert stored(tmp_path) < 600
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == 0
        own = [f"{tmp_path}/mine.py:Faulty", IBOL(lambda w: w)]
        here, there = (
            compare(MATCHING, own, 2, 0, {"horizon": 20}, scheduler=s) for s in (None, cluster.scheduler_address)
        )
    pd.testing.assert_frame_equal(load_results(tmp_path / "out").episodes, local)
    pd.testing.assert_frame_equal(there.episodes, here.episodes)


def test_a_version_1_store_opens_whole_and_others_are_left_alone(ibol, tmp_path):
    shutil.copy(SAMPLES / "results-v1.sqlite", tmp_path / "results.sqlite")
    results = load_results(tmp_path)
    pd.testing.assert_frame_equal(results.episodes, pd.read_csv(SAMPLES / "results-v1.csv"))
    assert results.cells[0].curves["random"][-1, 0] == pytest.approx(results.cells[0].summary()["ratio"]["random"])
    with contextlib.closing(sqlite3.connect(tmp_path / "results.sqlite")) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(ValueError, match="Upgrade"):
        load_results(tmp_path)
    (tmp_path / "results.sqlite").write_text("precious" * 100)
    assert ibol("compare", RECOMMENDATION, "-a", "random", "--out", tmp_path)[0] == 2
    assert (tmp_path / "results.sqlite").read_text() == "precious" * 100


def test_the_report_of_a_grid(ibol, tmp_path):
    run(tmp_path, EXPERIMENT + 'arrivals = ["iid", "bursts", "drift", "phases"]\n')
    assert ibol("report", tmp_path / "out")[0] == 0
    summary, page = pd.read_csv(tmp_path / "out" / "summary.csv"), (tmp_path / "out" / "report.html").read_text()
    assert (len(summary), page.count("<table>"), (tmp_path / "out" / "sweep.pdf").exists()) == (16, 9, True)
    assert all(f"<td>{ratio:.4f}</td>" in page for ratio in summary["ratio"])
