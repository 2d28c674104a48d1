"""What storing and scheduling cost, and the long commands."""

import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

from measuring import Result, in_new_process, seconds

import ibol_agents
from ibol_agents.arena.scheduling import jobs
from ibol_envs.core.scenario import Scenario


def experiment(folder, horizon, episodes, cells):
    path = Path(folder) / f"sweep-{cells}.toml"
    path.write_text(
        f'env = "IBOLMatching-v0"\nagents = ["ibol-ucb", "ibol-lazyucb", "ib-known"]\nepisodes = {episodes}\n'
        f"[settings]\nhorizon = {horizon}\n[grid]\ncapacity = {[horizon // 15 + step for step in range(cells)]}\n"
    )
    return path


def overhead():
    """The whole sweep against the time within it that went into drawing, solving and playing episodes."""
    working = 0.0

    def timed(function):
        def call(*arguments):
            nonlocal working
            start = time.perf_counter()
            result = function(*arguments)
            working += time.perf_counter() - start
            return result

        return call

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple(jobs, play=timed(jobs.play), optimum=timed(jobs.optimum)),
        mock.patch.object(Scenario, "replay", timed(Scenario.replay)),
    ):
        total = seconds(
            lambda: ibol_agents.run_experiment(experiment(folder, 10_000, 1500, 20), folder, progress=False)
        )
    yield Result(
        "Time added by the store and scheduling",
        100 * (total / working - 1),
        "%",
        f"90,000 results in {total:.0f} s",
        at_most=10,
    )


def memory():
    with tempfile.TemporaryDirectory() as folder:
        runs = [(experiment(folder, 100, 1000, cells), Path(folder) / str(cells)) for cells in (1, 5, 50)]
        _, small, large = (
            in_new_process("-m", "ibol_agents", "run", path, "--out", out, "--jobs", 1)[1] for path, out in runs
        )
    yield Result(
        "Peak memory of a sweep ten times as large",
        large / small,
        "×",
        f"{large:.0f} MB for 150,000 results",
        at_most=1.1,
    )


def hotel():
    with tempfile.TemporaryDirectory() as folder:
        took = in_new_process("-m", "ibol_agents", "reproduce", "hotel", "--out", folder, "--jobs", 2)[0]
    yield Result("`ibol reproduce hotel`: 82,500 episodes on two cores", took, " s", at_most=70)


def protocol():
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "ibol_agents", "benchmark", "-a", "greedy-ts", "--jobs", 2, "--out"
        first, quick = (in_new_process(*command, Path(folder) / name, "--quick")[0] for name in "ab")
        full = in_new_process(*command, folder)[0]
    yield Result("`ibol benchmark -a greedy-ts` on two cores", full, " s", at_most=300)
    yield Result("The same with `--quick`", quick, " s", f"{first:.0f} s the first time", at_most=60)


def adversaries():
    search = partial(ibol_agents.stress, "IBOLMatching-v0", progress=False)
    agents = "ib-known", "greedy-known", "ibol-lazyucb", "ibol-pooled"
    took, agent = max((seconds(partial(search, agent, adversary="informed")), agent) for agent in agents)
    yield Result("The informed adversary on default matching", took, " s", f"the slowest of 4: `{agent}`", at_most=20)
    took = seconds(partial(search, "ppo", {"horizon": 1000}, adversary="market"))
    yield Result("The market adversary against `ppo`, at horizon 1,000", took, " s", at_most=30)
