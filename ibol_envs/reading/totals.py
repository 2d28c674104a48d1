"""Telling a row or a column of totals by its arithmetic, whatever it is called.

A product's stock may equal the sum of the others' by chance, so this module only reports totals. `strays` refuses a
last row, and `roles` skips a column, that is also named as a total.
"""

import re
from collections.abc import Callable, Container, Sequence

import numpy as np

from ..kernels.arrays import Flags, Floats
from .names import key
from .notes import note, some, warn
from .numbers import is_number
from .table import Table

_MOST_FOUND, _MOST_TRIED = 50, 50
_EXACT, _ROUNDED = 1e-9, 3e-3


def report_totals(table: Table, values: Floats, names: Sequence[str], noun: str, real: Container[str] = ()) -> None:
    """Warn of rows of `values` that total others. `names` labels the rows, and those in `real` are never totals."""
    if table.options.get("totals") == "no":
        return
    totals = []
    for row, is_round in _rows_of_totals(np.where(np.isinf(values), np.nan, values), names, real).items():
        if is_round and not re.search(r"total|^sum|^all\b", key(names[row])):
            note(f"{names[row]!r} equals the sum of two others, and is taken for a {noun}.")
        elif names[row] not in totals:
            totals.append(names[row])
    if totals:
        warn(
            f"the numbers of {some(totals)} in {table.source} are the totals or the means of others, but count as a "
            f"{noun}'s. If they are totals, remove them. If not, {table.advice('totals=no', 'ignore this')}."
        )


def _rows_of_totals(values: Floats, names: Sequence[str], real: Container[str]) -> dict[int, bool]:
    """Map each row that totals others to whether that may be chance, as in the round numbers 10, 20, 30 or 5, 5, 10."""

    def may_be_one(row: int) -> bool:
        return not is_number(names[row]) and key(names[row]) not in real

    last = len(values) - 1
    with np.errstate(all="ignore"):
        below = _below_their_parts(values, may_be_one)
        above = _below_their_parts(values[::-1], lambda row: may_be_one(last - row))
    # Subtotals that head their groups start in the first row. Without one there, they are more likely chance.
    return ({last - row: above[row] for row in reversed(above)} if last in above else {}) | below


def _below_their_parts(values: Floats, may_be_one: Callable[[int], bool]) -> dict[int, bool]:
    """`_rows_of_totals` for totals below their parts: subtotals of consecutive groups, and a total in the last row."""
    found: dict[int, bool] = {}
    start, last = 0, len(values) - 1

    def attempt(row: int, parts: Floats) -> bool:
        if may_be_one(row) and is_total(values[row], parts, row == last):
            summed = _equal(values[row], np.nansum(parts, axis=0))
            steps = parts[1, summed] / parts[0, summed]
            found[row] = len(parts) == 2 and len(steps) > 0 and bool(np.isin(steps, (0.5, 1, 2)).all())
        return row in found

    while len(found) < _MOST_FOUND:
        sums = np.nancumsum(values[start:-1], axis=0)[1:]
        matching = (_equal(values[start + 2 :], sums) & (sums > 0)).sum(axis=1)
        rows = start + 2 + np.flatnonzero((matching > 0) & (matching >= matching.max(initial=0) / 2))
        if (row := next((r for r in rows[:_MOST_TRIED].tolist() if attempt(r, values[start:r])), None)) is None:
            break
        start = row + 1
    subtotals = [row for row in found if not found[row] and row < last]
    if not attempt(last, np.delete(values[:-1], subtotals, axis=0)) and last > 3:
        attempt(last, values[:-1] / 2)  # Where every group has a subtotal, the rows above hold everything twice.
    return found


def is_total(row: Floats, parts: Floats, at_an_end: bool = True) -> bool:
    """Whether `row` totals or averages `parts`. It may sum some columns, and average others or leave them blank."""
    filled, parts = ~np.isnan(row), np.nan_to_num(parts)
    if np.count_nonzero(parts.any(axis=1)) < 2:
        return False
    sums, in_hundredths = _equal(row, parts.sum(axis=0)) & (row > 0), not _are_multiples(parts, 0.1)
    rounding = 0.00501 * (in_hundredths and _are_multiples(parts, 0.01))
    means = _equal(row, parts.mean(axis=0)) | (np.abs(row - parts.mean(axis=0)) < rounding)
    if not sums.any():  # One mean alone may be chance, unless it has more decimals than its parts.
        finer = any(_are_multiples(parts, unit) and not _are_multiples(row[filled], unit) for unit in (1, 0.1, 0.01))
        return bool(at_an_end and means[filled].all() and (means & (np.ptp(parts, axis=0) > 0)).sum() + finer > 1)
    weights = parts[:, sums.argmax()]
    others = np.count_nonzero(filled & ~(sums | means | _equal(row, weights @ parts / weights.sum())))
    return bool(others <= sums.sum() * (sums.sum() > 1 or (len(parts) > 2 and at_an_end)))


def _equal(shown: Floats, exact: Floats) -> Flags:
    """Where `shown` equals `exact`. The tolerance is wider if `shown` has decimals, since it may have been rounded."""
    equal: Flags = np.abs(shown - exact) <= np.abs(shown) * np.where(shown % 1 > 0, _ROUNDED, _EXACT)
    return equal


def _are_multiples(numbers: Floats, unit: float) -> bool:
    return bool(np.allclose(numbers / unit, np.rint(numbers / unit), rtol=0, atol=1e-6))
