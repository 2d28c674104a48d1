"""Where jobs run: here, in threads, in worker processes, or on a Dask cluster."""

import contextlib
import functools
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

from ibol_envs.core import checks
from ibol_envs.kernels.interrupts import stop_with
from ibol_envs.progress import progress_bar

from ...core.extras import require_extra
from .jobs import Finished, Job, run_job

T = TypeVar("T")
MAX_JOBS = 1_024
_CONNECT_SECONDS = 10


class Workers(Protocol):
    def slots(self) -> int:
        """How many jobs to keep submitted."""

    def shares_memory(self, threads_suffice: bool) -> bool:
        """Whether jobs will run in this process. If not, their environment and agents must be pickled."""

    def submit(self, job: Job) -> Future[Finished]: ...

    def close(self) -> None: ...


def open_workers(jobs: int, scheduler: str | None) -> Workers:
    return Local(count_jobs(jobs)) if scheduler is None else Cluster(scheduler)


def count_jobs(jobs: int) -> int:
    if jobs != -1:
        return checks.whole("jobs (or -1 for all cores)", jobs, 1, MAX_JOBS)
    from joblib import cpu_count

    return int(cpu_count())


def each(
    unit: str,
    function: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    jobs: int,
    shown: bool | None,
    never_here: bool = False,
) -> list[T]:
    """Call `function` with each tuple in `calls`, in up to `jobs` processes. A progress bar counts them in `unit`.

    One job runs in this process, unless `never_here`.
    """
    results: list[T] = []
    with progress_bar(unit, shown if calls else False) as advance, contextlib.ExitStack() as until:
        advance(0, len(calls))
        waits: list[Callable[[], T]] = [functools.partial(function, *call) for call in calls]
        if (jobs > 1 or never_here) and calls:
            processes = until.enter_context(contextlib.closing(Processes(min(jobs, len(calls)))))
            waits = [processes.submit(call).result for call in waits]
        for wait in waits:
            results.append(wait())
            advance(len(results), len(calls))
    return results


class Local:
    """Compiled loops release the GIL and run in threads, which start at once. Other jobs go to processes."""

    def __init__(self, jobs: int) -> None:
        self._jobs, self._closing = jobs, threading.Event()
        self._threads = ThreadPoolExecutor(jobs, initializer=stop_with, initargs=(self._closing,))
        self._processes: Processes | None = None

    def slots(self) -> int:
        return self._jobs

    def shares_memory(self, threads_suffice: bool) -> bool:
        return threads_suffice or self._jobs == 1

    def submit(self, job: Job) -> Future[Finished]:
        future: Future[Finished] = Future()
        if self._jobs == 1:
            future.set_result(run_job(job))
        elif not isinstance(job.players, bytes):
            future = self._threads.submit(run_job, job)
        else:
            self._processes = self._processes or Processes(self._jobs)
            future = self._processes.submit(functools.partial(run_job, job))
        return future

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._processes is not None:
            self._processes.close()


class Processes:
    """A pool of loky processes, which need no `__main__` guard and accept classes defined in a notebook.

    Each worker waits on a pipe that only the parent can write to. When the parent ends, on any system, the pipe closes
    and the worker exits.
    """

    def __init__(self, jobs: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor

        alone = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._pipe = multiprocessing.Pipe(duplex=False)
        self._executor = ProcessPoolExecutor(jobs, initializer=_exit_with_parent, initargs=self._pipe[:1], env=alone)

    def submit(self, call: Callable[[], T]) -> Future[T]:
        future: Future[T] = self._executor.submit(call)
        return future

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        for end in self._pipe:
            end.close()


def _exit_with_parent(pipe: Any) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it, even if it is killed."""

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            pipe.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Cluster:
    """A dask.distributed scheduler, which runs a lost worker's jobs again by itself."""

    def __init__(self, address: str) -> None:
        require_extra("cluster", "--scheduler")
        from distributed import Client

        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(f"no Dask scheduler answers at {address}: {error}. Check the address") from None
        self._executor = self._client.get_executor(pure=False)
        self._slots, self._counted = 0, -float("inf")

    def slots(self) -> int:
        if time.monotonic() - self._counted > 2.0:  # Workers come and go.
            self._slots, self._counted = 2 * max(1, sum(self._client.nthreads().values())), time.monotonic()
        return self._slots

    def shares_memory(self, threads_suffice: bool) -> bool:
        return False

    def submit(self, job: Job) -> Future[Finished]:
        # Dask looks into tuples and lists for tasks of its own, so the job travels inside a callable.
        future: Future[Finished] = self._executor.submit(functools.partial(run_job, job))
        return future

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()
