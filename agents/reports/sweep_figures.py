"""Figures across the cells of a grid, or across the values of one agent's option."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..arena.storage.results import Results
from ..core.registry import split_spec
from .style import add_legend, line_styles, new_figure, short, styled
from .tables import listing, marks

_PANELS = 6
"""The most panels in one figure. A larger grid takes several figures."""


def sweep_figures(results: Results, per_figure: int = _PANELS) -> Iterator[Figure]:
    """Ratio against an agent's option with a line per grid value, or against a grid key with a line per agent."""
    table = results.summary().reset_index()
    keys = [key for key in results.grid_keys if table[key].nunique() > 1]
    keys.sort(key=lambda key: (pd.api.types.is_numeric_dtype(table[key]), table[key].nunique()))
    option = _swept_option(list(table["agent"].unique()))
    if option:
        across, values = option
        table["x"] = table["agent"].map(values)
        key = keys.pop() if keys else None
        table["line"] = [listing({key: v}) for v in table[key].tolist()] if key else split_spec(table["agent"][0])[0]
    elif keys:
        across = keys.pop()
        table["x"] = table[across]
        table["line"] = table["agent"] + table.apply(marks, axis=1)
    else:
        return
    titles = [listing(point) for point in table[keys].to_dict("records")] if keys else [""] * len(table)  # type: ignore[arg-type]
    panels = list(table.groupby(pd.Series(titles), sort=False))
    styles = line_styles(table["line"].unique())
    for start in range(0, len(panels), per_figure):
        yield _draw(results.name, across, panels[start : start + per_figure], styles)


def _swept_option(agents: list[str]) -> tuple[str, dict[str, float]] | None:
    """If three or more agents differ only in one numeric option: that option's name, and each agent's value."""
    try:
        parsed = [split_spec(agent) for agent in agents]
    except ValueError:
        return None
    if len(agents) < 3 or len({(name, *options) for name, options in parsed}) > 1:
        return None
    differing = [key for key in parsed[0][1] if len({repr(options[key]) for _, options in parsed}) > 1]
    values = {agent: options[differing[0]] for agent, (_, options) in zip(agents, parsed, strict=True) if differing}
    return (
        (differing[0], values)
        if len(differing) == 1 and all(isinstance(v, int | float) for v in values.values())
        else None
    )


@styled()
def _draw(title: str, across: str, panels: list[tuple[Any, pd.DataFrame]], styles: dict[Any, dict[str, Any]]) -> Figure:
    columns, lines = min(len(panels), 3), {}
    figure, all_axes = new_figure(len(panels), columns, 3.4 * columns + (3.6 if columns == 1 else 2), 3.4, title)
    for axes, (name, panel) in zip(all_axes, panels, strict=True):
        numeric, places = pd.api.types.is_numeric_dtype(panel["x"]), list(panel["x"].unique())
        for number, (line, rows) in enumerate(panel.groupby("line", sort=False)):
            look = styles[line] if numeric else {**styles[line], "ls": ""}
            rows = rows.sort_values("x") if numeric else rows
            offset = 0.6 * ((number + 0.5) / panel["line"].nunique() - 0.5)
            xs = rows["x"] if numeric else [places.index(x) + offset for x in rows["x"]]
            errors = [(rows[upper] - rows[lower]).fillna(0.0) for lower, upper in (("low", "ratio"), ("ratio", "high"))]
            lines[str(line)] = axes.errorbar(xs, rows["ratio"], errors, ms=3.5, lw=1.2, capsize=2, **look)
        if not numeric:
            axes.set_xticks(range(len(places)), [short(x, 24) for x in places], rotation=30, ha="right")
        elif min(places) > 0 and max(places) >= 50 * min(places):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:,.10g}")
            axes.xaxis.set_minor_formatter("")
        axes.set(title=short(name, 60).replace(", ", "\n"), xlabel=short(across), ylabel="Revenue / OPT")
    add_legend(figure, lines)
    return figure
