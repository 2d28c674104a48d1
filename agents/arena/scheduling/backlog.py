"""Cuts a cell's missing episodes into jobs."""

import functools
import pickle
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ibol_envs.kernels.arrays import Flags

from ..planning.checking import Reads
from ..planning.plan import Plan
from ..planning.seeds import episode_seeds
from ..reuse.files_used import FilesUsed
from ..reuse.series import Series
from ..reuse.users_code import dumps_with_code
from .jobs import Finished, Job, Players, Task
from .workers import Workers

_JOB_SECONDS = 0.4
"""Long enough to hide the cost of sending and storing a job, and short enough to lose without regret."""
_LONG_STEPS, _BRIEF_EPISODES = 50_000, 200


@dataclass
class Backlog:
    """The episodes that some agents of one cell have yet to play.

    Attributes:
        missing: Episodes × the cell's agents: whether that agent has yet to play that episode.
        batch: How many episodes the agent plays at once; 0 if they are played one by one.
        seconds_each: The time per episode in the last finished job, which sets the size of the next job.
    """

    plan: Plan
    series: list[Series]
    players: Players
    files: Reads
    missing: Flags
    batch: int
    threads_suffice: bool
    seconds_each: float = _JOB_SECONDS

    @functools.cached_property
    def playing(self) -> list[int]:
        return np.flatnonzero(self.missing.any(axis=0)).tolist()

    @functools.cached_property
    def pickled(self) -> bytes:
        agents = [agent if index in self.playing else None for index, agent in enumerate(self.players.agents)]
        try:
            return dumps_with_code(Players(self.players.setup, agents))
        except (TypeError, RuntimeError, pickle.PickleError) as error:
            raise ValueError(f"an agent or a setting cannot be sent to a worker ({error}). Use jobs=1") from None

    def jobs(self, workers: Workers, is_last: bool = False, replay: bool = False) -> Iterator[Job]:
        """Cut the episodes into jobs. `is_last` marks the plan's last cell, and `replay` a check of stored episodes."""
        pending, seeds = np.flatnonzero(self.missing.any(axis=1)), episode_seeds(self.plan.seed, len(self.missing))
        players = self.players if workers.shares_memory(self.threads_suffice) else self.pickled
        while len(pending):
            size, batch = int(_JOB_SECONDS / self.seconds_each), []
            if self.batch:
                first = int(pending[0]) // self.batch * self.batch
                size = int(np.searchsorted(pending, first + self.batch))
                batch = episode_seeds(self.plan.seed, self.batch, first).tolist()
            elif is_last:  # Jobs shrink towards the end, so that the workers finish together.
                size = min(size, len(pending) // (2 * workers.slots() - 1))
            taken, pending = np.split(pending, [max(1, size)])
            tasks = [Task(e, int(seeds[e]), tuple(np.flatnonzero(self.missing[e]).tolist())) for e in taken.tolist()]
            watched = [
                index
                for index in {index for task in tasks for index in task.agents}
                if self.series[index].has_user_code
            ]
            wanted = Finished(
                files_used={index: FilesUsed() for index in watched},
                fingerprints={index: {} for index in watched if replay or not self.series[index].fingerprints},
            )
            records = self.plan.regret and not replay, self.plan.diagnoses and not replay
            is_compared = len(self.series) > 1 or bool(self.series[0].place)  # A stored series may be met again.
            yield Job(players, tasks, *records, is_compared, batch, wanted)


def backlogs_of(plan: Plan, series: list[Series], players: Players, files: Reads, missing: Flags) -> Iterator[Backlog]:
    """Split a cell's missing episodes into backlogs.

    Most agents share one, so that each episode's instance and OPT are computed once. An agent gets its own if it plays
    in batches, or if its episodes are so slow that each should be stored without waiting for the other agents.
    """
    (setup, agents), playing = players, np.flatnonzero(missing.any(axis=0)).tolist()
    horizon = min(setup.scenario.arrivals.typical_horizon, setup.limit)
    alone = [
        i for i in playing if setup.batch_size(agents[i]) or (horizon >= _LONG_STEPS and not setup.is_native(agents[i]))
    ]
    for group in filter(None, [[i for i in playing if i not in alone], *([i] for i in alone)]):
        # The Python code around each compiled episode holds the GIL. So threads suit long episodes, where that code
        # is a small part, and runs too brief to repay the start of processes.
        brief = plan.episodes * len(plan.cells) <= _BRIEF_EPISODES
        threads = all(setup.is_native(agents[i]) for i in group) and (brief or horizon * len(group) >= _LONG_STEPS)
        own = missing & np.isin(np.arange(len(agents)), group)
        yield Backlog(plan, series, players, files, own, setup.batch_size(agents[group[0]]), threads)
