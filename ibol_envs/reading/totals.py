"""Telling a row or a column of totals by its arithmetic, whatever it is called.

A product's stock may equal the sum of the others' by chance. So totals are reported and kept, unless their name says
so too.
"""

import re
from collections.abc import Container, Sequence

import numpy as np

from ..kernels.arrays import Flags, Floats
from .names import key
from .notes import note, some, warn
from .numbers import is_number
from .table import Table

_MOST_NAMED, _MOST_TRIED = 5, 50
_EXACT, _ROUNDED = 1e-9, 3e-3


def report_totals(table: Table, values: Floats, names: Sequence[str], noun: str, real: Container[str] = ()) -> None:
    """`values` has a row for each of the names, with NaN for a blank. `real` has the keys of those that are in use."""
    if table.options.get("totals") == "no":
        return
    totals = []
    for row, is_round in _rows_of_totals(values, names, real).items():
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
    """Subtotals of the rows since the one before, and a total at either end.

    Each comes with whether it is as round as the last of 10, 20, 30 or of 5, 5, 10, which people choose all the time.
    """
    found: dict[int, bool] = {}

    def attempt(row: int, parts: Floats) -> bool:
        at_an_end = row in (0, len(values) - 1)
        if not is_number(names[row]) and key(names[row]) not in real and is_total(values[row], parts, at_an_end):
            summed = _equal(values[row], np.nansum(parts, axis=0))
            steps = parts[1, summed] / parts[0, summed]
            found[row] = len(parts) == 2 and len(steps) > 0 and bool(np.isin(steps, (0.5, 1, 2)).all())
        return row in found

    start = 0
    with np.errstate(all="ignore"):
        while len(found) < _MOST_NAMED:
            sums = np.nancumsum(values[start:-1], axis=0)[1:]
            matching = (_equal(values[start + 2 :], sums) & (sums > 0)).sum(axis=1)
            rows = start + 2 + np.flatnonzero((matching > 0) & (matching >= matching.max(initial=0) / 2))
            if (row := next((r for r in rows[:_MOST_TRIED].tolist() if attempt(r, values[start:r])), None)) is None:
                break
            start = row + 1
        above, subtotals = values[:-1], [row for row in found if not found[row] and row < len(values) - 1]
        if not attempt(len(above), np.delete(above, subtotals, axis=0)) and len(above) > 3:
            attempt(len(above), above / 2)  # Where every group has a subtotal, the rows above hold everything twice.
        attempt(0, values[1:])
    return found


def is_total(row: Floats, parts: Floats, at_an_end: bool = True) -> bool:
    """Whether a row sums up these parts. Beside a sum of stock may stand a blank, or a plain or weighted mean price."""
    filled, parts = ~np.isnan(row), np.nan_to_num(parts)
    if np.count_nonzero(parts.any(axis=1)) < 2:
        return False
    sums, means = _equal(row, parts.sum(axis=0)) & (row > 0), _equal(row, parts.mean(axis=0))
    if not sums.any():
        return bool(at_an_end and means[filled].all() and np.count_nonzero(means & (np.ptp(parts, axis=0) > 0)) > 1)
    weights = parts[:, sums.argmax()]
    others = np.count_nonzero(filled & ~(sums | means | _equal(row, weights @ parts / weights.sum())))
    return bool(others <= sums.sum() * (sums.sum() > 1 or (len(parts) > 2 and at_an_end)))


def _equal(shown: Floats, exact: Floats) -> Flags:
    """A number that is shown with decimals may have been rounded."""
    equal: Flags = np.abs(shown - exact) <= np.abs(shown) * np.where(shown % 1 > 0, _ROUNDED, _EXACT)
    return equal
