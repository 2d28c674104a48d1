"""Customers who each belong to a segment: a list of names or numbers, alone or as a column of a table."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..kernels.arrays import Array
from .cells import Column, compact, recoded, text_of
from .labelled import headings
from .names import Axis, Names, counts_up, key
from .notes import note, some, warn
from .numbers import is_number, is_placeholder, readings
from .roles import TOTALS, find_roles, is_aside, is_numeric, repeats, report_skipped
from .sniffing import Expected
from .sources import open_source
from .spellings import report_spellings
from .strays import load_rows
from .table import Table
from .words import COUNT, CUSTOMER, ID, SEGMENT, TIME, means

_HEADINGS = ("segment", "type", "context")


class Listing(NamedTuple):
    """A column with each customer's segment, as a name or a number. Call `placed` once the other tables are read."""

    table: Table
    column: int
    names: Column

    @property
    def n_customers(self) -> int:
        return len(self.names.codes)

    def placed(self, axis: Axis) -> Array:
        """Each customer's segment."""
        texts, table = self.names.texts, self.table
        labels = axis.sharing(texts)
        if labels is not None and not table.is_file and not table.header and self.names.values.dtype != object:
            return by_label(self.names.values[self.names.codes], axis)
        if labels is None and _flags_of(axis) and all(name.isalpha() and is_number(name) for name in texts):
            return _by_flag(self.names.where(lambda cell: readings(cell)[0] == 1), axis)
        positions = not axis.strict or not (table.is_file or table.header or axis.sharing_numbers)
        if not axis.labels:
            report_spellings(table, self.column, axis.noun)
        if labels is None and positions and self._is_numbered(bool(axis.labels)):
            return self._by_number(axis)
        if labels is None and not axis.labels:
            if any(map(is_placeholder, texts)):
                row = self.names.first(list(map(is_placeholder, texts)))
                warn(f"{self.names.cell(row)!r} on {table.place(row)} is taken for the name of a {axis.noun}.")
            self._report_footer(axis.noun)
            axis.labels.append(Names("arrivals", sorted(texts, key=key)))
            note(f"its {axis.noun}s are numbered alphabetically: {some(axis.names)}.")
        labels = labels or axis.labels[0]
        places = labels.find_all(texts)
        if (places < 0).any():
            row = self.names.first(places < 0)
            fault = labels.lacks(axis.noun, self.names.cell(row))
            raise table.error(row, self.column, f"{fault}. Valid: {some(labels.names, 20)}")
        if unused := sorted(set(range(len(labels.names))).difference(places.tolist())):
            note(f"no customer is of the {axis.noun}s {some(labels.names[place] for place in unused)}.")
        return recoded(self.names.codes, compact(places, len(labels.names)))

    def _report_footer(self, noun: str) -> None:
        last, (codes, _) = self.n_customers - 1, self.names
        if not (self.table.is_file and (re.search(r"[ :]", text := self.names.cell(last)) or key(text) in TOTALS)):
            return
        if (counts := np.bincount(codes))[codes[last]] == 1 and np.count_nonzero(counts < 3) == 1 < len(counts):
            warn(
                f"{text!r} on {self.table.place(last)}, the last, is taken for a {noun}, though it alone does not "
                "recur. If it is a footer, remove it. If not, name it in a table too."
            )

    def _is_numbered(self, among_names: bool) -> bool:
        """Whether most cells are numbers, not counting Y, N and the like. With `among_names`, all must be numbers."""
        texts = self.names.texts
        if among_names or len(texts) == 1:
            return all(map(is_number, texts))
        return (
            2 * int(np.count_nonzero(self.names.where(lambda cell: is_number(cell) and not cell.isalpha())))
            > self.n_customers
        )

    def _by_number(self, axis: Axis) -> Array:
        highest = len(axis.names) - 1 if axis.labels else checks.MAX_OPTIONS
        try:
            numbers = self.table.numbers(self.column, 0, highest, integral=True, kind=np.int32)
        except ValueError as error:
            valid = f". Or give the names in {axis.labels[0].source}: {some(axis.names)}" if axis.labels else ""
            raise ValueError(f"{error}{valid}") from None
        spelled: dict[int, str] = {}
        for text in filter(str.isdecimal, self.names.texts):
            if (twin := spelled.setdefault(int(text), text)) != text:
                warn(f"{twin!r} and {text!r} are taken for one {axis.noun}. If they are two, name both in a table.")
                break
        if axis.labels and (self.table.is_file or self.table.header):
            warn(
                f"it shares no name with {axis.labels[0].source}, so its numbers are taken for positions: "
                f"0 is {axis.names[0]!r}, and so on."
            )
        return numbers


