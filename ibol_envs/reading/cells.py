"""A column of a table, held as its distinct cells and a code per row, so that each spelling is read only once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Array, Floats
from .numbers import read_number, readings


def text_of(value: Any) -> str:
    """A cell of a frame or a workbook, as a text file would have it."""
    if isinstance(value, float | np.floating):
        whole = float(value).is_integer() and abs(float(value)) < 1e21
        return "" if value != value else str(int(value)) if whole else repr(float(value))
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    return "" if value is None else str(value).strip()


def compact(codes: Array, count: int) -> Array:
    return codes.astype(np.min_scalar_type(-max(count, 1)), copy=False)


def recoded(codes: Array, new: Array) -> Array:
    """`new[codes]`. One-byte codes go through `bytearray.translate`, which avoids widening them to 8-byte indices."""
    if codes.itemsize == new.itemsize == 1 and len(codes) > 10_000:
        table = new.tobytes().ljust(256, b"\0")
        return np.frombuffer(
            bytearray(codes.data if codes.flags.c_contiguous else codes.copy().data).translate(table), new.dtype
        )
    picked: Array = new[codes]
    return picked


class BadCell(ValueError):
    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


class Column(NamedTuple):
    """Row r holds `values[codes[r]]`. The values are trimmed text, or else numbers, and every one of them occurs.

    Numbers are in order of appearance.
    """

    codes: Array
    values: Array

    @classmethod
    def of(cls, cells: Any) -> "Column":
        """The column of an array or a Series."""
        import pandas as pd

        if isinstance(cells, np.ndarray) and cells.dtype.kind == "i" and (cells[1:] >= cells[:-1]).all():
            codes = np.zeros(len(cells), np.int32)  # Sorted ids need no hashing.
            codes[1:] = changes = cells[1:] != cells[:-1]
            return cls(np.cumsum(codes, out=codes), np.concatenate([cells[:1], cells[1:][changes]]))
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        values = np.asarray(distinct)
        if values.dtype.kind in "biuf":
            return cls(compact(codes, len(values)), values)
        texts = np.array(["" if pd.isna(value) is True else text_of(value) for value in distinct], object)
        merged, values = pd.factorize(texts)
        return cls(compact(merged, len(values))[codes], values)

    @property
    def texts(self) -> list[str]:
        """The distinct cells."""
        listed: list[Any] = self.values.tolist()
        return listed if self.values.dtype == object else list(map(text_of, listed))

    def cells(self) -> list[str]:
        cells: list[str] = np.array(self.texts, object)[self.codes].tolist()
        return cells

    def cell(self, row: int) -> str:
        return text_of(self.values[self.codes[row]])

    def where(self, test: Callable[[str], bool]) -> Array:
        """Which rows pass a test."""
        return recoded(self.codes, np.fromiter(map(test, self.texts), np.bool_, len(self.values)))

    def first(self, chosen: Any) -> int:
        """The first row whose value is among those that a mask chooses."""
        return int(np.asarray(chosen)[self.codes].argmax())

    def take(self, rows: Any) -> "Column":
        """Some rows. Their values are in order of appearance."""
        import pandas as pd

        codes, used = pd.factorize(self.codes[rows])
        return Column(compact(codes, len(used)), self.values[used])

    def merged(self, key: Callable[[str], str]) -> "Column":
        """The column with cells of equal `key` merged under their first spelling. Values are in order of appearance."""
        import pandas as pd

        if self.values.dtype != object:
            return self
        order = pd.unique(self.codes[:100_000])
        order = order if len(order) == len(self.values) else pd.unique(self.codes)
        places: dict[str, int] = {}
        ranks = np.array([places.setdefault(key(text), len(places)) for text in self.values[order]], np.int64)
        spellings = self.values[order[np.unique(ranks, return_index=True)[1]]]
        return Column(recoded(self.codes, compact(ranks, len(places))[np.argsort(order)]), spellings)

    def numbers(self, mark: str | None, low: float, high: float, integral: bool) -> Floats:
        """Each distinct cell as a number. Raises `BadCell` for the first row that is no number in the range."""
        numbers, faults = self.plain_numbers(mark), {}
        good = (numbers >= low) & (numbers <= high) & ((numbers == np.floor(numbers)) | (not integral))
        for code in np.flatnonzero(~good).tolist():
            try:
                cell = text_of(self.values[code])
                numbers[code] = read_number(cell, mark if self.values.dtype == object else ".", low, high, integral)
            except ValueError as error:
                faults[code] = str(error)
                if len(faults) == 1_000:
                    break
        if faults:
            row = self.first(np.isin(np.arange(len(numbers)), list(faults)))
            raise BadCell(row, faults[self.codes[row]])
        return numbers

    def numbers_or_nan(self, mark: str | None) -> Floats:
        """Each distinct cell as a number, or NaN. `mark` is the decimal mark to prefer."""
        numbers = self.plain_numbers(mark)
        for code in np.flatnonzero(np.isnan(numbers)).tolist() if self.values.dtype == object else ():
            both = readings(self.values[code])[:: -1 if mark == "," else 1]
            numbers[code] = next((value for value in both if value is not None), np.nan)
        return numbers

    def plain_numbers(self, mark: str | None) -> Floats:
        """The fast path: all values converted at once if `float` agrees with `read_number` on them, else all NaN."""
        if self.values.dtype != object:
            return self.values.astype(np.float64)
        texts = "\0".join(self.texts)
        if "_" not in texts and (mark == "." or "." not in texts):
            try:
                return np.array((texts.replace(",", ".") if mark == "," else texts).split("\0"), np.float64)
            except ValueError:
                pass
        return np.full(len(self.values), np.nan)
