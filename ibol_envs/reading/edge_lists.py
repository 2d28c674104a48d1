"""Telling an edge list from a wide table, and which of its columns are the customer and the resource."""

import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from .cells import Column
from .frames import is_stored
from .names import key
from .notes import warn
from .numbers import are_numbers, is_number, is_placeholder, readings
from .roles import Roles, is_aside, is_numeric, repeats
from .table import Table
from .words import CUSTOMER, EDGE, HEAD, ID, RESOURCE, TAIL, means, simplified


def as_edges(value: Any) -> Any:
    """A dict or a list of the resources that each customer accepts becomes an edge list. Other tables stay."""
    if isinstance(value, list | tuple) and _are_baskets(value):
        return _pairs(dict(enumerate(value)))
    if not isinstance(value, Mapping) or hasattr(value, "tocoo") or is_stored(value):
        return value
    if not all(isinstance(entry, list | tuple | set) for entry in value.values()):
        return value
    headed = any(means(str(name), RESOURCE) for name in value)
    flags = any(isinstance(entry, list | tuple) and all(cell in (0, 1) for cell in entry) for entry in value.values())
    return value if len(set(map(len, value.values()))) == 1 and (headed or flags) else _pairs(value)


def _pairs(baskets: Mapping[Any, Any]) -> dict[str, list[Any]]:
    pairs = [(customer, name) for customer, names in baskets.items() for name in sorted(names, key=str) or [None]]
    return {"customer": [pair[0] for pair in pairs], "resource": [pair[1] for pair in pairs]}


def _are_baskets(rows: Any) -> bool:
    """Whether each row lists the resources that one customer accepts, and is not a row of a table.

    Sets always do. Rows of equal length must hold names. Ragged rows may also hold whole numbers, unless only 0 and 1.
    """
    if not all(isinstance(row, list | tuple | set | frozenset) for row in rows):
        return False
    if any(isinstance(row, set | frozenset) for row in rows):
        return True
    if len(set(map(len, rows))) > 1 and all(len(set(map(str, row))) == len(row) for row in rows):
        cells = [cell for row in rows for cell in row]
        words, codes = all(isinstance(cell, str) for cell in cells), set(filter(str.isdecimal, map(str, cells)))
        if not codes:
            return words
        return (words or all(isinstance(cell, Integral) for cell in cells)) and not codes <= {"0", "1"}
    if not all(isinstance(cell, str) and not is_number(cell) for row in rows for cell in row):
        return False
    if set(map(len, rows)) != {2}:
        return True
    if not {row[0] for row in rows}.isdisjoint(row[1] for row in rows):
        raise ValueError(
            "it cannot be told whether each pair is an edge or the two resources that a customer accepts. Give a "
            "DataFrame with the columns customer and resource, or a dict from customers to resources"
        )
    return False


def _are_flags(table: Table, index: int) -> bool:
    """Whether a column holds 0s and 1s, or ticks such as x. One other value is allowed, to be reported as an error."""
    cells = [cell for cell in table.tops[index] if not is_placeholder(cell)]
    flags = {cell for cell in set(cells) if {0, 1} & set(readings(cell))}
    others = [cell for cell in cells if cell not in flags]
    ticks = len(set(cells)) == 1 and len(cells[0]) == 1 and len(cells) < len(table.sample)
    return ticks or (are_numbers(cells) and len(set(others)) < 2 and 2 * len(others) <= len(cells))


def _only_flags(table: Table, index: int) -> bool:
    return all({0, 1} & set(readings(cell)) for cell in table.tops[index] if cell)


def _numbers_rows(table: Table, index: int) -> bool:
    """Whether a column is an id of the rows themselves, and not of what they refer to, as a later `movieId` is."""
    heading = table.heading(index)
    if index < table.n_index and not heading:
        return True
    is_id = simplified(heading) in ID or (index == 0 and (means(heading, ID) or not heading))
    return is_id and not repeats(table, index)


