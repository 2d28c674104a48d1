"""`compare`, and the running of any plan to its results."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ibol_envs.core import checks
from ibol_envs.progress import progress_bar
from ibol_envs.reading.files import FilePath, Snapshot

from ..core.registry import default_agents
from .planning.checking import CheckedPlan
from .planning.plan import Cell, Plan, label_agents, make_env
from .playing.clairvoyant import CLAIRVOYANT, Clairvoyant
from .playing.setup import base_env
from .scheduling.running import execute
from .scheduling.warming import compiling_ahead
from .scheduling.workers import open_workers
from .storage.results import Results, read_results
from .storage.store import Store


class AgentError(RuntimeError):
    """An agent raised in some episodes. `results` has all the others, and lists these in `results.failures`."""

    def __init__(self, results: Results) -> None:
        first, count = results.failures.iloc[0], len(results.failures)
        super().__init__(
            f"{first['agent']} raised with seed {first['seed']} ({count:,} episodes failed in all; "
            f"the other results are in this error's .results):\n{first['traceback']}"
        )
        self.results = results

    def __reduce__(self) -> tuple[Any, ...]:
        return AgentError, (self.results,)


def comparison(
    env: str,
    agents: Any,
    episodes: int,
    seed: int,
    settings: Mapping[str, Any] | None,
    regret: bool,
    progress: bool | None = None,
    clairvoyant: bool = False,
) -> Plan:
    settings, files = dict(settings or {}), Snapshot(progress=progress)
    if agents is None:
        with files.recording():
            agents = default_agents(base_env(make_env(env, settings)).problem)
    labelled = label_agents(agents)
    if checks.flag("clairvoyant", clairvoyant):
        labelled.setdefault(CLAIRVOYANT, Clairvoyant())
    return Plan("comparison", [Cell(env, settings, labelled)], episodes, seed, regret, files)


def compare(
    env: str,
    agents: Iterable[Any] | Mapping[str, Any] | None = None,
    episodes: int = 100,
    seed: int = 0,
    env_kwargs: Mapping[str, Any] | None = None,
    jobs: int = 1,
    *,
    regret: bool = False,
    clairvoyant: bool = False,
    out: FilePath | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Results:
    """Play every agent on the same episodes, and score them against each episode's LP optimum.

    The results depend on neither `jobs` nor the other agents. Each episode is played by a fresh copy of the agent.

    Args:
        env: An environment's id.
        agents: Strings such as "ibol-lazyucb:epsilon=0.5", agent objects, or a mapping from labels to either. By
            default, the built-in agents that can play.
        env_kwargs: The environment's settings.
        jobs: How many cores to use; -1 for all.
        regret: Also record each agent's (1+ε)-relaxed regret and Theorem 1's floor. Adds `ib-known`.
        clairvoyant: Add a row for `ibol_envs.clairvoyant`, as naming "clairvoyant" among the agents does.
        out: A folder that keeps results as they finish. What it already holds is not run again.
        scheduler: The address of a Dask scheduler to run on.
        progress: Show a bar on standard error. By default, only in a terminal or a notebook.

    Raises:
        AgentError: After all else has finished, if an agent raised.
    """
    plan = comparison(env, agents, episodes, seed, env_kwargs, regret, progress, clairvoyant)
    return checked(run_plan(plan, out, jobs, scheduler, progress))


def run_plan(
    plan: Plan, out: FilePath | None, jobs: int = 1, scheduler: str | None = None, progress: bool | None = None
) -> Results:
    with stored_run(plan, out, jobs, scheduler, progress) as (store, description):
        return read_results(store, description)


@contextlib.contextmanager
def stored_run(
    plan: Plan, out: FilePath | None, jobs: int, scheduler: str | None, progress: bool | None
) -> Iterator[tuple[Store, dict[str, Any]]]:
    """Run a plan, and yield the open store with the plan's description in it."""
    plan.files.progress = progress
    ready = CheckedPlan(plan, keyed=out is not None)
    with contextlib.closing(open_workers(jobs, scheduler)) as workers, Store(out, create=True) as store:
        helped = scheduler is None and workers.slots() > 1
        with (
            progress_bar(plan.unit, progress) as advance,
            compiling_ahead(ready) if helped else contextlib.nullcontext(),
        ):
            execute(ready, store, workers, advance)
        yield store, ready.description


def checked(results: Results) -> Results:
    if len(results.failures):
        raise AgentError(results)
    return results
