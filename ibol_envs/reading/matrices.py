"""Settings with a number per pair, such as a segment and a product: a wide table, or a long one."""

import math
from typing import Any

import numpy as np

from ..core import checks
from .frames import Frame
from .labelled import Labelled, check_width, dense, headings, refuse_split_numbers, require_values, row_labels
from .names import Axis, counted, key
from .notes import about, note, warn
from .numbers import readings
from .roles import (
    Roles,
    find_roles,
    is_aside,
    is_numeric,
    is_time,
    repeats,
    report_skipped,
    with_times_as_labels,
    without_totals,
)
from .sniffing import Expected
from .sources import is_table, open_source
from .spellings import report_spellings
from .strays import load_rows
from .table import Table
from .totals import report_totals
from .words import ID, PROBABILITY, Vocabulary, means, parts_of

_THE_PROBABILITY = ("probability", "prob", "ctr", "cvr")


def read_matrix(
    name: str, value: Any, rows: Axis, columns: Axis, high: float, words: Vocabulary = PROBABILITY
) -> Labelled:
    """A number or a matrix, in the table's own order. The table may be wide or long."""
    if not is_table(value):
        return Labelled(checks.array(name, value, 0, high), [], [])
    with about(name):
        expected = Expected(labels=rows.words, values=words | columns.words, known=rows.known, high=high)
        table = open_source(value, expected, keys_are_rows=not _has_key(value, words))
        if not isinstance(table, Table):
            return Labelled(dense(name, table, high, False), [], [])
        roles = find_roles(table, rows.words | columns.words - {"room"} - words, high)
        if keys := _long_columns(table, roles, rows, columns, words):
            return _with_totals_reported(table, _long(table, *keys, rows, columns, high), rows, columns)
        roles = with_times_as_labels(table, _narrowed(table, without_totals(table, roles)), rows.known)
        require_values(table, roles)
        refuse_split_numbers(table, roles, rows.known)
        if columns.noun == "resource":
            check_width(table, len(roles.values))
        load_rows(table, roles.values + roles.labels, checks.MAX_OPTIONS // len(roles.values))
        report_skipped(table, roles.others + roles.labels[1:])
        values = np.column_stack([table.numbers(index, 0, high) for index in roles.values])
        if not roles.labels and table.header and table.tops[0] == ("0", "1") and (values[:, 1:] % 1).any():
            warn(f"the column {table.title(0)!r} is taken for values. If it holds names, head it {rows.noun!r}.")
        lone = len(roles.values) == 1 and means(table.heading(roles.values[0]), words)
        across, corner = [] if lone else headings(table, roles.values), "".join(map(table.heading, roles.labels[:1]))
        matrix = Labelled(values, row_labels(table, roles.labels, rows), across, corner, isinstance(table, Frame))
        return _with_totals_reported(table, matrix, rows, columns)


def _with_totals_reported(table: Table, matrix: Labelled, rows: Axis, columns: Axis) -> Labelled:
    for side, axis in ((matrix, rows), (matrix.transposed(), columns)):
        for names in side.rows[:1]:
            report_totals(table, side.values, names, axis.noun, rows.in_arrivals | columns.in_arrivals)
    return matrix


def _narrowed(table: Table, roles: Roles) -> Roles:
    """Keep as values only the columns of probabilities, as chosen by `#column=` or else by their headings."""
    words = {index: parts_of(table.heading(index)) for index in roles.values}
    said = [index for index, parts in words.items() if not set(parts).isdisjoint(_THE_PROBABILITY)]
    kept = [
        index for index, parts in words.items() if parts != ("patience",) and not _are_shares(table, index)
    ] or roles.values
    kept = table.chosen("column") or (said if len(said) == 1 else kept)
    labels, others = roles.labels, roles.others + roles.values
    return Roles(kept, *([index for index in part if index not in kept] for part in (labels, others)))


def _are_shares(table: Table, index: int) -> bool:
    """Whether a column holds the segments' market shares. They must sum to 1, since a product may be named `Share`."""
    headed = means(table.heading(index), frozenset({"share", "weight"}))
    return headed and math.isclose(sum(readings(cell)[0] or 0 for cell in table.tops[index]), 1, abs_tol=0.011)


def _has_key(value: Any, words: Vocabulary) -> bool:
    return isinstance(value, dict) and any(isinstance(name, str) and key(name) in words for name in value)


def _long_columns(
    table: Table, roles: Roles, rows: Axis, columns: Axis, words: Vocabulary
) -> tuple[int, int, int] | None:
    """The columns of a long table: the row's name, the column's name and the value. None if the table is wide."""
    shape = table.options.get("shape")
    headed = [index for index in roles.values if means(table.heading(index), words)]
    valued = table.chosen("column") or headed or (roles.values[-1:] if len(roles.values) == 1 or shape else [])
    if shape == "wide" or not (shape or len(valued) == 1):
        return None

    def heads(index: int, axis: Axis) -> bool:
        return means(table.heading(index), axis.words)

    whole = [i for i in roles.values if all(key(cell).isdecimal() for cell in table.tops[i])]
    keys = [i for i in sorted(roles.labels + whole) if i not in valued and not is_aside(table, i, rows.words)]
    if len(keys) < 3:  # Nights and hours are names too, where they recur.
        aside = [i for i in range(table.width) if i not in keys + valued + table.chosen("skip")]
        times = [i for i in aside if is_time(table, i) and len(set(table.tops[i])) > 1 and repeats(table, i)]
        named = [i for i in keys if table.heading(i) or repeats(table, i)]
        if times and len(named + times) == 2 and all(repeats(table, i) for i in named):
            keys = sorted(named + times)
    if len(keys) > 2:
        keys = [i for i in keys if heads(i, rows) or heads(i, columns) or not means(table.heading(i), ID)]
        keys = [i for i in keys if table.heading(i) or i >= table.n_index] if len(keys) > 2 else keys
    if len(keys) > 2:
        keys = [next((i for i in keys if heads(i, axis)), -1) for axis in (rows, columns)]
    if len(keys) == 2 and min(keys) >= 0 and len(valued) == 1:
        first, second = keys
        if (heads(first, columns) and not heads(first, rows)) or (heads(second, rows) and not heads(second, columns)):
            first, second = second, first
        recurs = repeats(table, keys[0]) or table.n_index == 2
        recurs |= repeats(table, keys[1]) and (bool(headed) or not table.header) and not is_numeric(table, keys[0])
        said = heads(first, rows) and heads(second, columns)
        if shape or said or (recurs and not set(roles.values).difference(keys, valued)):
            return first, second, valued[0]
    if shape:
        raise ValueError(f"{table.source} is not a long table. Head its columns {rows.noun}, {columns.noun} and value")
    return None


def _long(table: Table, first: int, second: int, third: int, rows: Axis, columns: Axis, high: float) -> Labelled:
    load_rows(table, [first, second, third], checks.MAX_OPTIONS)
    report_skipped(table, range(table.width), [first, second, third])
    down, across = table.names(first, rows.noun), table.names(second, columns.noun)
    shape = len(down.values), len(across.values)
    checks.product_within({f"its {rows.noun}s": shape[0], f"its {columns.noun}s": shape[1]}, checks.MAX_OPTIONS)
    places = np.ravel_multi_index((down.codes, across.codes), shape)
    once = np.zeros(len(places), np.bool_)
    once[np.unique(places, return_index=True)[1]] = True
    if not once.all():
        row = int(once.argmin())
        earlier = table.place(int(np.argmax(places == places[row])))
        raise table.error(row, first, f"{down.cell(row)!r}, {across.cell(row)!r} is listed twice (see {earlier})")
    report_spellings(table, first, rows.noun)
    report_spellings(table, second, columns.noun)
    values = np.full(shape, np.nan)
    values.flat[places] = table.numbers(third, 0, high)
    note(f"read as a long table: {', '.join(map(table.title, (first, second, third)))}.")
    if len(absent := np.argwhere(np.isnan(values))):
        row, column = absent[0]
        example = f"{down.texts[row]!r}, {across.texts[column]!r}"
        warn(f"{len(absent):,} pairs are not listed, such as {example}, and are taken as 0. List them to confirm.")
    (row_names, row_order), (column_names, column_order) = counted(down.texts), counted(across.texts)
    return Labelled(np.nan_to_num(values)[np.ix_(row_order, column_order)], [row_names], [column_names])
