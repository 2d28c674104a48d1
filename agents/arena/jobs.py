"""A job: some episodes of one cell. It runs alike in this process, in a thread, in a worker process or on a cluster."""

import pickle
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import gymnasium as gym

from ibol_envs import Instance, __version__, optimum

from ..guarantees import guaranteed_share
from ..ibol import IBOL
from .audit import relaxed_regret
from .playing import batch_size, play, play_batch, world_of
from .trace import Trace


class Players(NamedTuple):
    env: gym.Env[Any, Any]
    agents: Sequence[Any]


class Task(NamedTuple):
    episode: int
    seed: int
    agents: tuple[int, ...]


class Job(NamedTuple):
    """`players` is pickled for a worker, with the content of its input files, so workers need no shared disk."""

    players: Players | bytes
    tasks: list[Task]
    regret: bool
    version: str = __version__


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


class Finished(NamedTuple):
    scores: list[Score]
    failures: list[Failure]
    seconds: float


def run_job(job: Job) -> Finished:
    if job.version != __version__:
        raise ValueError(f"a worker has ibol {__version__} and this run has {job.version}. Install the same on both")
    env, agents = pickle.loads(job.players) if isinstance(job.players, bytes) else job.players
    started, scenario = time.perf_counter(), world_of(env).scenario
    scores: list[Score] = []
    failures: list[Failure] = []

    def attempt(index: int, seed: int, instance: Instance, best: float, run: Callable[..., Trace], *args: Any) -> None:
        try:
            scores.append(_score(index, agents[index], seed, instance, best, run(*args), job.regret))
        except Exception as error:  # An agent is anyone's code, and the others' results must survive it.
            failures.append(Failure(index, seed, f"{type(error).__name__}: {error}", traceback.format_exc()))

    first = job.tasks[0].agents[0]
    size = batch_size(env, agents[first])
    if size:
        slots = {task.episode % size: (scenario.replay(task.seed), task.seed) for task in job.tasks}
        try:
            traces = play_batch(agents[first], slots, size, job.regret)
        except Exception:  # Each episode is then played alone, to find the seeds at fault.
            traces = {}
        for slot, (instance, seed) in slots.items():

            def traced(slot: int) -> Trace:
                return (traces or play_batch(agents[first], {slot: slots[slot]}, size, job.regret))[slot]

            attempt(first, seed, instance, optimum(instance).value, traced, slot)
    else:
        for _, seed, indices in job.tasks:
            instance = scenario.replay(seed)
            best = optimum(instance).value
            for index in indices:
                attempt(index, seed, instance, best, play, env, agents[index], instance, seed, job.regret)
    return Finished(scores, failures, time.perf_counter() - started)


def _score(index: int, agent: Any, seed: int, instance: Instance, best: float, trace: Trace, audit: bool) -> Score:
    regret = floor = None
    if audit:
        # Only IBOL's epsilon is the paper's: on another agent the name may well mean a rate of random exploration.
        epsilon = float(agent.epsilon) if isinstance(agent, IBOL) else 0.0
        regret = relaxed_regret(instance, trace.actions, epsilon)
        floor = guaranteed_share(instance.problem, epsilon) * (best - regret)
    return Score(index, seed, trace.revenue, best, regret, floor, instance.horizon, trace.curve.astype("<f4").tobytes())
