"""The learning curve."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from .style import BLUE, GREY, ORANGE, add_legend, new_figure, styled


@styled()
def learning_figure(title: str, points: Sequence[Mapping[str, float]], references: Mapping[str, float]) -> Figure:
    figure, (axes,) = new_figure(1, 1, 7.0, 3.6, title)
    steps, ratio, low, high = ([point[key] for point in points] for key in ("steps", "ratio", "low", "high"))
    axes.fill_between(steps, low, high, color=BLUE, alpha=0.2, lw=0)
    entries = {"policy, 95% interval": axes.plot(steps, ratio, "o-", color=BLUE, ms=3.5)[0]}
    for (name, level), colour in zip(references.items(), (ORANGE, GREY), strict=False):
        entries[name] = axes.axhline(level, color=colour, ls="--")
    axes.set(xlabel="Training steps", ylabel="Revenue / OPT")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    add_legend(figure, entries, "outside lower center", 3)
    return figure
