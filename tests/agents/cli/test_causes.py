"""Trouble outside the run, such as a damaged file or a narrow code page, is named or survived."""

import io
import sqlite3

import gymnasium as gym
import pytest
from support import MATCHING, RECOMMENDATION

from ibol_agents import compare, describe, load_results
from ibol_agents.cli import main

SHORT = "--episodes", "2", "--set", "horizon=60", "-j", "1"


@pytest.mark.parametrize(("lost", "zeroed"), [(1, 0), (500, 0), (1000, 0), (4096, 0), (20_000, 0), (500, 500)])
def test_a_damaged_results_file_says_so_and_what_is_left_and_is_not_touched(lost, zeroed, tmp_path):
    def run():
        return compare(MATCHING, ["ibol-ucb"], 60, env_kwargs={"horizon": 60}, out=tmp_path)

    run()
    path = tmp_path / "results.sqlite"
    path.write_bytes(damaged := path.read_bytes()[:-lost] + bytes(zeroed))
    for use in (run, lambda: load_results(tmp_path)):
        with pytest.raises(ValueError, match=r"is damaged.* [1-6]\d episodes could be read, of 'comparison'"):
            use()
    assert path.read_bytes() == damaged


def test_another_programs_damaged_database_is_not_called_ours(tmp_path):
    db = sqlite3.connect(path := tmp_path / "results.sqlite")
    db.execute("CREATE TABLE theirs (x)")
    db.close()
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="is not a results file"):
        load_results(tmp_path)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_output_fits_a_narrow_code_page(encoding, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(describe(RECOMMENDATION, {"capacity": {"茶": 1, "酒": 2}, "horizon": 60}))
    assert main(["list"]) == 0
    assert main(["compare", "-a", "ibol-ucb", "--regret", *SHORT]) == 0
    stream.seek(0)
    shown = stream.read()
    assert "(1+eps)-relaxed" in shown
    assert r"\u8336" in shown


def test_an_empty_file_that_an_agent_reads_is_not_taken_for_ctrl_c(ibol, tmp_path):
    (tmp_path / "mine.py").write_text("import pickle\nweights = pickle.loads(b'')\n")
    status, _, said = ibol("compare", "-a", f"{tmp_path / 'mine.py'}:Mine")
    assert status == 1
    assert "empty or cut off" in said
    assert "mine.py, line 2" in said


def test_compare_takes_labels_as_benchmark_does(ibol):
    status, shown, _ = ibol("compare", "-a", "lazy=ibol-lazyucb:epsilon=0.5", "-a", "lazy=ibol-ucb", *SHORT)
    assert status == 0
    assert "lazy #2" in shown
    assert "ucb" not in shown


def test_rendered_text_passes_on_no_escape_codes():
    settings = {"capacity": {"\x1b[2Jtea": 5, "cake\x07": 5}, "arrivals": ["\x1b]0;ann\x07", "\x9bbob"]}
    env = gym.make(RECOMMENDATION, render_mode="ansi", **settings)
    env.reset(seed=0)
    env.step(0)
    assert "tea" in env.render()
    assert env.render().replace("\n", "").isprintable()
