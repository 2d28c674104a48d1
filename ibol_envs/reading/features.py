"""A table's columns as features: numbers are standardised, text is one-hot, and a missing value gets a flag."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..kernels.arrays import Array, Floats, Singles
from .cells import BadCell, Column, text_of
from .names import Names, key
from .notes import note, some, warn
from .numbers import is_letter, is_number, is_placeholder, read_number, readings
from .table import Table

MAX_CATEGORIES = 100
_MOSTLY, _SAMPLE = 0.9, 2_000
_INFINITE = ("inf", "infinity", "∞")


class Cells(NamedTuple):
    """A column as it was read. For text, `values` holds each row's place among the `categories`. NaN is missing.

    `mark` is the decimal mark by which numbers were read.
    """

    name: str
    values: Floats
    categories: list[str] | None = None
    mark: str | None = None

    @property
    def n_distinct(self) -> int:
        return len(np.unique(self.values[~np.isnan(self.values)]) if self.categories is None else self.categories)

    def as_read(self) -> Array:
        """Each row's number or text. Text that is missing is None."""
        if self.categories is None:
            return self.values
        return np.array([*self.categories, None], object)[np.nan_to_num(self.values, nan=-1).astype(np.int64)]


def column_name(table: Table, index: int) -> str:
    """Without a header it is the position from 0, by which settings name the column."""
    has_header = any(table.header[table.n_index :])
    return table.title(index) if has_header or index < table.n_index else str(index - table.n_index)


