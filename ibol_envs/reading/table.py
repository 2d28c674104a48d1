"""A table, wherever it came from. Its first rows are at hand, and the rest is read only when a column is asked for."""

import itertools
import re
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from ..kernels.arrays import Array, Floats, Ints
from .cells import BadCell, Column, recoded
from .names import key
from .notes import some, warn
from .numbers import decimal_mark, is_number
from .words import simplified

SAMPLE_ROWS = 200
_IN_PERCENT = re.compile(r"(?<!\d)(?<!\d )%")
"""`CTR (%)` gives a unit, and `10% off` is a name."""
LAST_ROWS = 10


class Table:
    """The base of tables from text (`Delimited`) and from memory (`Frame`).

    Attributes:
        source: The table's name in messages.
        header: A heading per column, or nothing.
        sample: The text of the first rows, all as wide as the table.
        options: The `#option=value` pairs that followed a file's path.
        n_index: How many leading columns are a frame's index, and so are labels.
        has_row_numbers, has_column_numbers: Whether a frame's labels are whole numbers, without a name.
        usual_mark: The decimal mark to assume where no cell shows one.
    """

    is_file = has_row_numbers = has_column_numbers = False
    n_index = 0
    usual_mark: str | None = "."

    def __init__(
        self, source: str, header: list[str], sample: list[list[str]], options: Mapping[str, str] | None = None
    ) -> None:
        if not sample:
            raise ValueError(f"{source} has no rows of data")
        self.source, self.header, self.sample, self.options = source, header, sample, options or {}
        self.width = len(sample[0])
        self._names: dict[int, Column] = {}

    def __len__(self) -> int:
        raise NotImplementedError

    def column(self, index: int) -> Column:
        raise NotImplementedError

    def place(self, row: int) -> str:
        """Where a user finds this row."""
        raise NotImplementedError

    @property
    def row_ids(self) -> Ints:
        """A number for each row: its position, or in a frame its label, if that is a number."""
        return np.arange(len(self))

    def is_categorical(self, index: int) -> bool:
        """Whether the source declares that a column holds categories, even if they are numbers."""
        return False

    def load(self, columns: Collection[int], most_rows: int | None = None) -> None:
        """Say which columns will be used, so that a file's others need not be kept, and refuse too long a table."""
        self._check_length(len(self), most_rows)

    def _check_length(self, rows: int, most: int | None) -> None:
        if most is not None and rows > most:
            raise ValueError(f"{self.source} has {rows:,} rows, past the limit of {most:,}. Use a part of it")

    @property
    def last_rows(self) -> list[list[str]]:
        """The text of the last few rows, each without the empty cells at its end."""
        raise NotImplementedError

    @cached_property
    def tops(self) -> list[tuple[str, ...]]:
        """The sample, by column."""
        return list(zip(*self.sample, strict=True))

    def heading(self, index: int) -> str:
        return self.header[index] if self.header else ""

    def title(self, index: int) -> str:
        return self.heading(index) or f"column {index + 1}"

    def find(self, *names: str) -> int | None:
        """The first of these columns that the header has."""
        headings = list(map(simplified, self.header))
        for name in map(simplified, names):
            if headings.count(name) > 1:
                raise ValueError(f"{self.source}: two columns are named {name!r}. Rename one")
            if name in headings:
                return headings.index(name)
        return None

    def chosen(self, option: str) -> list[int]:
        """The columns that an option after the path lists, by heading or counted from 1."""
        text, found = self.options.get(option, ""), []
        for name in filter(None, map(key, [text] if text and key(text) in self._places else text.split(","))):
            if name not in self._places and not (name.isdecimal() and 1 <= int(name) <= self.width):
                raise ValueError(f"{self.source} has no column {name!r}. Its columns: {self.columns_listed()}")
            found.append(self._places[name] if name in self._places else int(name) - 1)
        return found

    @cached_property
    def _places(self) -> dict[str, int]:
        return {key(heading): index for index, heading in reversed(list(enumerate(self.header)))}

    def columns_listed(self) -> str:
        return some(self.header, 40) or f"{self.width:,}, without a header"

    def advice(self, option: str, otherwise: str) -> str:
        """How to settle a doubt: by an option after a file's path, or by changing a frame."""
        return f"add #{option} to the path" if self.is_file else otherwise

    def error(self, row: int, column: int, message: object) -> ValueError:
        name = f" ({self.heading(column)})" if self.heading(column) else ""
        if len(footer := self.footer_at(row)) == 1 or 0 < len(footer) <= column:
            remedy = "Remove it, or start it with '# '" if self.is_file else "Remove it"
            message = (
                f"the rest of the row is empty, so {', '.join(footer)[:60]!r} looks like a footer. {remedy}. "
                "If it is data, complete it"
            )
        return ValueError(f"{self.source}, {self.place(row)}, column {column + 1}{name}: {message}")

    def footer_at(self, row: int) -> list[str]:
        """This row's cells if it starts a footer, else nothing. Footer rows hold one cell, or a split sentence."""
        below = len(self) - row if self.width > 1 and row > 0 else 0
        rows = self.last_rows[-below:] if 0 < below <= LAST_ROWS else []
        loose = [len(cells) == 1 or (0 < len(cells) < self.width and cells[0].count(" ") > 1) for cells in rows]
        return rows[0] if rows and all(loose) and not is_number(rows[0][0]) else []

    def names(self, index: int, noun: str) -> Column:
        """A column of names, none of them empty, in order of appearance."""
        column = self._names[index] = self._names.get(index) or self.column(index).merged(key)
        values = column.values
        if (empty := values == "" if values.dtype == object else values != values).any():
            raise self.error(column.first(empty), index, f"the {noun} is empty. Fill it in")
        return column

    def numbers(self, index: int, low: float, high: float, *, integral: bool = False, kind: type = float) -> Array:
        column = self.column(index)
        try:
            distinct: Floats = column.numbers(self.decimal_mark(column), low, high, integral)
        except BadCell as error:
            doubt = self.is_file and error.row == 0 and not self.header
            hint = ". If this line is a header, add #header=yes to the path" * doubt
            raise self.error(error.row, index, f"{error}{hint}") from None
        if high == 1 and not integral and _IN_PERCENT.search(self.heading(index)) and "%" not in self.tops[index][0]:
            warn(
                f"the numbers under {self.title(index)!r} are taken for fractions. If they are not, write % after each."
            )
        return recoded(column.codes, distinct.astype(kind))

    def numbers_or_nan(self, index: int) -> Floats:
        column = self.column(index)
        return column.numbers_or_nan(self.decimal_mark(column))[column.codes]

    def decimal_mark(self, column: Column) -> str | None:
        """The mark that the first rows show, or else the column, or else the usual one."""
        texts = column.texts if column.values.dtype == object and not self._sampled_mark else []
        telling = (text for text in texts if ("." in text or "," in text) and decimal_mark([text]))
        return self._sampled_mark or decimal_mark(itertools.islice(telling, 10_000)) or self.usual_mark

    @cached_property
    def _sampled_mark(self) -> str | None:
        return decimal_mark(set(itertools.islice(itertools.chain.from_iterable(self.sample), 20_000)))


class SomeRows(Table):
    """Some rows of a table. Errors still name their places in the whole."""

    def __init__(self, whole: Table, kept: Array) -> None:
        super().__init__(whole.source, whole.header, whole.sample, whole.options)
        self._whole, self.is_file, self.usual_mark = whole, whole.is_file, whole.usual_mark
        self.rows: Ints = np.flatnonzero(kept)

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, index: int) -> Column:
        return self._whole.column(index).take(self.rows)

    def place(self, row: int) -> str:
        return self._whole.place(int(self.rows[row]))

    def footer_at(self, row: int) -> list[str]:
        return self._whole.footer_at(int(self.rows[row]))
