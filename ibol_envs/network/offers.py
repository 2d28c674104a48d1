"""The `offers`, `columns` and `capacity` settings: a table with a row per type, offer and resource used."""

import difflib
import itertools
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import checks
from ..core.stock import Usage
from ..kernels.arrays import Floats, Ints
from ..reading.cells import Column
from ..reading.names import Axis, Names, counted, key
from ..reading.notes import about, note, some, warn
from ..reading.roles import is_numeric, repeats, report_skipped
from ..reading.scenario import read_capacity
from ..reading.sniffing import Expected
from ..reading.sources import open_table
from ..reading.spellings import report_spellings
from ..reading.strays import load_rows, numbers_beside
from ..reading.table import SomeRows, Table
from ..reading.totals import report_totals
from ..reading.words import CAPACITY, ID, PROBABILITY, RESOURCE, Vocabulary, means, simplified
from .problem import MAX_RESOURCES, Network

ROLES = ("type", "resource", "offer", "reward", "probability", "amount", "capacity")
MAX_ROWS = 5_000_000
_REQUIRED = ("type", "resource", "reward")
_ALIKE: dict[str, Vocabulary] = {
    "offer": frozenset({"offer", "itinerary", "route", "trip", "bundle"}),
    "probability": PROBABILITY - {"value", "rate"} | {"acceptance", "conversionrate", "acceptancerate"},
    "amount": frozenset({"amount", "usage", "consumption", "quantity", "qty", "unit", "size"}),
    "capacity": CAPACITY - {"quantity", "qty", "unit"},
}
"""Headings that may be meant for an optional role. Ignoring such a column would change the numbers."""


def read_offers(value: Any, columns: Any, capacity: Any) -> tuple[Network, Floats]:
    """The network, and each offer's probability."""
    if not isinstance(columns, Mapping):
        raise ValueError(f"columns must map roles ({', '.join(ROLES)}) to a column's name or position, not {columns!r}")
    checks.all_known("role in columns", columns, ROLES)
    with about("offers"):
        named = [name for role in ROLES if isinstance(name := columns.get(role, role), str)]
        table = open_table(value, Expected(frozenset(map(simplified, named))), keys_are_rows=False)
        at = _find_columns(table, columns)
        load_rows(table, set(at.values()), MAX_ROWS)
        _report_unused(table, at, columns)
        resources = table.column(at["resource"])
        # A row of totals brings a resource of its own, which no other row uses.
        used_again = set(map(key, itertools.compress(resources.texts, np.bincount(resources.codes) > 1)))
        report_totals(table, numbers_beside(table, at["resource"]), resources.cells(), "resource", used_again)
        note(f"columns: {', '.join(f'{role} = {table.title(index)}' for role, index in at.items())}.")
        rows = _GroupedRows(table, at)
        rewards = rows.per_offer("reward", checks.MAX_REWARD)
        probabilities, usage = rows.per_offer("probability", 1), rows.usage()
        listed = rows.capacities()
    network = Network(
        rows.types, rows.resources, rows.offer_names, rows.type_of, rewards, usage, rows.completed(listed, capacity)
    )
    return network, probabilities


def _find_columns(table: Table, chosen: Mapping[str, Any]) -> dict[str, int]:
    at: dict[str, int] = {}
    for role in ROLES:
        name = chosen.get(role, role)
        index = table.find(name) if isinstance(name, str) else None
        if isinstance(name, numbers.Integral) and not isinstance(name, bool):
            # A frame's positions are those of `iloc`, which leaves out the index.
            index = table.n_index + checks.whole(f"the position of {role}", name, 0, table.width - table.n_index - 1)
        if index is not None:
            at[role] = index
    missing = [r for r in ROLES if r not in at and (r in _REQUIRED or chosen.get(r) not in (None, "none"))]
    if missing:
        sought = ", ".join(f"{role} ({chosen.get(role, role)!r})" for role in missing)
        raise ValueError(
            f"{table.source} has no column for {sought}. "
            f'Give its name or position, as in columns={{"{missing[0]}": ...}}. Its columns: {table.columns_listed()}'
        )
    for role in (role for role in ROLES if role not in at and role not in chosen):
        for index in sorted(set(range(table.width)).difference(at.values(), table.chosen("skip"))):
            heading = table.heading(index)
            if means(heading, _ALIKE[role]) or difflib.get_close_matches(simplified(heading), [role], cutoff=0.8):
                raise ValueError(
                    f"the column {heading!r} of {table.source} may be the {role}. "
                    f'Add "{role}": "{heading}" to columns, or "{role}": None if it is not'
                )
    return at