def by_label(numbers: Array, axis: Axis) -> Array:
    """Each customer's segment. `numbers` are taken as labels if every one names a segment, and else as positions."""
    if not axis.sharing_numbers:
        return _by_flag(numbers, axis)
    distinct, codes = np.unique(numbers, return_inverse=True)
    names = list(map(text_of, distinct.astype(int) if distinct.dtype == bool else distinct))
    found = [(np.array(list(map(labels.find, names))), labels) for labels in axis.labels]
    places, labels = max(found, key=lambda pair: np.count_nonzero(pair[0] >= 0))
    could_be_positions = all(name.isdecimal() and int(name) < len(labels.names) for name in names) and not axis.strict
    if places.min() >= 0:
        if could_be_positions and (places != distinct).any():
            warn(f"its numbers are taken for the labels of {labels.source}, not for positions from 0.")
        segments: Array = places[codes]
        return segments
    if not could_be_positions:
        row = int(np.argmax(places[codes] < 0))
        raise ValueError(f"row {row}: {labels.lacks(axis.noun, names[codes[row]])}. Valid: {some(labels.names)}")
    note(f"its numbers are taken for positions from 0, since they are not all labels of {labels.source}.")
    return numbers


def _flags_of(axis: Axis) -> list[float | None]:
    """[0, 1] or [1, 0] if the two segments are named False and True, no and yes, or the like. Otherwise empty."""
    flags = [readings(name)[0] for name in axis.names[:3]]
    return flags if flags in ([0, 1], [1, 0]) else []


def _by_flag(numbers: Array, axis: Axis) -> Array:
    """Match booleans by name to segments called True and False, in either order. Other numbers are positions."""
    flags, given_as_flags = _flags_of(axis), numbers.dtype == bool
    if given_as_flags and flags:
        segments: Array = numbers != bool(flags[0])
        return segments
    if flags == [1, 0] or (given_as_flags and axis.labels):
        first = "False" if given_as_flags else "0"
        warn(f"it holds positions, not names: {first} is {axis.names[0]!r}, and so on. If wrong, give the names.")
    return numbers


def read_segments(value: Any, axis: Axis, told: Expected) -> Listing | Array:
    """A `Listing`, or an array of features. `told` holds the names and the heading that another table suggests."""
    known = axis.known | told.known
    expected = Expected(told.headings.union(_HEADINGS), SEGMENT, known=known, is_list=True)
    table = open_source(value, expected, keys_are_rows=False)
    if not isinstance(table, Table):
        checks.product_within({"its rows": table.shape[0], "its columns": table.shape[-1]}, checks.MAX_WORDS)
        return checks.array("its entries", table.toarray(), 0, checks.MAX_OPTIONS, integral=True)
    column = _segment_column(table, known, told.headings)
    if column is None:
        return _one_hot(table, axis)
    _refuse_counts(table, column, known)
    load_rows(table, [column], checks.MAX_HORIZON)
    report_skipped(table, range(table.width), [column])
    names = table.names(column, axis.noun)
    axis.listed |= set(map(key, names.texts[: checks.MAX_OPTIONS]))
    axis.heading = table.heading(column)
    return Listing(table, column, names)


