"""Figures of what training and the searching adversary found."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from ..adversaries.stress import WorstCase
from ..arena.trace import CURVE_POINTS
from .style import BLUE, GREY, ORANGE, add_legend, line_styles, new_figure, short, styled
from .tables import interval, number

_MOST_NAMES = 24
_BINS = 200


@styled()
def learning_figure(title: str, points: Sequence[Mapping[str, float]], references: Mapping[str, float]) -> Figure:
    figure, (axes,) = new_figure(1, 1, 7.0, 3.6, title)
    steps, ratio, low, high = ([point[key] for point in points] for key in ("steps", "ratio", "low", "high"))
    axes.fill_between(steps, low, high, color=BLUE, alpha=0.2, lw=0)
    entries = {"policy, 95% interval": axes.plot(steps, ratio, "o-", color=BLUE, ms=3.5)[0]}
    for (name, level), colour in zip(references.items(), (ORANGE, GREY), strict=False):
        entries[name] = axes.axhline(level, color=colour, ls="--")
    axes.set(xlabel="Training steps", ylabel="Revenue / OPT")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params("x", nbins=5)
    add_legend(figure, entries, "outside lower center", 3)
    return figure


@styled()
def worst_case_figure(worst: WorstCase) -> Figure:
    (cell,) = worst.results.cells
    ((agent, curve),) = cell.curves.items()
    title = f"{short(agent)} on {cell.env}: {number(worst.ratio)} of OPT {interval(worst.low, worst.high)}"
    figure, (top, bottom) = new_figure(2, 1, 8.0, 2.3, title)
    segmented, horizon = worst.contexts.ndim == 1, len(worst.contexts)
    stretches = np.array_split(worst.contexts, min(_BINS, horizon))
    size = int(worst.contexts.max()) + 1 if segmented else worst.contexts.shape[1]
    shares = [np.bincount(part, minlength=size) / len(part) if segmented else part.mean(axis=0) for part in stretches]
    extent = (0, horizon, size - 0.5, -0.5)
    image = top.imshow(
        np.transpose(shares), "Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent
    )
    figure.colorbar(image, ax=top, label="Share of customers")
    top.set_ylabel("Segment" if segmented else "Resource accepted")
    top.locator_params("y", integer=True)
    if 0 < len(worst.names) <= _MOST_NAMES:
        top.set_yticks(range(size), list(map(short, worst.names[:size])), fontsize=min(9.5, 130 / size))
    top.grid(False)
    names = ("Revenue / OPT", "Share of all stock left", "Share left of the scarcest resource")
    times, lines = np.linspace(0, horizon, CURVE_POINTS + 1), {}
    for field, (name, look) in enumerate(line_styles(names).items()):
        (lines[name],) = bottom.plot(times, np.r_[float(field > 0), curve[:, field]], color=look["color"])
    bottom.set(xlabel="Customer", xlim=(0, horizon))
    add_legend(figure, lines, "outside lower center", 3)
    return figure
