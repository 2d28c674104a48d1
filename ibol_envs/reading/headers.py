"""Telling a table's titles and header from its data. In doubt a row is data, so that a fault in it gets reported."""

import re
from collections import Counter
from typing import NamedTuple

from .numbers import is_number

SAMPLE_ROWS = 200
_LABEL_NAMES = re.compile(
    r"|t|nr?|no|id|uid|uuid|index|unnamed0|row|step|period|order|name|date|day|time|datetime|timestamp"
    r"|(worker|customer|user|visitor|guest|arrival|segment|context|type|resource|product|room)(id|time)?"
)
_LABEL_ENDINGS = re.compile(r"(?i:[\W_](id|time))$|[a-z](I[Dd]|Time)$")
_DAMAGED_NUMBER = re.compile(r"(?i)^([+-]?(nan|inf|infinity)|n/?a|null|none|#.*[!?]|#n/a|[-?]+)$|\s\d+[.,]\d+$")


class Row(NamedTuple):
    line: int
    cells: list[str]


def simplified(name: str) -> str:
    """A column name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def names_labels(name: str) -> bool:
    """Whether a column of this name holds ids, times or names."""
    return bool(_LABEL_NAMES.fullmatch(simplified(name)) or _LABEL_ENDINGS.search(name))


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    return any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def find_header(rows: list[Row], wanted: set[str]) -> tuple[list[Row], Row | None, list[Row]]:
    """The titles, the header and the data. A row with some of the `wanted` names is the header."""
    top = rows[:SAMPLE_ROWS]
    named = [len(wanted.intersection(map(simplified, row.cells))) for row in top]
    if any(named):
        at = named.index(max(named))
        return rows[:at], rows[at], rows[at + 1 :]
    width = Counter(len(row.cells) for row in reversed(top)).most_common(1)[0][0] if top else 0
    data = [_holds_data(row.cells, width) for row in top]
    for at in range(min(len(top) - 2, 5)):
        if not is_number(top[at].cells[0]) and not data[at + 1] and len(top[at + 1].cells) == width:
            data[at] = False  # A title with a number in it, since the header follows.
        if len(top[at].cells) >= width:
            break
    start = data.index(True) if any(data) else min(1, len(rows))
    full = [at for at in range(start) if len(rows[at].cells) >= width]
    if full:
        return rows[: full[-1]], rows[full[-1]], rows[full[-1] + 1 :]
    # R leaves its column of row numbers unnamed.
    if start and 1 < len(rows[start - 1].cells) == width - 1 and counts_up([row.cells[0] for row in top[start:]]):
        return rows[: start - 1], Row(rows[start - 1].line, ["", *rows[start - 1].cells]), rows[start:]
    return rows[:start], None, rows[start:]


def _holds_data(cells: list[str], width: int) -> bool:
    if len(cells) > 1 and not cells[0]:
        return not counts_up(cells[1:]) and any(map(is_number, cells))
    if len(cells) > 1 and names_labels(cells[0]) and not all(is_number(c) and c.isalpha() for c in cells):
        return False
    if len(cells) > 2 and counts_up(cells) and cells[0] == "0":  # The column numbers that pandas writes.
        return False
    if 2 * sum(map(is_number, cells)) > len(cells):
        return True
    # A lone letter may be a flag (T, F, Y, N), but more often it names a column.
    numeric = [(is_number(c) and not (len(c) == 1 and c.isalpha())) or _DAMAGED_NUMBER.search(c) for c in cells]
    return len(cells) == width and any(numeric)
