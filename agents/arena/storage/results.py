"""Results as tables."""

import functools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd

from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Floats
from ibol_envs.reading.files import FilePath

from ..planning.plan import BASELINE
from ..planning.seeds import agent_seed, episode_seeds
from ..playing.clairvoyant import CLAIRVOYANT
from ..playing.diagnosis import CAUSES, TRAITS
from ..playing.trace import CERTIFICATE_FIELDS, CURVE_FIELDS, CURVE_POINTS
from .explanation import Explanation, explained
from .statistics import Estimate, ratio_of_sums
from .store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {"agent": str, "episode": np.int64, "seed": np.int64}
_MEASURES = ("revenue", "optimum", "regret", "floor")
_SUMMARY = ["ratio", "low", "high", "difference", "difference_low", "difference_high"]
_SHORTFALL = ["arrivals_cost", "learning_cost", "regret", "floor"]
_UNDIAGNOSED = [None] * len(TRAITS + CAUSES)
_AT_A_LOSS = "with several prices, the proof covers only agents that offer nothing at or below its cost Φ"
_UNCHECKED = "stored before floors were checked, and not proved with small stock or without balancing. Run it again"


@dataclass
class CellResults:
    """One environment with one set of settings.

    Attributes:
        agents: Whether each agent, by label, is given the truth.
        curves: Per agent, the mean over episodes of `CURVE_FIELDS` at evenly spaced times; revenue as a share of OPT.
        top_reward: The most that one sale can earn, which sets the least width of an interval.
        certain: Whether every episode has the same customers with the same responses.
        trained_on_truth: The agents whose training rewards used the truth.
        floor_note: Why every agent's floor is missing, or in doubt.
        guards: For each guard, by label, the `confidence` of its certificate, and why its floor is `unproved`, or None.
        causes: For each row of `episodes`, the revenue that it lost to each of the `CAUSES`.
        worst_curves: By agent and episode, the curves of those in which one agent is furthest behind another.
    """

    env: str
    settings: dict[str, Any]
    labels: dict[str, Any]
    agents: dict[str, bool]
    episodes: pd.DataFrame = field(repr=False)
    failures: pd.DataFrame = field(repr=False)
    curves: dict[str, Floats] = field(repr=False)
    top_reward: float = 0.0
    certain: bool = False
    trained_on_truth: frozenset[str] = frozenset()
    floor_note: str = ""
    guards: dict[str, dict[str, Any]] = field(default_factory=dict)
    causes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    worst_curves: dict[tuple[str, int], Floats] = field(default_factory=dict, repr=False)

    def summary(self, versus: str | None = None) -> pd.DataFrame:
        played = {label: self.episodes[self.episodes["agent"] == label].set_index("episode") for label in self.agents}
        ratios = {label: self._share(rows["revenue"], rows) for label, rows in played.items()}
        if self.agents.get(CLAIRVOYANT):  # Its revenue is an expectation, so its interval is not widened for luck.
            expected, optima = played[CLAIRVOYANT][["revenue", "optimum"]].to_numpy().T
            ratios[CLAIRVOYANT] = ratio_of_sums(expected, optima)
        if versus is None:  # The best, among those that have played the most episodes. The label settles a tie.
            versus = max(sorted(played), key=lambda label: (len(played[label]), np.nan_to_num(ratios[label].value)))
        rival = played[checks.one_of("agent", versus, played)]
        table = {}
        for label, rows in played.items():
            row: dict[str, Any] = dict(zip(_SUMMARY, [*ratios[label], *self._paired(rows, rival)], strict=True))
            if "regret" in rows and BASELINE in played:
                costs = 1.0 - ratios[BASELINE].value, self._paired(played[BASELINE], rows).value
                row.update(
                    zip(_SHORTFALL, [*costs, *(self._share(rows[c], rows).value for c in _SHORTFALL[2:])], strict=True)
                )
                unproved = label != CLAIRVOYANT and rows["floor"].isna().any()
                row["floor_note"] = self.floor_note or _AT_A_LOSS * bool(unproved)
            if self.guards:
                bound = rows["bound"].sum()
                row.update(
                    certified=rows["revenue"].sum() / bound if bound else math.nan, followed=rows["followed"].mean()
                )
            means = {name: rows[name].mean() for name in ("revenue", "optimum")}
            told = {"knows_truth": self.agents[label], "trained_on_truth": label in self.trained_on_truth}
            table[label] = {**row, **means, "episodes": len(rows), "versus": versus, **told}
        summary = pd.DataFrame.from_dict(table, orient="index").rename_axis("agent")
        return summary.assign(low=summary["low"].clip(lower=0.0))

    def _share(self, values: "pd.Series[float]", rows: pd.DataFrame, sure: bool = False) -> Estimate:
        """Σ `values` / Σ OPT over `rows`. The interval has no width if the ratio is exact, as `sure` declares."""
        sure = sure or (self.certain and values.nunique() == 1)
        estimate = ratio_of_sums(np.asarray(values, np.float64), rows["optimum"].to_numpy(), self.top_reward)
        return estimate._replace(low=estimate.value, high=estimate.value) if sure and len(rows) > 1 else estimate

    def _paired(self, rows: pd.DataFrame, rival: pd.DataFrame) -> Estimate:
        shared = rows[rows.index.isin(rival.index)]
        return self._share(shared["revenue"] - rival["revenue"].loc[shared.index], shared, sure=rows is rival)


