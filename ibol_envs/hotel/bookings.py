"""Reading bookings: one row per booking, or one per product offered with a flag on the one bought."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..kernels.arrays import Array
from ..reading.dates import ORDERS, date_of, meanings_of, read_dates
from ..reading.names import key
from ..reading.notes import collecting, some
from ..reading.numbers import is_number, read_number, readings
from ..reading.sniffing import Expected
from ..reading.sources import open_table
from ..reading.strays import load_rows
from ..reading.table import SomeRows, Table
from ..reading.words import simplified
from .columns import find_columns, headings
from .selection import report_doubt, select_sales

_LONGEST_LEAD = 36_500
_MISSING = re.compile(r"(?i)#?n/?a|<na>|nan|null|\\n")
"""How R, spreadsheets and databases write an empty cell."""


class Booking(NamedTuple):
    """`rate_code` is empty where the table has none."""

    booked: datetime
    check_in: datetime
    room: str
    rate_code: str
    price: float
    party_size: float
    channel: str
    vip: bool


class ReadOptions(NamedTuple):
    """The arguments of `fit_hotel` that say how to read the table."""

    columns: Mapping[str, str]
    where: Mapping[str, Any]
    date_order: str | None
    encoding: str | None
    skip_unusable: bool
    vip_values: Collection[str]


def read_bookings(source: Any, how: ReadOptions, notes: list[str]) -> list[Booking]:
    """The bookings in booking order. `notes` receives what was found and assumed, and accounts for every row."""
    if how.date_order is not None:
        checks.one_of("date order", how.date_order, ORDERS)
    with collecting() as facts:
        table = open_table(source, Expected(headings(how.columns)), encoding=how.encoding, keys_are_rows=False)
        at = find_columns(table, how.columns, named := list[str]())
        rows = len(table)
    notes += [fact[0].upper() + fact[1:] for fact in facts or [f"read {rows:,} rows."]] + named
    load_rows(table, [index for columns in at.values() for index in columns])
    waived = [role for role, name in how.columns.items() if simplified(name) == "none"]
    sales = _Sales(select_sales(table, at, how.where, waived, notes), at, notes)

    fields = (
        sales.prices(),
        sales.parties(),
        sales.vips(how.vip_values),
        *map(sales.texts, ("room", "rate_code", "channel")),
    )
    ids, dates = sales.texts("booking_id"), sales.dates(how.date_order)
    usable = sales.usable(how.skip_unusable)
    prices, parties, vips, rooms, codes, channels, ids, booked, check_in = (f[usable] for f in (*fields, ids, *dates))
    if "rate_code" in at and (free := int(np.sum(prices == 0))):
        report_doubt(notes, f"{free:,} bookings have a price of 0, which lowers the mean fares.")
    if absent := [code for code in codes if _MISSING.fullmatch(code)]:
        report_doubt(
            notes, f"{len(absent):,} bookings have the rate code {absent[0]!r}, which counts as any other does."
        )
    bookings = list(map(Booking, booked, check_in, rooms, codes, prices, parties, channels, vips))
    # Within a day, numeric ids give the order of booking; failing that, the order of the rows does.
    ranks = [(booking.booked, readings(cell)[0] or 0.0) for booking, cell in zip(bookings, ids, strict=True)]
    return [bookings[row] for row in sorted(range(len(ranks)), key=ranks.__getitem__)]


class _Sales:
    """Reads prices, dates and so on from the columns `at`. An unusable row is counted under its first fault."""

    def __init__(self, table: Table, at: Mapping[str, list[int]], notes: list[str]) -> None:
        self._table, self._at, self._notes = table, at, notes
        self._good = np.ones(len(table), np.bool_)
        self._faults: dict[str, tuple[int, int, int, str]] = {}

    def usable(self, skip: bool) -> Array:
        table, faults = self._table, self._faults
        if not faults:
            return self._good
        if skip and self._good.any():
            for reason, (row, _, count, _) in faults.items():
                self._notes.append(f"Skipped {count:,} rows {reason} (the first is {table.place(row)}).")
            return self._good
        row, column, _, message = min(faults.values())
        counts = "; ".join(f"{count:,} {reason}" for reason, (_, _, count, _) in faults.items())
        way_out = ", or leave them out with --skip-unusable" * bool(self._good.any())
        raise table.error(row, column, f"{message}. Unusable rows: {counts}. Fix them{way_out}")

    def _reject(self, bad: Array, column: int, reason: str, message: Callable[[int], str]) -> None:
        if (new := bad & self._good).any():
            row = int(new.argmax())
            found = row, column, 0, message(row)
            before = self._faults.get(reason, found)
            row, column, _, text = min(before, found)
            self._faults[reason] = row, column, before[2] + int(new.sum()), text
            self._good &= ~bad

    def _read(self, column: int, reason: str, read: Callable[[str], Any], absent: Any = math.nan) -> Array:
        cells = self._table.column(column)
        values, errors = np.full(len(cells.values), absent, object), np.full(len(cells.values), "", object)
        for code, text in enumerate(cells.texts):
            try:
                values[code] = read(text)
            except ValueError as error:
                errors[code] = str(error)
        self._reject((errors != "")[cells.codes], column, reason, lambda row: errors[cells.codes[row]])
        return values[cells.codes]

    def _numbers(self, column: int, reason: str, low: float, high: float, integral: bool, blank: str = "") -> Array:
        mark = self._table.decimal_mark(self._table.column(column))
        read = self._read(column, reason, lambda cell: read_number(cell or blank, mark, low, high, integral))
        return read.astype(np.float64)

    def _constant(self, value: Any) -> Array:
        return np.full(len(self._good), value, object if isinstance(value, str) else None)

    def prices(self) -> Array:
        """The prices paid. Without rate codes the price tells low fares from high, so a price of 0 is unusable."""
        if "price" not in self._at:
            return self._constant(math.nan)
        (column,), reason = self._at["price"], "with no price" if "rate_code" in self._at else "with no positive price"
        prices = self._numbers(column, reason, 0, checks.MAX_REWARD, False)
        self._reject((prices == 0) & ("rate_code" not in self._at), column, reason, lambda _: "the price is 0")
        return prices

    def parties(self) -> Array:
        if "party_size" not in self._at:
            return self._constant(1.0)
        columns, reason = self._at["party_size"], "with no party size"
        sizes: Array = np.sum([self._numbers(column, reason, 0, 1e6, True) for column in columns], axis=0)
        self._reject(sizes == 0, columns[0], "with a party of 0", lambda _: "the party size is 0")
        return sizes

    def vips(self, values: Collection[str]) -> Array:
        if "vip" not in self._at:
            return self._constant(False)
        (column,) = self._at["vip"]
        if (blank := ~self._table.column(column).where(bool)).any():
            place = self._table.place(int(blank.argmax()))
            fact = f"{blank.sum():,} bookings have no VIP status (the first on {place}): taken as not VIP."
            if values:
                self._notes.append(fact)
            else:
                report_doubt(self._notes, f"{fact} To confirm, say which are VIP with --vip-values.")
        statuses, title = self._table.column(column), self._table.title(column)
        choose = f"Say which are VIP with --vip-values, or use --column vip=none. It has {some(statuses.texts)}"
        if wanted := {key(str(value)) for value in values}:
            if absent := wanted.difference(map(key, statuses.texts)):
                raise ValueError(f"no booking has {title} = {min(absent)!r}. {choose}")
            return statuses.where(lambda cell: key(cell) in wanted)
        if any(statuses.texts) and not any(map(is_number, statuses.texts)):
            raise self._table.error(statuses.first(statuses.values != ""), column, f"the statuses are words. {choose}")
        vips: Array = self._numbers(column, "with an unreadable VIP status", 0, 1e6, True, blank="0") > 0
        if vips.all() and len(statuses.values) > 1:
            report_doubt(self._notes, f"Every {title} is above 0, so every guest is a VIP. {choose}.")
        return vips

    def texts(self, role: str) -> Array:
        noun = role.replace("_", " ")

        def read(cell: str) -> str:
            if not cell:
                raise ValueError(f"the {noun} is empty")
            if role == "room" and _MISSING.fullmatch(cell):
                raise ValueError(f"the {noun} is {cell!r}, which stands for a missing value")
            return " ".join(unicodedata.normalize("NFKC", cell).split())

        if role not in self._at:
            return self._constant("" if role == "rate_code" else "unknown")
        return self._read(self._at[role][0], f"with no {noun}", read, "")

    def dates(self, order: str | None) -> tuple[Array, Array]:
        """When each booking was made, and its check-in."""
        at, dates = self._at, {}
        written = [role for role in ("booking_date", "check_in") if len(at.get(role, ())) == 1]
        for role in ("booking_date", "check_in"):
            reason = f"with no valid {'check-in' if role == 'check_in' else 'booking date'}"
            if role in written:
                self._read(at[role][0], reason, _check_date)
            dates[role] = self._from_parts(at[role], reason) if len(at.get(role, ())) == 3 else self._constant(None)
        if "lead_time" in at:
            days = self._numbers(at["lead_time"][0], "with no valid lead time", 0, _LONGEST_LEAD, False)
        if written and self._good.any():
            columns = [at[role][0] for role in written]
            read, order = read_dates(SomeRows(self._table, self._good), columns, order, "--date-order")
            self._notes += [f"Dates are in the order {order}."] * bool(order)
            for role, moments in zip(written, read, strict=True):
                dates[role][self._good] = moments
        booked, check_in, late = dates["booking_date"], dates["check_in"], np.zeros(len(self._good), np.bool_)
        for row in np.flatnonzero(self._good).tolist():
            if "lead_time" in at:
                booked[row] = check_in[row] - timedelta(days=days[row])
            late[row] = booked[row].date() > check_in[row].date()
        self._reject(
            late,
            at.get("booking_date", [0])[0],
            "booked after their check-in",
            lambda row: f"booked on {booked[row].date()}, after the check-in on {check_in[row].date()}",
        )
        return booked, check_in

    def _from_parts(self, columns: list[int], reason: str) -> Array:
        parts = list(zip(*(self._table.column(column).cells() for column in columns), strict=True))
        known = {cells: date_of(*cells) for cells in set(parts)}
        for order in ((2, 1, 0), (2, 0, 1)) if None in known.values() else ():
            if sum(date_of(*(cells[i] for i in order)) is None for cells in known) < list(known.values()).count(None):
                likely = "+".join(self._table.title(columns[i]) for i in order)
                raise ValueError(f"list a date's three columns as YEAR+MONTH+DAY. More rows fit {likely}")
        dates = np.array([known[cells] for cells in parts], object)
        bad = np.array([date is None for date in dates])
        self._reject(bad, columns[0], reason, lambda row: f"{' '.join(parts[row])!r} is not a year, a month and a day")
        return dates


def _check_date(cell: str) -> None:
    if not meanings_of(cell):
        raise ValueError(f"{cell!r} is not a date. Write it like 2007-04-08")
