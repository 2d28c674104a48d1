"""Explanations as pictures, in a notebook, and as a section of a report."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ibol_envs.text import plain

from ..arena.playing.trace import CURVE_POINTS
from ..arena.storage.explanation import Explanation
from .loss_words import causes_table, sentences, trait_sentences, trait_table
from .style import BLUE, GREY, ORANGE, Picture, add_legend, image_bytes, line_styles, new_figure, short, styled
from .tables import TextTable, html_table

_MOST_TRAITS, _MOST_AGENTS = 6, 16
_TIMES = np.linspace(0, 100, CURVE_POINTS + 1)


@styled()
def figure_of(found: Explanation) -> Figure:
    traits = _traits_of([found])
    title = f"{short(found.agent)} against {short(found.versus)}"
    figure, (causes, revenue, stock, *others) = new_figure(3 + len(traits), 3, 11.0, 2.9, title)
    losses = pd.concat([pd.DataFrame([found.loss], ["in all"], found.causes.columns), found.causes])
    colours = [GREY, *(ORANGE if cause == found.flaw else BLUE for cause in found.causes.index)]
    causes.barh(range(len(losses)), 100 * losses["loss"], 0.6, xerr=_errors(losses), color=colours, capsize=2)
    causes.set_yticks(range(len(losses)), losses.index)
    causes.set(title="The loss, by cause", xlabel="Points of OPT", ylim=(len(losses) - 0.5, -0.5))
    causes.axvline(0.0, color=GREY, lw=0.8)
    if lines := _draw_worst(found, revenue, stock):
        _name_lines(figure, lines, found.agent, found.versus)
    _draw_traits([found], traits, others)
    return figure


@styled()
def trait_figure(explanations: Sequence[Explanation], traits: list[str], title: str) -> Figure:
    columns = min(len(traits), 3)
    height = max(3.0, 0.2 * len(explanations) / -(-len(traits) // 3))
    figure, panels = new_figure(len(traits), columns, 3.2 * columns + 2.5, height, title)
    add_legend(figure, _draw_traits(explanations, traits, panels))
    return figure


@styled()
def worst_figure(explanations: Sequence[Explanation], title: str) -> Figure:
    columns = min(2 * len(explanations), 4)
    figure, panels = new_figure(2 * len(explanations), columns, 2.8 * columns + 0.5, 2.3, title)
    for found, revenue, stock in zip(explanations, panels[::2], panels[1::2], strict=True):
        lines = _draw_worst(found, revenue, stock)
        revenue.set_title(short(found.agent, 30))
    _name_lines(figure, lines, "the agent", explanations[0].versus)
    return figure


def _name_lines(figure: Figure, lines: list[Any], agent: str, versus: str) -> None:
    add_legend(
        figure, dict(zip((agent, versus, "the scarcest resource"), lines, strict=True)), "outside lower center", 3
    )


def _draw_worst(found: Explanation, revenue: Axes, stock: Axes) -> list[Any]:
    """Returns the lines for `_name_lines`, or none if there is nothing to draw."""
    if found.worst is None or found.curves is None:
        revenue.text(0.5, 0.5, "It is behind in no episode." if found.worst is None else "No curves.", ha="center")
        revenue.set_axis_off()
        stock.set_axis_off()
        return []
    lines, optimum = [], float(found.worst["optimum"])
    for curve, colour in zip(found.curves, (BLUE, GREY), strict=True):
        look: dict[str, Any] = {"color": colour, "lw": 1.4 if colour == BLUE else 2.4, "zorder": 2 + (colour == BLUE)}
        lines += revenue.plot(_TIMES, np.r_[0.0, curve[:, 0] / optimum], **look)
        stock.plot(_TIMES, np.r_[1.0, curve[:, 1]], **look)
        stock.plot(_TIMES, np.r_[1.0, curve[:, 2]], ":", **look)
    shared: dict[str, Any] = {"xlabel": "Customers served (%)", "xlim": (0, 100)}
    revenue.set(title="Its worst episode", ylabel="Revenue / OPT", **shared)
    stock.set(title=f"Seed {found.worst['seed']}", ylabel="Share of stock left", ylim=(-0.03, 1.03), **shared)
    return [*lines, Line2D([], [], color="black", ls=":")]


def _traits_of(explanations: Sequence[Explanation]) -> list[str]:
    traits = (str(trait) for one in explanations for trait in one.by_trait.index.unique("trait"))
    return list(dict.fromkeys(traits))[:_MOST_TRAITS]


def _draw_traits(explanations: Sequence[Explanation], traits: list[str], panels: Sequence[Axes]) -> dict[str, Any]:
    styles, drawn = line_styles(one.agent for one in explanations), {}
    largest = 100 * max(np.nan_to_num(one.by_trait["loss"].abs().max()) for one in explanations)
    for trait, axes in zip(traits, panels, strict=True):
        places: dict[str, int] = {}
        for position, one in enumerate(explanations):
            groups = one.by_trait[one.by_trait.index.get_level_values("trait") == trait]
            offset = 0.7 * ((position + 0.5) / len(explanations) - 0.5)
            xs = [places.setdefault(group, len(places)) + offset for _, group in groups.index]
            look = {**styles[one.agent], "ls": "", "ms": 4, "lw": 1.1}
            drawn[one.agent] = axes.errorbar(xs, 100 * groups["loss"], _errors(groups), **look)
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(places) > 3 else {}
        axes.set_xticks(range(len(places)), [short(group, 20).replace(" to ", " to\n") for group in places], **slant)
        axes.set(title=f"By {short(trait, 30)}", ylabel="Loss, points of OPT", xlim=(-0.5, len(places) - 0.5))
        axes.axhline(0.0, color=GREY, lw=0.8)
        (low, high), reach = (
            axes.get_ylim(),
            max(2 * largest, 10.0),
        )  # A group of few episodes must not flatten the rest.
        axes.set_ylim(max(low, -reach), min(high, reach))
    return drawn


def _errors(losses: pd.DataFrame) -> Any:
    return 100 * np.nan_to_num([losses["loss"] - losses["low"], losses["high"] - losses["loss"]]).clip(0)


def as_html(found: Explanation) -> str:
    png = base64.b64encode(image_bytes(figure_of(found), "png")).decode()
    tables = [causes_table([found], "Loss by cause", {}), *[trait_table(found)] * (not found.by_trait.empty)]
    words = f"<p>{escape(plain(' '.join(sentences(found))))}</p>"
    return "\n".join([words, f'<img alt="The loss" src="data:image/png;base64,{png}">', *map(html_table, tables)])


def loss_blocks(
    explanations: Sequence[Explanation], marks: Mapping[str, str], prefix: str, where: str = ""
) -> Iterator[TextTable | Picture]:
    """A report's section on agents with one reference. The figures show those that lose most."""
    if not explanations:
        return
    ranked = sorted(explanations, key=lambda one: np.nan_to_num(one.loss.value))
    shown, versus = ranked[-_MOST_AGENTS:], ranked[0].versus
    table = causes_table(ranked, f"Where each agent loses{where}", marks)
    table.notes.extend(f"{plain(one.agent)}: {line}" for one in shown for line in list(trait_sentences(one))[:1])
    yield table
    if traits := _traits_of(shown):
        yield Picture(f"{prefix}losses", trait_figure(shown, traits, f"Loss to {versus}{where}, with 95% intervals"))
    if behind := [one for one in shown if one.curves]:
        title = f"Each agent's worst episode{where}, with {versus} in the same one"
        yield Picture(f"{prefix}worst-episodes", worst_figure(behind, title))


def losses_frame(explanations: Sequence[Explanation]) -> pd.DataFrame:
    """All the numbers: a row for each agent in all, for each of its causes, and for each group of a trait."""
    rows = []
    for one in explanations:
        whole = [
            ("all", "", *one.loss, one.episodes),
            *(("cause", *row, one.episodes) for row in one.causes.itertuples()),
        ]
        rows += [(one.agent, one.versus, *row) for row in (*whole, *one.by_trait.reset_index().itertuples(index=False))]
    return pd.DataFrame(rows, columns=["agent", "versus", "by", "group", "loss", "low", "high", "episodes"])
