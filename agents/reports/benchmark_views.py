"""The benchmark as a picture, tables and a page."""

import re
import zlib
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ibol_envs import __version__
from ibol_envs.arrivals.found import save_found
from ibol_envs.reading.files import write_atomically
from ibol_envs.text import plain

from ..arena.storage.statistics import wider_side
from ..benchmarking.independence import DEPENDS, SAME_MEAN, UNCHECKED
from ..benchmarking.protocol import KNOWN, MEAN, NETWORK, PAPER, PAPERS, SCORES, WORST, short_name
from ..benchmarking.results import Benchmark
from .exports import write_csv
from .loss_views import loss_blocks, losses_frame
from .report import write_blocks, write_page
from .style import BLUE, GREY, ORANGE, RED, Picture, add_legend, new_figure, short, styled
from .tables import (
    GUARD_NOTE,
    TRAINING_NOTE,
    TRUTH_MARK,
    TextTable,
    html_table,
    latex,
    markdown,
    marks,
    number,
    table_text,
)

_PARTIAL, _LONGEST_NOTE = "†", 300
_DOUBTS = {DEPENDS: ("§", "depends on other episodes"), UNCHECKED: ("?", "was not checked for independence")}
"""The mark on a score, and its meaning, by what the check found."""
_REMEDY = (
    "Do not report a score with §. Look for state in a class attribute or a global, for counts that a batch's rows "
    "share, and for batch normalisation in training mode."
)
_ABOUT = "A score is the mean of the episodes' ratios of revenue to the LP optimum (OPT)."


def title_of(result: Benchmark) -> str:
    markets = "public markets" if result.key is None else f'key "{plain(result.key)}"'
    return f"IBOL benchmark {result.version}, {markets}" + ", quick mode: not for reporting" * result.quick


def _doubt(row: Any) -> str:
    return _DOUBTS.get(row["independence"], ("", ""))[0]


def _label(agent: str, row: Any) -> str:
    return plain(agent) + marks(row) + f" ({row['seeds']} seeds)" * int(row["seeds"] > 1)


def _percent(row: Any, value: str, low: str, high: str, pattern: str) -> str:
    if np.isnan(row[value]):
        return ""
    return f"{100 * row[value]:{pattern}} ±{number(100 * wider_side(row[value], row[low], row[high]), '.1f')}"


def _by_agent(table: pd.DataFrame) -> list[tuple[str, str, list[Any]]]:
    groups = table.reset_index().groupby(["env", "agent"], sort=False)
    return [(str(env), str(agent), rows.to_dict("records")) for (env, agent), rows in groups]


def _independence_notes(result: Benchmark) -> list[str]:
    notes, summary = [], result.summary().reset_index()
    meanings = {kind: f"{mark} {meaning}" for kind, (mark, meaning) in _DOUBTS.items()}
    for kind, meaning in (
        meanings | {SAME_MEAN: "Does not repeat exactly, so only its mean was checked for independence"}
    ).items():
        for agent, rows in summary[summary["independence"] == kind].groupby("agent", sort=False):
            last = rows.iloc[-1]
            evidence = short(last["evidence"], _LONGEST_NOTE)
            notes.append(f"{meaning}: {plain(agent)}. On {short_name(last['env'])}, {last['score']}: {evidence}.")
    return notes + [_REMEDY] * bool(summary["dependent"].any())