def read_cells(table: Table, index: int) -> Cells:
    """A column holds numbers if nine tenths of its filled cells are. Any other cell in it is then an error."""
    column, name = table.column(index), column_name(table, index)
    if table.is_categorical(index):
        return _as_text(name, column)
    mark = table.decimal_mark(column)
    numbers = column.plain_numbers(mark)
    if column.values.dtype == object and np.isnan(numbers).all():  # Not every cell is a plain number.
        missing = np.array(list(map(is_missing, column.texts)))
        filled = column.codes[~missing[column.codes]]
        share, word = _share_of_numbers(column.values[filled[:: 1 + len(filled) // _SAMPLE]].tolist())
        if 0.5 < share < _MOSTLY:
            warn(
                f"the column {name!r} is taken for text, since it has words such as {word!r} among its numbers. If "
                "those stand for missing values, empty their cells."
            )
        if share < _MOSTLY:
            return _as_text(name, column)
        numbers[~missing] = _numbers_of(table, index, column, missing, mark)
    if np.isinf(numbers).any():
        row = column.first(np.isinf(numbers))
        raise table.error(row, index, "the value is infinite. Correct it, or empty the cell")
    return Cells(name, numbers[column.codes], None, mark)


def is_missing(text: str) -> bool:
    """Among numbers."""
    return is_placeholder(text) and text.lower().lstrip("+-") not in _INFINITE


def is_numeral(text: str) -> bool:
    """A number, even an infinite one, but no word such as yes."""
    return (is_number(text) and not text.isalpha()) or text.lower().lstrip("+-") in _INFINITE


def _share_of_numbers(texts: list[str]) -> tuple[float, str]:
    """That share, and the first other text. Yes and no count as numbers only by themselves."""
    words = set(map(key, texts))
    if all(word.isalpha() and is_number(word) for word in words):
        letters = list(filter(is_letter, words))
        return float(len(set(map(readings, letters))) == len(letters)), ""  # N and F would both read as 0.
    others = [text for text in texts if not is_numeral(text)]
    return 1.0 - len(others) / len(texts), "".join(others[:1])


def sorted_names(names: list[str]) -> list[str]:
    """By value if all are numbers, and otherwise alphabetically."""
    values = {name: next((value for value in readings(name) if value is not None), math.inf) for name in names}
    return sorted(names, key=values.__getitem__ if all(map(is_numeral, names)) else key)


def _numbers_of(table: Table, index: int, column: Column, missing: Array, mark: str | None) -> Floats:
    zeroed = Column(column.codes, np.where(missing, "0", column.values))
    try:
        numbers: Floats = zeroed.numbers(mark, -math.inf, math.inf, False)[~missing]
    except BadCell as error:
        cell = column.cell(error.row)
        fault = f"{cell!r} is no number, as most of the column's cells are. Correct it, or empty the cell"
        raise table.error(error.row, index, error if is_number(cell) else fault) from None
    return numbers


def _as_text(name: str, column: Column) -> Cells:
    """Spellings that differ only in case or spaces are one category."""
    merged = column.merged(key)
    texts = merged.texts
    categories = list(filter(None, texts))
    categories = sorted_names(categories) if len(categories) <= MAX_CATEGORIES else categories  # More are refused.
    places = {text: place for place, text in enumerate(categories)}
    return Cells(name, np.array([places.get(text, np.nan) for text in texts], np.float64)[merged.codes], categories)


class ColumnCode(NamedTuple):
    """How one column is coded. `flagged` says whether it has a flag for missing values."""

    name: str
    categories: list[str] | None
    mean: float
    deviation: float
    flagged: bool
    mark: str | None

    @property
    def names(self) -> list[str]:
        return [self.name] if self.categories is None else [f"{self.name}={text}" for text in self.categories]

    def coded(self, values: Floats) -> Array:
        """A missing value has no category, and is at the mean."""
        if self.categories is not None:
            hot: Array = values[:, None] == np.arange(len(self.categories))
            return hot
        scaled = (values / 2.0 - self.mean / 2.0) / (self.deviation / 2.0 or math.inf)  # Halves cannot overflow.
        return np.where(np.isnan(values), 0.0, scaled)[:, None]

    def value_of(self, cell: Any) -> float:
        """A single cell, as `Cells.values` would hold it."""
        text = "" if type(cell).__name__ in ("NAType", "NaTType") else text_of(cell)
        if self.categories is not None:
            known = Names("the table", self.categories)
            if text and (place := known.find(text)) < 0:
                raise ValueError(f"{known.lacks(self.name, text)}. Correct it, or give None")
            return place if text else math.nan
        if is_missing(text):
            return math.nan
        if not is_number(text):
            raise ValueError(f"{self.name} must be a finite number or None, not {text!r}")
        return read_number(text, self.mark if isinstance(cell, str) else ".", -math.inf, math.inf, False)


class Coding:
    """How some columns become features: each in its turn, and then the flags."""

    def __init__(self, columns: Sequence[ColumnCode]) -> None:
        self.columns, headings = list(columns), Counter(column.name for column in columns)
        if repeated := [name for name, count in headings.items() if count > 1]:
            raise ValueError(f"two columns are named {repeated[0]!r}. Rename one")
        self.names = [name for column in self.columns for name in column.names]
        self.names += [f"{column.name} is missing" for column in self.columns if column.flagged]
        if len(self.names) > checks.MAX_FEATURES:
            raise ValueError(
                f"the columns make {len(self.names):,} features, past the limit of {checks.MAX_FEATURES:,}. Name fewer "
                "in features, or merge rare categories"
            )
        kinds = {
            "standardised": [c.name for c in self.columns if c.categories is None and c.deviation],
            "one-hot": [c.name for c in self.columns if c.categories is not None],
            "constant, so 0": [c.name for c in self.columns if c.categories is None and not c.deviation],
            "with a flag for missing values": [c.name for c in self.columns if c.flagged],
        }
        for kind, names in kinds.items():
            if names:
                note(f"{kind}: {some(names)}.")

    def code(self, columns: Sequence[Floats], n_rows: int) -> Singles:
        """Rows × features, from each column's `Cells.values`."""
        features, at = np.zeros((n_rows, len(self.names)), np.float32), 0
        parts = (code.coded(values) for code, values in zip(self.columns, columns, strict=True))
        flags = (np.isnan(values)[:, None] for code, values in zip(self.columns, columns, strict=True) if code.flagged)
        for part in itertools.chain(parts, flags):
            features[:, at : (at := at + part.shape[1])] = part
        return features

    def code_row(self, row: Any) -> Singles:
        """The features of one customer, given as a dict or a Series. Other entries are ignored."""
        if getattr(row, "ndim", 1) == 2:
            if len(row) != 1:
                raise ValueError(f"a customer is one row of a table, not {len(row):,}")
            row = row.astype(object).iloc[0]
        cells = {key(text_of(name)): cell for name, cell in row.items()} | dict(row.items())
        values = []
        for column in self.columns:
            if (name := column.name if column.name in cells else key(column.name)) not in cells:
                raise ValueError(f"the customer has no {column.name!r}. If its value is missing, give None")
            values.append(np.array([column.value_of(cells[name])], np.float64))
        features: Singles = self.code(values, 1)[0]
        return features

    def describe(self, features: Singles) -> str:
        """A customer in the table's own terms."""
        at, told, flags = 0, [], iter(features[len(features) - sum(column.flagged for column in self.columns) :])
        for column in self.columns:
            own = features[at : (at := at + len(column.names))].tolist()
            if column.flagged and next(flags):
                told.append(f"{column.name} missing")
            elif column.categories is None:
                digits = 4 - math.ceil(math.log10(column.deviation or abs(column.mean) or 1.0))
                told.append(f"{column.name} {round(column.mean + column.deviation * own[0], digits) + 0.0:g}")
            elif any(own):
                told.append(f"{column.name} {column.categories[own.index(1.0)]}")
        return ", ".join(told) or "no features"


def code_of(cells: Cells) -> ColumnCode:
    present = cells.values[~np.isnan(cells.values)]
    flagged, mean, deviation = len(present) < len(cells.values), 0.0, 0.0
    if cells.categories is not None and len(cells.categories) > MAX_CATEGORIES:
        raise ValueError(
            f"the column {cells.name!r} has {len(cells.categories):,} categories ({some(cells.categories, 3)}), past "
            f"the limit of {MAX_CATEGORIES}. Merge the rare ones, turn it into numbers, or leave it out of features"
        )
    if cells.categories is None and len(present):
        mean = float(present[0])
        if present.min() < present.max():  # The rounding in a constant's mean must not pass for a deviation.
            size = 2.0 ** (math.frexp(np.abs(present).max())[1] - 1)  # Squares of huge numbers would overflow.
            mean, deviation = float((present / size).mean() * size), float((present / size).std() * size)
    return ColumnCode(cells.name, cells.categories, mean, deviation, flagged, cells.mark)