def _report_unused(table: Table, at: Mapping[str, int], chosen: Mapping[str, Any]) -> None:
    """Report the unused columns. Warn of numeric ones if amount or probability has no column, and so defaults to 1."""
    filled = [role for role in ("amount", "probability") if role not in at and role not in chosen]
    unused = sorted(set(range(table.n_index, table.width)).difference(at.values(), table.chosen("skip")))
    numeric = [i for i in unused if filled and any(table.tops[i]) and is_numeric(table, i) and not _is_id(table, i)]
    if numeric:
        column = f'"{table.heading(numeric[0])}"' if table.heading(numeric[0]) else numeric[0] - table.n_index
        warn(
            f"skipped {some(map(table.title, numeric))} in {table.source}, and took every {' and '.join(filled)} to be "
            f'1. If that is wrong, add "{filled[0]}": {column} to columns, or the like. If it is right, add '
            + ", ".join(f'"{role}": None' for role in filled)
            + "."
        )
    report_skipped(table, range(table.width), [*at.values(), *numeric])


def _is_id(table: Table, index: int) -> bool:
    unheaded = index == 0 and not table.heading(0)
    return (unheaded or means(table.heading(index), ID - {"n", "num", "number"})) and not repeats(table, index)


def _names(table: Table, index: int, role: str) -> Column:
    report_spellings(table, index, role)
    return table.names(index, role)


def _as_meant(values: Floats, single: bool = False) -> Floats:
    """Undo float32 rounding, so that 0.10000000149 becomes 0.1.

    `single` says that the column is float32. Otherwise only values that look like widened float32s are changed.
    """
    suspect = (values == values.astype(np.float32)) & (values % 1 > 0)
    distinct, codes = np.unique(values[suspect], return_inverse=True)
    for place, value in enumerate(distinct):
        if single or (np.float32(f"{value:.6g}") == value and float(f"{value:.14g}") != value):
            distinct[place] = float(str(np.float32(value)))
    meant = values.copy()
    meant[suspect] = distinct[codes]
    return meant


def _ranked(column: Column) -> tuple[list[str], Ints]:
    """The distinct names, in order of appearance (sorted if they are 0, 1, … or 1, 2, …), and each row's index."""
    names, order = counted(column.texts)
    return names, np.argsort(order)[column.codes]


def _groups(codes: Ints) -> tuple[Ints, Ints]:
    """The first row of each distinct code, and each row's group."""
    _, first, group = np.unique(codes, return_index=True, return_inverse=True)
    return first, group


