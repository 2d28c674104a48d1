"""Options and output that several commands share."""

import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from ibol_envs.text import plain

from ..core.registry import parse_value

Env = Annotated[str, typer.Argument(metavar="ENV", help="An environment's id; see `ibol list`.")]
Agents = Annotated[
    list[str] | None,
    typer.Option(
        "--agent", "-a", metavar="[LABEL=]AGENT", help="NAME, NAME:OPTION=VALUE or FILE.py:CLASS. Repeatable."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting, read as JSON or else as text. Repeatable."),
]
Episodes = Annotated[int, typer.Option(help="Episodes per agent.")]
Seed = Annotated[int, typer.Option(help="Chooses the episodes.")]
Jobs = Annotated[int, typer.Option("--jobs", "-j", help="Cores to use; -1 for all. Results do not depend on it.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Folder = Annotated[Path, typer.Option(metavar="DIR", help="The results folder. What it already holds is reused.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]

_FAILURES_SHOWN = 5


def pairs(option: str, items: Iterable[str] | None) -> dict[str, str]:
    result = {}
    for item in items or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals):
            raise ValueError(f"{option} takes KEY=VALUE, not {item!r}")
        result[key] = value
    return result


def split_label(given: str) -> tuple[str, str]:
    """The label and the agent in `LABEL=AGENT`. An agent alone is its own label."""
    labelled = re.fullmatch(r"([^:=/\\]+)=(.+)", given)
    is_file = os.path.isfile(given.partition(".py:")[0] + ".py")  # Its name may have an equals sign.
    return (labelled[1].strip(), labelled[2].strip()) if labelled and not is_file else (given, given)


def settings_of(items: Iterable[str] | None) -> dict[str, Any]:
    return {key: parse_value(value) for key, value in pairs("--set", items).items()}


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def tell_failures(failures: pd.DataFrame) -> int:
    """Report the episodes in which agents raised, and return the exit status."""
    for agent, rows in failures.groupby("agent", sort=False):
        for row in rows.head(_FAILURES_SHOWN).to_dict("records"):
            tell(plain(f"{agent} raised in episode {row['episode']} with seed {row['seed']}: {row['error']}"))
        if len(rows) > _FAILURES_SHOWN:
            tell(plain(f"{agent} raised in {len(rows) - _FAILURES_SHOWN:,} more episodes."))
    return int(len(failures) > 0)
