"""Topaloglu's airline instances: the published bounds and revenues, beside ours."""

import math
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import stdtrit

from ibol_envs.core import checks
from ibol_envs.network.airline import is_airline_file
from ibol_envs.progress import progress_bar
from ibol_envs.reading.numbers import is_placeholder
from ibol_envs.reading.sniffing import Expected
from ibol_envs.reading.sources import open_table
from ibol_envs.reading.table import SomeRows

from ..arena.planning.plan import Cell, Plan, make_env
from ..arena.playing.setup import base_env
from ..arena.reuse.keys import settings_digest
from ..arena.storage.results import Results
from ..core.registry import make
from ..learned.parts import CMA
from ..reports.style import GREY, add_legend, line_styles, new_figure, short, styled
from ..reports.tables import TextTable, number
from ..training.training import USUAL_STEPS, plan_run, start

ENV, EPISODES = "IBOLNetwork-v0", 500
SOURCE = "The files are in the data folder of github.com/Steve-Shao/LagrangianRelaxationNRM"
_OURS = "lp-resolve forecast"
AGENTS = {
    _OURS: "lp-resolve:forecast=true,oracle=known,solves=5",
    "bayes-selector": "bayes-selector",
    "emsr-b": "emsr-b",
    "dual-descent": "dual-descent:oracle=known",
    "ib-known": "ib-known",
    "greedy-known": "greedy-known",
}
"""`solves=5` matches the published LP policy, which also solves its LP five times."""
LEARNED, _RIVAL, MORE_EPISODES = "ibol-learned", "emsr-b", 20
"""The learned agent is close to the best without training, so the two get a second run, this many times as long."""
_POLICIES = {"lp_policy_revenue": "LP policy", "lagrangian_revenue": "Lagrangian policy"}


def published_figures(folder: Path) -> pd.DataFrame:
    """A row per instance. A published.csv in the folder, with the same columns, adds rows or replaces them."""
    text = resources.files(__package__).joinpath("published-airline.toml").read_text("utf-8")
    figures = pd.DataFrame(tomllib.loads(text)).set_index("instance").astype(float)
    if not (folder / "published.csv").is_file():
        return figures
    table = open_table(folder / "published.csv", Expected(frozenset({"instance"})))
    at = {name: index for name in ("instance", *figures) if (index := table.find(name)) is not None}
    if missing := [name for name in ("instance", *figures) if name not in at]:
        raise ValueError(f"{table.source} lacks the columns {', '.join(missing)}. Add them, or remove the file")
    names = table.names(at.pop("instance"), "instance")
    values = {name: np.full(len(table), np.nan) for name in at}
    for name, index in at.items():
        if (filled := ~table.column(index).where(is_placeholder)).any():
            values[name][filled] = SomeRows(table, filled).numbers(index, 0, checks.MAX_REWARD)
    merged = pd.concat([figures, pd.DataFrame(values, np.array(names.texts)[names.codes])])
    return merged[~merged.index.duplicated(keep="last")]


def _instances(folder: Path) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in sorted(folder.rglob("*.txt*")) if folder.is_dir() else filter(Path.is_file, [folder]):
        if not path.is_file() or path.name.startswith("."):
            continue
        if is_airline_file(path):
            if (name := path.name.partition(".txt")[0]) in found:
                raise ValueError(f"{found[name]} and {path} are both the instance {name}. Keep one")
            found[name] = path
        elif path.name.startswith("rm_"):
            raise ValueError(f"{path} is named as an airline file, but is none. Move it, or fetch it again")
    if not found:
        raise ValueError(f"found no airline file, such as rm_200_4_1.0_4.0.txt, in {folder}. {SOURCE}")
    return found


def _lp_bound(cell: Cell) -> float:
    """The LP on the expected requests."""
    world = base_env(make_env(cell.env, cell.settings))
    problem, horizon = world.problem, world.scenario.arrivals.longest
    assert problem.forecast is not None
    requests, seats = problem.forecast.to_come(0, horizon), problem.capacities.astype(np.float64)
    return problem.solve(problem.context_kind.singles(), requests, np.ones(problem.n_options), seats).value


