"""Carries out a plan: checks all of it, finds what the store lacks, and feeds that to the workers."""

import functools
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

import numpy as np

from ibol_envs import __version__
from ibol_envs.arrivals import ARRIVALS
from ibol_envs.kernels.arrays import Flags, Ints
from ibol_envs.reading.files import Snapshot

from ..ibol import is_compiled
from ..interface import knows_truth
from ..registry import make
from .jobs import Finished, Job, Players, Task
from .keys import digest
from .plan import Cell, Plan, describe_value, make_env
from .playing import batch_size, fresh_copy, is_plain, world_of
from .seeds import episode_seeds
from .store import Store
from .users_code import dumps_with_code
from .workers import Workers

OnProgress = Callable[[int, int], None]
"""Receives the number of agent-episodes done, those found in the store included, and their total."""

_JOB_SECONDS = 0.4
"""Long enough to hide the cost of sending and storing a job, and short enough to lose without regret."""
_THREAD_STEPS, _BRIEF_EPISODES = 50_000, 200


class CheckedPlan:
    """A plan whose every environment and agent has been built once, so that a mistake shows before any work starts."""

    def __init__(self, plan: Plan, keyed: bool) -> None:
        self.plan, self._snapshot = plan, Snapshot(plan.folder)
        cells = [self._describe(number, cell, keyed) for number, cell in enumerate(plan.cells)]
        options = {name: getattr(plan, name) for name in ("name", "episodes", "seed", "regret")}
        self.description: dict[str, Any] = {**options, "ibol_version": __version__, "cells": cells}

    def build(self, cell: Cell) -> tuple[Players, list[dict[str, bytes]]]:
        """The cell's players, and the files that the environment and then each agent read."""
        with self._snapshot.recording() as reads:
            env, agents, files = make_env(cell.env, cell.settings), [], [reads]
        for agent in cell.agents.values():
            with self._snapshot.recording() as reads:
                agents.append(make(agent) if isinstance(agent, str) else agent)
            files.append(reads)
        return Players(env, agents), files

    def _describe(self, number: int, cell: Cell, keyed: bool) -> dict[str, Any]:
        try:
            (env, agents), files = self.build(cell)
            for label, agent in zip(cell.agents, agents, strict=True):
                _check_willing(label, agent, world_of(env).problem)
        except ValueError as error:
            where = ", ".join(f"{key}={value}" for key, value in cell.labels.items())
            raise ValueError(f"{error} (at {where})" if where else str(error)) from None
        keys = [f"{number} {label}" for label in cell.agents]
        if keyed:
            assert env.spec is not None
            arrivals = env.spec.kwargs.get("arrivals")
            code = [type(env.unwrapped), ARRIVALS.get(arrivals) if isinstance(arrivals, str) else None]
            wrappers = [env.spec.max_episode_steps, [(w.entry_point, w.kwargs) for w in env.spec.additional_wrappers]]
            world = digest(env.spec.id, sorted(env.spec.kwargs.items()), code, wrappers, files=files[0])
            keys = [digest(world, agent, files=read) for agent, read in zip(agents, files[1:], strict=True)]
        entries = zip(cell.agents, keys, map(knows_truth, agents), strict=True)
        return {
            "env": cell.env,
            "settings": describe_value(cell.settings),
            "labels": dict(cell.labels),
            "agents": [{"label": label, "key": key, "knows_truth": truth} for label, key, truth in entries],
        }


def _check_willing(label: str, agent: Any, problem: Any) -> None:
    try:
        fresh_copy(agent).reset(problem, 0)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    except Exception:  # Not a refusal but a fault, which the run reports with its seed.
        return


