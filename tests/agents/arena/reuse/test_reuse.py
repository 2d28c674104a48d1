"""The store reuses all of an unchanged program's results, and none of another's."""

import functools
import glob
import importlib
import logging
import os
import shutil
import subprocess
import sys
import sysconfig
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import MATCHING, ROOT, SAMPLES

from ibol_agents import IBOL, compare, from_policy, load_results, run_experiment
from ibol_agents.arena.planning.seeds import episode_seeds
from ibol_agents.arena.reuse import users_code
from ibol_agents.arena.scheduling import jobs
from ibol_envs import Phase
from ibol_envs.arrivals import ARRIVALS

TINY = {"horizon": 30, "capacity": 30}
LAST = int(episode_seeds(0, 4)[-1])


class Fixed:
    """Plays `choose()` in the last episode alone, so that no replay of the first can see a change."""

    def __init__(self, choose):
        self.choose = choose

    def reset(self, problem, seed):
        self.seed = seed

    def act(self, observation):
        return self.choose() * (self.seed == LAST)

    def update(self, observation, action, outcome):
        pass


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Compares through the store. Gives the episodes played and what was said, once the results prove right."""
    played, play = [], jobs.play
    monkeypatch.setattr(jobs, "play", lambda *args: played.append(1) or play(*args))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def through_store(agent, env=MATCHING, settings=TINY, out="out"):
        played.clear()
        stored = compare(env, {"mine": agent}, 4, env_kwargs=settings, out=out).episodes
        count, said = len(played), capsys.readouterr().err
        assert stored.equals(compare(env, {"mine": agent}, 4, env_kwargs=settings).episodes)
        assert said.count("\n") <= 1
        return count, said

    return through_store


def assert_follows(run, program, reason):
    """`program(version)` sets a version up, and gives the arguments of `run`."""
    assert [run(*program(0)), run(*program(0))] == [(4, ""), (1, "")]
    count, said = run(*program(1))
    assert count >= 4 and reason in said
    assert run(*program(1)) == (1, "")


def test_a_closure(run):
    assert_follows(run, lambda version: [Fixed(lambda: 25 * version)], "version in")


class Scaled:
    def __init__(self, function, scale):
        functools.update_wrapper(self, function)
        self.scale = scale

    def __call__(self):
        return self.scale * self.__wrapped__()


def test_the_setting_of_a_decorator_that_is_a_class(run):
    assert [run(Fixed(Scaled(lambda: 25, scale)))[0] for scale in (0, 1, 0)] == [4, 4, 1]


def test_an_earlier_version_is_kept_and_found_again(run):
    def power(exponent):
        return IBOL(lambda w: w**exponent)

    assert [run(power(exponent))[0] for exponent in (1, 2, 1, 2)] == [4, 4, 1, 1]


@pytest.mark.parametrize("changed", ["CONSTANT", "SCALE", "cached"])
def test_a_notebooks_variables_and_functions(run, changed):
    def program(version):
        config, values = types.ModuleType("config"), {"CONSTANT": 0, "SCALE": 0, "cached": 0, changed: 25 * version}
        config.CONSTANT = values["CONSTANT"]
        names = {"config": config, "functools": functools, "SCALE": values["SCALE"]}
        exec(
            f"cached = functools.cache(lambda: {values['cached']})\ndef f(): return config.CONSTANT + SCALE + cached()",
            names,
        )
        return [Fixed(names["f"])]

    assert_follows(run, program, "changed")


@pytest.mark.parametrize(
    "statement", ["from . import helper", "helper = __import__('importlib').import_module('lab.helper')"]
)
def test_a_helper_that_is_imported_late(run, tmp_path, monkeypatch, statement):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "__init__.py").write_text(f"def choose():\n    {statement}\n    return helper.ACTION\n")
    monkeypatch.syspath_prepend(tmp_path)

    def program(version):
        (tmp_path / "lab" / "helper.py").write_text(f"ACTION = {25 * version}\n")
        for name in ("lab", "lab.helper"):
            sys.modules.pop(name, None)
        return [Fixed(importlib.import_module("lab").choose)]

    assert_follows(run, program, "helper.py changed")
    del sys.modules["lab"], sys.modules["lab.helper"]


def test_a_file_that_the_agent_opens_also_in_a_copy_of_the_project(run, tmp_path, monkeypatch):
    def program(version):
        np.save("weights", [25 * version])
        return [Fixed(lambda: np.load("weights" + os.extsep + "npy")[0])]

    assert_follows(run, program, "weights.npy changed")
    shutil.copytree(tmp_path / "out", tmp_path / "copy" / "out")
    monkeypatch.chdir(tmp_path / "copy")
    assert run(*program(1)) == (1, "")
    assert run(*program(0))[0] == 1


def in_a_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.mark.parametrize(
    "load",
    [
        lambda: np.load(max(glob.glob("saved/*"))),
        lambda: np.load(max(Path().rglob("*.npy"))),
        lambda: np.load(max(Path("saved").iterdir())),
        lambda: np.load("saved/" + max(os.listdir("saved"))),
    ],
)
def test_the_latest_of_several_checkpoints(run, load):
    Path("saved").mkdir()
    assert_follows(run, lambda v: np.save(f"saved/{v}", 25 * v) or [Fixed(lambda: int(load()))], "*")


@pytest.mark.parametrize(
    "load", [lambda path: in_a_thread(lambda: np.load(path)), lambda path: np.load(path, mmap_mode="r+")]
)
def test_a_file_that_is_opened_in_a_thread_or_for_writing_too(run, load):
    def program(version):
        np.save("weights", [25 * version])
        return [Fixed(lambda: int(load("weights" + os.extsep + "npy")[0]))]

    assert_follows(run, program, "weights.npy changed")


@pytest.mark.parametrize(("cached", "jobs"), [(True, 1), (True, 2), (False, 1)])
def test_a_file_counts_for_other_agents_if_it_may_be_cached(cached, jobs, tmp_path, capsys):
    for version in (0, 1):
        np.save(tmp_path / "weights", 25 * version)
        names = {"np": np, "functools": functools, "stem": str(tmp_path / "weights"), "__name__": "__main__"}
        exec("@functools.cache\n" * cached + "def load(): return int(np.load(stem + '.npy'))", names)
        agents = {"first": Fixed(names["load"]), "second": Fixed(names["load"] if cached else int)}
        stored = compare(MATCHING, agents, 4, env_kwargs=TINY, out=tmp_path / "out", jobs=jobs).episodes
        assert stored.equals(compare(MATCHING, agents, 4, env_kwargs=TINY).episodes)
    assert ("second" in capsys.readouterr().err) == cached


@pytest.mark.parametrize(
    "source",
    [
        "state = {'action': ACTION, 'calls': 0}\ndef f():\n state['calls'] += 1\n return state['action']",
        "class S: pass\ns = S()\ns.action, s.calls = ACTION, 0\ndef f():\n s.calls += 1\n return s.action",
        "def g(): return g.action\ng.action = ACTION\ndef f(): return g()",
        "import sys\nsys.modules['config'].action = ACTION\ndef f():\n from config import action\n return action",
        "import functools\nleft = [ACTION]\nf = functools.lru_cache(2)(lambda: left.pop())\nf()",
    ],
)
def test_a_value_beside_a_counter_on_a_function_in_a_module_or_in_a_cache(run, source, monkeypatch):
    monkeypatch.setitem(sys.modules, "config", types.ModuleType("config"))

    def program(version):
        exec(source, names := {"ACTION": 25 * version, "__name__": "__main__"})
        return [Fixed(names["f"])]

    assert_follows(run, program, "changed")


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize("saved", [False, True])
def test_torchscript_held_or_opened_where_python_cannot_see(run, saved):
    def program(version):
        layer = torch.nn.Linear(1, 26)
        layer.weight.data[:], layer.bias.data = 0, torch.eye(26)[25 * version]
        script = torch.jit.script(layer)
        if not saved:
            return [Fixed(lambda: int(script(torch.zeros(1)).argmax()))]
        if not Path(f"version {version}").exists():
            Path("nets").mkdir(exist_ok=True)
            script.save("nets/net.pt"), Path(f"version {version}").touch()
        return [Fixed(lambda: int(torch.jit.load(os.path.join("nets", "net.pt"))(torch.zeros(1)).argmax()))]

    assert_follows(run, program, "net.pt changed" if saved else "script in")


class Chooser(torch.nn.Module):
    def __init__(self, number=0, tensor=0):
        super().__init__()
        self.number, self.tensor = number, torch.tensor(tensor)

    def forward(self, zero):
        return zero + self.number + self.tensor


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize(
    "build",
    [
        lambda action: torch.jit.script(Chooser(number=action)),
        lambda action: torch.jit.script(Chooser(tensor=action)),
        lambda action: torch.jit.trace(Chooser(tensor=action), torch.tensor(0)),
        lambda action: torch.jit.freeze(torch.jit.script(Chooser(tensor=action)).eval()),
    ],
)
def test_what_torchscript_holds_outside_its_weights(run, build):
    def program(version):
        script = build(25 * version)
        return [Fixed(lambda: int(script(torch.tensor(0))))]

    assert_follows(run, program, "script in")


def test_torchscript_is_the_same_in_every_process():
    script = """