def airline_plan(folder: Path, episodes: int = EPISODES, seed: int = 0) -> tuple[Plan, pd.DataFrame]:
    """The plan, and for each instance the published figures and our LP bound."""
    instances = _instances(folder)
    cells = [
        Cell(ENV, {"offers": str(path), "reveal_horizon": True}, AGENTS, {"instance": name})
        for name, path in instances.items()
    ]
    known = published_figures(folder).reindex(pd.Index(instances, name="instance"))
    return Plan("The airline benchmark", cells, episodes, seed), known.assign(our_lp_bound=list(map(_lp_bound, cells)))


def with_learned(plan: Plan, folder: Path, jobs: int) -> tuple[Plan, Plan]:
    """Train a policy per instance, or resume. Returns `plan` with that agent, and a longer plan with emsr-b."""
    together, alone = [], []
    for cell in plan.cells:
        name, settings = cell.labels["instance"], cell.settings
        path = folder / "policies" / f"{name}-{settings_digest(ENV, settings)[:8]}.npz"
        run = plan_run(
            ENV,
            path,
            CMA,
            USUAL_STEPS,
            seed=0,
            settings=settings,
            checkpoints=4,
            eval_episodes=50,
            keep_best=False,
            jobs=jobs,
        )
        with progress_bar(f"steps on {name}", True) as advance:
            start(run, lambda done, _: advance(done, run.steps))  # noqa: B023
        agent = {LEARNED: make(LEARNED, path=path)}
        together.append(Cell(ENV, settings, {**agent, **cell.agents}, cell.labels))
        alone.append(Cell(ENV, settings, {**agent, _RIVAL: _RIVAL}, cell.labels))
    longer = Plan(f"{LEARNED} on the airline benchmark", alone, plan.episodes * MORE_EPISODES, plan.seed)
    return Plan(plan.name, together, plan.episodes, plan.seed), longer


def learned_table(results: Results, known: pd.DataFrame) -> TextTable:
    revenues, rows = results.episodes.set_index(["instance", "episode", "agent"])["revenue"].unstack("agent"), []
    for name, row in known.iterrows():
        own, rival = (revenues[agent].loc[str(name)] for agent in (LEARNED, _RIVAL))
        lead, error = (own - rival).mean() / rival.mean(), (own - rival).sem() / rival.mean()
        figures = (number(value, ",.0f") for value in (own.mean(), own.sem(), row["lagrangian_revenue"], rival.mean()))
        leads = number(own.mean() / row["lagrangian_revenue"] - 1, "+.1%"), f"{lead:+.2%} ±{2 * error:.2%}"
        rows.append([str(name), *figures, *leads])
    note = (
        f"Trained on each instance from revenue alone, knowing the horizon, and scored on {results.planned_episodes:,} "
        "other episodes. ± is two standard errors of the paired difference. The published figures have sampling errors "
        "of their own."
    )
    header = [
        "instance",
        "mean revenue",
        "standard error",
        "Lagrangian policy",
        _RIVAL,
        "vs Lagrangian",
        f"vs {_RIVAL}",
    ]
    return TextTable(LEARNED, header, rows, [note])


def _agents_in(rows: pd.DataFrame) -> list[str]:
    return [name for name in (LEARNED, *AGENTS) if name in rows]


def beside_published(results: Results, known: pd.DataFrame) -> pd.DataFrame:
    """The published figures `known`, joined with our mean OPT and revenues and their 95% half-widths."""
    keys = ["instance", "agent", "episode"]
    samples = (
        results.episodes.set_index(keys)["revenue"].unstack("agent").reindex(columns=list(results.cells[0].agents))
    )
    samples["optimum"] = results.episodes.groupby(["instance", "episode"])["optimum"].first()
    groups = samples.groupby("instance")
    margins = groups.sem() * stdtrit(groups.count() - 1, 0.975)
    return known.join(groups.mean()).join(margins.add_suffix("_margin"))