@dataclass
class Results:
    """What `compare`, `run` and `load_results` return.

    Attributes:
        episodes: A row per agent and episode: a column per grid key, then agent, episode, seed, revenue and optimum.
            With `regret=True` also regret and floor. If a guard plays, also bound, followed and guard_floor, from its
            last certificate. Then come the market's traits: horizon, stock_to_demand, level, reward_spread and
            arrival_family, with "market_" before one that a grid key is also called. Last are env, env_kwargs as
            JSON, and agent_seed. To replay a row, make that environment, reset it with the row's seed, and reset the
            agent with agent_seed. In results stored without that column, the agent had the row's seed too.
        failures: A row per episode in which an agent raised, with its seed, the error and the traceback.
    """

    name: str
    seed: int
    planned_episodes: int
    ibol_version: str
    cells: Sequence[CellResults] = field(repr=False)
    _has_agent_seeds: bool = field(default=True, repr=False)
    views: ClassVar[Any]
    """The module `reports.views`. The package sets it on import, because the arena must not import the reports."""

    @property
    def grid_keys(self) -> list[str]:
        return list(dict.fromkeys(key for cell in self.cells for key in cell.labels))

    @functools.cached_property
    def episodes(self) -> pd.DataFrame:
        if not any("horizon" in cell.episodes for cell in self.cells):  # An earlier release's keep their columns.
            return self._stacked([cell.episodes for cell in self.cells])
        rows, counts = self._stacked([cell.episodes for cell in self.cells]), [len(c.episodes) for c in self.cells]
        made = pd.DataFrame([{"env": c.env, "env_kwargs": json.dumps(c.settings)} for c in self.cells])
        repeated = made.loc[made.index.repeat(counts)].reset_index(drop=True)
        if self._has_agent_seeds:
            repeated["agent_seed"] = rows["seed"].map({seed: agent_seed(seed) for seed in set(rows["seed"])})
        return pd.concat([rows, repeated.drop(columns=self.grid_keys, errors="ignore")], axis=1)

    @functools.cached_property
    def failures(self) -> pd.DataFrame:
        return self._stacked([cell.failures for cell in self.cells])

    def summary(self, versus: str | None = None) -> pd.DataFrame:
        """A row per agent, indexed by the grid's keys too if there are any.

        `ratio` is Σ revenue / Σ OPT, within [`low`, `high`] at 95%. `difference` is the paired difference to the agent
        `versus`, by default the best, in the same units and with its own interval. With `regret=True`, `arrivals_cost`
        is OPT less `ib-known`, `learning_cost` is `ib-known` less the agent, and `floor` is Theorem 1's.
        Where that is not proved it is NaN, and `floor_note` says why. For a guard, `certified` is Σ revenue over the
        sum of its certificates' bounds, and `followed` is the mean share of customers who got the advised offer.
        """
        tables = [cell.summary(versus).reset_index() for cell in self.cells]
        return self._stacked(tables).set_index([*self.grid_keys, "agent"])

    def explain(self, agent: str, versus: str | None = None) -> Explanation:
        """Where an agent loses to a reference: on which markets, for which cause, and in which episode most.

        `versus` is by default the best of the other agents. A grid's cells weigh alike, and its keys are traits.
        """
        labels = list(dict.fromkeys(label for cell in self.cells for label in cell.agents))
        agent = checks.one_of("agent", agent, labels)
        versus = self._best_agent(but=agent) if versus is None else checks.one_of("agent", versus, labels)
        return self._explained((agent, versus), self._diagnosed, [agent])

    def _best_agent(self, but: str | None = None) -> str:
        """The best, among those that have played the most episodes. It is `but` only if there is no other."""
        rows = self._diagnosed[self._diagnosed["agent"] != CLAIRVOYANT]
        totals = rows[["revenue", "optimum"]].div(rows["_unit"], axis=0).groupby(rows["agent"]).sum()
        ranks = pd.DataFrame({"count": rows["agent"].value_counts(), "ratio": totals["revenue"] / totals["optimum"]})
        ranked = ranks.fillna(0.0).sort_index().sort_values(["count", "ratio"], ascending=False).index
        return next((str(label) for label in ranked if label != but), but or "")

    def _explained(self, names: tuple[str, str], rows: pd.DataFrame, members: Sequence[str]) -> Explanation:
        """`rows` are some of `_diagnosed`, and `members` the labels there that the first of `names` stands for."""
        own, rival = rows[rows["agent"].isin(members)], rows[rows["agent"] == names[1]]
        traits = [name for name in ("horizon", *TRAITS) if name in rows and name not in self.grid_keys]

        def curve_of(cell: int, label: str, episode: int) -> Floats | None:
            return self.cells[cell].worst_curves.get((label, episode))

        return explained(names, own, rival, [*self.grid_keys, *traits], curve_of)

    @functools.cached_property
    def _diagnosed(self) -> pd.DataFrame:
        """`episodes`, with the columns that `explained` takes."""
        numbers = np.repeat(np.arange(len(self.cells)), [len(cell.episodes) for cell in self.cells])
        causes = pd.concat([cell.causes for cell in self.cells], ignore_index=True).reindex(columns=CAUSES)
        return pd.concat([self.episodes, causes], axis=1).assign(
            _cell=numbers,
            _top_reward=np.array([cell.top_reward for cell in self.cells])[numbers],
            _unit=self.episodes["optimum"].groupby(numbers).transform("mean"),
        )

    def plot(self) -> "Figure":
        """A matplotlib figure of the ratios with their intervals: by agent, or across a grid."""
        return cast("Figure", self.views.plot(self))

    def report(self, folder: FilePath) -> Path:
        """Write what `ibol report` writes, and return the path of the page."""
        return Path(self.views.report(self, folder))

    def _repr_html_(self) -> str:
        return str(self.views.html(self))

    def _stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        labels = pd.DataFrame([cell.labels for cell in self.cells], columns=self.grid_keys)
        repeated = labels.loc[labels.index.repeat([len(table) for table in tables])].reset_index(drop=True)
        traits = {name: f"market_{name}" for name in ("horizon", *TRAITS) if name in labels}
        return pd.concat([repeated, pd.concat(tables, ignore_index=True).rename(columns=traits)], axis=1)


