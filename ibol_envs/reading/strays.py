"""Finding rows that are not data: a repeated header, a footer, and a last row of totals."""

from collections.abc import Collection

import numpy as np

from ..kernels.arrays import Floats
from .names import key
from .notes import warn
from .numbers import is_number
from .roles import TOTALS, is_numeric
from .table import Table
from .totals import is_total
from .words import simplified

_MARGINS = ("all", "overall", "average", "mean")
"""A pivot table has one of these as its last row and its last column."""


def load_rows(table: Table, columns: Collection[int], most_rows: int | None = None) -> None:
    """Call `Table.load`, then raise or warn if a row seems to be a repeated header, a footer or a total."""
    table.load(columns, most_rows)
    _check_repeated_header(table, columns)
    if table.width > 1 and table.options.get("totals") != "no":
        _check_last_row(table)
    if len(footer := table.footer_at(last := len(table) - 1)) > 1 and all(table.tops[-1][:last]):
        warn(
            f"{', '.join(footer)[:60]!r} on {table.place(last)} of {table.source} is taken for data, though it is "
            "shorter than the other rows. If it is a footer, remove it. If not, complete it."
        )


def numbers_beside(table: Table, label: int) -> Floats:
    """Rows × the numeric columns other than `label`, with NaN where a cell is no number."""
    skipped = {label, *range(table.n_index), *table.chosen("skip")}
    columns = [index for index in range(table.width) if index not in skipped and is_numeric(table, index)]
    table.load(columns)
    return np.column_stack([table.numbers_or_nan(index) for index in columns] or [np.full(len(table), np.nan)])


def _check_repeated_header(table: Table, columns: Collection[int]) -> None:
    """Raise or warn if a row repeats the headings in any order, as happens when two files are concatenated."""
    headings = {simplified(heading) for heading in table.header if not is_number(heading)} - {""}
    headed = [index for index in columns if simplified(table.heading(index)) in headings]
    if not headed or any(table.column(index).values.dtype != object for index in headed):
        return
    rows = np.ones(len(table), np.bool_)
    for index in sorted(headed, key=lambda index: len(table.column(index).values)):
        if not (rows := rows & table.column(index).where(lambda cell: simplified(cell) in headings)).any():
            return
    row, first = int(rows.argmax()), min(headed)
    if len(headed) > 1:
        raise table.error(row, first, "this row repeats the header. Remove it, and check the order of the columns")
    if simplified(cell := table.column(first).cell(row)) == simplified(table.heading(first)):
        warn(
            f"{cell!r} on {table.place(row)} of {table.source} repeats the header, and is taken for a name. If it is "
            "none, remove it. If it is one, give the column another heading."
        )


def _check_last_row(table: Table) -> None:
    label, *cells = [*table.last_rows[-1], *[""] * table.width][: table.width]
    if is_number(label) or len(table) < 2:
        return
    row, word = len(table) - 1, simplified(label)
    counts = any(key(cell) == str(row) and not _has_numbers(table, index) for index, cell in enumerate(cells, 1))
    is_margin = table.width > 2 and word == simplified(table.heading(table.width - 1)) in _MARGINS
    if word in TOTALS and not (counts or is_margin):
        values = numbers_beside(table, 0)
        counts = is_total(values[-1], values[:-1]) or not any(cells)
    if is_margin or (counts and word in TOTALS):
        way_out = table.advice("totals=no", "rename it")
        raise table.error(row, 0, f"{label!r} looks like a row of totals. Remove it. If it is none, {way_out}")
    if counts or word in TOTALS:
        warn(
            f"{label!r} on {table.place(row)} of {table.source} is taken for data, but may be a row of totals. If it "
            f"is, remove it. If not, {table.advice('totals=no', 'rename it')}."
        )


def _has_numbers(table: Table, index: int) -> bool:
    """Whether a column has a number in the sampled rows, not counting the table's last row."""
    return any(is_number(cell) and not cell.isalpha() for cell in table.tops[index][: len(table) - 1])