import sys, torch, ibol_agents.policies.pytorch
for size in range(1, int(sys.argv[1])):
    torch.jit.script(torch.nn.Linear(size, 9))
torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Conv1d(1, 2, 3), torch.nn.Linear(3, 2), torch.nn.Linear(2, 1))
print(ibol_agents.policies.pytorch.content_of(torch.jit.script(network)))
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", script, number], env=os.environ | {"PYTHONHASHSEED": number})
        for number in "13"
    )
    assert first == second and b"kernel_size" in first


def test_a_registered_factory(run, monkeypatch):
    def program(version):
        spec = gym.envs.registration.EnvSpec("Own-v0", lambda **more: gym.make(MATCHING, rewards=1 + version, **more))
        monkeypatch.setitem(gym.registry, spec.id, spec)
        return ["ibol-ucb", spec.id]

    assert_follows(run, program, "environment")


def test_an_arrival_family_that_a_factory_names(run, monkeypatch):
    monkeypatch.setitem(
        gym.registry,
        "Own-v0",
        gym.envs.registration.EnvSpec("Own-v0", lambda **more: gym.make(MATCHING, arrivals="own", **more)),
    )

    def program(version):
        monkeypatch.setitem(ARRIVALS, "own", lambda rng: [Phase(1, [1, version, 0, 0, 0])])
        return ["ibol-ucb", "Own-v0"]

    assert_follows(run, program, "of the environment changed")