@dataclass
class _Stream:
    """The missing work of one cell's agents that play alike, cut into jobs as its pace becomes known."""

    keys: list[str]
    players: Players
    seeds: Ints
    missing: Flags
    """Episodes × the cell's agents."""
    batch: int
    threads_suffice: bool
    seconds_each: float = _JOB_SECONDS

    @functools.cached_property
    def pickled(self) -> bytes:
        agents = [agent if self.missing[:, index].any() else None for index, agent in enumerate(self.players.agents)]
        try:
            return dumps_with_code(Players(self.players.env, agents))
        except (TypeError, pickle.PicklingError) as error:
            raise ValueError(f"an agent or a setting cannot be sent to a worker ({error}). Use jobs=1") from None

    def jobs(self, workers: Workers, regret: bool, is_last: bool) -> Iterator[Job]:
        pending = np.flatnonzero(self.missing.any(axis=1))
        players = self.players if workers.shares_memory(self.threads_suffice) else self.pickled
        while len(pending):
            size = int(_JOB_SECONDS / self.seconds_each)
            if self.batch:
                size = int(np.searchsorted(pending, (pending[0] // self.batch + 1) * self.batch))
            elif is_last:  # Jobs shrink towards the end, so that the workers finish together.
                size = min(size, len(pending) // (2 * workers.slots() - 1))
            taken, pending = np.split(pending, [max(1, size)])
            tasks = [
                Task(e, int(self.seeds[e]), tuple(np.flatnonzero(self.missing[e]).tolist())) for e in taken.tolist()
            ]
            yield Job(players, tasks, regret)


def execute(checked: CheckedPlan, store: Store, workers: Workers, on_progress: OnProgress) -> None:
    """Run what the store lacks. Only the cells in flight are held in memory."""
    plan = checked.plan
    seeds, brief = episode_seeds(plan.seed, plan.episodes), plan.episodes * len(plan.cells) <= _BRIEF_EPISODES
    keys = [[agent["key"] for agent in cell["agents"]] for cell in checked.description["cells"]]
    total, done = plan.episodes * sum(map(len, keys)), 0

    def all_jobs() -> Iterator[tuple[_Stream, Job]]:
        nonlocal done
        for cell, own in zip(plan.cells, keys, strict=True):
            missing = np.stack([~np.isin(seeds, store.finished_seeds(key, plan.regret)) for key in own], axis=1)
            done += int((~missing).sum())
            for stream in _streams(checked.build(cell)[0], own, seeds, missing, brief) if missing.any() else ():
                yield from ((stream, job) for job in stream.jobs(workers, plan.regret, cell is plan.cells[-1]))

    store.add_plan(checked.description)
    waiting = all_jobs()
    running: dict[Future[Finished], tuple[_Stream, Job]] = {}
    while True:
        on_progress(done, total)
        while len(running) < workers.slots() and (following := next(waiting, None)):
            running[workers.submit(following[1])] = following
        if not running:
            break
        for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
            stream, job = running.pop(future)
            finished = _result(future, job)
            store.add(stream.keys, finished)
            stream.seconds_each = max(finished.seconds / len(job.tasks), 1e-6)
            done += len(finished.scores) + len(finished.failures)
    on_progress(done, total)


def _streams(players: Players, keys: list[str], seeds: Ints, missing: Flags, brief: bool) -> Iterator[_Stream]:
    """One stream for the agents that share each episode's instance and optimum, and one for each that plays batches."""
    env, agents = players
    batches = np.array([batch_size(env, agent) for agent in agents])
    together = missing & (batches == 0)
    if together.any():
        playing = [agents[index] for index in np.flatnonzero(together.any(axis=0)).tolist()]
        # Threads take turns at the Python around each episode, so they suit long episodes, and runs too brief to
        # repay the start of processes.
        steps = world_of(env).scenario.arrivals.typical_horizon * len(playing)
        threads = is_plain(env) and all(map(is_compiled, playing)) and (brief or steps >= _THREAD_STEPS)
        yield _Stream(keys, players, seeds, together, 0, threads)
    for index in np.flatnonzero(missing.any(axis=0) & (batches > 0)):
        yield _Stream(keys, players, seeds, missing & (np.arange(len(agents)) == index), int(batches[index]), False)


def _result(future: Future[Finished], job: Job) -> Finished:
    error = future.exception()
    if type(error).__name__ in ("TerminatedWorkerError", "BrokenProcessPool", "KilledWorker", "FutureCancelledError"):
        raise ChildProcessError(
            f"a worker died ({type(error).__name__}) while a job with seeds {job.tasks[0].seed}, ... was running. "
            "It may have run out of memory: try fewer jobs. Results stored in a folder are kept"
        ) from error
    return future.result()
