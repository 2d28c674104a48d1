"""The paper's four matching figures, from the experiment files beside this one."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ibol_envs.core import checks

from ..arena.experiment import load_experiment
from ..arena.planning.plan import Plan
from ..arena.storage.results import Results
from ..arena.storage.statistics import wider_side
from ..core.registry import split_spec
from ..reports.style import line_styles, new_figure, styled
from ..reports.tables import TextTable, number

FIGURES = (1, 2, 3, 4)


def matching_plans(figures: Sequence[int] = FIGURES, episodes: int | None = None, seed: int = 0) -> list[Plan]:
    files = (Path(__file__).with_name(f"matching-{checks.whole('figure', n, 1, len(FIGURES))}.toml") for n in figures)
    plans = map(load_experiment, files)
    return [dataclasses.replace(p, episodes=p.episodes if episodes is None else episodes, seed=seed) for p in plans]


def _epsilons(results: Results) -> list[float]:
    return [split_spec(agent)[1]["epsilon"] for agent in results.cells[0].agents]


def matching_table(results: Results) -> TextTable:
    summaries = [cell.summary() for cell in results.cells]
    rows = [
        [f"{epsilon:.1f}", *(number(s["ratio"].iloc[row]) for s in summaries)]
        for row, epsilon in enumerate(_epsilons(results))
    ]
    margin = max(wider_side(summary["ratio"], summary["low"], summary["high"]).max() for summary in summaries)
    note = f"Revenue / OPT over {results.planned_episodes} episodes. The 95% intervals are within ±{number(margin)}."
    return TextTable(
        results.name, ["epsilon", *(f"B = {cell.labels['capacity']:,}" for cell in results.cells)], rows, [note]
    )


@styled()
def matching_figure(figures: Sequence[Results]) -> Figure:
    columns = min(2, len(figures))
    figure, panels = new_figure(len(figures), columns, 5.0 * columns, 3.2)
    for axes, results in zip(panels, figures, strict=True):
        for cell, look in zip(results.cells, line_styles(range(len(results.cells))).values(), strict=True):
            summary, label = cell.summary(), f"B = {cell.labels['capacity']:,}"
            axes.fill_between(_epsilons(results), summary["low"], summary["high"], color=look["color"], alpha=0.2, lw=0)
            axes.plot(_epsilons(results), summary["ratio"], ms=3.5, label=label, **look)
        axes.set(title=results.name, xlabel="ε", ylabel="Revenue / OPT")
        axes.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.17))
    return figure
