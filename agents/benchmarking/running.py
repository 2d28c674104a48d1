"""`benchmark`: plays the protocol's parts in turn."""

import hashlib
import pickle
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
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
from ..arena.playing.setup import EnvSetup
from ..arena.playing.trace import CERTIFICATE_FIELDS
from ..arena.reuse.keys import identify
from ..arena.reuse.users_code import dumps_with_code
from ..arena.scheduling.workers import count_jobs, each
from ..arena.storage.results import Results, read_results
from ..core.registry import make
from . import independence, protocol
from .entrants import Member, members_of, rows_of
from .independence import BUILT_IN, UNCHECKED, Played, Verdict
from .protocol import ENVIRONMENTS, LATE, MEAN, RESIZED, SHIFTED, VERSION, WORST, Protocol
from .results import COLUMNS, Benchmark

_TRIAL_HORIZON = 20
_UNPICKLABLE = (TypeError, RuntimeError, ValueError, pickle.PickleError)


def benchmark(
    agents: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    envs: Sequence[str] | None = None,
    quick: bool = False,
    out: FilePath | None = None,
    jobs: int = -1,
    progress: bool | None = None,
    key: str | None = None,
    version: int = VERSION,
) -> Benchmark:
    """Score agents on mixed markets, on shifted ones and on the worst found, beside the paper's algorithm.

    An agent that cannot play an environment, or raises in it, gets a blank there with the reason. Some episodes of a
    user's agent are played again alone in a new process, and a score that depends on the other episodes is marked.

    Args:
        agents: As in `compare`. In a mapping, a label's value may also be a list, with an agent for each training
            seed, or a mapping from environment ids to either.
        envs: Only these of the mixed environments.
        quick: A tenth of the work, for trying things out. Its scores are not the benchmark's.
        out: A folder that keeps results as they finish, and gets the report. What it holds is not run again.
        jobs: How many cores to use; -1 for all. Results do not depend on it.
        progress: Show bars on standard error. By default, only in a terminal or a notebook.
        key: Any text, from which all the markets are drawn. A reviewer's own key gives markets that the author never
            saw. Without one they are the public markets of the leaderboard.
        version: The protocol's. Version 1 gives the numbers of release 0.1, for agents that do not sample.
    """
    rules = Protocol(version, key)
    chosen = list(rules.environments if envs is None else [envs] if isinstance(envs, str) else envs)
    checks.all_known(f"environment of benchmark {rules.version}", chosen or [""], rules.environments)
    rows, chosen = rows_of(agents), [env for env in ENVIRONMENTS if env in chosen]
    members = list(members_of(rows, chosen))
    run = _BenchmarkRun(rules, members, checks.flag("quick", quick), out, count_jobs(jobs), progress)
    run.try_out()
    mixed = run.play("mixed", run.size.mixed, [run.cell(env, MEAN) for env in chosen])
    run.play("shifted", run.size.shifted, [run.cell(env, shift) for env in chosen for shift in rules.shifts(env)])
    markets = run.search()
    cells = [run.cell(env, WORST, market, only=name) for (env, name), market in markets.items()]
    run.play("worst-market", run.size.worst, cells)
    episodes = run.episodes()
    found = episodes, run.blanks, markets, run.crashed, mixed
    result = Benchmark(rules.version, quick, chosen, list(rows), members, *found, key, run.check(episodes, markets))
    if out is not None:
        result.report(out)
    return result


