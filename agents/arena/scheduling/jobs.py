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
from ..playing.diagnosis import MOST_ENTRIES, Diagnosis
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
    certificate: tuple[float, ...] = ()
    diagnosis: tuple[Any, ...] = ()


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
    is_compared: Whether its agents have, or may get, another to be explained against. If not, no causes are found.
    batch: The seeds of the whole batch, if the tasks are rows of one.
    finished: Filled as the job runs, so that Ctrl-C loses no episode that ended in this process. The keys of its
        `files_used` and `fingerprints` are set beforehand, and say for which agents to record those.
    """

    players: Players | bytes
    tasks: list[Task]
    regret: bool
    diagnoses: bool
    is_compared: bool
    batch: list[int]
    finished: Finished
    release: str = field(default_factory=release)


def run_job(job: Job) -> Finished:
    """Play and score a job's episodes. Returns `job.finished`, filled in."""
    if job.release != release():
        raise ValueError(
            f"a worker has ibol {release()} and this run has {job.release}. Install the same on both, and after "
            "editing the source, start Python again"
        )
    runner = _Runner(job)
    started = time.perf_counter()
    if job.batch:
        runner.play_as_batch()
    else:
        runner.play_one_by_one()
    for files_used in job.finished.files_used.values():
        files_used.complete()
    job.finished.seconds = time.perf_counter() - started
    return job.finished


class _DrawnTask(NamedTuple):
    """A task with its instance. `optimum_of(n)` is the OPT of the first n customers, and `diagnosis_of(n)` theirs."""

    task: Task
    instance: Instance
    optimum_of: Callable[[int], float]
    diagnosis_of: Callable[[int], Diagnosis]
    family: str


class _Runner:
    """Plays a job's tasks, and adds each score or failure to `job.finished`."""

    def __init__(self, job: Job) -> None:
        self._job, self._finished = job, job.finished
        players: Players = pickle.loads(job.players) if isinstance(job.players, bytes) else job.players
        self._setup, self._agents = players.setup, players.agents
        self._env_files = FilesUsed()

    def play_one_by_one(self) -> None:
        for task in self._job.tasks:
            episode = self._draw(task)
            for index in task.agents:
                agent, keep = self._agents[index], self._keeps_actions(index)
                run = functools.partial(play, self._setup, agent, episode.instance, task.seed, keep)
                self._record(index, episode, run)

    def play_as_batch(self) -> None:
        """Play one agent's episodes together. If that raises, play each alone, so that only those at fault fail."""
        (index,), seeds = self._job.tasks[0].agents, self._job.batch
        agent, keep = self._agents[index], self._keeps_actions(index)
        episodes = {task.episode % len(seeds): self._draw(task) for task in self._job.tasks}
        instances = {row: episode.instance for row, episode in episodes.items()}
        traces: dict[int, Trace] = {}
        with contextlib.suppress(Exception), self._recording_files(index):
            traces = play_batch(self._setup, agent, seeds, instances, keep)

        def trace_of(row: int) -> Trace:
            return (traces or play_rows(self._setup, agent, seeds, {row: instances[row]}, [row] if keep else []))[row]

        for row, episode in episodes.items():
            self._record(index, episode, functools.partial(trace_of, row))

    def _draw(self, task: Task) -> _DrawnTask:
        """Draw a task's instance. The files that this reads count as used by every agent whose files are recorded."""
        with self._env_files.recording() if self._finished.files_used else contextlib.nullcontext():
            instance = self._setup.scenario.replay(task.seed)
        for files_used in self._finished.files_used.values():
            files_used.merge(self._env_files.files)
        optimum_of = functools.cache(lambda customers: optimum(cut_to(instance, customers)).value)
        optimum_of(self._setup.customers(instance))  # Solved now, so that an LP that fails is not blamed on an agent.
        family = self._setup.scenario.family_of(task.seed) if self._job.diagnoses else ""
        return _DrawnTask(task, instance, optimum_of, functools.cache(functools.partial(Diagnosis, instance)), family)

    def _record(self, index: int, episode: _DrawnTask, run: Callable[[], Trace]) -> None:
        """Call `run` for an agent's trace of the episode, and record its score, or the failure if it raises."""
        task, finished = episode.task, self._finished
        try:
            with self._recording_files(index):
                trace = run()
            best = episode.optimum_of(trace.customers)
            score = _score(index, self._agents[index], task.seed, episode.instance, best, trace, self._job.regret)
        except Exception as error:  # An agent is anyone's code, and the others' results must survive it.
            message = f"{type(error).__name__}: {error}"
            finished.failures.append(Failure(index, task.seed, message, traceback.format_exc()))
            return
        if self._job.diagnoses:
            found = episode.diagnosis_of(trace.customers)
            score = score._replace(
                diagnosis=(*found.traits, episode.family, *found.causes(trace.actions, trace.revenue))
            )
        if index in finished.fingerprints:
            finished.fingerprints[index][task.episode] = _fingerprint(trace, score)
        finished.scores.append(score)

    def _keeps_actions(self, index: int) -> bool:
        fits = self._setup.limit * self._setup.scenario.problem.action_length <= MOST_ENTRIES
        finds_causes = self._job.diagnoses and self._job.is_compared and fits
        return self._job.regret or finds_causes or index in self._finished.fingerprints

    def _recording_files(self, index: int) -> contextlib.AbstractContextManager[Any]:
        files_used = self._finished.files_used
        return files_used[index].recording() if index in files_used else contextlib.nullcontext()


def _score(index: int, agent: Any, seed: int, instance: Instance, best: float, trace: Trace, audit: bool) -> Score:
    regret = floor = None
    if audit and not isinstance(agent, Clairvoyant):
        # Only IBOL's epsilon is the paper's: on another agent the name may well mean a rate of random exploration.
        epsilon = float(agent.epsilon) if isinstance(agent, IBOL) else 0.0
        regret, floor = regret_and_floor(instance, trace.actions, epsilon, best)
    curve, certificate = trace.curve.astype("<f4").tobytes(), tuple(trace.certificate.tolist())
    return Score(index, seed, trace.revenue, best, regret, floor, trace.customers, curve, certificate)


def _fingerprint(trace: Trace, score: Score) -> str:
    return hashlib.sha256(trace.actions.tobytes() + score.curve + f"{score.optimum:.7g}".encode()).hexdigest()[:16]
