"""An `Explanation` in words and in tables."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from ibol_envs.text import plain, printable

from ..arena.playing.diagnosis import CAUSES
from ..arena.storage.explanation import Explanation
from .tables import TextTable, interval, number

_MEANINGS = (
    "later customers find gone what they would have bought",
    "it stops offering products that it still has",
    "it makes no offer where one would earn",
    "its offers earn less than others that it could make",
)
_SHORT = ("sold out early", "left unsold", "passing", "poor arms")
_LEAST_SHOWN, _TRAITS_SHOWN = 0.0005, 3


def in_words(found: Explanation) -> str:
    return printable("\n".join(textwrap.fill(plain(line), 100) for line in sentences(found)))


def sentences(found: Explanation) -> Iterator[str]:
    (value, low, high), agent, versus = found.loss, found.agent, found.versus
    where = f"over {found.episodes:,} episode{'s' * (found.episodes != 1)}"
    if agent == versus or math.isnan(value):
        itself = f"{agent} is the reference itself, so it has no loss. To find one, compare it with another agent."
        yield itself if agent == versus else "OPT is 0, so there is no loss."
        return
    margin = "no interval" if math.isnan(low) else f"95% interval {100 * low:.1f} to {100 * high:.1f}"
    if not low > 0:
        verdict = f"{agent} beats {versus}" if high < 0 else f"{agent} shows no clear loss to {versus}"
        yield f"{verdict} {where}: the loss is {_points(value)} of OPT ({margin}). No flaw is named."
    else:
        yield f"{agent} loses {_points(value)} of OPT to {versus} {where} ({margin})."
        yield from _causes(found)
    if found.unpaired:
        yield f"That leaves out {found.unpaired:,} in which it raised, or which it has yet to play."
    yield from trait_sentences(found)
    if (worst := found.worst) is not None:
        own, theirs = (f"{worst[name] / worst['optimum']:.1%}" for name in ("revenue", "versus_revenue"))
        yield f"Its worst episode has seed {worst['seed']}: it earns {own} of OPT there, and {versus} {theirs}."


def _causes(found: Explanation) -> Iterator[str]:
    causes = found.causes.sort_values("loss", ascending=False)
    if causes["loss"].isna().any():
        yield "Its causes were not recorded, as in an earlier release's results, or behind some wrappers."
    elif found.flaw is None:
        yield "No one cause stands out. More episodes may tell."
    else:
        meaning = _MEANINGS[CAUSES.index(found.flaw)]
        yield f"Its flaw is {found.flaw}, which costs {_cost(found, found.flaw)}: {meaning}."
        others = [str(name) for name in causes.index[causes["low"] > _LEAST_SHOWN] if name != found.flaw]
        if others:
            yield f"It also loses {', and '.join(f'{_cost(found, name)} by {name}' for name in others)}."
        if (back := -causes["loss"].clip(upper=0).sum()) > _LEAST_SHOWN:
            yield f"It wins back {_points(back)} where it does better than {found.versus}."


def trait_sentences(found: Explanation) -> Iterator[str]:
    """One for each of the few traits that matter most, among those with two groups whose intervals do not overlap."""
    clear = []
    for trait, groups in found.by_trait.dropna().groupby(level="trait", sort=False):
        most, least = groups.iloc[groups["loss"].argmax()], groups.iloc[groups["loss"].argmin()]
        if most["low"] > max(least["high"], 0.0):
            clear.append((most["loss"] - least["loss"], str(trait), most, least))
    for _, name, most, least in sorted(clear, key=lambda entry: -entry[0])[:_TRAITS_SHOWN]:
        yield f"By {name}, it loses most at {_group(most)}, and least at {_group(least)}."


def _group(row: "pd.Series[float]") -> str:
    return f"{row.name[1]} ({_points(row['loss'])})"  # type: ignore[index]


def _cost(found: Explanation, cause: str) -> str:
    loss, low, high = 100 * found.causes.loc[cause].to_numpy(float)
    return f"{loss:.1f} points ({low:.1f} to {high:.1f})"


def _points(share: float) -> str:
    return f"{100 * share:.1f} points"


def causes_table(explanations: Sequence[Explanation], title: str, marks: Mapping[str, str]) -> TextTable:
    """For agents with one reference. `marks` has the footnote marks of those that have any."""
    versus = explanations[0].versus
    rows = [
        [
            plain(one.agent) + marks.get(one.agent, ""),
            number(100 * one.loss.value, ".1f"),
            interval(100 * one.loss.low, 100 * one.loss.high, ".1f"),
            *(number(100 * loss, "+.1f") for loss in one.causes["loss"]),
            _SHORT[CAUSES.index(one.flaw)] if one.flaw else "none",
        ]
        for one in explanations
    ]
    notes = [
        f"In points of OPT, paired with {plain(versus)}{marks.get(versus, '')}. The four causes add up to the loss, "
        "but for luck. A flaw is named only if it and the loss are clearly above 0."
    ]
    return TextTable(title, ["agent", "loss", "95% interval", *_SHORT, "flaw"], rows, notes)


def trait_table(found: Explanation) -> TextTable:
    rows = [
        [f"{trait}: {group}", f"{episodes:,}", number(100 * loss, ".1f"), interval(100 * low, 100 * high, ".1f")]
        for trait, group, loss, low, high, episodes in found.by_trait.reset_index().itertuples(index=False)
    ]
    return TextTable("Loss by trait", ["markets", "episodes", "points of OPT", "95% interval"], rows, [])
