"""Numeric settings that may be given as a number, an array or a file."""

import os
from typing import Any

from ..core import checks
from ..kernels.arrays import Floats
from .files import locate
from .headers import counts_up
from .table import read_table


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def is_name(value: Any) -> bool:
    """Whether this is a bare word that is no file, so that it must be one of a setting's named choices."""
    return isinstance(value, str) and not set(value) & set("./\\") and not locate(value).is_file()


def read_numbers(name: str, value: Any, high: float, *, integral: bool = False) -> tuple[Floats, list[str]]:
    """The setting's numbers, from 0 to `high`, and the names of a file's rows if it has any.

    A file gives a matrix, less any leading column of labels. Rows that are numbered are put in that order.
    """
    if not is_path(value):
        return checks.array(name, value, 0, high, integral=integral), []
    try:
        table = read_table(value)
        columns = table.value_columns(high)
        labels = table.column(0) if columns.start else []
        numbered = bool(labels) and all(map(str.isdecimal, labels))
        if numbered and (table.width, table.delimiter, table.header) == (2, ",", None):
            raise table.error(0, 0, "this is an id or part of a number. Name both columns, or drop the commas")
        numbers = table.numbers(columns, 0, high, integral=integral)
    except ValueError as error:
        raise ValueError(f"{name} must be a number, an array or a table's path: {error}") from None
    order = sorted(range(len(labels)), key=lambda row: int(labels[row])) if numbered else []
    if order and counts_up([labels[row] for row in order]):
        numbers = numbers[order]
    return numbers, [] if numbered else labels


def per_item(name: str, value: Any, count: int, item: str, high: float, *, integral: bool = False) -> Floats:
    """One number for each of `count` items. A file may hold them in a row or in a column."""
    values, _ = read_numbers(name, value, high, integral=integral)
    if is_path(value) and 1 in values.shape:
        values = values.ravel()
    return checks.shaped(name, values, (count,), f"one per {item}")
