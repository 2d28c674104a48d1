"""`benchmark`: plays the protocol's parts in turn."""

import hashlib
import pickle
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ibol_envs.arrivals.found import read_found, save_found
from ibol_envs.core import checks
from ibol_envs.reading.files import FilePath

from ..adversaries.informed import search_market
from ..adversaries.scoring import Effort
from ..arena.comparing import run_plan, stored_run
from ..arena.planning.checking import CheckedPlan
from ..arena.planning.plan import Cell, Plan, make_env
from ..arena.playing.diagnosis import TRAITS
from ..arena.playing.trace import CERTIFICATE_FIELDS
from ..arena.reuse.users_code import dumps_with_code
from ..arena.scheduling.workers import count_jobs, each
from ..arena.storage.results import Results, read_results
from ..core.registry import make
from . import protocol
from .entrants import Member, members_of, rows_of
from .protocol import ENVIRONMENTS, MEAN, RESIZED, SEED, SHIFTED, SHIFTS, WORST, settings_of
from .results import COLUMNS, Benchmark

_TRIAL_HORIZON = 20


def benchmark(
    agents: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    envs: Sequence[str] | None = None,
    quick: bool = False,
    out: FilePath | None = None,
    jobs: int = -1,
    progress: bool | None = None,
) -> Benchmark:
    """Score agents on mixed markets, on shifted ones and on the worst found, beside the paper's algorithm.

    An agent that cannot play an environment, or raises in it, gets a blank there with the reason.

    Args:
        agents: As in `compare`. In a mapping, a label's value may also be a list, with an agent for each training
            seed, or a mapping from environment ids to either.
        envs: Only these of the four mixed environments.
        quick: A tenth of the work, for trying things out. Its scores are not the benchmark's.
        out: A folder that keeps results as they finish, and gets the report. What it holds is not run again.
        jobs: How many cores to use; -1 for all. Results do not depend on it.
        progress: Show bars on standard error. By default, only in a terminal or a notebook.
    """
    chosen = list(ENVIRONMENTS if envs is None else [envs] if isinstance(envs, str) else envs)
    checks.all_known("environment of the benchmark", chosen or [""], ENVIRONMENTS)
    rows, chosen = rows_of(agents), [env for env in ENVIRONMENTS if env in chosen]
    run = _BenchmarkRun(list(members_of(rows, chosen)), checks.flag("quick", quick), out, count_jobs(jobs), progress)
    run.try_out()
    mixed = run.play("mixed", run.size.mixed, [run.cell(env, MEAN) for env in chosen])
    run.play("shifted", run.size.shifted, [run.cell(env, shift) for env in chosen for shift in SHIFTS[env]])
    markets = run.search()
    cells = [run.cell(env, WORST, market, only=name) for (env, name), market in markets.items()]
    run.play("worst-market", run.size.worst, cells)
    result = Benchmark(
        protocol.VERSION,
        quick,
        chosen,
        list(rows),
        run.members,
        run.episodes(),
        run.blanks,
        markets,
        run.crashed,
        mixed,
    )
    if out is not None:
        result.report(out)
    return result


