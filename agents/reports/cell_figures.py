"""Figures of one comparison."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..arena.playing.trace import CURVE_POINTS
from ..arena.storage.results import CellResults
from .style import BLUE, GREY, ORANGE, add_legend, line_styles, new_figure, short, styled
from .tables import TRAINING_NOTE, TRUTH_MARK, cell_title, marked


@styled()
def ratio_figure(cell: CellResults) -> Figure:
    summary = cell.summary().sort_values("ratio", kind="stable")
    figure, (left, right) = new_figure(2, 2, 9.0, 0.9 + 0.28 * len(summary), cell_title(cell))
    for axes, (value, low, high) in zip(
        (left, right), (("ratio", "low", "high"), ("difference", "difference_low", "difference_high")), strict=True
    ):
        for position, row in enumerate(summary.to_dict("records")):
            colour = GREY if row["knows_truth"] else BLUE
            axes.plot([row[low], row[high]], [position] * 2, "|-", color=colour, ms=7)
            axes.plot(row[value], position, "o", color=colour, ms=4)
        axes.set_ylim(-0.6, len(summary) - 0.4)
        axes.locator_params("x", nbins=6)
    left.set_yticks(range(len(summary)), [short(marked(cell, agent)) for agent in summary.index])
    right.set_yticks(range(len(summary)), [""] * len(summary))
    given = f" ({TRUTH_MARK} given the truth)" * any(cell.agents.values())
    left.set_xlabel(f"Revenue / OPT, 95% interval{given}" + f"\n{TRAINING_NOTE}" * bool(cell.trained_on_truth))
    right.set_xlabel(f"Paired difference to {short(summary['versus'].iloc[0], 30)}")
    right.axvline(0.0, color=GREY, lw=0.8)
    return figure


@styled()
def time_figure(cell: CellResults) -> Figure:
    figure, panels = new_figure(3, 3, 11.0, 2.9, cell_title(cell))
    times, styles, lines = np.linspace(0, 100, CURVE_POINTS + 1), line_styles(cell.curves), {}
    names = ("Revenue / OPT", "Share of all stock left", "Share left of the scarcest resource")
    for field, (axes, name) in enumerate(zip(panels, names, strict=True)):
        for agent, curve in cell.curves.items():
            look: dict[str, Any] = {**styles[agent], "marker": None, "lw": 1.3}
            (lines[marked(cell, agent)],) = axes.plot(times, np.r_[float(field > 0), curve[:, field]], **look)
        axes.set(title=name, xlabel="Customers served (%)", xlim=(0, 100))
    add_legend(figure, lines)
    return figure


@styled()
def shortfall_figure(cell: CellResults) -> Figure:
    summary = cell.summary().sort_values("ratio", kind="stable")
    figure, (axes,) = new_figure(1, 1, 9.0, 1.2 + 0.3 * len(summary), cell_title(cell))
    rows, ratio, known = np.arange(len(summary)), summary["ratio"], 1.0 - summary["arrivals_cost"]
    entries = {
        "Revenue": axes.barh(rows, ratio, 0.7, color=BLUE),
        "Cost of learning": axes.barh(rows, (known - ratio).clip(lower=0), 0.7, ratio, color=ORANGE),
        "Cost of unknown arrivals": axes.barh(rows, (1.0 - known).clip(lower=0), 0.7, known, color=GREY, zorder=0.9),
        "Theorem 1's floor, where proved": axes.plot(summary["floor"], rows, "D", color="white", mec="black", ms=6)[0],
    }
    axes.set_yticks(rows, [short(marked(cell, agent)) for agent in summary.index])
    axes.set_xlabel("Share of OPT")
    add_legend(figure, entries, "outside lower center", 4)
    return figure
