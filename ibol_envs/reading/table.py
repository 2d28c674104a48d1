"""The table reader behind every CSV-like input: it finds the delimiter, the header and the rows."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels.arrays import Floats
from .files import FilePath, read_text
from .headers import SAMPLE_ROWS, Row, counts_up, find_header, names_labels, simplified
from .numbers import decimal_mark, is_number, read_number, readings

# On a tie the earlier one wins: a comma beside a semicolon or a tab is a decimal comma.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_ONE_COLUMN = "\0"


@dataclass
class Table:
    """Rows of trimmed text, all as wide as the table."""

    source: str
    encoding: str
    delimiter: str
    titles: list[Row]
    header: Row | None
    rows: list[Row]

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    @cached_property
    def names(self) -> list[str]:
        return [simplified(cell) for cell in self.header.cells] if self.header else []

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def find(self, *names: str) -> int | None:
        """The first of these columns that the header has."""
        for name in map(simplified, names):
            if self.names.count(name) > 1:
                raise ValueError(f"{self.source}: two columns are named {name!r}. Rename one")
            if name in self.names:
                return self.names.index(name)
        return None

    def error(self, row: int, column: int, message: object) -> ValueError:
        name = f" ({self.header.cells[column]})" if self.header and self.header.cells[column] else ""
        return ValueError(f"{self.source}, line {self.rows[row].line}, column {column + 1}{name}: {message}")

    def numbers(self, columns: Sequence[int], low: float, high: float, *, integral: bool = False) -> Floats:
        result = np.empty((len(self.rows), len(columns)))
        for position, index in enumerate(columns):
            cells = self.column(index)
            values = dict.fromkeys(cells, 0.0)
            for cell in values:
                try:
                    values[cell] = read_number(cell, self.decimal_mark, low, high, integral)
                except ValueError as error:
                    raise self.error(cells.index(cell), index, error) from None
            result[:, position] = list(map(values.__getitem__, cells))
        return result

    @cached_property
    def decimal_mark(self) -> str | None:
        """Taken from the cells, or else from the habit of pairing the point with the comma as delimiter."""
        proven = decimal_mark({cell for row in self.rows[:10_000] for cell in row.cells})
        return proven or ("." if self.delimiter == "," else None)

    def value_columns(self, high: float) -> range:
        """The columns left after a leading one of ids, times or names. Values are at most `high`."""
        return range(1 if self.width > 1 and self._starts_with_labels(high) else 0, self.width)

    def _starts_with_labels(self, high: float) -> bool:
        cells = self.column(0)[:10_000]
        if self.header:
            if self.names[0] and re.sub(r"\d+", "", self.names[0]) == re.sub(r"\d+", "", self.names[1]):
                return False
            if names_labels(self.header.cells[0]):
                return len(cells) <= 2 or not all(readings(cell)[0] in (0, 1) for cell in cells)
        # One stray cell among values is a mistake to report, not a sign of ids.
        foreign = [cell for cell in cells if not any(v is not None and 0 <= v <= high for v in readings(cell))]
        counted = len(cells) > 2 and counts_up(cells)
        return counted or (len(foreign) * 2 > len(cells) and (len(set(cells)) > 1 or not is_number(cells[0])))


def read_table(path: FilePath, *, expected: Collection[str] = (), encoding: str | None = None) -> Table:
    """Read a table. A row that has some of the `expected` column names is the header; otherwise rows of text are."""
    text, encoding = read_text(path, encoding)
    wanted = {simplified(name) for name in expected}
    declared = re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    try:
        delimiter = declared[1] if declared else _find_delimiter(text, wanted)
        rows = list(_split(text, delimiter))
    except csv.Error as error:
        raise ValueError(f"{path}, {error}. Check its quotation marks") from None
    titles, header, rows = find_header(rows, wanted)
    if not rows:
        raise ValueError(f"{path} has no rows of data")
    table = Table(str(path), encoding, delimiter, titles, header, rows)
    _square(table)
    if table.width > 1 and simplified(rows[-1].cells[0]) in ("total", "totals", "grandtotal", "sum"):
        raise table.error(len(rows) - 1, 0, "this looks like a row of totals. Remove it")
    return table


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither blank nor comments, without empty cells at the end."""
    lines = (line.strip().replace("\t", " ") if delimiter == " " else line for line in io.StringIO(text, newline=None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line, at_top = 1, True
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            while cells and not cells[-1]:
                cells.pop()
            # Among the data, a row of several cells is no comment: it may be booking "# 2".
            marked = bool(cells) and (cells[0].startswith("# ") or (delimiter == " " and cells[0] == "#"))
            if cells and not (marked and (at_top or len(cells) == 1)):
                at_top = False
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"line {line}: {error}") from None


def _find_delimiter(text: str, wanted: set[str]) -> str:
    start = text[:1_000_000]

    def fit(delimiter: str) -> tuple[int, float]:
        rows = list(itertools.islice(_split(start, delimiter), SAMPLE_ROWS))
        named = max((len(wanted.intersection(map(simplified, row.cells))) for row in rows), default=0)
        if delimiter == _ONE_COLUMN:
            return named, 0.5
        return named, sum(len(row.cells) > 1 for row in rows) / max(1, len(rows))

    fits = {delimiter: fit(delimiter) for delimiter in (*_DELIMITERS, _ONE_COLUMN)}
    most_named = max(named for named, _ in fits.values())
    shares = {delimiter: share for delimiter, (named, share) in fits.items() if named == most_named}
    # Titles may lack the delimiter, and they and times may hold spaces, so a majority of the rows is enough.
    if shares.get(_ONE_COLUMN) and most_named:
        return _ONE_COLUMN
    return next((delimiter for delimiter, share in shares.items() if share > 0.5), max(shares, key=shares.__getitem__))


def _square(table: Table) -> None:
    """Pad short rows with empty cells, which whoever needs a value there reports. Refuse long ones."""
    header = table.header
    widths = Counter(len(row.cells) for row in table.rows)
    width = len(header.cells) if header else widths.most_common(1)[0][0]
    for row in table.rows:
        if len(row.cells) > width:
            raise ValueError(
                f"{table.source}, line {row.line}, column {width + 1}: the row has {len(row.cells)} cells and the "
                f"table {width}. Remove the extra cells, or quote those that contain {table.delimiter!r}"
            )
        row.cells.extend([""] * (width - len(row.cells)))
