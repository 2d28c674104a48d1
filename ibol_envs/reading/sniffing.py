"""Splitting text into rows, to find its delimiter and to locate an error. The table itself is parsed by pandas."""

import csv
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .names import key
from .numbers import is_number
from .words import Vocabulary, means, simplified

# On a tie the earlier one wins: a comma beside a semicolon or a tab is a decimal comma.
_DELIMITERS = ("\t", ";", "|", ",", " ")
ONE_COLUMN = "\x1f"
_ROWS, _CELLS = 200, 40


class Expected(NamedTuple):
    """What a reader knows of a table before it is opened.

    Attributes:
        headings: Column names that it looks for, simplified.
        labels: The headings that a column of its rows' names may have.
        values: The headings that its other columns may have.
        known: The `names.key` of each name that other tables have.
        high: The largest value that it may hold.
        is_list: Whether a whole line may be one name.
    """

    headings: frozenset[str] = frozenset()
    labels: Vocabulary = frozenset()
    values: Vocabulary = frozenset()
    known: frozenset[str] = frozenset()
    high: float = float("inf")
    is_list: bool = False

    def named_in(self, cells: list[str]) -> int:
        return len(self.headings.intersection(map(simplified, cells))) if self.headings else 0


class Row(NamedTuple):
    """A line of a table. `cells` omits the empty cells at the end, and `length` is the count with them."""

    line: int
    cells: list[str]
    length: int


def is_comment(cell: str) -> bool:
    return cell.startswith("# ")


def split(lines: Iterable[str], delimiter: str, line: int = 1, *, at_top: bool = True) -> Iterator[Row]:
    """The rows that are neither blank nor comments. The first has the number `line`."""
    if delimiter == " ":
        lines = (text.strip().replace("\t", " ") for text in lines)
    reader, first = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), line
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            while cells and not cells[-1]:
                cells.pop()
            # Among the data, a row of several cells is no comment: it may be booking "# 2".
            marked = bool(cells) and (is_comment(cells[0]) or (at_top and delimiter == " " and cells[0] == "#"))
            # Network collections start their edge lists with lines of `% `.
            marked |= at_top and bool(cells) and cells[0].split()[:1] == ["%"] and (delimiter == " " or len(cells) == 1)
            if cells and not (marked and (at_top or len(cells) == 1)):
                at_top = False
                yield Row(line, cells, len(raw))
            line = first + reader.line_num
    except csv.Error as error:
        raise csv.Error(f"line {line}: {error}") from None


def find_delimiter(lines: list[str], expected: Expected) -> str:
    def rows_of(delimiter: str) -> list[list[str]]:
        try:
            return [row.cells for row in itertools.islice(split(lines, delimiter), _ROWS)]
        except csv.Error:
            return []

    tried = {delimiter: rows_of(delimiter) for delimiter in (*_DELIMITERS, ONE_COLUMN)}
    whole = [cells[0] for cells in tried[ONE_COLUMN]]
    for mark in ";|,":
        if whole and all(line.endswith(mark) for line in whole) and all(len(cells) == 1 for cells in tried[mark]):
            return mark
    if expected.is_list:
        if 2 * sum(key(line) in expected.known for line in whole) > len(whole):
            return ONE_COLUMN
        if not _spaces_separate(tried[" "], expected):
            del tried[" "]
    named = {d: max((expected.named_in(cells[:_CELLS]) for cells in rows), default=0) for d, rows in tried.items()}
    most = max(named.values())
    # `,segment` is the heading too, but of the second column.
    spread = any(
        len(cells) > 1 and expected.named_in(cells[:_CELLS]) for d in _DELIMITERS[:-1] for cells in tried[d][:20]
    )
    if most and named[ONE_COLUMN] == most and not spread:
        return ONE_COLUMN
    shares = {d: sum(len(cells) > 1 for cells in rows) / max(1, len(rows)) for d, rows in tried.items()}
    shares = {d: share for d, share in (shares | {ONE_COLUMN: 0.5}).items() if named[d] == most}
    # Titles may lack the delimiter, and they and times may hold spaces, so a majority of the rows is enough.
    return next((delimiter for delimiter, share in shares.items() if share > 0.5), max(shares, key=shares.__getitem__))


def _spaces_separate(rows: list[list[str]], expected: Expected) -> bool:
    """Whether spaces separate a list's columns: only if rows start with ids or times, or the header has several."""
    width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    even = [cells for cells in rows if len(cells) == width]
    if count < 0.8 * len(rows) - 1 or width < 2:
        return False
    numbered = 2 * sum(cells[0][:1].isdigit() and (is_number(cells[-1]) or cells[0].isdigit()) for cells in even)
    headed = expected.named_in(even[0]) and not any(map(expected.named_in, even[1:]))
    if headed and means(" ".join(even[0]), expected.labels):  # `customer type` may be one heading or two.
        headed = len({cells[0] for cells in even}) == count
    ids_differ = len({cells[0] for cells in even}) > 1 and all(is_number(cells[-1]) for cells in even[1:])
    return bool(headed) or (numbered > count and (ids_differ or len({cells[0] for cells in even}) == count))
