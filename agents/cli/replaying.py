"""`ibol replay`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ibol_envs import read_log
from ibol_envs.core import checks

from ..arena.planning.plan import label_pairs
from ..core.registry import parse_value
from ..logs import replaying, warming
from ..reports.exports import replay_json
from ..reports.tables import print_table
from .options import Agents, Json, pairs, split_label, tell

_AMOUNTS = "A number, a list, NAME=VALUE,NAME=VALUE or a table's path."


def replay(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table with a row for each offer that was made.")],
    action: Annotated[str, typer.Option(metavar="COLUMN", help="What was offered.")],
    outcome: Annotated[str, typer.Option(metavar="COLUMN", help="Whether it was accepted.")],
    propensity: Annotated[
        str, typer.Option(metavar="CHANCE", help="That each row's action had: a number such as 1/3, or a column.")
    ],
    features: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="The columns that were known before the offer.")
    ] = None,
    segment: Annotated[str | None, typer.Option(metavar="COLUMN", help="In place of features.")] = None,
    agents: Agents = None,
    horizon: Annotated[int | None, typer.Option(help="Customers in an episode. By default the log is one.")] = None,
    capacity: Annotated[list[str] | None, typer.Option(metavar="UNITS", help=f"{_AMOUNTS} By default inf.")] = None,
    rewards: Annotated[list[str] | None, typer.Option(metavar="PRICES", help=f"{_AMOUNTS} By default 1.")] = None,
    charge: Annotated[str, typer.Option(help="What uses a unit: a sale, or any offer.")] = "sale",
    warm: Annotated[
        int, typer.Option(metavar="ROWS", help="Warm the agents on the first rows, and replay the rest.")
    ] = 0,
    order: Annotated[str, typer.Option(help="given or shuffled.")] = "given",
    seed: Annotated[int, typer.Option(help="Chooses the rows that are kept, and the agents' draws.")] = 0,
    as_json: Json = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a report, with CSV files and a plot.")] = None,
) -> None:
    """Estimate from a randomised log what each agent would have earned with your stock."""
    from ..reports.replay_views import tables_of

    columns: Any = features[0] if features and len(features) == 1 else features
    log = read_log(file, action, outcome, _number(propensity), columns, segment)
    labelled = label_pairs(map(split_label, agents or replaying.usual_agents(log)))
    if checks.whole("--warm", warm, 0, len(log) - 1):
        history, log = log[:warm], log[warm:]
        labelled = {label + warming.MARK: warming.warm(agent, history) for label, agent in labelled.items()}
    market = _amounts("--capacity", capacity), _amounts("--rewards", rewards), charge
    results = replaying.replay(log, labelled, horizon, *market, seed, order=order)
    if as_json:
        print(replay_json(results))
    else:
        for table in tables_of(results):
            print_table(table)
    if out is not None:
        tell(f"Wrote {results.report(out)}, with tables and a figure beside it.")


def _amounts(option: str, given: list[str] | None) -> Any:
    if not given:
        return None
    if len(given) == 1 and (given[0].lstrip()[:1] in "[{" or os.path.isfile(given[0].partition("#")[0])):
        return parse_value(given[0])
    items = given if len(given) > 1 else given[0].split(",")
    if not any("=" in item for item in items):
        return _number(items[0]) if len(items) == 1 else list(map(_number, items))
    if len(named := pairs(option, items)) < len(items):
        raise ValueError(f"{option} names a product twice. Keep one")
    return {name: _number(text) for name, text in named.items()}


def _number(text: str) -> float | str:
    """Other text is left for the readers: a column, a fraction or a path."""
    try:
        return float(text)
    except ValueError:
        return text
