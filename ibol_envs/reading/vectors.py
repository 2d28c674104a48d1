"""Settings with one number per resource or segment: a column beside the names, or a row under them."""

from typing import Any

import numpy as np

from ..core import checks
from ..kernels.arrays import Floats
from .frames import as_frame, is_stored
from .labelled import dense, headings, refuse_split_numbers, require_values, row_labels
from .names import Axis, key
from .notes import about, note, warn
from .roles import (
    Roles,
    find_roles,
    is_numeric,
    report_skipped,
    with_times_as_labels,
    without_totals,
)
from .sniffing import Expected
from .sources import is_table, open_source
from .strays import load_rows, numbers_beside
from .table import SomeRows, Table
from .totals import report_totals
from .words import CAPACITY, ID, PATIENCE, PROBABILITY, QUALIFIER, REWARD, Vocabulary, means, parts_of

_SETTINGS = CAPACITY | REWARD | PATIENCE | PROBABILITY
_USUAL = ("reward", "price", "capacity", "stock")


def read_vector(name: str, value: Any, axis: Axis, words: Vocabulary, high: float, *, integral: bool = False) -> Floats:
    """One number, or one per entry of the axis, in its order. `words` are the headings that the numbers may have."""
    if not is_table(value):
        values = checks.array(name, value, 0, high, integral=integral)
        return values[axis.join(name, [])] if values.ndim else values
    if is_stored(value) and value.get("index_names") == [None, None]:  # As a spec stores a dict of pairs.
        value = as_frame(value).iloc[:, 0].to_dict()
    if isinstance(value, dict) and not hasattr(value, "tocoo"):  # A leg may be named (0, 1).
        value = {str(label) if isinstance(label, tuple) else label: entry for label, entry in value.items()}
    with about(name):
        source = open_source(value, Expected(labels=axis.words, values=words, known=axis.known, high=high))
        if isinstance(source, Table):
            values, labels = _vector(source, axis, words, high, integral)
        else:
            values, labels = dense(name, source, high, integral), []
            values = values.ravel() if 1 in values.shape else values
        return values[axis.join(name, labels)]


def _vector(table: Table, axis: Axis, words: Vocabulary, high: float, integral: bool) -> tuple[Floats, list[list[str]]]:
    known = axis.known
    roles = with_times_as_labels(table, find_roles(table, axis.words, high), known)
    named = [i for i in range(table.n_index, table.width) if key(table.heading(i)) in known]
    if len(table.sample) == 1 and len(named) > 1:  # A row under the names, whatever else those may mean.
        roles = Roles(sorted({*roles.values, *named}), *([i for i in part if i not in named] for part in roles[1:]))
    numeric = [
        index for index in range(table.n_index, table.width) if is_numeric(table, index) or index in roles.values
    ]
    chosen = table.chosen("column") or _headed(table, [i for i in numeric if i not in named], roles, axis, words)
    coded = 0 in roles.values and all(key(cell).isdecimal() for cell in table.tops[0])
    coded &= table.width == 2 or all(key(cell) in known for cell in table.tops[0])
    # `Rooms` may head the rooms' numbers, or how many there are.
    counts = [i for i in roles.labels[1:] if i in numeric and not means(table.heading(i), ID) and table.heading(i)]
    if not chosen and counts:
        way = table.advice(f"column={table.title(counts[0])}", "pass that column alone")
        doubt = f"the column {table.title(counts[0])!r} is taken for codes. If it holds the values, {way}"
        if not roles.values:
            raise ValueError(f"{table.source} has no column of values: {doubt}")
        warn(f"{doubt}. If not, name the column that does in the same way.")
    if not chosen:
        require_values(table, roles)
        if row := _value_row(table, roles, words):
            return _from_row(table, roles, *row, axis, high, integral)
        chosen = roles.values[-1:] if coded and len(roles.values) == 2 else roles.values
    if len(chosen) > 1:
        raise ValueError(
            f"{table.source} has several columns of numbers ({', '.join(map(table.title, chosen[:8]))}). To choose, "
            + table.advice("column=NAME", "pass that column alone")
        )
    (at,) = chosen
    if "column" not in table.options and means(table.heading(at), (CAPACITY | REWARD) - words):
        warn(f"taken from the column {table.title(at)!r}, which is headed as something else.")
    labels = [index for index in roles.labels if index != at]
    if at > 0 and coded and not means(table.heading(0), CAPACITY | REWARD):
        labels.append(0)
        if table.header and key(table.tops[0][0]) not in known:
            warn(f"the column {table.title(0)!r} is taken for the codes of the {axis.noun}s.")
    refuse_split_numbers(table, Roles([at], labels, []), known)
    load_rows(table, [at, *labels], checks.MAX_OPTIONS)
    if table.width > 2:
        note(f"taken from the column {table.title(at)!r}.")
    report_skipped(table, roles.others, [at])
    for label in labels[:1]:
        report_totals(table, numbers_beside(table, label), table.column(label).cells(), axis.noun, axis.in_arrivals)
    return table.numbers(at, 0, high, integral=integral), row_labels(table, labels, axis)


def _headed(table: Table, numeric: list[int], roles: Roles, axis: Axis, words: Vocabulary) -> list[int]:
    """The numeric columns whose headings suggest the setting that `words` describe.

    A loose match, such as `Safety stock`, is returned with the other candidates, so that the user is asked to choose.
    """
    parts = {index: [part.removesuffix("s") or part for part in parts_of(table.heading(index))] for index in numeric}
    others = [i for i in numeric if means(table.heading(i), _SETTINGS) and not means(table.heading(i), words)]
    plain = [i for i in numeric if i not in others and not words.isdisjoint(parts[i])]
    plain = [i for i in plain if (words | QUALIFIER | axis.words).issuperset(parts[i])]
    if plain:
        # `Price` is preferred to `List price`, but `Value` is not.
        short = [index for index in plain if len(parts[index]) == 1]
        first = [i for i in short if parts[i][0] in _USUAL or all(parts[i][0] in parts[j] for j in plain)]
        return short if first else plain
    loose = [index for index in numeric if means(table.heading(index), words)]
    rivals = [i for i in roles.values if i in numeric and i > 0 and i not in loose and _SETTINGS.isdisjoint(parts[i])]
    return sorted(loose + rivals) if loose else []


def _value_row(table: Table, roles: Roles, words: Vocabulary) -> tuple[int, bool] | None:
    """If the values lie in a row, its index and whether the row above holds their labels. Otherwise None."""
    if len(roles.values) == 1:
        return None
    if len(table.sample) == 1:
        return 0, False
    if len(table.sample) == 2 and not table.header and len(roles.values) > 2:
        return 1, True
    rows = [row for row, cells in enumerate(table.sample) if roles.labels and key(cells[roles.labels[0]]) in words]
    return (rows[0], False) if len(rows) == 1 else None


def _from_row(
    table: Table, roles: Roles, row: int, under_codes: bool, axis: Axis, high: float, integral: bool
) -> tuple[Floats, list[list[str]]]:
    roles = roles if under_codes else without_totals(table, roles)
    load_rows(table, roles.values)
    report_skipped(table, roles.others)
    own = SomeRows(table, np.arange(len(table)) == row)
    values = np.concatenate([own.numbers(index, 0, high, integral=integral) for index in roles.values])
    labels = [[table.sample[0][index] for index in roles.values]] if under_codes else headings(table, roles.values)
    for names in labels[:1]:
        report_totals(table, values[:, None], names, axis.noun, axis.in_arrivals)
    return values, labels