def main_table(result: Benchmark) -> TextTable:
    rows, reasons = [], dict[tuple[str, str], list[str]]()
    for env, agent, scores in _by_agent(result.summary()):
        rows.append([f"{short_name(env)}: {_label(agent, scores[0])}"])
        for row in scores:
            gap = "" if agent == PAPER else _percent(row, "difference", "difference_low", "difference_high", "+.1f")
            shown = _percent(row, "ratio", "low", "high", ".1f"), gap
            rows[-1] += [text and text + _PARTIAL * bool(row["note"]) + _doubt(row) for text in shown]
        for note in dict.fromkeys(row["note"] for row in scores if row["note"]):
            partial = all(not np.isnan(row["ratio"]) for row in scores if row["note"] == note)
            reasons.setdefault((f"{_PARTIAL if partial else 'Blank:'} {agent}", note), []).append(short_name(env))
    others = "".join(f"; {short_name(env)}: {agent}" for env, agent in PAPERS.items() if env in result.envs)
    notes = [
        f"Percent of OPT: the mean of the episodes' ratios, with 95% intervals. Differences are paired. {PAPER} is "
        f"ibol-lazyucb{others}. {TRUTH_MARK} is given the truth. Package ibol {__version__}.",
        *["On the network, balancing agents have ladder=false unless they set it."]
        * (result.version == 1 and NETWORK in result.envs),
        *_independence_notes(result),
        *[f"{TRAINING_NOTE}."] * any(member.trained_on_truth for member in result.members),
        *(f"{who} on {', '.join(envs)}: {short(note, _LONGEST_NOTE)}" for (who, note), envs in reasons.items()),
    ]
    return TextTable(
        title_of(result), ["agent", *(name for score in SCORES for name in (score, "vs paper"))], rows, notes
    )


def detail_table(result: Benchmark) -> TextTable:
    table, rows = result.shifts(), []
    names = list(table.index.unique("score"))
    for env, agent, shifts in _by_agent(table):
        shown = {row["score"]: _percent(row, "ratio", "low", "high", ".1f") + _doubt(row) for row in shifts}
        known = number(100 * result.known_on_worst(env, agent), ".1f").replace("n/a", "")
        rows.append([f"{short_name(env)}: {_label(agent, shifts[0])}", *(shown.get(name, "") for name in names), known])
    note = f"In percent. The last column is {KNOWN} on the market of the row's {WORST}, to show how hard it is."
    return TextTable("Each shift", ["agent", *names, f"{KNOWN} on its worst"], rows, [note])


def guard_tables(result: Benchmark) -> list[TextTable]:
    """One table if a guard has played, and else none."""
    if "bound" not in result.episodes:
        return []
    rows = result.episodes[result.episodes["part"] == MEAN].dropna(subset="bound")
    shares = rows.assign(certified=rows["revenue"] / rows["bound"].where(rows["bound"] > 0))
    means = 100 * shares.groupby(["env", "agent"], sort=False)[["guard_floor", "ratio", "certified", "followed"]].mean()
    lines = [
        [f"{short_name(env)}: {plain(agent)}", *(number(value, ".1f") for value in values)]
        for (env, agent), *values in means.itertuples()
    ]
    notes = [
        f"In percent. {GUARD_NOTE}",
        "With the default oracle, the floor has no proof on the hotel or the network.",
    ]
    return [TextTable("Guards", ["agent", "floor", MEAN, "certified", "followed"], lines, notes)]


def as_text(result: Benchmark) -> str:
    return "\n\n".join(map(table_text, [main_table(result), *guard_tables(result)]))


def as_html(result: Benchmark) -> str:
    return "\n".join(map(html_table, [main_table(result), *guard_tables(result)]))


