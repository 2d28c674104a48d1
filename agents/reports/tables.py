"""A cell's summary as rows of text, and the terminal's, HTML's, LaTeX's and Markdown's ways to show such rows."""

import io
import json
import math
import re
from html import escape
from typing import Any, NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ibol_envs.text import plain, printable

from ..arena.playing.clairvoyant import CLAIRVOYANT
from ..arena.storage.results import CellResults

TRUTH_MARK, TRAINING_MARK = "*", "‡"
TRAINING_NOTE = f"{TRAINING_MARK} was trained on rewards that use the truth"
GUARD_NOTE = (
    "Certified: revenue over the guard's own upper confidence bound on each episode's OPT. Followed: the customers who "
    "got the advised offer."
)
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: rf"\text{name}{{}}" for character, name in zip("\\~^<>|", (
        "backslash", "asciitilde", "asciicircum", "less", "greater", "bar"), strict=True)},
    "[": "{[}", "*": "{*}", "ε": r"$\varepsilon$", "±": r"$\pm$", "×": r"$\times$", "−": "$-$",
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "§": r"\S{}",
}  # fmt: skip


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def number(value: float, pattern: str = ".4f") -> str:
    return "n/a" if math.isnan(value) else format(value, pattern)


def interval(low: float, high: float, pattern: str = ".4f") -> str:
    return "n/a" if math.isnan(low) else f"[{low:{pattern}}, {high:{pattern}}]"


def listing(values: dict[str, Any]) -> str:
    return ", ".join(f"{key}={v if isinstance(v, str) else json.dumps(v)}" for key, v in values.items())


def cell_title(cell: CellResults) -> str:
    return f"{cell.env} {listing(cell.settings)}".strip()


def marks(row: Any) -> str:
    """The footnote marks of a summary's row: for being given the truth, and for being trained on it."""
    return TRUTH_MARK * bool(row["knows_truth"]) + TRAINING_MARK * bool(row["trained_on_truth"])


def marked(cell: CellResults, agent: str) -> str:
    return plain(agent) + marks({"knows_truth": cell.agents[agent], "trained_on_truth": agent in cell.trained_on_truth})


def cell_tables(cell: CellResults, planned_episodes: int) -> list[TextTable]:
    """The ratios, best first, then the parts of the shortfall if regret was recorded, and any guards' certificates."""
    summary = cell.summary().sort_values("ratio", ascending=False, kind="stable")
    records = [(marked(cell, str(agent)), agent, row) for agent, row in summary.to_dict("index").items()]
    best = summary["versus"].iloc[0]
    rows = [
        [
            name,
            number(row["ratio"]),
            interval(row["low"], row["high"]),
            "best" if agent == best and row["optimum"] > 0 else number(row["difference"], "+.4f"),
            "" if agent == best else interval(row["difference_low"], row["difference_high"], "+.4f"),
        ]
        for name, agent, row in records
    ]
    notes = [
        f"{planned_episodes:,} episodes, mean OPT {number(summary['optimum'][best], ',.6g')}. Differences are paired."
    ]
    notes += [
        f"{name} has {row['episodes']:,} episodes." for name, _, row in records if row["episodes"] < planned_episodes
    ]
    if summary["optimum"][best] == 0:
        notes.append("OPT is 0 in every episode, so there is no ratio.")
    if any(cell.agents.values()):
        notes.append(f"{TRUTH_MARK} is given the true probabilities.")
    if cell.trained_on_truth:
        notes.append(f"{TRAINING_NOTE}.")
    if cell.agents.get(CLAIRVOYANT):
        notes.append(
            f"{CLAIRVOYANT} also knows who will come. No policy can expect more, so the rest of OPT is out of reach."
        )
    tables = [
        TextTable(cell_title(cell), ["agent", "ratio to OPT", "95% interval", "vs best", "95% interval"], rows, notes)
    ]
    if "floor" in summary:
        parts = {
            "arrivals cost": "arrivals_cost",
            "learning cost": "learning_cost",
            "regret": "regret",
            "floor": "floor",
        }
        rows = [[name, *(number(row[column]) for column in parts.values())] for name, _, row in records]
        notes = [
            "All as shares of OPT. Arrivals cost: OPT less ib-known. Learning cost: ib-known less the agent. "
            "Regret: (1+ε)-relaxed, in the auxiliary problem. Floor: the expected revenue that Theorem 1 promises "
            "at that regret."
        ]
        for reason in filter(None, dict.fromkeys(summary["floor_note"])):
            names = [name for name, _, row in records if row["floor_note"] == reason]
            whose = f" for {', '.join(names)}" if len(names) < len(records) else ""
            notes.append(f"No proved floor{whose}: {reason}.")
        tables.append(TextTable("Shortfall from OPT", ["agent", *parts], rows, notes))
    if cell.guards:
        tables.append(_guards_table(cell, [record for record in records if record[1] in cell.guards]))
    return tables