class _BenchmarkRun:
    """Attributes:
    blanks: By environment, member and part, why it has no score. A member that cannot play at all has part "".
    crashed: Whether an agent raised after it had passed the trial.
    """

    def __init__(
        self, rules: Protocol, members: list[Member], quick: bool, out: FilePath | None, jobs: int, shown: bool | None
    ) -> None:
        self.rules, self.members, self._out, self._progress = rules, members, out, shown
        self.size = protocol.QUICK if quick else protocol.FULL
        self._tested = independence.QUICKLY_TESTED if quick else independence.TESTED
        self._title = f"Benchmark {rules.version}" + ", quick" * quick + f", key {rules.key!r}" * bool(rules.key)
        self.blanks: dict[tuple[str, str, str], str] = {}
        self.crashed = False
        self._frames: list[pd.DataFrame] = []
        self._keys: dict[tuple[str, str], list[str]] = {}
        self._unplayed = {(member.env, member.name): _before_any_episode(member) for member in members}
        stay_here = any(isinstance(one, Verdict) and one.kind == UNCHECKED for one in self._unplayed.values())
        self._jobs = 1 if stay_here else jobs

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
        return Cell(env, self.rules.settings(env, part) | dict(more or {}), agents, labels)

    def try_out(self) -> None:
        """Play one short trial episode with each member, to find who cannot play before the long runs start."""
        cells = []
        for env in dict.fromkeys(member.env for member in self.members):
            for part in ("", *(shift for shift in self.rules.shifts(env) if shift in (*RESIZED, LATE))):
                cell = self.cell(env, part, {"horizon": _TRIAL_HORIZON})
                for name, agent in cell.agents.items():
                    try:
                        CheckedPlan(Plan("", [Cell(env, cell.settings, {name: agent})], 1), keyed=False)
                    except ValueError as error:
                        self.blanks[env, name, part] = str(error).removeprefix(f"{name}: ")
                cells.append(self.cell(env, part, {"horizon": _TRIAL_HORIZON}))
        trial = Plan("", cells, 1, self.rules.seed, unit="trial episodes", diagnoses=False)
        self._record_blanks(run_plan(trial, None, self._jobs, progress=self._progress).failures)

    def play(self, name: str, episodes: int, cells: list[Cell]) -> Results:
        plan = Plan(f"{self._title}: {name}", cells, episodes, self.rules.seed, unit=f"{name} episodes")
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
        self._record_blanks(failures[failures["part"].isin(RESIZED)].assign(part=SHIFTED))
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
                calls[member.env, member.name] = self.rules, member.env, sent, self.size.budget, path
        found |= zip(
            calls, each("markets searched", _search, list(calls.values()), self._jobs, self._progress), strict=True
        )
        for (env, name), market in found.items():
            if isinstance(market, str):
                self.blanks[env, name, WORST], self.crashed = market, True
        return {key: market for key, market in found.items() if not isinstance(market, str)}

    def check(
        self, episodes: pd.DataFrame, markets: Mapping[tuple[str, str], Any]
    ) -> dict[tuple[str, str, str], Verdict]:
        """By environment, member and score, whether its episodes earn the same alone."""
        verdicts, calls, libraries = dict[tuple[str, str, str], Verdict](), {}, independence.libraries_in_use()
        own = episodes[
            (episodes["optimum"] > 0) & episodes["market of"].fillna(episodes["member"]).eq(episodes["member"])
        ]
        for (env, name), agent in self._unplayed.items():
            if isinstance(agent, Verdict):
                verdicts |= {(env, name, score): agent for score in (MEAN, SHIFTED, WORST)}
            elif scores := self._sample(
                env, own[(own["env"] == env) & (own["member"] == name)], markets.get((env, name))
            ):
                calls[env, name] = env, agent, self.rules.seed, scores, libraries
        found = each(
            "agents replayed alone", independence.check, list(calls.values()), self._jobs, self._progress, True
        )
        for (env, name), by_score in zip(calls, found, strict=True):
            verdicts |= {(env, name, score): verdict for score, verdict in by_score.items()}
        return verdicts

    def _sample(self, env: str, rows: pd.DataFrame, worst_market: Any) -> dict[str, list[Played]]:
        """Some of a member's episodes for each score, drawn by the run's seed."""
        scores: dict[str, list[Played]] = {}
        for row in rows.sample(frac=1, random_state=np.random.default_rng(self.rules.seed)).to_dict("records"):
            chosen = scores.setdefault(part if (part := row["part"]) in (MEAN, WORST) else SHIFTED, [])
            if len(chosen) < self._tested:
                settings = self.rules.settings(env, part) | (worst_market if part == WORST else {})
                chosen.append(Played(settings, row["episode"], row["revenue"], row["optimum"]))
        return scores

    def episodes(self) -> pd.DataFrame:
        frame = pd.concat(self._frames, ignore_index=True).rename(columns={"agent": "member"})
        rows = {(member.env, member.name): member.row for member in self.members}
        frame["agent"] = [rows[key] for key in zip(frame["env"], frame["member"], strict=True)]
        certificates = [name for name in CERTIFICATE_FIELDS if name in frame]
        columns = [*COLUMNS, *certificates, "horizon", *TRAITS, "env_kwargs", "agent_seed"]
        return frame.assign(ratio=frame["revenue"] / frame["optimum"]).reindex(columns=columns)

    def _record_blanks(self, failures: pd.DataFrame) -> None:
        for failure in failures.to_dict("records"):
            self.blanks.setdefault((failure["env"], failure["agent"], failure["part"]), failure["error"])


def _before_any_episode(member: Member) -> bytes | Verdict:
    """The agent, pickled while it has nothing of the run in it. Or a verdict, if it need not or cannot be replayed."""
    agent = make(member.agent) if isinstance(member.agent, str) else member.agent
    try:
        pickled = dumps_with_code(agent)
    except _UNPICKLABLE as error:  # It holds a lock or the like.
        return Verdict(UNCHECKED, f"it cannot be sent to a new process: {error}. Make that part in its reset")
    is_ours = EnvSetup(lambda: make_env(member.env, {})).is_native(agent) and not identify(agent, {}).has_user_code
    return Verdict(BUILT_IN) if is_ours else pickled


def _stored_market(env: str, path: Path | None) -> dict[str, Any] | None:
    """The settings of a saved worst market; None if the file is missing or damaged."""
    try:
        if (settings := read_found(path)) is not None:
            make_env(env, settings)
    except ValueError:
        return None
    return settings


def _search(rules: Protocol, env: str, agent: Any, budget: int, path: Path | None) -> dict[str, Any] | str:
    """The settings of the worst market, or what went wrong."""
    settings = rules.settings(env, "search") | {"horizon": protocol.WORST_HORIZON}
    effort = Effort(budget, None, protocol.SEARCH_EPISODES, rules.seed, lambda _: None, rules.hard_markets(env))
    try:
        market = search_market(env, settings, pickle.loads(agent) if isinstance(agent, bytes) else agent, effort, None)
    except Exception as error:  # An agent is anyone's code, and the others' results must survive it.
        return f"{type(error).__name__}: {error}"
    chosen = market.settings | rules.pricing(env)
    if path is not None:
        save_found(path, env, chosen)
    return chosen