def _segment_column(table: Table, known: frozenset[str], elsewhere: frozenset[str]) -> int | None:
    if chosen := table.chosen("column"):
        return chosen[0]
    skipped = table.chosen("skip")
    usable = [index for index in range(table.width) if index not in skipped]
    headed = table.find(*_HEADINGS)
    if headed is None or known.isdisjoint(map(key, table.tops[headed])):
        shared = table.find(*elsewhere)
        if shared in usable and not known.isdisjoint(map(key, table.tops[shared])):
            return shared
    if headed is not None:
        for rival in (index for index in usable if index != headed and means(table.heading(index), SEGMENT)):
            warn(
                f"the segments are taken from {table.title(headed)!r}. If they are in {table.title(rival)!r}, "
                f"{table.advice(f'column={table.title(rival)}', 'pass that column alone')}."
            )
        return headed

    def is_known(index: int) -> bool:
        return 2 * sum(key(cell) in known for cell in table.tops[index]) > len(table.sample)

    if (
        len(usable) == 1
        and not means(table.heading(usable[0]), COUNT)
        and (is_known(usable[0]) or repeats(table, usable[0]))
    ):
        return usable[0]
    columns = [i for i in usable if not is_aside(table, i, SEGMENT) or (is_known(i) and not is_numeric(table, i))]
    own = [index for index in columns if index >= table.n_index]
    if len(own) > 1:
        own = [index for index in own if not means(table.heading(index), ID | CUSTOMER)] or own
    if len(own) > 1 and own[0] == 0 and 0 not in find_roles(table, CUSTOMER, 1).values:
        own = own if repeats(table, 0) else own[1:]
    named = [index for index in columns if not is_numeric(table, index)]
    by_name, by_heading = list(filter(is_known, named)), [i for i in columns if means(table.heading(i), SEGMENT)]
    if not (by_name or by_heading) and sum(key(table.heading(i)) in known for i in columns if i not in named) > 1:
        return None
    for found in (
        by_name,
        by_heading,
        [index for index in own if index in named or not means(table.heading(index), ID | TIME | COUNT)]
        if len(own) == 1
        else [index for index in own if index in named],
    ):
        if len(found) == 1:
            if not table.heading(found[0]) and found[0] not in named and _are_tallied(table, named, found[0]):
                break
            return found[0]
    flags = find_roles(table, CUSTOMER, 1, integral=True).values
    if len(flags) > 1 and all(is_number(cell) for index in flags for cell in table.tops[index]):
        return None
    raise table.error(
        0,
        table.width - 1,
        "it is not clear where the segments are. A row is one customer, not a count of them. "
        f"Head their column 'segment', or {table.advice('column=NAME', 'pass that column alone')}",
    )


def _are_tallied(table: Table, named: list[int], column: int) -> bool:
    """Whether `column` seems to hold counts: numbers past 9, beside distinct names that have no digits, unlike ids."""
    plain = [i for i in named if not repeats(table, i) and not re.search(r"\d", "".join(table.tops[i]))]
    return bool(plain) and max(map(len, table.tops[column])) > 1


def _refuse_counts(table: Table, column: int, known: frozenset[str]) -> None:
    each_once = not repeats(table, column)
    keyed = table.n_index == column == 1 and not table.header and is_numeric(table, 0) and is_numeric(table, 1)
    if keyed and known and set(map(key, table.tops[0])) == known:
        raise ValueError(
            f"{table.source} has a number for each segment, as counts do, but must have an entry per customer, in "
            "order of arrival. Give a list, and see order="
        )
    for index in set(range(table.width)).difference([column], table.chosen("skip")):
        heading = table.heading(index)
        counted = key(heading) in ("count", "counts") or (each_once and means(heading, COUNT))
        unheaded = each_once and not heading and index > column and not is_numeric(table, column)
        if (
            (counted or unheaded)
            and is_numeric(table, index)
            and not (key(heading) == "n" and counts_up(table.tops[index]))
        ):
            raise ValueError(
                f"{table.source} has counts ({table.title(index)}), but must have a row per customer, in order of "
                f"arrival. Repeat each name, and see order=. If each row is one customer, "
                f"{table.advice(f'skip={index + 1}', 'drop that column')}"
            )


def _one_hot(table: Table, axis: Axis) -> Array:
    roles = find_roles(table, CUSTOMER, 1, integral=True)
    load_rows(table, roles.values, checks.MAX_WORDS // len(roles.values))
    report_skipped(table, roles.labels + roles.others)
    rows = np.column_stack([table.numbers(index, 0, 1, integral=True, kind=np.int8) for index in roles.values])
    if (rows.sum(axis=1) == 1).all():
        return rows[:, axis.join("arrivals", headings(table, roles.values))]
    if table.is_file:
        raise table.error(
            int(np.argmax(rows.sum(axis=1) != 1)),
            roles.values[0],
            "a customer must be in exactly one segment. Head their column 'segment'",
        )
    return rows  # Features with a constant, which the problem checks.