def _guards_table(cell: CellResults, records: list[tuple[str, Any, Any]]) -> TextTable:
    rows, unproved = [], dict[str, list[str]]()
    for name, agent, row in records:
        floors, facts = cell.episodes["guard_floor"][cell.episodes["agent"] == agent], cell.guards[agent]
        floor = " to ".join(dict.fromkeys(number(end, ".3g") for end in (floors.min(), floors.max())))
        shares = number(row["ratio"]), number(row["certified"]), number(100 * facts["confidence"], "g")
        rows.append([name, floor, *shares, number(row["followed"], ".1%")])
        if facts["unproved"]:
            unproved.setdefault(facts["unproved"], []).append(name)
    notes = [
        GUARD_NOTE,
        *(f"The floor has no proof for {', '.join(names)}: {reason}." for reason, names in unproved.items()),
    ]
    return TextTable(
        "Guards", ["agent", "floor", "ratio to OPT", "certified", "confidence, %", "followed"], rows, notes
    )


def table_text(table: TextTable) -> str:
    print_table(table, Console(file=(text := io.StringIO()), highlight=False, force_jupyter=False, color_system=None))
    return printable(text.getvalue().rstrip())


def print_table(table: TextTable, console: Console | None = None) -> None:
    console = console or Console(highlight=False)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, name in enumerate(table.header):
        grid.add_column(Text(name), justify="right" if position else "left", no_wrap=position > 0, overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(plain(entry)) for entry in row))
    # A narrow window must not cut numbers short, and a pipe has no width at all.
    needed = console.measure(grid, options=console.options.update_width(10_000))
    console.width = max(console.width, needed.maximum)
    console.print(Text(plain(table.title), "bold"), soft_wrap=True)
    console.print(grid)
    for note in table.notes:
        console.print(Text(plain(note), "dim"), soft_wrap=True)
    console.print()


def html_table(table: TextTable) -> str:
    def line(tag: str, entries: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(entry)}</{tag}>" for entry in entries) + "</tr>"

    rows = "".join(line("td", row) for row in table.rows)
    return (
        f"<table><caption>{escape(table.title)}</caption><thead>{line('th', table.header)}</thead>"
        f"<tbody>{rows}</tbody></table><p>{escape(' '.join(table.notes))}</p>"
    )


def latex(table: TextTable) -> str:
    """A `table` that needs no package."""

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in plain(text))

    def line(entries: list[str]) -> str:
        return " & ".join(re.sub(r"-(?=\d+\.\d)", "$-$", escaped(entry)) for entry in entries) + r" \\"

    return "\n".join([
        r"\begin{table}[ht]\centering\small",
        rf"\caption{{{escaped(' '.join([table.title[:500] + '.', *table.notes]))}}}\smallskip",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}\hline",
        line(table.header) + r" \hline",
        *map(line, table.rows),
        r"\hline\end{tabular}\end{table}",
        "",
    ])  # fmt: skip


def markdown(table: TextTable) -> str:
    def line(entries: list[str]) -> str:
        return "| " + " | ".join(re.sub(r"([\\|*_<>`\[\]])", r"\\\1", plain(entry)) for entry in entries) + " |"

    rule = "|---|" + "--:|" * (len(table.header) - 1)
    notes = [note.replace("*", r"\*") for note in table.notes]
    return (
        "\n".join([f"### {table.title}", "", line(table.header), rule, *map(line, table.rows), "", *notes]).strip()
        + "\n"
    )
