"""A job: some episodes of one cell. It runs alike in this process, in a thread, in a worker process or on a cluster."""

import contextlib
import functools
import hashlib
import pickle
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ibol_envs import Instance, optimum
from ibol_envs.kernels.source import release

from ...ibol.agent import IBOL
from ..playing.audit import regret_and_floor
from ..playing.batching import play_batch, play_rows
from ..playing.clairvoyant import Clairvoyant
from ..playing.episode import cut_to, play
from ..playing.setup import EnvSetup
from ..playing.trace import Trace
from ..reuse.files_used import FilesUsed


class Players(NamedTuple):
    setup: EnvSetup
    agents: Sequence[Any]


class Task(NamedTuple):
    episode: int
    seed: int
    agents: tuple[int, ...]


class Score(NamedTuple):
    agent: int
    seed: int
    revenue: float
    optimum: float
    regret: float | None
    floor: float | None
    horizon: int
    curve: bytes


class Failure(NamedTuple):
    agent: int
    seed: int
    error: str
    details: str


@dataclass
class Finished:
    """Attributes:
    files_used: By the index of each agent that involves user code, the files that its episodes used.
    fingerprints: By agent's index and then by episode, a digest of the actions, revenue and OPT.
    """

    scores: list[Score] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    files_used: dict[int, FilesUsed] = field(default_factory=dict)
    fingerprints: dict[int, dict[int, str]] = field(default_factory=dict)
    seconds: float = 0.0


@dataclass
class Job:
    """Attributes:
    players: Pickled for a worker, with the content of its input files, so that workers need no shared disk.
    batch: The seeds of the whole batch, if the tasks are rows of one.
    finished: Filled as the job runs, so that Ctrl-C loses no episode that ended in this process. The keys of its
        `files_used` and `fingerprints` are set beforehand, and say for which agents to record those.
    """

    players: Players | bytes
    tasks: list[Task]
    regret: bool
    batch: list[int]
    finished: Finished
    release: str = field(default_factory=release)


def run_job(job: Job) -> Finished:
    if job.release != release():
        raise ValueError(
            f"a worker has ibol {release()} and this run has {job.release}. Install the same on both, and after "
            "editing the source, start Python again"
        )
    setup, agents = pickle.loads(job.players) if isinstance(job.players, bytes) else job.players
    started, finished, drawing = time.perf_counter(), job.finished, FilesUsed()

    def watching(index: int) -> contextlib.AbstractContextManager[Any]:
        return finished.files_used[index].recording() if index in finished.files_used else contextlib.nullcontext()

    def draw(task: Task) -> tuple[Instance, Callable[[int], float]]:
        """The instance, and the OPT of its first so many customers."""
        with drawing.recording() if finished.files_used else contextlib.nullcontext():
            instance = setup.scenario.replay(task.seed)
        for files_used in finished.files_used.values():
            files_used.merge(drawing.files)
        best = functools.cache(lambda customers: optimum(cut_to(instance, customers)).value)
        best(setup.customers(instance))  # An LP that fails is no agent's fault.
        return instance, best

    def attempt(
        index: int, task: Task, instance: Instance, best: Callable[[int], float], run: Callable[[], Trace]
    ) -> None:
        try:
            with watching(index):
                trace = run()
            score = _score(index, agents[index], task.seed, instance, best(trace.customers), trace, job.regret)
        except Exception as error:  # An agent is anyone's code, and the others' results must survive it.
            finished.failures.append(
                Failure(index, task.seed, f"{type(error).__name__}: {error}", traceback.format_exc())
            )
            return
        if index in finished.fingerprints:
            finished.fingerprints[index][task.episode] = _fingerprint(trace, score)
        finished.scores.append(score)

    if job.batch:
        (index,), drawn = job.tasks[0].agents, {task.episode % len(job.batch): draw(task) for task in job.tasks}
        batch, keep = (setup, agents[index], job.batch), job.regret or index in finished.fingerprints
        traces: dict[int, Trace] = {}
        with (
            contextlib.suppress(Exception),
            watching(index),
        ):  # Each episode is then played alone, to find those at fault.
            traces = play_batch(*batch, {row: instance for row, (instance, _) in drawn.items()}, keep)

        def traced(row: int) -> Trace:
            return (traces or play_rows(*batch, {row: drawn[row][0]}, [row] * keep))[row]

        for task, row in zip(job.tasks, drawn, strict=True):
            attempt(index, task, *drawn[row], functools.partial(traced, row))
    else:
        for task in job.tasks:
            instance, best = draw(task)
            for index in task.agents:
                keep = job.regret or index in finished.fingerprints
                attempt(
                    index,
                    task,
                    instance,
                    best,
                    functools.partial(play, setup, agents[index], instance, task.seed, keep),
                )
    for files_used in finished.files_used.values():
        files_used.complete()
    finished.seconds = time.perf_counter() - started
    return finished


def _score(index: int, agent: Any, seed: int, instance: Instance, best: float, trace: Trace, audit: bool) -> Score:
    regret = floor = None
    if audit and not isinstance(agent, Clairvoyant):
        # Only IBOL's epsilon is the paper's: on another agent the name may well mean a rate of random exploration.
        epsilon = float(agent.epsilon) if isinstance(agent, IBOL) else 0.0
        regret, floor = regret_and_floor(instance, trace.actions, epsilon, best)
    return Score(index, seed, trace.revenue, best, regret, floor, trace.customers, trace.curve.astype("<f4").tobytes())


def _fingerprint(trace: Trace, score: Score) -> str:
    return hashlib.sha256(trace.actions.tobytes() + score.curve + f"{score.optimum:.7g}".encode()).hexdigest()[:16]