def test_what_no_record_shows_is_caught_by_the_replay_even_at_equal_revenue(run, monkeypatch):
    class Hidden(Fixed):
        def act(self, observation):
            return int(os.environ["ARM"])

    def program(version):
        monkeypatch.setenv("ARM", str(version))
        return [Hidden(None), MATCHING, TINY | {"probabilities": 0.5}]

    assert_follows(run, program, "did not replay")


def test_logs_and_counters_are_no_inputs(run):
    calls, logger = [], logging.getLogger("agent")

    def choose():
        calls.append(logger.name)
        with open("log.txt", "a+") as log:
            log.write("called\n")
        return 0

    assert [logging.getLogger(f"other {n}") and run(Fixed(choose))[0] for n in range(3)] == [4, 1, 1]


def test_a_batch_is_replayed_once(tmp_path):
    calls = []
    agent = from_policy(lambda observations: calls.append(1) or np.zeros(len(observations), int))
    for expected in (3, 1):
        calls.clear()
        compare(MATCHING, [agent], 300, env_kwargs=TINY, out=tmp_path)
        assert len(calls) == expected * 30


def test_built_in_agents_need_no_replay_and_say_why_they_run_again(run, monkeypatch):
    Path("a.csv").write_text("1,0\n1,1\n")
    assert [run("ppo", settings={"arrivals": "a.csv"}) for _ in range(2)] == [(4, ""), (0, "")]
    Path("a.csv").write_text("1,1\n0,1\n")
    assert run("ppo", settings={"arrivals": "a.csv"}) == (
        4,
        "ibol: running mine again, because the environment or a file that it reads changed.\n",
    )
    monkeypatch.setattr("ibol_envs.__version__", "9")
    assert run("ppo", settings={"arrivals": "a.csv"}) == (4, "ibol: running mine again, because ibol changed.\n")


def test_a_store_of_the_first_release_takes_new_results_and_keeps_its_own(run, tmp_path):
    shutil.copy(SAMPLES / "results-v1.sqlite", tmp_path / "results.sqlite")
    old = load_results(tmp_path)
    Path("e.toml").write_text(f'name = "new"\nenv = "{MATCHING}"\nagents = ["random"]\nepisodes = 2\n')
    assert len(run_experiment("e.toml", tmp_path).episodes) == 2
    assert load_results(tmp_path, old.name).summary().equals(old.summary())
    assert (old.summary()["high"] > old.summary()["low"]).all()


def test_a_library_is_known_by_its_installers_record_wherever_it_lies(tmp_path):
    (tmp_path / "tool-1.dist-info").mkdir()
    (tmp_path / "tool-1.dist-info" / "RECORD").write_text("tool/__init__.py,,\nsingle.py,,\n")
    theirs = ["tool/deep/part.py", "single.py", "site-packages/x.py", "lib/dist-packages/y/z.py"]
    assert [users_code.is_users_file(str(tmp_path / path)) for path in (*theirs, "mine.py")] == [False] * 4 + [True]


def test_jobs_and_the_store_work_with_libraries_on_pythonpath_and_an_edited_script_reuses(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    (tmp_path / "ours").mkdir()
    for name, folder in (("ibol_envs", "ibol_envs"), ("ibol_agents", "agents")):
        (tmp_path / "ours" / name).symlink_to(ROOT / folder)
    (tmp_path / "libraries").symlink_to(sysconfig.get_path("purelib"))
    (tmp_path / "helper.py").write_text(
        "import pandas\ndef arm(rows): return pandas.DataFrame(rows[:, 5:10]).idxmax(axis=1) * 5\n"
    )
    script = f"""
import helper, ibol_agents
results = ibol_agents.compare({MATCHING!r}, [ibol_agents.from_policy(helper.arm)], COUNT, 0, {TINY}, jobs=2, out="out")
print(results.episodes.revenue[:2].tolist())
"""
    env, printed = os.environ | {"PYTHONPATH": f"{tmp_path}/ours:{tmp_path}/libraries"}, []
    for count in "23":
        (tmp_path / "script.py").write_text(script.replace("COUNT", count))
        done = subprocess.run(
            [tmp_path / "bare/bin/python", "script.py"], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        printed.append((done.stdout, "ibol:" in done.stderr))
    expected = compare(MATCHING, [from_policy(lambda rows: rows[:, 5:10].argmax(axis=1) * 5)], 2, 0, TINY)
    assert printed == [(f"{expected.episodes.revenue.tolist()}\n", False)] * 2, done.stderr
