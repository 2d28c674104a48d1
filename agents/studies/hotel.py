"""The paper's five hotel tables, beside ours."""

import functools
import tomllib
from importlib import resources
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..arena.planning.plan import Cell, Plan, label_agents
from ..arena.storage.results import Results
from ..arena.storage.statistics import wider_side
from ..reports.style import GREY, add_legend, line_styles, new_figure, styled
from ..reports.tables import TextTable, number

AGENTS = ("ibol-ts", "greedy-ts", "conserv-ts")
NEVER_LEARNING = ("ib-prior:draws=false", "ib-prior")
EPISODES = 500
_SETTINGS = ("no_purchase_weight", "uncertainty", "inventory_scale")


@functools.cache
def paper_cells() -> pd.DataFrame:
    """A row per table, inventory scale and agent, with the paper's percentage of OPT."""
    paper = tomllib.loads(resources.files(__package__).joinpath("paper-hotel.toml").read_text("utf-8"))
    rows = [
        (position, table["no_purchase_weight"], table["uncertainty"], scale, agent, table[agent][row])
        for position, table in enumerate(paper["tables"], 1)
        for row, scale in enumerate(paper["inventory_scales"])
        for agent in AGENTS
    ]
    return pd.DataFrame(rows, columns=["table", *_SETTINGS, "agent", "paper"])


def hotel_plan(
    episodes: int = EPISODES, seed: int = 0, settings: dict[str, Any] | None = None, never_learning: bool = False
) -> Plan:
    if clash := set(settings or {}) & set(_SETTINGS):
        raise ValueError(f"the paper's tables set {', '.join(sorted(clash))}. Use `ibol run` for another grid")
    cells, agents = [], AGENTS + NEVER_LEARNING * never_learning
    for row in paper_cells().drop_duplicates(list(_SETTINGS)).to_dict("records"):
        point = {name: row[name] for name in _SETTINGS}
        cells.append(Cell("IBOLHotel-v0", {**(settings or {}), **point}, label_agents(agents), point))
    return Plan("The paper's hotel tables", cells, episodes, seed)


def beside_paper(results: Results) -> pd.DataFrame:
    """`paper_cells`, joined with our ratio to OPT and its interval, in percent."""
    ours = (100 * results.summary()[["ratio", "low", "high"]]).rename(columns={"ratio": "ours"}).reset_index()
    return paper_cells().merge(ours, on=[*_SETTINGS, "agent"])


def _title(table: pd.DataFrame) -> str:
    first = table.iloc[0]
    return "Table {table}: no-purchase weight {no_purchase_weight:g}, uncertainty {uncertainty:g}".format_map(first)


def hotel_tables(cells: pd.DataFrame) -> list[TextTable]:
    """The five tables, and then how far each is from the paper."""
    tables, distances, agreed = [], [], 0
    for position, table in cells.groupby("table"):
        ours, paper = (
            table.pivot(index="inventory_scale", columns="agent", values=v)[list(AGENTS)] for v in ("ours", "paper")
        )
        rows = [
            [f"{scale:.2f}", *(number(side[agent][scale], ".1f") for agent in AGENTS for side in (ours, paper))]
            for scale in ours.index
        ]
        margin = number(wider_side(table["ours"], table["low"], table["high"]).max(), ".1f")
        note = f"Revenue as a percentage of OPT. Our 95% intervals are within ±{margin}."
        tables.append(TextTable(_title(table), ["scale", *(n for a in AGENTS for n in (a, "paper"))], rows, [note]))
        # Where the paper has a tie for the best, either agent counts.
        same = int((ours.eq(ours.max(axis=1), axis=0) & paper.eq(paper.max(axis=1), axis=0)).any(axis=1).sum())
        gaps, agreed = ours - paper, agreed + same
        means = [f"{gaps[agent].mean():+.1f}" for agent in AGENTS]
        distances.append([str(position), *means, f"{gaps.abs().to_numpy().mean():.2f}", f"{same} of {len(ours)}"])
    note = f"The best agent is the paper's in {agreed} of {len(cells) // len(AGENTS)} rows."
    header = ["table", *AGENTS, "mean distance", "same best"]
    return [*tables, TextTable("Ours less the paper's, in points of OPT", header, distances, [note])]


def never_learning_table(results: Results) -> TextTable:
    """IB-TS beside balancing that never learns: how much of our gap to the paper could weaker learning explain?"""
    ours = (100 * results.summary()["ratio"]).unstack("agent").reset_index()
    papers = paper_cells()[paper_cells()["agent"] == AGENTS[0]].merge(ours, on=list(_SETTINGS))
    columns = [AGENTS[0], *NEVER_LEARNING, "paper"]
    means = papers.groupby("table")[columns].mean()
    rows = [[str(position), *(f"{share:.1f}" for share in row)] for position, *row in means.itertuples()]
    header = ["table", AGENTS[0], "the prior's centre", "draws from the prior", "the paper's IB-TS"]
    return TextTable(
        "Balancing that never learns", header, rows, ["Percent of OPT, averaged over the inventory scales."]
    )


@styled()
def hotel_figure(cells: pd.DataFrame) -> Figure:
    figure, panels = new_figure(cells["table"].nunique(), 3, 11.0, 3.0)
    styles, entries = line_styles(AGENTS), {}
    for axes, (_, table) in zip(panels, cells.groupby("table"), strict=True):
        for agent, rows in table.groupby("agent", sort=False):
            colour, scales = styles[agent]["color"], rows["inventory_scale"]
            axes.fill_between(scales, rows["low"], rows["high"], color=colour, alpha=0.2, lw=0)
            (entries[str(agent)],) = axes.plot(scales, rows["ours"], "o-", color=colour, ms=3)
            axes.plot(scales, rows["paper"], "--", color=colour, lw=1)
        axes.set(title=_title(table).replace(": ", "\n"), xlabel="Inventory scale", ylabel="Revenue, % of OPT")
    add_legend(figure, {**entries, "the paper's": Line2D([], [], ls="--", color=GREY)}, "outside lower center", 4)
    return figure