@styled()
def figure_of(result: Benchmark) -> Figure:
    count, groups = len(result.labels) + 2, _by_agent(result.summary())
    figure, panels = new_figure(4 * len(result.envs), 4, 11.0, 0.65 + 0.21 * count, title_of(result))
    for position, (_, agent, scores) in enumerate(groups):
        (line, place), colour = divmod(position, count), {PAPER: ORANGE, KNOWN: GREY}.get(agent, BLUE)
        for axes, row in zip(panels[4 * line : 4 * line + 4], scores, strict=True):
            if np.isnan(row["ratio"]):
                axes.text(
                    0.5,
                    place,
                    "no score",
                    transform=axes.get_yaxis_transform(),
                    color=GREY,
                    ha="center",
                    va="center",
                    size=8,
                )
                continue
            ink, dot = RED if _doubt(row) else colour, "x" if row["dependent"] else "o"
            axes.plot(100 * np.clip([row["low"], row["high"]], 0, None), [place] * 2, color=ink, lw=1.5)
            axes.plot(100 * row["ratio"], place, dot, color=ink, ms=5, mfc="white" if row["note"] else ink)
            if _doubt(row):
                axes.text(1.01, place, _doubt(row), transform=axes.get_yaxis_transform(), color=RED, va="center")
            if agent == PAPER:
                axes.axvline(100 * row["ratio"], color=ORANGE, lw=0.8, ls="--")
    for position, axes in enumerate(panels):
        line, column = divmod(position, 4)
        names = [short(_label(agent, scores[0]), 30) for _, agent, scores in groups[line * count :][:count]]
        axes.set_yticks(range(count), names if column == 0 else [""] * count)
        axes.set(ylim=(count - 0.5, -0.5), title=f"{short_name(result.envs[line]).capitalize()}: {SCORES[column]}")
        axes.set_xlabel("% of OPT" if line == len(result.envs) - 1 else "")
    entries = {
        "95% interval": Line2D([], [], color=BLUE, marker="o", ms=5),
        "the paper's algorithm": Line2D([], [], color=ORANGE, ls="--"),
    }
    entries[f"{TRUTH_MARK} is given the truth"] = Line2D([], [], ls="")
    if any(member.trained_on_truth for member in result.members):
        entries[TRAINING_NOTE] = Line2D([], [], ls="")
    if any(row["note"] and not np.isnan(row["ratio"]) for *_, scores in groups for row in scores):
        entries["without the larger markets"] = Line2D([], [], color=BLUE, marker="o", mfc="white", ls="")
    for kind, (mark, meaning) in _DOUBTS.items():
        if any(row["independence"] == kind for *_, scores in groups for row in scores):
            entries[f"{mark} {meaning}"] = Line2D([], [], color=RED, marker="x" if kind == DEPENDS else "o", ls="")
    add_legend(figure, entries, "outside lower center", 4 if len(entries) < 5 else 3)
    return figure


def write(result: Benchmark, folder: Path) -> Path:
    tables = [main_table(result), detail_table(result), *guard_tables(result)]
    write_atomically(folder / "tables.md", "\n".join(map(markdown, tables)).encode())
    write_atomically(folder / "summary.tex", "\n".join(map(latex, tables)).encode())
    stamp: dict[str, Any] = {"benchmark": result.version, "quick": result.quick, "ibol": __version__}
    stamp["key"] = result.key
    write_csv(pd.concat([result.summary(), result.shifts()]).assign(**stamp).reset_index(), folder / "summary.csv")
    write_csv(result.episodes.assign(key=result.key), folder / "episodes.csv")
    for (env, member), settings in result.markets.items():
        label = re.sub(r"[^\w.-]+", "-", member, flags=re.ASCII).strip("-")[:60]
        label += f"-{zlib.crc32(member.encode()):08x}" * (label != member)  # Keeps apart labels that look alike.
        save_found(folder / "worst" / f"{short_name(env)}-{label}.json", env, settings)
    blocks, losses = write_blocks([Picture("benchmark", figure_of(result)), *tables], folder), []
    for env in result.envs if result.mixed else ():
        blank = {m.row for m in result.members if {(env, m.name, ""), (env, m.name, MEAN)} & result.blanks.keys()}
        scored = dict.fromkeys(m.row for m in result.members if m.env == env and m.row not in (KNOWN, *blank))
        explanations = [result.explain(row, env) for row in scored]
        marked, name = {m.row: marks(m._asdict()) for m in result.members if m.env == env}, short_name(env)
        blocks += write_blocks(loss_blocks(explanations, marked, f"{name}-", f" on mixed {name}"), folder)
        losses.append(losses_frame(explanations).assign(env=env))
    if losses:
        write_csv(pd.concat(losses).assign(key=result.key), folder / "losses.csv")
    about = f"ibol {__version__}. {_ABOUT}"
    return write_page(folder, [{"results": SimpleNamespace(name=title_of(result)), "about": about, "blocks": blocks}])
