"""Customers who each accept some resources: a table of 0s and 1s, an edge list, or a sparse matrix."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..kernels.arrays import Array, Words
from ..kernels.compiled import kernel
from .cells import Column
from .edge_lists import edge_columns, edge_marks, how_to_say_edges, refuse_lists_in_cells
from .frames import Frame
from .labelled import check_width, headings
from .names import Axis, in_order, key
from .notes import note, some, warn
from .numbers import readings
from .roles import Roles, find_roles, report_skipped, without_totals
from .sniffing import Expected
from .sources import open_source
from .spellings import report_spellings
from .strays import load_rows
from .table import SomeRows, Table
from .words import CUSTOMER, HEAD, RESOURCE, SEGMENT, TAIL

_ROWS_TO_TELL = 10


class Subsets(NamedTuple):
    words: Words
    size: int

    @property
    def n_customers(self) -> int:
        return len(self.words)

    def placed(self, axis: Axis, size: int | None) -> "Subsets":
        return self


class Edges(NamedTuple):
    """An edge list. Call `placed` once the other tables are read, since they may name resources that nobody accepts."""

    n_customers: int
    customers: Array
    resources: Column
    table: Table
    column: int

    def placed(self, axis: Axis, size: int | None) -> Subsets:
        """`size` is the number of resources, if another setting gives it."""
        names = self.resources.texts
        if labels := axis.sharing(names):
            places, size = labels.find_all(names), len(labels.names)
            if (places < 0).any():
                row = self.resources.first(places < 0)
                raise self.table.error(row, self.column, f"{labels.lacks('resource', self.resources.cell(row))}")
            if unused := sorted(set(range(size)).difference(places.tolist())):
                warn(f"no customer accepts {some(labels.names[place] for place in unused)} of {labels.source}.")
        else:
            report_spellings(self.table, self.column, "resource")
            ranked = _with_gaps_filled(in_order(names), len(axis.names) or size)
            order = np.arange(len(ranked))[axis.join("arrivals", [ranked])]
            ranks = {ranked[rank]: place for place, rank in enumerate(order)}
            places, size = np.array([ranks[name] for name in names]), len(ranked)
            note(f"its resources are in the order {some(ranked)}.")
        return Subsets(_pack(self.n_customers, size, self.customers, self.resources.codes, places), size)


def _with_gaps_filled(names: list[str], size: int | None) -> list[str]:
    """Add the resource numbers that do not occur, if the names plainly run from 0 to `size` - 1 or from 1 to `size`."""
    for first in (0, 1) if size else ():
        full = [str(number) for number in range(first, first + (size or 0))]
        if set(names) <= set(full) and full[-first] in names:
            return full
    return names


def _empty(customers: int, size: int) -> Words:
    checks.whole("the number of its resources", size, 1, checks.MAX_RESOURCES)
    checks.whole("the number of its customers", customers, 1, checks.MAX_HORIZON)
    checks.product_within({"horizon": customers, "n_resources / 64": -(-size // 64)}, checks.MAX_WORDS)
    return np.zeros((customers, -(-size // 64)), np.uint64)


def _pack(n_customers: int, size: int, customers: Array, codes: Array, places: Array) -> Words:
    words = _empty(n_customers, size)
    _set_bits(
        customers.astype(np.int32, copy=False), codes.astype(np.int16, copy=False), places.astype(np.int64), words
    )
    return words


@kernel
def _set_bits(customers: Array, codes: Array, places: Array, words: Words) -> None:
    for edge in range(len(customers)):
        resource = places[codes[edge]]
        words[customers[edge], resource >> 6] |= np.uint64(1) << np.uint64(resource & 63)


def read_subsets(value: Any, axis: Axis) -> Subsets | Edges:
    expected = Expected(labels=CUSTOMER, values=RESOURCE | TAIL | HEAD | SEGMENT, high=1)
    table = open_source(value, expected, keys_are_rows=False)
    if not isinstance(table, Table):
        axis.without_names("arrivals")
        return _from_sparse(table)
    roles = without_totals(table, find_roles(table, CUSTOMER, 1, integral=True))
    if (segment := table.find("segment")) is not None and not set(roles.values) - {segment} and not table.options:
        roles = Roles([], [], [])
    elif columns := edge_columns(table, roles):
        return _edges(table, roles, *columns, axis)
    if not roles.values:
        raise ValueError(
            f"{table.source} must have a 0/1 column per resource, or the two columns customer and resource. "
            f"Its columns: {table.columns_listed()}"
            + f". If it is an edge list, {how_to_say_edges(table)}"
            * (table.width > 1)
        )
    check_width(table, len(roles.values))
    load_rows(table, roles.values, min(checks.MAX_HORIZON, checks.MAX_WORDS // -(-len(roles.values) // 64)))
    report_skipped(table, roles.labels + roles.others)
    _report_sum_of_flags(table, roles.values)
    words = _empty(len(table), len(roles.values))
    octets = words.view(np.uint8)
    order = axis.join("arrivals", headings(table, roles.values), numbered=isinstance(table, Frame))
    for resource, index in enumerate(np.array(roles.values)[order].tolist()):
        try:
            octets[:, resource >> 3] |= table.numbers(index, 0, 1, integral=True, kind=np.uint8) << (resource & 7)
        except ValueError as error:
            raise ValueError(f"{error}. {_hint(table, index)}") from None
    return Subsets(words, len(roles.values))


def _report_sum_of_flags(table: Table, columns: list[int]) -> None:
    """Warn if the last 0/1 column is the sum of the others, and so may hold totals and not a resource."""
    if len(columns) > 2 and len(table.sample) >= _ROWS_TO_TELL and table.header and "totals" not in table.options:
        ones = ([readings(row[index])[0] == 1 for index in columns] for row in table.sample)
        if len(set(table.tops[columns[0]])) > 1 and all(sum(parts) == total for *parts, total in ones):
            warn(
                f"{table.title(columns[-1])!r} in {table.source} is the sum of the other columns, and is taken for a "
                f"resource. If it holds totals, remove it. If not, {table.advice('totals=no', 'ignore this')}."
            )


def _hint(table: Table, index: int) -> str:
    if not all(table.column(index).texts) and any(table.tops[index]):
        return "Write 0 where a customer does not accept a resource"
    skip = f"If the column is no resource, {table.advice(f'skip={index + 1}', 'drop it')}. " * (table.width > 2)
    return f"{skip}If the table is an edge list, {how_to_say_edges(table)}"


def _from_sparse(matrix: Any) -> Subsets:
    if matrix.ndim != 2:
        raise ValueError("a sparse matrix must have a row per customer and a column per resource")
    _empty(1, matrix.shape[1])
    entries = checks.array("its entries", matrix.data, 0, math.inf)
    if not np.isin(entries, (0, 1)).all():
        warn("every entry above 0 is taken for an edge. To earn its weight, use IBOLNetwork-v0.")
    rows, size = matrix.shape
    return Subsets(_pack(rows, size, matrix.row[entries > 0], matrix.col[entries > 0], np.arange(size)), size)


def _edges(table: Table, roles: Roles, customer: int, resource: int, axis: Axis) -> Edges:
    weights = edge_marks(table, roles, (customer, resource))
    load_rows(table, [customer, resource, *weights])
    report_skipped(table, range(table.width), [customer, resource, *weights])
    customers = table.names(customer, "customer")
    report_spellings(table, customer, "customer")
    kept = table.column(resource).where(bool)
    if not kept.any():
        raise table.error(0, resource, "no row names a resource")
    if table.is_file and not kept[-1] and not kept[(first := int(kept.argmin())) :].any():
        warn(
            f"{table.place(first)} {'alone names' if first == len(kept) - 1 else 'and all after it name'} no resource. "
            "Such a row counts as a customer who accepts nothing. If it is a footer, remove it."
        )
    listed = table if kept.all() else SomeRows(table, kept)
    resources, rows = listed.names(resource, "resource"), customers.codes if listed is table else customers.codes[kept]
    check_width(table, len(resources.values))
    refuse_lists_in_cells(listed, resource, resources)
    note(
        f"read as an edge list of {table.title(customer)} and {table.title(resource)}; customers come as first listed."
    )
    for index in weights:
        taken = listed.numbers(index, 0, 1, integral=True, kind=bool)
        note(f"rows whose {table.title(index)} is 0 are no edges.")
        listed, rows, resources = SomeRows(listed, taken), rows[taken], Column(resources.codes[taken], resources.values)
    axis.listed |= set(map(key, resources.texts))
    return Edges(len(customers.values), rows, resources, listed, resource)