class _BenchmarkRun:
    """Attributes:
    blanks: By environment, member and part, why it has no score. A member that cannot play at all has part "".
    crashed: Whether an agent raised after it had passed the trial.
    """

    def __init__(self, members: list[Member], quick: bool, out: FilePath | None, jobs: int, progress: bool | None):
        self.members, self.size, self._out, self._progress = (
            members,
            protocol.QUICK if quick else protocol.FULL,
            out,
            progress,
        )
        self._title = f"Benchmark {protocol.VERSION}" + ", quick" * quick
        self.blanks: dict[tuple[str, str, str], str] = {}
        self.crashed = False
        self._frames: list[pd.DataFrame] = []
        self._keys: dict[tuple[str, str], list[str]] = {}
        try:
            dumps_with_code([member.agent for member in members] if jobs > 1 else [])
        except (TypeError, RuntimeError, pickle.PickleError):  # It holds a lock or the like.
            jobs = 1
        self._jobs = jobs

    def playing(self, env: str, part: str) -> list[Member]:
        return [
            m for m in self.members if m.env == env and not {(env, m.name, ""), (env, m.name, part)} & set(self.blanks)
        ]

    def cell(self, env: str, part: str, more: Mapping[str, Any] | None = None, only: str | None = None) -> Cell:
        """The cell of one part, with `more` settings. With `only`, just that member and `ib-known` play."""
        agents = {
            m.name: m.agent for m in self.playing(env, part) if only in (None, m.name) or m.name == protocol.KNOWN
        }
        labels = {"env": env, "part": part} | ({"market of": only} if only else {})
        return Cell(env, settings_of(env, part) | dict(more or {}), agents, labels)

    def try_out(self) -> None:
        """Play one short trial episode with each member, to find who cannot play before the long runs start."""
        cells = []
        for env in dict.fromkeys(member.env for member in self.members):
            for part in ("", RESIZED):
                cell = self.cell(env, part, {"horizon": _TRIAL_HORIZON})
                for name, agent in cell.agents.items():
                    try:
                        CheckedPlan(Plan("", [Cell(env, cell.settings, {name: agent})], 1), keyed=False)
                    except ValueError as error:
                        self.blanks[env, name, part] = str(error).removeprefix(f"{name}: ")
                cells.append(self.cell(env, part, {"horizon": _TRIAL_HORIZON}))
        trial = Plan("", cells, 1, SEED, unit="trial episodes", diagnoses=False)
        self._record_blanks(run_plan(trial, None, self._jobs, progress=self._progress).failures)

    def play(self, name: str, episodes: int, cells: list[Cell]) -> Results:
        plan = Plan(f"{self._title}: {name}", cells, episodes, SEED, unit=f"{name} episodes")
        with stored_run(plan, self._out, self._jobs, None, self._progress) as (store, description):
            results = read_results(store, description)
        for cell in description["cells"]:
            for agent in cell["agents"]:
                self._keys.setdefault((cell["env"], agent["label"]), []).append(agent["key"])
        self._frames.append(results.episodes)
        if "market of" in (failures := results.failures):
            failures = failures[failures["agent"] == failures["market of"]]
        self.crashed |= len(failures) > 0
        self._record_blanks(failures)
        # Failing on the larger markets after passing their trial is a crash, so it blanks the whole shifted score.
        self._record_blanks(failures[failures["part"] == RESIZED].assign(part=SHIFTED))
        return results

    def search(self) -> dict[tuple[str, str], dict[str, Any]]:
        """Find each member's worst market. A stored market is reused only if the member's other results were."""
        found: dict[tuple[str, str], Any] = {}
        calls = {}
        for member in (m for env in ENVIRONMENTS for m in self.playing(env, MEAN)):
            stamp = hashlib.sha256(repr((self._title, self._keys[member.env, member.name])).encode()).hexdigest()
            name = f"{protocol.short_name(member.env)}-{stamp[:16]}.json"
            path = Path(self._out, "searches", name) if self._out else None
            found[member.env, member.name] = _stored_market(member.env, path)
            if found[member.env, member.name] is None:
                agent = make(member.agent) if isinstance(member.agent, str) else member.agent
                sent = dumps_with_code(agent) if self._jobs > 1 else agent
                calls[member.env, member.name] = member.env, sent, self.size.budget, path
        found |= zip(
            calls, each("markets searched", _search, list(calls.values()), self._jobs, self._progress), strict=True
        )
        for (env, name), market in found.items():
            if isinstance(market, str):
                self.blanks[env, name, WORST], self.crashed = market, True
        return {key: market for key, market in found.items() if not isinstance(market, str)}

    def episodes(self) -> pd.DataFrame:
        frame = pd.concat(self._frames, ignore_index=True).rename(columns={"agent": "member"})
        rows = {(member.env, member.name): member.row for member in self.members}
        frame["agent"] = [rows[key] for key in zip(frame["env"], frame["member"], strict=True)]
        certificates = [name for name in CERTIFICATE_FIELDS if name in frame]
        columns = [*COLUMNS, *certificates, "horizon", *TRAITS, "env_kwargs"]
        return frame.assign(ratio=frame["revenue"] / frame["optimum"]).reindex(columns=columns)

    def _record_blanks(self, failures: pd.DataFrame) -> None:
        for failure in failures.to_dict("records"):
            self.blanks.setdefault((failure["env"], failure["agent"], failure["part"]), failure["error"])


def _stored_market(env: str, path: Path | None) -> dict[str, Any] | None:
    """The settings of a saved worst market; None if the file is missing or damaged."""
    try:
        if (settings := read_found(path)) is not None:
            make_env(env, settings)
    except ValueError:
        return None
    return settings


def _search(env: str, agent: Any, budget: int, path: Path | None) -> dict[str, Any] | str:
    """The settings of the worst market, or what went wrong."""
    settings = settings_of(env, "search") | {"horizon": protocol.WORST_HORIZON}
    effort = Effort(budget, None, protocol.SEARCH_EPISODES, SEED, lambda _: None, protocol.hard_markets(env))
    try:
        market = search_market(env, settings, pickle.loads(agent) if isinstance(agent, bytes) else agent, effort, None)
    except Exception as error:  # An agent is anyone's code, and the others' results must survive it.
        return f"{type(error).__name__}: {error}"
    chosen = market.settings | protocol.pricing_of(env)
    if path is not None:
        save_found(path, env, chosen)
    return chosen
