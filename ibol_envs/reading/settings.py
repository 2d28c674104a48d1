"""Numeric settings that may be given as a number, an array or a file."""

import os
from typing import Any

from .. import checks
from ..arrays import Floats
from .files import locate
from .table import read_table


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def is_name(value: Any) -> bool:
    """Whether this is a bare word that is no file, so that it must be one of a setting's named choices."""
    return isinstance(value, str) and not set(value) & set("./\\") and not locate(value).is_file()


def read_numbers(name: str, value: Any, high: float, *, integral: bool = False) -> Floats:
    """The setting's numbers, from 0 to `high`. A file gives a matrix, less any leading column of ids."""
    if not is_path(value):
        return checks.array(name, value, 0, high, integral=integral)
    try:
        table = read_table(value)
        return table.numbers(table.value_columns(high), 0, high, integral=integral)
    except ValueError as error:
        raise ValueError(f"{name} must be a number, an array or a table's path: {error}") from None


def per_item(name: str, value: Any, count: int, item: str, high: float, *, integral: bool = False) -> Floats:
    """One number for each of `count` items. A file may hold them in a row or in a column."""
    values = read_numbers(name, value, high, integral=integral)
    if is_path(value) and 1 in values.shape:
        values = values.ravel()
    return checks.shaped(name, values, (count,), f"one per {item}")
