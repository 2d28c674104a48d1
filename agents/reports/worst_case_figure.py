"""What a searching adversary found, as a picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ibol_envs import HotelProblem, Instance, Market
from ibol_envs.arrivals.ranked import is_ranked

from ..adversaries.worst_case import WorstCase
from ..arena.playing.trace import CURVE_POINTS
from .description import demand_of
from .style import BLUE, GREY, ORANGE, add_legend, line_styles, new_figure, short, styled
from .tables import interval, number

_MOST_NAMES, _BINS = 24, 200


@styled()
def figure_of(worst: WorstCase) -> Figure:
    (cell,), has_market = worst.results.cells, worst.adversary == "market"
    ((agent, curve),) = cell.curves.items()
    title = f"{short(agent)} on {cell.env}: {number(worst.ratio)} of OPT {interval(worst.low, worst.high)}"
    title += f", where ib-known gets {number(worst.known_ratio)}" * has_market
    figure, panels = new_figure(2 + has_market, 1, 9.0 if has_market else 8.0, 2.3, title)
    figure.set_layout_engine("constrained", rect=(0, 0, 0.985, 1))  # A colour bar's label may stick out.
    if has_market and worst.instance:
        place: Any = panels[0].get_subplotspec()
        panels[0].remove()
        _draw_market(figure, [figure.add_subplot(part) for part in place.subgridspec(1, 3)], worst.instance)
    _draw_customers(figure, panels[-2], worst)
    names, horizon = (
        ("Revenue / OPT", "Share of all stock left", "Share left of the scarcest resource"),
        len(worst.contexts),
    )
    times, lines = np.linspace(0, horizon, CURVE_POINTS + 1), {}
    for field, (name, look) in enumerate(line_styles(names).items()):
        (lines[name],) = panels[-1].plot(times, np.r_[float(field > 0), curve[:, field]], color=look["color"])
    panels[-1].set(xlabel="Customer", xlim=(0, horizon))
    add_legend(figure, lines, "outside lower center", 3)
    return figure


def _draw_customers(figure: Figure, axes: Axes, worst: WorstCase) -> None:
    segmented, horizon, instance = (
        worst.contexts.ndim == 1,
        len(worst.contexts),
        worst.instance and worst.instance.grouped,
    )
    size = (
        instance.problem.context_kind.size
        if instance
        else int(worst.contexts.max()) + 1
        if segmented
        else worst.contexts.shape[1]
    )
    stretches = np.array_split(worst.contexts, min(_BINS, max(1, horizon // (1 if worst.adversary == "blind" else 20))))
    shares = np.transpose(
        [np.bincount(part, minlength=size) / len(part) if segmented else part.mean(axis=0) for part in stretches]
    )
    label, names = _segment(worst.instance) if segmented else "Resource accepted", worst.names
    if worst.adversary == "informed" and instance:
        ranked_by = worst.chosen["arrivals"]["ranked_by"] if is_ranked(worst.chosen["arrivals"]) else "staying_power"
        shares = shares[getattr(Market(instance.problem, instance.truth), f"by_{ranked_by}")]
        order = "narrowest taste" if segmented and ranked_by != "value" else "most valuable"
        label, names = f"{label},\n{order} first", [f"#{rank + 1}" for rank in range(size)]
    image = axes.imshow(
        shares, "Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=(0, horizon, size - 0.5, -0.5)
    )
    figure.colorbar(image, ax=axes, label="Share of customers")
    axes.set_ylabel(label)
    _name_rows(axes, names)


def _draw_market(figure: Figure, panels: list[Axes], instance: Instance) -> None:
    (stock, rewards, chances), problem = panels, instance.problem
    rows = np.arange(problem.n_resources)
    stock.barh(rows - 0.2, problem.capacities, 0.4, color=BLUE, label="capacity")
    stock.barh(rows + 0.2, demand_of(instance), 0.4, color=ORANGE, label="demand")
    stock.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=2)
    rewards.barh(rows, problem.top_rewards, 0.6, color=GREY)
    for axes, label in ((stock, "Units"), (rewards, "Top reward of a unit")):
        axes.set(xlabel=label, ylim=(problem.n_resources - 0.5, -0.5))
        _name_rows(axes, ())
    _name_rows(stock, [name.removeprefix("resource ") for name in problem.resource_names])
    stock.set_ylabel("Resource")
    grouped = instance.grouped
    table = grouped.parameters.reshape(grouped.problem.context_kind.size, -1)
    if isinstance(problem, HotelProblem):
        table = problem.success_rates(table)
    image = chances.imshow(table, "Greens", vmin=0, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=chances, label="Chance of a sale" + ", alone" * (not problem.bernoulli))
    segmented = bool(grouped.problem.type_names)
    chances.set(xlabel="Offer" if segmented else "Arm", ylabel=_segment(instance) if segmented else "Resource")
    chances.locator_params("x", integer=True)
    _name_rows(chances, ())


def _segment(instance: Instance | None) -> str:
    return "Group" if instance and instance.problem.has_features else "Segment"


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    axes.locator_params("y", integer=True)
    if 0 < len(names) <= _MOST_NAMES:
        axes.set_yticks(range(len(names)), list(map(short, names)), fontsize=min(9.5, 130 / len(names)))
    axes.grid(False)
