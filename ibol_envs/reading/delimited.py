"""Text files of separated values."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Array
from .cells import Column
from .encodings import as_utf8
from .files import once
from .headers import find_header, may_be_data
from .notes import note, warn
from .numbers import is_number
from .parsing import Body, read_columns
from .sniffing import ONE_COLUMN, Expected, Row, find_delimiter, is_comment, split
from .table import LAST_ROWS, SAMPLE_ROWS, Table

HEAD_BYTES = 2**17
_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


class Text(NamedTuple):
    """The text of a table, read on demand.

    Attributes:
        identity: The key under which a run caches what it parses from this text.
        read: `read(n)` gives at least the first n bytes, and `read(None)` all of them.
        delimiter, mark: The delimiter and the decimal mark, where the format fixes them.
    """

    source: str
    identity: Hashable
    read: Callable[[int | None], bytes]
    delimiter: str | None = None
    mark: str | None = None


class _Parsed(NamedTuple):
    n_rows: int
    columns: dict[int, Column]


class Delimited(Table):
    is_file = True

    def __init__(self, text: Text, expected: Expected, options: Mapping[str, str]) -> None:
        self._text, self.options = text, options
        lines, is_whole = self._head()
        declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE) if lines else None
        lines[: bool(declared)] = [""] * bool(declared)
        self.delimiter = text.delimiter or (declared[1] if declared else find_delimiter(lines, expected))
        try:
            rows = list(itertools.islice(split(lines, self.delimiter), SAMPLE_ROWS + 1))
        except csv.Error as error:
            raise ValueError(f"{text.source}, {error}. Check its quotation marks") from None
        titles, header, rows = find_header(
            text.source, rows[: None if is_whole else -1], expected, options.get("header")
        )
        width = len(header) or max(collections.Counter(len(row.cells) for row in rows).most_common(1), default=[0])[0]
        if not header and rows and all(row.length == rows[0].length for row in rows):
            width = max(len(row.cells) for row in rows)  # The last column is mostly empty.
        sample = [(row.cells + [""] * width)[:width] for row in rows]
        super().__init__(text.source, header, sample, options)
        self._line, self._length = rows[0].line, max(width, *(row.length for row in rows))
        self._parsed: _Parsed | None = None
        self.usual_mark = text.mark or ("." if self.delimiter == "," else None)
        self._refuse_long_rows(iter(rows))
        if not header and "header" not in options:
            self._report_possible_headers(lines[: self._line - 1], titles)
        if header and "header" not in options and may_be_data(header, rows, expected):
            warn(
                f"the line {', '.join(header)[:60]!r} of {self.source} is taken for the header, and left out. If it "
                "is data, add #header=no to the path; if not, #header=yes."
            )
        for title in titles:
            self._report_title(title)

    def _report_title(self, title: Row) -> None:
        """Note a line that is skipped as a title, or warn if it could be a row of data."""
        fact = f"line {title.line} of {self.source} ({title.cells[0][:40]!r}) is taken for a title"
        if self.header:
            could_be_data = 1 < len(title.cells) == self.width and is_number(title.cells[-1])
        else:
            could_be_data = len(" ".join(title.cells).split()) == 1 or not all(map(is_number, self.tops[0]))
        if could_be_data and "header" not in self.options:
            remedy = "move it below the header" if self.header else "add #header=no to the path"
            warn(f"{fact}, and left out. If it is data, {remedy}; if not, start it with '# '.")
        else:
            note(f"{fact}.")

    def _report_possible_headers(self, above: list[str], titles: list[Row]) -> None:
        """Warn of a possibly missed header: a comment (NumPy), a row one cell short (R), or `yes,no` or `0,1`."""
        first, *below = self.sample
        words = 1 < len(set(first)) == len(first) and all(map(str.isalpha, first))
        numbered = first == ["0", "1"] and all(cell in first for row in below for cell in row)
        if (words or numbered) and below and all(cell.isdecimal() for row in below for cell in row):
            warn(
                f"line {self._line} of {self.source} is taken for data. "
                "If it holds names, add #header=yes to the path; if not, #header=no."
            )
        if above and is_comment(above[-1]):
            cells = above[-1][2:].split(None if self.delimiter == " " else self.delimiter)
            if len(cells) == self.width > 1 and not (self.delimiter == " " and all(len(cell) > 3 for cell in cells)):
                warn(f"line {len(above)} of {self.source} is taken for a comment. If it is the header, remove the #.")
        short = titles[-1].cells if titles else []
        if (
            len(short) == self.width - 1 > 1
            and not any(" " in cell for cell in short)
            and len(set(map(str.isalpha, short))) == 1
        ):
            warn(f"{self.source} is taken to have no header. If line {titles[-1].line} is one, head every column.")

    def _head(self) -> tuple[list[str], bool]:
        """The first lines, and whether they are all."""
        size = HEAD_BYTES
        while True:
            start = self._text.read(size)
            is_whole = len(start) < size
            text, self.encoding = as_utf8(self._text.source, start, self.options.get("encoding"), whole=is_whole)
            lines = list(io.StringIO(text.decode(), newline=None))
            if is_whole or sum(not line.isspace() and not is_comment(line) for line in lines[-50:]) > 8:
                return lines, is_whole
            size *= 4

    @cached_property
    def _body(self) -> tuple[bytes, int]:
        """The text, and where its first row of data starts."""

        def decoded() -> tuple[bytes, str]:
            text, encoding = as_utf8(self.source, self._text.read(None), self.options.get("encoding"))
            if b"\r" in text and text.count(b"\r") != text.count(b"\r\n"):
                text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            return text, encoding

        (text, self.encoding), start = once((self._text.identity, "text"), decoded), 0
        for _ in range(self._line - 1):
            start = text.index(b"\n", start) + 1
        return text, start

    def _stream(self) -> io.BytesIO:
        stream = io.BytesIO(self._body[0])
        stream.seek(self._body[1])
        return stream

    def _rows(self) -> Iterator[Row]:
        return split(map(bytes.decode, self._stream()), self.delimiter, self._line, at_top=False)

    @cached_property
    def _n_lines(self) -> int:
        text, start = self._body
        return text.count(b"\n", start) + (not text.endswith(b"\n"))

    def __len__(self) -> int:
        return self._loaded(range(self.width) if self._parsed is None else ()).n_rows

    def column(self, index: int) -> Column:
        return self._loaded(range(self.width) if self._parsed is None else [index]).columns[index]

    def place(self, row: int) -> str:
        if self._parsed and self._parsed.n_rows == self._n_lines:
            return f"line {self._line + row}"
        return f"line {next(itertools.islice(self._rows(), row, None)).line}"

    @cached_property
    def last_rows(self) -> list[list[str]]:
        text, start = self._body
        if (cut := text.rfind(b"\n", start, max(len(text) - HEAD_BYTES, 0))) >= 0:
            start = cut + 1
        lines = text[start:].decode().split("\n")
        try:
            return [row.cells for row in split(lines, self.delimiter, at_top=False)][-LAST_ROWS:] or [[]]
        except csv.Error:  # It starts inside a long quotation.
            return [[]]

    def load(self, columns: Collection[int], most_rows: int | None = None) -> None:
        text, start = self._body
        if most_rows and len(text) > 2 * most_rows and self._n_lines > most_rows:
            has_gaps = any(text.find(mark, start) >= 0 for mark in (b"\n\n", b"\n\r\n", b"#"))
            self._check_length(0 if has_gaps else self._n_lines, most_rows)
        self._check_length(self._loaded(columns).n_rows, most_rows)

    def _loaded(self, columns: Collection[int]) -> _Parsed:
        before = self._parsed
        wanted = frozenset(columns).difference(before.columns if before else ())
        if before is not None and not wanted:
            return before
        parsed = once((self._text.identity, self.delimiter, self._line, wanted), lambda: self._parse(wanted))
        self._parsed = _Parsed(parsed.n_rows, (before.columns if before else {}) | parsed.columns)
        if before is None:
            self._report_empty_cell()
            form = f" separated by {_NAMES.get(self.delimiter, repr(self.delimiter))}" * (self.delimiter != ONE_COLUMN)
            form = "" if self._text.delimiter else f", as {self.encoding}{form}"
            note(
                f"read {parsed.n_rows:,} rows of {self.source}{form}, {'under a' if self.header else 'with no'} header."
            )
        return self._parsed

    def _report_empty_cell(self) -> None:
        """Warn of a `""` line in a one-column file. It is skipped as blank, but pandas writes a missing value so."""
        text = self._body[0]
        if self.width == 1 and b'"' in text and (gap := re.search(rb'\n""\r?\n"?[^"\s]', text)):
            line = text.count(b"\n", 0, gap.start()) + 2
            warn(f"line {line} of {self.source} is an empty cell, and is left out, as blank rows are.")

    def _refuse_long_rows(self, rows: Iterator[Row]) -> int:
        """Raise if a row is wider than the table. Returns the most cells in a row, trailing empty ones included."""
        length = self._length
        try:
            for row in rows:
                length = max(length, row.length)
                if len(row.cells) > self.width:
                    raise ValueError(
                        f"{self.source}, line {row.line}, column {self.width + 1}: the row has {len(row.cells)} cells "
                        f"and the table {self.width}. Remove the extra cells, or quote those that contain "
                        f"{self.delimiter!r}"
                    )
        except csv.Error as error:
            raise ValueError(f"{self.source}, {error}. Check its quotation marks") from None
        return length

    def _parse(self, wanted: frozenset[int]) -> _Parsed:
        import pandas as pd

        try:
            columns = read_columns(Body(*self._body, self.delimiter, self._length), wanted)
        except pd.errors.ParserError as error:
            if "out of memory" in str(error):
                raise MemoryError from None
            columns = self._parse_untidy(wanted)
        if any(_filled(column).any() for column in columns[self.width :]):
            self._refuse_long_rows(self._rows())
        kept = np.zeros(len(_filled(columns[0])), np.bool_)
        for column in columns[1 : self.width]:
            if kept.all():
                break
            kept |= _filled(column)
        if not kept.all():
            if not isinstance(first := columns[0], Column):
                return self._parse(wanted | {0})
            kept |= first.values.dtype != object or first.where(lambda cell: bool(cell) and not is_comment(cell))
        found = {index: column for index, column in enumerate(columns) if isinstance(column, Column)}
        return _Parsed(int(kept.sum()), found if kept.all() else {i: column.take(kept) for i, column in found.items()})

    def _parse_untidy(self, wanted: frozenset[int]) -> list[Column | Array]:
        """After pandas fails, raise an error that names the line, or parse again allowing more trailing empty cells."""
        import pandas as pd

        # `_rows` skips lines of delimiters alone, which may be the longest.
        most = max(line.count(self.delimiter.encode()) for line in self._stream()) + 1
        body = Body(*self._body, self.delimiter, max(self._refuse_long_rows(self._rows()), most))
        try:
            return read_columns(body, wanted, at_once=b'"' in body.text)
        except pd.errors.ParserError:
            line = collections.deque(self._rows(), 1)[0].line
            raise ValueError(f"{self.source}, line {line}: a quotation mark is never closed. Remove it") from None


def _filled(column: Column | Array) -> Array:
    if not isinstance(column, Column):
        return column
    if column.values.dtype != object or (filled := column.values != "").all():
        return np.broadcast_to(True, len(column.codes))
    chosen: Array = filled[column.codes]
    return chosen