def airline_tables(rows: pd.DataFrame) -> list[TextTable]:
    def shown(row: "pd.Series[float]", name: str) -> str:
        margin = row.get(f"{name}_margin", math.nan)
        return number(row[name], ",.0f") + ("" if math.isnan(margin) else f" ±{margin:,.0f}")

    def table(title: str, columns: dict[str, str], notes: list[str]) -> TextTable:
        lines = [[str(instance), *(shown(row, name) for name in columns)] for instance, row in rows.iterrows()]
        return TextTable(title, ["instance", *columns.values()], lines, notes)

    bounds = {"our_lp_bound": "LP bound", "lp_bound": "published", "optimum": "mean OPT", "hindsight_lp": "published"}
    bound_notes = ["The LP bound is on expected requests, and OPT on each episode's. ± is a 95% interval."]
    revenue_notes = [
        f"The two policies are Topaloglu's (2009). {_OURS} is {AGENTS[_OURS]}: it knows the arrival probabilities, as "
        "the LP policy, bayes-selector and emsr-b do. Our other agents are not given them."
    ]
    if len(known := rows.dropna(subset=["hindsight_lp", "optimum_margin"])):
        distances = (known["optimum"] - known["hindsight_lp"]).abs()
        agreed = (distances <= np.hypot(known["optimum_margin"], known["hindsight_lp_margin"].fillna(0))).sum()
        bound_notes.append(f"Mean OPT is within sampling error of the published one on {agreed} of {len(known)}.")
    if len(gaps := (rows[_OURS] / rows["lp_policy_revenue"] - 1).dropna()):
        revenue_notes.append(f"{_OURS} differs from the LP policy by {gaps.min():+.1%} to {gaps.max():+.1%}.")
    if len(other := rows.index[(rows["our_lp_bound"] / rows["lp_bound"] - 1).abs() > 0.001]):
        bound_notes.append(
            f"The LP bound is exact, and differs on {', '.join(other)}: check that it is the published instance."
        )
    if rows["hindsight_lp"].isna().any():
        bound_notes.append("n/a: we hold no published figure. A published.csv beside the files can give it.")
    noise = rows["ib-known_margin"] + rows["greedy-known_margin"]
    if len(lost := rows.index[rows["ib-known"] + noise < rows["greedy-known"]]):
        revenue_notes.append(
            f"Balancing earns less than greed on {', '.join(lost)}. It holds back seats even where they are ample."
        )
    return [
        table("Upper bounds", bounds | {"lagrangian_bound": "Lagrangian bound"}, bound_notes),
        table("Mean revenue", {name: name for name in _agents_in(rows)} | _POLICIES, revenue_notes),
    ]


@styled()
def airline_figure(rows: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure(1, 1, 9.5, 1.2 + 0.55 * len(rows))
    places, shares, entries = np.arange(len(rows)), rows.div(rows["optimum"], axis=0) * 100, dict[str, Any]()
    styles = line_styles(_agents_in(rows))
    for offset, (agent, style) in zip(np.linspace(-0.24, 0.24, len(styles)), styles.items(), strict=True):
        margins = shares[f"{agent}_margin"].fillna(0)
        entries[agent] = axes.errorbar(shares[agent], places + offset, xerr=margins, fmt="o", ms=4, c=style["color"])
    lines: tuple[Any, ...] = (":", "--", "-")
    for (name, label), line in zip((_POLICIES | {"hindsight_lp": "mean OPT"}).items(), lines, strict=True):
        if shares[name].notna().any():
            entries[f"published {label}"] = axes.vlines(shares[name], places - 0.4, places + 0.4, GREY, line)
    axes.set_yticks(places, [short(name) for name in rows.index])
    axes.set(xlabel="Mean revenue, % of our mean OPT, with 95% intervals", ylim=(len(rows) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    add_legend(figure, entries)
    return figure
