"""Carries out a checked plan: confirms what the store holds, and feeds the rest to the workers."""

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace

import numpy as np

from ibol_envs.kernels.arrays import Flags, Ints

from ..planning.checking import CheckedPlan, definitions_of
from ..planning.seeds import episode_seeds
from ..reuse.files_used import UNSTEADY, FilesUsed
from ..reuse.series import Series
from ..storage.store import Store
from .backlog import Backlog, backlogs_of
from .jobs import Finished, Job
from .workers import Workers

OnProgress = Callable[[int, int], None]
"""Receives the number of agent-episodes done, those found in the store included, and their total."""
Work = Iterator[tuple[Backlog, Job]]
_NO_REPLAY = "a stored episode did not replay: something that it uses changed, or its random numbers have no seed"


def execute(checked: CheckedPlan, store: Store, workers: Workers, on_progress: OnProgress) -> None:
    """Run what the store lacks. Only the cells in flight are held in memory."""
    run = _PlanRun(checked, store, workers, on_progress)
    if checked.keyed:
        run.run_jobs(run.replays(), run.confirm)
    store.add_plan(checked.description)
    run.run_jobs(run.missing(), run.keep)
    on_progress(run.done, run.total)


class _PlanRun:
    def __init__(self, checked: CheckedPlan, store: Store, workers: Workers, on_progress: OnProgress) -> None:
        self.checked, self.plan, self.store = checked, checked.plan, store
        self.workers, self.on_progress = workers, on_progress
        self.done, self.total = 0, self.plan.episodes * sum(map(len, checked.series))
        self._explained: set[str] = set()
        self._next_check: dict[int, float] = {}
        self._shared = FilesUsed()
        for series in itertools.chain(*checked.series):
            series.shared = self._shared
            self._shared.merge(series.files_used.files if series.files_used else {})

    def replays(self) -> Work:
        """Give each series its key, and yield jobs that replay the stored episodes of series with user code."""
        if self.store.predates_origins():
            self._explain_rerun("episodes", "the folder's results were stored by another release")
        for cell, own in zip(self.plan.cells, self.checked.series, strict=True):
            for series in own:
                self._look_up(series)
            if last := max((episode + 1 for series in own for episode in series.fingerprints), default=0):
                wanted = np.stack([np.isin(np.arange(last), list(series.fingerprints)) for series in own], axis=1)
                for backlog in backlogs_of(self.plan, own, *self.checked.build(cell), wanted):
                    yield from ((backlog, job) for job in backlog.jobs(self.workers, replay=True))

    def _look_up(self, series: Series) -> None:
        series.start_anew()
        for key, record in self.store.origins("identity", series.identity):
            if not series.change_since(record):
                return series.adopt(key, record)
        for _, record in self.store.origins("place", series.place)[:1]:
            self._explain_rerun(series.label, series.change_since(record) or "it changed")

    def confirm(self, backlog: Backlog, job: Job, finished: Finished) -> None:
        """Compare a replay with the stored fingerprints. A series that differs starts anew."""
        self._track_inputs(backlog, finished)
        for index, replayed in finished.fingerprints.items():
            series = backlog.series[index]
            assert series.files_used is not None
            unsteady = [path for path, digest in series.files_used.files.items() if digest == UNSTEADY]
            if unsteady or replayed != series.fingerprints:
                self._explain_rerun(series.label, f"{unsteady[0]} changed" if unsteady else _NO_REPLAY)
                series.start_anew()
                series.files_used = FilesUsed(finished.files_used[index].files | series.checked_files)

    def missing(self) -> Work:
        seeds = episode_seeds(self.plan.seed, self.plan.episodes)
        for cell, own in zip(self.plan.cells, self.checked.series, strict=True):
            missing = np.stack([self._missing(series, seeds) for series in own], axis=1)
            self.done += int((~missing).sum())
            for backlog in backlogs_of(self.plan, own, *self.checked.build(cell), missing) if missing.any() else ():
                yield from ((backlog, job) for job in backlog.jobs(self.workers, cell is self.plan.cells[-1]))

    def _missing(self, series: Series, seeds: Ints) -> Flags:
        stored = self.store.finished_seeds(series.key)
        missing = ~np.isin(seeds, [seed for seed, has_regret in stored.items() if has_regret or not self.plan.regret])
        if self.plan.regret and np.isin(seeds[missing], list(stored)).any():
            self._explain_rerun(series.label, "its regret was not recorded")
        return missing

    def keep(self, backlog: Backlog, job: Job, finished: Finished) -> None:
        """Store a finished job. A series' first episode, or batch, gives the fingerprints for later replays."""
        self._track_inputs(backlog, finished)
        for index, fingerprints in finished.fingerprints.items():
            series = backlog.series[index]
            series.fingerprints = series.fingerprints or dict(list(fingerprints.items())[: backlog.batch or 1])
        self.store.add(backlog.series, finished)
        backlog.seconds_each = max(finished.seconds / len(job.tasks), 1e-6)
        self.done += len(finished.scores) + len(finished.failures)

    def _track_inputs(self, backlog: Backlog, finished: Finished) -> None:
        """Record the files that a job used and, in at most 5% of the run time, the variables that it changed."""
        for index, files_used in finished.files_used.items():
            series, started = backlog.series[index], time.perf_counter()
            assert series.files_used is not None
            series.files_used.merge(files_used.files)
            series.files_used.complete()
            self._shared.absorb(files_used)
            if started >= self._next_check.get(id(series), 0.0):
                series.note_changes(definitions_of(backlog.players, backlog.files, index))
                self._next_check[id(series)] = started + 20 * (time.perf_counter() - started)

    def run_jobs(self, waiting: Work, receive: Callable[[Backlog, Job, Finished], None]) -> None:
        """Keep the workers busy, and pass each finished job to `receive`. On Ctrl-C, store the episodes that ended."""
        running: dict[Future[Finished], tuple[Backlog, Job]] = {}
        started: dict[int, tuple[Backlog, Job]] = {}
        try:
            while True:
                while len(running) < self.workers.slots() and (following := next(waiting, None)):
                    self.on_progress(self.done, self.total)
                    started[id(following[1])] = following
                    running[self.workers.submit(following[1])] = following
                if not running:
                    return
                self.on_progress(self.done, self.total)
                for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    backlog, job = running.pop(future)
                    receive(backlog, job, _result(future, job))
                    del started[id(job)]
        except KeyboardInterrupt:
            for backlog, job in started.values() if receive == self.keep else ():
                receive(backlog, job, replace(job.finished, scores=job.finished.scores[:], failures=[]))
            raise

    def _explain_rerun(self, what: str, why: str) -> None:
        if (line := " ".join(f"ibol: running {what} again, because {why}.".split())) not in self._explained:
            self._explained.add(line)
            print(line, file=sys.stderr)


def _result(future: Future[Finished], job: Job) -> Finished:
    error = future.exception()
    if type(error).__name__ in ("TerminatedWorkerError", "BrokenProcessPool", "KilledWorker", "FutureCancelledError"):
        raise ChildProcessError(
            f"a worker died ({type(error).__name__}) while a job with seeds {job.tasks[0].seed}, ... was running. "
            "It may have run out of memory: try fewer jobs. Results stored in a folder are kept"
        ) from error
    return future.result()
