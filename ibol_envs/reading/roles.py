"""Which columns of a table hold values, which hold labels, and which are plainly not data."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from .names import counts_up, key
from .notes import note, some, warn
from .numbers import are_numbers, is_letter, is_number, is_placeholder, readings
from .table import Table
from .words import ID, REMARK, TIME, Vocabulary, means, simplified

TOTALS = ("total", "totals", "grandtotal", "sum")
_CLOCKS = ("t", "time", "step", "period")


class Roles(NamedTuple):
    """Column indices. `labels` may name the rows, likeliest first. `others` are times, remarks and skipped columns."""

    values: list[int]
    labels: list[int]
    others: list[int]


def find_roles(table: Table, words: Vocabulary, high: float, *, integral: bool = False) -> Roles:
    """Sort the columns into roles. `words` are the headings that labels may have. Values run from 0 to `high`."""
    roles, skipped = Roles([], [], []), table.chosen("skip")
    for index in range(table.width):
        if index in skipped or not _holds_values(table, index, words, high, integral):
            aside = index in skipped or is_aside(table, index, words)
            (roles.others if aside else roles.labels).append(index)
        else:
            roles.values.append(index)

    def unlikeliness(index: int) -> tuple[bool, ...]:
        numeric, heading = is_numeric(table, index), table.heading(index)
        return numeric, not means(heading, words), numeric and not heading

    roles.labels.sort(key=unlikeliness)
    return roles


def without_totals(table: Table, roles: Roles) -> Roles:
    """Move to `others` each column that is headed as a total and is the sum of the other values, within rounding."""

    def adds_up(index: int, row: list[str]) -> bool:
        values = {j: next((v for v in readings(row[j]) if v is not None), 0.0) for j in roles.values}
        return math.isclose(2 * values[index], sum(values.values()), rel_tol=0.02)

    headed = [index for index in roles.values if simplified(table.heading(index)) in TOTALS and len(roles.values) > 2]
    totals = [index for index in headed if all(adds_up(index, row) for row in table.sample)]
    return Roles([index for index in roles.values if index not in totals], roles.labels, roles.others + totals)


def is_numeric(table: Table, index: int) -> bool:
    """Whether a column holds numbers, and not names such as Y and N."""
    cells = [cell for cell in table.tops[index] if not is_placeholder(cell)]
    return are_numbers(cells) and not all(map(is_letter, cells or "-"))


def is_aside(table: Table, index: int, words: Vocabulary = frozenset()) -> bool:
    """Whether a column is empty, or holds times or remarks."""
    heading = table.heading(index)
    return not means(heading, words) and (is_time(table, index) or not any(table.tops[index]) or means(heading, REMARK))


def is_dated(cell: str) -> bool:
    return bool(re.search(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d", cell))


def is_time(table: Table, index: int) -> bool:
    return all(map(is_dated, table.tops[index])) or means(table.heading(index), TIME)


def repeats(table: Table, index: int) -> bool:
    return len(set(table.tops[index])) < len(table.sample)


def with_times_as_labels(table: Table, roles: Roles, known: frozenset[str]) -> Roles:
    """Let a column of dates or times name the rows, if they are among the `known` names or the rows have no others."""
    times = [i for i in roles.others if i not in table.chosen("skip") and is_time(table, i) and all(table.tops[i])]
    shared = [i for i in times if not known.isdisjoint(map(key, table.tops[i]))]
    labelled = any(table.heading(i) or not counts_up(table.tops[i]) for i in roles.labels)
    shared = [i for i in shared if not (roles.labels and is_numeric(table, i))]
    naming = shared[:1] or [i for i in times if not labelled and not repeats(table, i)][:1]
    return Roles(roles.values, naming + roles.labels, [i for i in roles.others if i not in naming])


def _holds_values(table: Table, index: int, words: Vocabulary, high: float, integral: bool) -> bool:
    """Whether a column holds values from 0 to `high`, and not labels, times or remarks, judging by the first rows."""

    def fits(cell: str) -> bool:
        return any(v is not None and 0 <= v <= high and (v.is_integer() or not integral) for v in readings(cell))

    if index < table.n_index:
        return False
    if table.width == 1:
        return True
    heading, cells, leads = table.heading(index), table.tops[index], index == 0
    filled = [cell for cell in cells if not is_placeholder(cell)]
    if not filled:
        return not means(heading, REMARK | TIME) and bool(heading or any(cells))
    fitting = sum(count for cell, count in Counter(filled).items() if fits(cell))
    if fitting < len(cells) and means(heading, REMARK):
        return False
    if leads and heading and re.sub(r"\d+", "", heading) == re.sub(r"\d+", "", table.heading(1)):
        return are_numbers(filled)  # One of a series, such as room1 and room2.
    heads_labels = means(heading, words | ID) or (leads and table.is_file and bool(table.header) and not heading)
    if heads_labels or means(heading, TIME):
        if high > 1 or 2 * fitting <= len(filled) or (leads and fitting < len(cells)):
            return False
        # The cells fit as values, and `room` or `day` may be a resource's name. Only distinct cells can be labels.
        distinct = not repeats(table, index) and all(key(c).isdecimal() or c.isalpha() for c in cells)
        if distinct and ((leads and (heads_labels or key(heading) in _CLOCKS)) or key(heading) == "id"):
            return False
    if (len(cells) > 2 or (cells[-1] == "2" and not integral)) and counts_up(cells) and (leads or high <= 1):
        return False
    if leads and not integral and not repeats(table, index) and all(map(str.isalpha, cells)):
        return all(map(str.isalpha, table.tops[1])) and fitting == len(cells)
    if leads:
        return 2 * fitting >= len(filled) or (len(set(cells)) == 1 and is_number(cells[0]))
    # A column of text holds no values. One of ticks, such as x, counts as values, so that reading it raises an error
    # and the column is not just skipped.
    ticks = integral and len(set(filled)) == 1 and len(filled[0]) == 1
    return ticks or are_numbers(filled) or any(is_number(cell) and not cell.isalpha() for cell in filled)


def report_skipped(table: Table, columns: Iterable[int], used: Iterable[int] = ()) -> None:
    """Report the `columns` that are not `used`. Warn unless each is the first, an index, or listed in `#skip=`."""
    skipped = sorted(set(columns).difference(used))
    skipped = [index for index in skipped if table.heading(index) or any(table.tops[index])]
    expected = {0, *range(table.n_index), *table.chosen("skip")}
    fact = f"skipped {some(map(table.title, skipped))} in {table.source}, as not data."
    if surprising := [str(index + 1) for index in skipped if index not in expected]:
        warn(f"{fact} To confirm, {table.advice('skip=' + ','.join(surprising[:20]), 'leave them out')}.")
    elif skipped:
        note(fact)
