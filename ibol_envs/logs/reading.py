"""`read_log`."""

import re
from fractions import Fraction
from typing import Any

import numpy as np

from ..contextual.problem import MAX_PRODUCTS, ContextualProblem
from ..core import checks
from ..core.problem import Problem
from ..kernels.arrays import Floats, Ints, Words
from ..reading.customers import (
    code_columns,
    columns_named,
    feature_columns,
    listed,
    open_rows,
    read_classes,
    report_giveaways,
)
from ..reading.features import Cells, column_name
from ..reading.notes import about, warn
from ..reading.strays import load_rows
from ..reading.table import Table
from ..recommendation.problem import RecommendationProblem
from .log import Log
from .propensities import worst_fault


def read_log(
    source: Any, action: Any, outcome: Any, propensity: Any = None, features: Any = None, segment: Any = None
) -> Log:
    """Read a table with a row for each customer who got an offer. docs/logs.md has the whole workflow.

    Args:
        source: A file or a frame, of any kind that the environments read.
        action: The column of what was offered. Each of its values is a product, "no e-mail" too.
        outcome: The column that says whether the customer accepted: 0 or 1, or no or yes.
        propensity: The chance that each row's action had of being chosen: one number, or a column. Without it the log
            can warm an agent, but cannot be replayed.
        features: The columns that were known before the offer. No others are read.
        segment: In place of features, the column of the customers' segments.
    """
    if listed(features) and segment is not None:
        raise ValueError("give features or segment, not both. A segment's column can be one of the features")
    single = {"action": action, "outcome": outcome} | ({} if segment is None else {"segment": segment})
    if isinstance(propensity, str) and re.fullmatch(r"\d+/[1-9]\d*", propensity):
        propensity = float(Fraction(propensity))
    if isinstance(propensity, str):
        single["propensity"] = propensity
    elif propensity is not None and not checks.number("propensity (if it is no column's name)", propensity, 0, 1):
        raise ValueError("propensity must be above 0: it is the chance that a logged action had of being chosen")
    with about("log"):
        table = open_rows(source, [name for name in (*single.values(), *listed(features)) if isinstance(name, str)])
    at = {setting: _column(table, setting, name) for setting, name in single.items()}
    named = columns_named(table, "features", features)
    _check_distinct(table, [*at.items(), *(("features", index) for index in named)])
    with about("log"):
        load_rows(table, [*at.values(), *named], checks.MAX_HORIZON)
        products, actions = _classes(table, at["action"], "action", MAX_PRODUCTS)
        accepted = _outcomes(table, at["outcome"])
        propensities = _propensities(table, at.get("propensity"), propensity)
        problem, words, columns = _customers(table, len(products), named, at.get("segment"))
        report_giveaways(columns, accepted[:, None], [column_name(table, at["outcome"])], "leave it out of features")
        taken = np.where(accepted > 0, actions, -1)
        log = Log(problem.named(products), words, actions[:, None], taken, propensities, table.row_ids, tuple(columns))
        if fault := worst_fault(log):
            warn(f"{fault.text}.")
    return log


def _column(table: Table, setting: str, name: Any) -> int:
    is_position = isinstance(name, str) and name.isdecimal() and not table.header  # As the command line gives it.
    if np.ndim(name) > 0 or len(found := columns_named(table, setting, int(name) if is_position else name)) != 1:
        raise ValueError(
            f"{setting} must be the name of one column. If you have its values apart, add them to the table"
        )
    return found[0]


def _check_distinct(table: Table, uses: list[tuple[str, int]]) -> None:
    settings: dict[int, str] = {}
    for setting, index in uses:
        if (first := settings.setdefault(index, setting)) != setting:
            raise ValueError(f"{first} and {setting} both name the column {column_name(table, index)!r}. Change one")


def _classes(table: Table, index: int, noun: str, most: int) -> tuple[list[str], Ints]:
    if (count := len(table.names(index, noun).values)) > most:
        raise ValueError(
            f"the column {column_name(table, index)!r} has {count:,} {noun}s, past the limit of {most:,}. Merge the "
            "rare ones, or name another column"
        )
    return read_classes(table, index, noun, noun)


def _outcomes(table: Table, index: int) -> Floats:
    try:
        return table.numbers(index, 0, 1, integral=True)
    except ValueError as error:
        raise ValueError(f"{error}. The outcome says whether the customer accepted; amounts go in rewards") from None


def _propensities(table: Table, index: int | None, number: Any) -> Floats:
    if index is None:
        return np.full(len(table), np.nan if number is None else float(number))
    meaning = "A propensity is the chance that the row's action had of being chosen"
    try:
        chances = table.numbers(index, 0, 1)
    except ValueError as error:
        raise ValueError(f"{error}. {meaning}") from None
    if not chances.all():
        raise table.error(int(chances.argmin()), index, f"expected a number above 0. {meaning}")
    return chances


def _customers(
    table: Table, n_products: int, features: list[int], segment: int | None
) -> tuple[Problem, Words, list[Cells]]:
    stock = np.full(n_products, checks.MAX_CAPACITY)
    if segment is not None:
        names, segments = _classes(table, segment, "segment", checks.MAX_OPTIONS // n_products)
        by_segment = RecommendationProblem(stock, 1.0, len(names)).named(None, names)
        cells = Cells(column_name(table, segment), segments.astype(np.float64), names)
        return by_segment, by_segment.context_kind.pack("segment", segments), [cells]
    columns = list(feature_columns(table, features, are_named=True))
    coding, coded = code_columns(columns, len(table))
    problem = ContextualProblem(stock, 1.0, len(coding.names))
    problem.coding, kind = coding, problem.context_kind
    checks.product_within({"rows": len(table), "(features / 2 + actions)": kind.n_words}, checks.MAX_WORDS)
    return problem, kind.pack("features", coded), columns