def load_results(folder: FilePath, name: str | None = None) -> Results:
    """The results of the experiment last started in a folder, or of the one with this name, as far as they have got."""
    with Store(folder, create=False) as store:
        return read_results(store, store.plan(name))


def read_results(store: Store, plan: dict[str, Any]) -> Results:
    facts = plan["name"], plan["seed"], plan["episodes"], plan["ibol_version"]
    return Results(*facts, list(read_cells(store, plan)), plan.get("agent_seeds", False))


def read_cells(store: Store, plan: dict[str, Any]) -> Iterator[CellResults]:
    """One cell at a time, so that a large sweep can be summarised in little memory."""
    episode_of = {seed: n for n, seed in enumerate(episode_seeds(plan["seed"], plan["episodes"]).tolist())}
    measures = _MEASURES if plan["regret"] else _MEASURES[:2]

    def planned(rows: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        return sorted((episode_of[row[0]], *row) for row in rows if row[0] in episode_of)

    for cell in plan["cells"]:
        scores, failures, curves, per_customer, blobs = [], [], {}, 0.0, []
        guards = {agent["label"]: agent["guard"] for agent in cell["agents"] if "guard" in agent}
        blank = dict.fromkeys(CERTIFICATE_FIELDS if guards else (), math.nan)
        for agent in cell["agents"]:
            label, rows = agent["label"], planned(store.scores(agent["key"]))
            certified = store.certificates(agent["key"]) if label in guards else {}
            diagnosed = store.diagnoses(agent["key"]) if plan.get("diagnoses") else {}
            for row in rows:
                more = *certified.get(row[1], blank.values()), row[6], *diagnosed.get(row[1], _UNDIAGNOSED)
                scores.append((label, *row[: 2 + len(measures)], *more))
                blobs.append(row[-1])
            failures += [(label, *row) for row in planned(store.failures(agent["key"]))]
            if rows:
                per_customer = max(per_customer, *(row[3] / row[6] for row in rows))
                curve = _mean_curve([row[-1] for row in rows], math.fsum(row[3] for row in rows))
                if not np.isnan(curve[0, 1]):  # The clairvoyant has no curve.
                    curves[label] = curve
        found = {"horizon": np.int64, **dict.fromkeys([*TRAITS, *CAUSES], float), "arrival_family": None}
        episodes = _frame(scores, dict.fromkeys([*measures, *blank], float) | found)
        yield CellResults(
            cell["env"],
            cell["settings"],
            cell["labels"],
            {agent["label"]: agent["knows_truth"] for agent in cell["agents"]},
            episodes.drop(columns=list(CAUSES if plan.get("diagnoses") else found)),
            _frame(failures, {"error": str, "traceback": str}),
            curves,
            cell.get("top_reward", per_customer),  # Release 0.1.0 did not store it. This is a bound from below.
            cell.get("certain", False),
            frozenset(agent["label"] for agent in cell["agents"] if agent.get("trained_on_truth")),
            cell.get("no_floor", _UNCHECKED * ("Hotel" in cell["env"])) or "",
            guards,
            episodes[list(CAUSES)],
            _worst_curves(episodes, blobs),
        )


def _frame(rows: list[tuple[Any, ...]], more: dict[str, Any]) -> pd.DataFrame:
    """A column whose type is None keeps the one that pandas finds."""
    types = {name: kind for name, kind in (_COLUMNS | more).items() if kind}
    return pd.DataFrame(rows, columns=[*_COLUMNS, *more]).astype(types)


def _worst_curves(episodes: pd.DataFrame, blobs: list[bytes]) -> dict[tuple[str, int], Floats]:
    """`blobs` has each row's curve. Only the few that `explain` can show are kept, so that a sweep stays small."""
    (agents, labels), (places, numbers) = pd.factorize(episodes["agent"]), pd.factorize(episodes["episode"], sort=True)
    revenues, rows = np.full((len(labels), len(numbers)), np.nan), np.zeros((len(labels), len(numbers)), np.int64)
    revenues[agents, places], rows[agents, places] = episodes["revenue"], np.arange(len(episodes))
    optima, kept = np.full_like(revenues, np.nan), set[tuple[int, int]]()
    optima[agents, places] = episodes["optimum"].where(episodes["optimum"] > 0)
    for agent in range(len(labels)):
        behind = np.nan_to_num((revenues - revenues[agent]) / optima[agent])
        for rival, place in enumerate(behind.argmax(axis=1).tolist()):
            kept |= {(agent, place), (rival, place)} if behind[rival, place] > 0 else set()
    curves = {(labels[a], int(numbers[e])): np.frombuffer(blobs[rows[a, e]], "<f4") for a, e in kept}
    shape = CURVE_POINTS, len(CURVE_FIELDS)
    return {key: curve.reshape(shape).astype(np.float64) for key, curve in curves.items() if not np.isnan(curve[1])}


def _mean_curve(blobs: list[bytes], total_optimum: float) -> Floats:
    points = np.frombuffer(b"".join(blobs), "<f4").reshape(len(blobs), CURVE_POINTS, len(CURVE_FIELDS))
    mean: Floats = points.mean(axis=0, dtype=np.float64)
    mean[:, 0] *= len(blobs) / total_optimum if total_optimum else math.nan
    return mean
