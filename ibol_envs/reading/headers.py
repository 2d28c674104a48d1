"""Telling a table's titles and header from its data.

A row is compared with the columns below it. It is a header if it has a word above numbers, or whole numbers too large
to be values. It is data if it has a name that recurs below or in another table. If unclear, an error asks the user.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from .names import counts_up, is_count, key
from .numbers import are_numbers, is_letter, is_number, is_placeholder, readings
from .sniffing import Expected, Row
from .words import CUSTOMER, ID, REMARK, RESOURCE, SEGMENT, TIME, means, parts_of, simplified

_MOST_TITLES, _ROWS_BELOW, _COLUMNS = 20, 50, 200
_ALSO_NAMES = ("group", "guest", "visitor", "room", "class", "day", "order")
"""Headings that are just as likely to be the name of a segment or a resource."""
_ROLES = CUSTOMER | SEGMENT | RESOURCE | {"source", "target", "src", "dst"}


class Sections(NamedTuple):
    titles: list[Row]
    header: list[str]
    data: list[Row]


def find_header(source: str, rows: list[Row], expected: Expected, choice: str | None) -> Sections:
    """Split the first rows into titles, header and data. `choice` is the `#header=` option: yes, no or a line."""
    if not rows:
        return Sections([], [], [])
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    judge = _Judge(source, rows, expected, width)
    at, is_header = judge.start() if choice is None else _chosen(source, judge, choice.lower())
    if not is_header:
        return Sections(rows[:at], [], rows[at:])
    header, data = rows[at].cells, rows[at + 1 :]
    if judge.lacks_corner(at):
        header = ["", *header]
    return Sections(rows[:at], header, data)


def may_be_data(header: list[str], data: list[Row], expected: Expected) -> bool:
    """Whether the header may really be data, such as the name `first class` or the mistyped number `1O`."""
    if expected.named_in(header) or not header[0]:
        return False
    if expected.is_list and len(header) == 1:
        if key(header[0]) in expected.known:
            return True
        if simplified(header[0]) in expected.labels:
            return False
    words, cells = expected.labels | expected.values | CUSTOMER | SEGMENT | RESOURCE | ID | TIME, header[:_COLUMNS]
    judge = _Judge("", [Row(0, header, len(header)), *data], expected, len(header))
    plain = [cell for cell in cells if simplified(cell) not in _ALSO_NAMES and parts_of(cell)]
    above_numbers = [cell for column, cell in enumerate(cells) if judge.numeric(0, column)]
    mistyped = len(above_numbers) == 1 and re.fullmatch(r"\d[\d.,]*\D\d*", above_numbers[0])  # `1O`, or `12*`.
    return not (
        (above_numbers and not mistyped)
        or any(all(means(part, words) for part in parts_of(cell)) for cell in plain)
        or sum(means(cell, words) for cell in cells) > 1
    )


def _chosen(source: str, judge: "_Judge", choice: str) -> tuple[int, bool]:
    lines = [str(row.line) for row in judge.rows]
    if choice in lines:
        return lines.index(choice), True
    if choice not in ("yes", "true", "no", "false", "none"):
        raise ValueError(f"{source}: #header= takes yes, no, or the number of a line near the top, not {choice!r}")
    if choice in ("yes", "true"):
        return next(at for at, row in enumerate(judge.rows) if judge.is_full(at)), True
    return 0, False


class _Judge:
    """Decides where a table starts. Methods take `at`, an index into `rows`. `width` is the commonest row length."""

    def __init__(self, source: str, rows: list[Row], expected: Expected, width: int) -> None:
        self.source, self.rows, self.expected, self.width = source, rows, expected, width

    def start(self) -> tuple[int, bool]:
        """The row at which the table starts, and whether it is a header."""
        rows, expected = self.rows, self.expected
        named = [expected.named_in(row.cells[:_COLUMNS]) for row in rows]
        if max(named) > 1:
            return named.index(max(named)), True
        first = next(at for at in range(len(rows)) if not self.is_title(at))
        verdict = self.verdict(first)
        if verdict is None and self.width > 1 and named[first : first + 2] == [0, 1]:
            return first + 1, True
        if verdict is None:
            raise self.doubt(first)
        while verdict and first + 2 < len(rows) and self.is_full(first + 1) and self.also_heads(first + 1):
            upper, lower = (self.has_headings(at) for at in (first, first + 1))
            if upper and not lower:
                break  # The next row is data, and the fault in it gets reported.
            if not lower and not self.stands_apart(first):
                raise self.doubt(first + 1, f"#header={rows[first].line} or #header={rows[first + 1].line}")
            first += 1
        return first, verdict

    def doubt(self, at: int, choices: str = "#header=yes or #header=no") -> ValueError:
        row = self.rows[at]
        if again := self.repeat_of_header(at):
            only_later = "; if only the later is, #header=yes" if self.width == 1 else ""
            return ValueError(
                f"{self.source}, line {again.line}: this repeats line {row.line}, {', '.join(row.cells[:6])!r}. If "
                f"that is the header, remove the repeat. If both are data, add #header=no to the path{only_later}"
            )
        return ValueError(
            f"{self.source}, line {row.line}: it cannot be told whether {', '.join(row.cells[:6])!r} is the header "
            f"or data. Add {choices} to the path" + ", or head the column 'segment'" * self.expected.is_list
        )

    def repeat_of_header(self, at: int) -> Row | None:
        """A later copy of this row, if the row looks like a header. Concatenating two files leaves such a copy."""
        cells = self.rows[at].cells
        names = [*map(simplified, cells)]
        bare = [cell for cell in cells if means(cell, _ROLES) and all(means(p, _ROLES | ID) for p in parts_of(cell))]
        if not (self.expected.named_in(cells) or len(bare) > 1 or names in (["resource"], ["product"])):
            return None
        return next((row for row in self.rows[at + 1 :] if [*map(simplified, row.cells)] == names), None)

    def is_full(self, at: int) -> bool:
        return len(self.rows[at].cells) >= self.width or self.lacks_corner(at)

    def lacks_corner(self, at: int) -> bool:
        """Whether this row is a header one cell short, as R writes above a column of row names."""
        cells, below = self.rows[at].cells, [row.cells for row in self.rows[at + 1 :]]
        if not (1 < len(cells) == self.width - 1 and below and all(len(row) == self.width for row in below)):
            return False
        labels = [row[0] for row in below]
        values = [cell for row in below for cell in row[1:_COLUMNS]]
        flags_are_names = not any(map(str.isalpha, values))
        named = all(not is_number(label) or (label.isalpha() and flags_are_names) for label in labels)
        counted = is_count(labels) if len(labels) > 2 else counts_up(labels)
        codes = counts_up(cells) or all(cell.isdecimal() and not self.fits(cell) for cell in cells)
        return (codes or not any(map(self.is_value, cells))) and (counted or (named and all(map(is_number, values))))

    def stands_apart(self, at: int) -> bool:
        row = self.rows[at]
        return self.rows[at + 1].line > row.line + 1 or any(len(cell.split()) > 2 for cell in row.cells)

    def is_title(self, at: int) -> bool:
        cells = self.rows[at].cells
        if at + 1 == len(self.rows) or 2 * sum(map(is_number, cells)) > len(cells):
            return False
        if key(cells[0]) in self.expected.known or any(row.cells[0] == cells[0] for row in self.rows[at + 1 :]):
            return False
        if not self.is_full(at):
            return True
        # A title may be as wide as the table. Then it is prose, and the header follows.
        following = range(at + 1, min(at + 1 + _MOST_TITLES, len(self.rows) - 1))
        prose = (self.stands_apart(at) or " " in cells[0]) and not self.has_headings(at)
        if is_number(cells[0]) or not (prose or (self.width > 1 and self.numeric(at, 0))):
            return False
        if self.width == 1 and any(self.expected.named_in(self.rows[later].cells) for later in following[:3]):
            return True
        return bool(following) and any(map(is_number, cells)) and self.also_heads(at + 1)

    def also_heads(self, at: int) -> bool:
        """Whether a row below the first has words above numbers."""
        cells = self.rows[at].cells
        return self.is_full(at) and any(self.numeric(at, j) for j in range(len(cells))) and self.verdict(at) is True

    def has_headings(self, at: int) -> bool:
        expected, cells = self.expected, self.rows[at].cells[:_COLUMNS]
        words = expected.labels | expected.values | (ID | TIME | REMARK if self.width > 1 else {"name", "time", "id"})
        plain = [cell for cell in cells if len(parts_of(cell)) < 3 or "_" in cell]
        return bool(expected.named_in(cells)) or any(means(cell, words) for cell in plain)

    def below(self, at: int, column: int) -> list[str]:
        rows = self.rows[at + 1 : at + 1 + _ROWS_BELOW]
        return [row.cells[column] for row in rows if column < len(row.cells) and row.cells[column]]

    def numeric(self, at: int, column: int) -> bool:
        cells = self.below(at, column)
        return bool(cells) and are_numbers(cells[1:] if len(cells) > 3 else cells)  # The first may be a heading.

    @staticmethod
    def is_value(cell: str) -> bool:
        """Whether a cell is surely a number. `No` and lone letters (T, F, Y, N) are more often headings than flags."""
        return is_number(cell) and not is_letter(cell) and key(cell) != "no"

    def fits(self, cell: str) -> bool:
        return any(value is not None and 0 <= value <= self.expected.high for value in readings(cell))

    def verdict(self, at: int) -> bool | None:
        """Whether this row is a header; None if that cannot be told."""
        cells = self.rows[at].cells[:_COLUMNS]
        if self.lacks_corner(at):
            return True
        if at + 1 == len(self.rows):
            return not (any(map(is_number, cells)) or key(cells[0]) in self.expected.known)
        numeric = [j for j, cell in enumerate(cells) if cell and self.numeric(at, j)]
        if self.expected.is_list and self.heads_one_hot(at, numeric):
            return True
        flags = [j for j in numeric if all(cell.isalpha() for cell in self.below(at, j))]
        words = [j for j in numeric if not self.is_value(cells[j]) and not self.is_damaged(cells[j])]
        if all(j in flags and is_number(cells[j]) for j in words):
            words = []
        if 0 in words and self.heads_labels(cells[0]):  # Beside a heading, `yes` above digits is a name.
            words += [j for j in numeric if j not in flags and cells[j].isalpha()]
        numbers = [j for j in numeric if j not in words]
        if not numeric:
            return self.of_text(at, cells)
        if 0 not in numeric and key(cells[0]) in self.expected.known and not self.has_headings(at):
            return False
        if not numbers or (words and all(map(is_placeholder, (cells[j] for j in numbers)))):
            return True  # Beside a heading, NA is a name.
        return self.of_numbers(at, cells, numbers, bool(words))

    def heads_one_hot(self, at: int, numeric: list[int]) -> bool:
        """Whether this row holds names from another table, above columns of 0s and 1s."""
        flags = [j for j in numeric if all(readings(cell)[0] in (0, 1) for cell in self.below(at, j))]
        names = {key(self.rows[at].cells[j]) for j in flags}
        return len(names) == len(flags) > 1 and names <= self.expected.known and names != {"0", "1"}

    def is_damaged(self, cell: str) -> bool:
        typo = self.width == 1 and cell[:1].isdigit()
        return typo or is_placeholder(cell) or bool(re.search(r"\s\d+[.,]\d+$", cell))

    def of_numbers(self, at: int, cells: list[str], numbers: list[int], has_words: bool) -> bool | None:
        """`verdict` for a row with numbers above numbers. It is data, unless those numbers are the columns' labels."""
        codes = [key(cells[j]) for j in numbers]
        if not all(map(str.isdecimal, codes)) or len(set(codes)) < len(codes):
            return False
        bounded = [j for j in numbers if all(map(self.fits, self.below(at, j)))]
        too_large = sum(not self.fits(cells[j]) for j in bounded)
        counted = counts_up(codes) and (len(codes) > 1 or codes == ["0"])
        if too_large > 1 or (counted and numbers[0] == 0 and codes[0] == "0" and len(codes) > 2):
            return True
        whole_below = any(all(key(cell).isdecimal() for cell in row.cells[1:]) for row in self.rows[at + 1 :])
        # 0, 1 above fractions is what pandas writes, but it is also a row of probabilities.
        odd = counted and len(codes) > 1 and not whole_below and all(cells[j].isdecimal() for j in numbers)
        if numbers[0] == 0:
            if odd and self.expected.high <= 1 and not counts_up([cells[0], *self.below(at, 0)]):
                return True if too_large else None
            return too_large > 0 and has_words
        if not cells[0] or has_words:
            return counted or too_large > 0 or (not cells[0] and self.below(at, 0) in (["0"], ["1"]))
        if key(cells[0]) in self.expected.known:
            return False
        if self.heads_labels(cells[0]) and not any(map(self.heads_labels, self.below(at, 0))):
            if simplified(cells[0]) in _ALSO_NAMES and not too_large:
                return None if counted else False
            bare = simplified(cells[0]).removesuffix("id") in self.expected.labels  # `new user,1,0` is data.
            return counted or too_large > 0 or (len(codes) > 1 and (bare or max(map(int, codes)) > 1))
        return True if counted and too_large else None if odd else False

    def heads_labels(self, cell: str) -> bool:
        return means(cell, self.expected.labels | ID | {"customer", "user"}) or simplified(cell) in TIME

    def of_text(self, at: int, cells: Sequence[str]) -> bool | None:
        """`verdict` for a row with no column of numbers below it."""
        if any(key(cell) in self.expected.known for cell in cells):
            return False
        later = self.rows[at + 1 :]
        columns = [{key(row.cells[j]) for row in later if j < len(row.cells)} for j in range(len(cells))]
        if any(cell and key(cell) in column for cell, column in zip(cells, columns, strict=True)):
            return None if self.expected.named_in(list(cells)) or self.repeat_of_header(at) else False
        shapes = [{re.sub(r"\d+", "0", text) for text in column} for column in columns]
        if any(re.search(r"\d", c) and re.sub(r"\d+", "0", key(c)) in s for c, s in zip(cells, shapes, strict=True)):
            return False  # `w1` above `w2`, or a time above times.
        if self.expected.named_in(list(cells)) or not cells[0]:
            return True
        if self.width == 1 and (simplified(cells[0]) in _ALSO_NAMES or any(map(self.heads_labels, columns[0]))):
            return True if simplified(cells[0]) in _ALSO_NAMES and columns[0] <= self.expected.known else None
        return True if self.has_headings(at) else None