def edge_columns(table: Table, roles: Roles) -> tuple[int, int] | None:
    """The columns of the customer and the resource, if the table is an edge list."""
    if table.options.get("shape") == "wide":
        return None
    said = bool(table.options.get("shape") or table.chosen("column"))
    usable = sorted(set(range(table.width)).difference(table.chosen("skip")))
    resources = table.chosen("column")[:1] or [i for i in usable if means(table.heading(i), RESOURCE | HEAD)]
    customers = [i for i in usable if means(table.heading(i), CUSTOMER | TAIL) and i not in resources]
    flags = [i for i in usable if i >= table.n_index and _are_flags(table, i) and any(table.tops[i])]
    if len(resources) == 1 and said and not customers:
        rest = [index for index in usable if index not in resources]
        customers = sorted(rest, key=lambda i: (_numbers_rows(table, i), i > resources[0], i in roles.others))
    if len(resources) == 1 and customers:
        customer, resource = customers[0], resources[0]
        plain = simplified(table.heading(resource)) in ("resource", "resourceid")
        others = set(flags) - {customer, resource}
        bare = simplified(table.heading(resource)).removesuffix("id") in RESOURCE
        marked = bare and [means(table.heading(index), EDGE) for index in others] == [True]
        if (
            said
            or (len(others) < 2 and not _only_flags(table, resource))
            or (marked and repeats(table, customer))
            or (not others and (repeats(table, customer) or plain))
        ):
            return customer, resource
    if pair := _by_elimination(table, roles, usable, flags, {*resources, *customers}, said):
        return pair[::-1] if pair[0] in resources or pair[1] in customers else pair
    if said:
        raise ValueError(f"{table.source} is not an edge list. Head its columns customer and resource")
    named = [index for index in roles.labels if table.heading(index)]
    if len(named) == 2 and [means(table.heading(index), EDGE) for index in roles.values] == [True]:
        first, second = sorted(named, key=lambda index: (index in resources, index not in customers, index))
        if repeats(table, first) or repeats(table, second):
            return first, second
    names = [i for i in roles.labels if not _numbers_rows(table, i) or (i == 0 and table.heading(0))]
    if len(roles.values) == 1 and (len(names) > 1 or (table.width > 2 and set(names) & set(resources))):
        raise ValueError(
            f"it cannot be told whether {table.source} is an edge list, or has the one resource "
            f"{table.title(roles.values[0])!r}. If it is an edge list, {how_to_say_edges(table)}. "
            f"If not, {table.advice('shape=wide', 'pass that column alone')}"
        )
    return None


def how_to_say_edges(table: Table) -> str:
    if table.is_file and table.header:
        return "name the column of its resources by adding #column=NAME to the path"
    return table.advice("shape=edges", "name its columns customer and resource")


def _by_elimination(
    table: Table, roles: Roles, usable: list[int], flags: list[int], headed: set[int], said: bool
) -> tuple[int, int] | None:
    """Guess the edge list's two columns: those left once row ids, times and remarks are set aside. None if unclear.

    `headed` holds the columns headed as customers or resources. `said` is whether the user declared an edge list.
    In a table of only two columns, times that repeat count as names.
    """
    if len(usable) != 2 or not (
        said or (repeats(table, usable[1]) and not roles.values and any(table.tops[usable[1]]))
    ):
        usable = [index for index in usable if index not in roles.others]
    if len(usable) > 2:
        usable = [index for index in usable if index in headed or not _numbers_rows(table, index)]
    named = len(usable) == 3 and not any(is_numeric(table, index) for index in usable[:2])
    if len(usable) < 2 or not (said or (not set(flags) & set(roles.values) and (len(usable) == 2 or named))):
        return None
    first, second = usable[:2]
    if not said and is_numeric(table, second) and not {first, second} & headed:
        if table.header or not all(key(cell).isdecimal() for cell in table.tops[second] if cell):
            return None
        warn(f"{table.source} has no column of 0s and 1s, and is taken for an edge list: customer, resource.")
    return first, second


def edge_marks(table: Table, roles: Roles, pair: tuple[int, int]) -> list[int]:
    """The column of 0s and 1s that says which rows are edges, if there is one."""
    flags = [i for i in roles.values if i not in pair and not is_aside(table, i) and _only_flags(table, i)]
    marks = [index for index in flags if means(table.heading(index), EDGE) or not table.heading(index)]
    for index in flags if len(marks) != 1 else ():
        if any(0 in readings(cell) for cell in table.column(index).texts):
            raise ValueError(
                f"it cannot be told whether the rows of {table.source} in which {table.title(index)!r} is 0 are edges. "
                f"If they are, {table.advice(f'skip={index + 1}', 'drop that column')}. If not, head it 'accepts'"
            )
    return marks if len(marks) == 1 else []


def refuse_lists_in_cells(table: Table, index: int, names: Column) -> None:
    """Raise if a cell seems to list several resources, as `A,B` does when another cell is `A`."""
    keys = set(map(key, names.texts))
    lists = [
        len(parts := re.split(r"[,;|]", text)) > 1 and not keys.isdisjoint(map(key, parts)) for text in names.texts
    ]
    if any(lists) and "shape" not in table.options:
        row = names.first(lists)
        way = table.advice("shape=edges", "write it without that mark")
        raise table.error(
            row, index, f"{names.cell(row)!r} looks like several resources. Give each a row. If it is one, {way}"
        )