class _GroupedRows:
    """The table's rows, grouped into offers. Offers are sorted by type, and then by their `first_row` in the table."""

    def __init__(self, table: Table, at: Mapping[str, int]) -> None:
        self._table, self._at = table, at
        self.types, kind = _ranked(_names(table, at["type"], "type"))
        self.resources, self._resource = _ranked(_names(table, at["resource"], "resource"))
        names = _names(table, at["offer"], "offer") if "offer" in at else table.names(at["resource"], "offer")
        first, offer = _groups(kind * len(names.values) + names.codes)
        checks.whole("the number of its resources", len(self.resources), 1, MAX_RESOURCES)
        checks.whole("the number of its offers", len(first), 1, checks.MAX_OPTIONS)
        order = np.lexsort((first, kind[first]))
        self.first_row, self._offer = first[order], np.argsort(order)[offer]
        self.type_of: Ints = kind[self.first_row]
        self.offer_names: list[str] = np.array(names.texts, object)[names.codes[self.first_row]].tolist()

    def _called(self, row: int) -> str:
        offer = self._offer[row]
        return f"offer {self.offer_names[offer]!r} of type {self.types[self.type_of[offer]]!r}"

    def _numbers(self, table: Table, role: str, high: float) -> Floats:
        if role not in self._at:
            return np.ones(len(table))
        index = self._at[role]
        return _as_meant(table.numbers(index, 0, high), table.column(index).values.dtype == np.float32)

    def per_offer(self, role: str, high: float) -> Floats:
        values = self._numbers(self._table, role, high)
        if len(differing := np.flatnonzero(values != values[self.first_row][self._offer])):
            row, first = int(differing[0]), int(self.first_row[self._offer[differing[0]]])
            raise self._table.error(
                row,
                self._at[role],
                f"{self._called(row)} has the {role} {values[row]:.15g}, but {values[first]:.15g} on "
                f"{self._table.place(first)}. Repeat one value on all its rows, or give the offers different names"
                + ("" if "offer" in self._at else " in an offer column"),
            )
        return values[self.first_row]

    def usage(self) -> Usage:
        amounts = self._numbers(self._table, "amount", checks.MAX_CAPACITY)
        first, use = _groups(self._offer * len(self.resources) + self._resource)
        if len(repeated := np.flatnonzero(first[use] != np.arange(len(use)))):
            row = int(repeated[0])
            raise self._table.error(
                row,
                self._at["resource"],
                f"{self._called(row)} lists {self.resources[self._resource[row]]!r} twice, also on "
                f"{self._table.place(int(first[use[row]]))}. Keep one row, with the whole amount",
            )
        rows = np.argsort(self._offer, kind="stable")
        rows = rows[amounts[rows] > 0]
        return Usage(self._offer[rows], self._resource[rows], amounts[rows])

    def capacities(self) -> Floats:
        """Each resource's capacity in the table, or NaN if the table gives none."""
        found = np.full(len(self.resources), np.nan)
        if "capacity" not in self._at or not (filled := self._table.column(self._at["capacity"]).where(bool)).any():
            return found
        part = SomeRows(self._table, filled)
        values, resources = self._numbers(part, "capacity", checks.MAX_CAPACITY), self._resource[filled]
        first, group = _groups(resources)
        if len(differing := np.flatnonzero(values != values[first][group])):
            row, other = int(differing[0]), int(first[group[differing[0]]])
            raise part.error(
                row,
                self._at["capacity"],
                f"the resource {self.resources[resources[row]]!r} has two capacities, {values[row]:.15g} here and "
                f"{values[other]:.15g} on {part.place(other)}. Keep one",
            )
        found[resources] = values
        return found

    def completed(self, listed: Floats, setting: Any) -> Floats:
        """The table's capacities with those of the `capacity` setting. One number fills the gaps, if there are any."""
        given, hint = capacities_by_name(setting, self.resources)
        if isinstance(setting, numbers.Real) and np.isnan(listed).any():
            given = np.where(np.isnan(listed), given, np.nan)
        merged = np.where(np.isnan(listed), given, listed)
        with about("offers"):
            for resource in np.flatnonzero(np.isnan(merged) | (np.abs(listed - given) > 0))[:1].tolist():
                name, row = self.resources[resource], int(np.argmax(self._resource == resource))
                fault = f"has no capacity{hint(name)}. Give it in a capacity column, or in the capacity setting"
                if not np.isnan(merged[resource]):
                    fault = (
                        f"has two capacities, {listed[resource]:.15g} in the table and {given[resource]:.15g} in the "
                        'capacity setting. Drop the setting, or the column with columns={"capacity": None}'
                    )
                raise self._table.error(row, self._at["resource"], f"the resource {name!r} {fault}")
        return merged


def capacities_by_name(setting: Any, resources: list[str]) -> tuple[Floats, Any]:
    """Each resource's capacity in the setting, or NaN; and a function that gives a hint for a name that it lacks."""
    axis = Axis("resource", RESOURCE)
    axis.listed = set(map(key, resources))
    given = np.array(np.nan) if setting is None else _as_meant(read_capacity(setting, axis, integral=False))
    if not axis.labels:
        if given.ndim:
            note(f"capacity: it has no names, so it goes by position: {some(resources)}.")
        return checks.shaped("capacity", given, (len(resources),), f"one for each of {some(resources)}"), lambda _: ""
    labels: Names = axis.sharing(resources) or axis.labels[0]
    places = labels.find_all(resources)
    unused = [labels.names[place] for place in sorted(set(range(len(given))).difference(places.tolist()))]
    if unused and places.min() >= 0:
        warn(f"capacity: no offer uses {some(unused)}.")
    return np.where(places < 0, np.nan, given[places]), lambda name: f" ({labels.lacks('name', name, unused)})"
