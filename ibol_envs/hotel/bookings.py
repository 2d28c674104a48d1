"""Reading a bookings file: one row per booking, or one per product offered with a flag on the one bought."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ..core import checks
from ..reading.dates import ORDERS, read_dates
from ..reading.files import FilePath
from ..reading.headers import simplified
from ..reading.numbers import readings
from ..reading.table import Table, read_table

COLUMNS = {
    "booking_date": ("Booking_Date", "Booked", "Booked_On"),
    "check_in": ("Check_In_Date", "Check_In", "Arrival_Date"),
    "room": ("Purchased_Room_Type", "Room_Type", "Room"),
    "rate_code": ("Purchased_Rate_Code", "Rate_Code"),
    "price": ("Nightly_Rate", "Price", "Rate"),
    "party_size": ("Party_Size", "Guests"),
    "channel": ("Distribution_Channel", "Channel"),
    "vip": ("VIP_Membership_Status", "VIP"),
    "purchased": ("Purchased_Product", "Purchased"),
    "booking_id": ("Booking_ID",),
}
"""Each role, and the column names that fill it unless the user names another."""

_OPTIONAL = ("purchased", "booking_id")
_DISPENSABLE = ("price", "party_size", "channel", "vip", *_OPTIONAL)


class Booking(NamedTuple):
    booked: datetime
    check_in: datetime
    room: str
    rate_code: str
    price: float
    party_size: float
    channel: str
    vip: bool


def code_of(rate_code: str) -> str:
    """`Rate 4`, `rate4` and `4.0` are one code."""
    bare = re.sub(r"^rate[\s_-]*(?=\d)", "", rate_code.strip().casefold())
    number = next((value for value in readings(bare) if value is not None), None) if bare[:1].isdigit() else None
    return bare if number is None else f"{number:.15g}"


def read_bookings(
    path: FilePath, columns: Mapping[str, str], date_order: str | None, encoding: str | None, notes: list[str]
) -> list[Booking]:
    """The file's bookings in booking order. `notes` receives what was found and assumed, and accounts for every row."""
    checks.all_known("column role", columns, COLUMNS)
    if date_order is not None:
        checks.one_of("date order", date_order, ORDERS)
    names = {**COLUMNS, **{role: (name,) for role, name in columns.items()}}
    table = read_table(path, expected=[name for group in names.values() for name in group], encoding=encoding)
    notes.append(f"Read {len(table.rows):,} rows, as {table.encoding} separated by {table.delimiter!r}.")
    notes += [f"Line {title.line} is above the header, and taken for a title." for title in table.titles]
    at = _find_columns(table, names, columns, notes)
    table = _purchases(table, at, notes)

    def numbers(role: str, low: float, high: float, absent: float) -> list[float]:
        found = table.numbers([at[role]], low, high, integral=role != "price") if role in at else absent
        return [float(number) for number in np.broadcast_to(found, (len(table.rows), 1))[:, 0]]

    def texts(role: str) -> list[str]:
        cells = table.column(at[role]) if role in at else ["unknown"] * len(table.rows)
        if "" in cells:
            raise table.error(cells.index(""), at[role], f"the {role.replace('_', ' ')} is empty. Fill it in")
        return [" ".join(unicodedata.normalize("NFKC", cell).split()) for cell in cells]

    (booked, check_in), order = read_dates(table, [at["booking_date"], at["check_in"]], date_order, "--date-order")
    if order:
        notes.append(f"Dates are in the order {order}.")
    for row, (made, night) in enumerate(zip(booked, check_in, strict=True)):
        if made.date() > night.date():
            raise table.error(row, at["booking_date"], f"booked on {made.date()}, after the check-in on {night.date()}")
    if "vip" in at and (blanks := [row for row in table.rows if not row.cells[at["vip"]]]):
        notes.append(
            f"{len(blanks):,} bookings have no VIP status (the first on line {blanks[0].line}): taken as not VIP."
        )
        for blank in blanks:
            blank.cells[at["vip"]] = "0"
    prices, parties = numbers("price", 0, checks.MAX_REWARD, np.nan), numbers("party_size", 1, 1e6, 1)
    vips = [level > 0 for level in numbers("vip", 0, 1e6, 0)]
    bookings = map(
        Booking, booked, check_in, texts("room"), texts("rate_code"), prices, parties, texts("channel"), vips
    )
    # Within a day, numeric ids give the order of booking; failing that, the order of the rows does.
    ids = [readings(cell)[0] or 0.0 for cell in texts("booking_id")]
    return [booking for booking, _ in sorted(zip(bookings, ids, strict=True), key=lambda b: (b[0].booked, b[1]))]


def _find_columns(
    table: Table, names: Mapping[str, tuple[str, ...]], chosen: Collection[str], notes: list[str]
) -> dict[str, int]:
    at: dict[str, int] = {}
    header = table.header.cells if table.header else []
    for role, candidates in names.items():
        index = table.find(*candidates)
        if index is not None:
            at[role] = index
        elif role in _DISPENSABLE and simplified(candidates[0]) == "none":
            notes.append(f"There is no {role} column.")
        elif role not in _OPTIONAL or role in chosen:
            waiver = f", or --column {role}=none to do without" if role in _DISPENSABLE else ""
            raise ValueError(
                f"{table.source} has no column {candidates[0]}. Name yours with --column {role}=NAME{waiver}. "
                f"Its columns: {', '.join(header) or 'it has no header'}"
            )
    notes.append("Columns: " + ", ".join(f"{role} = {header[index]}" for role, index in at.items()) + ".")
    hotel = table.find("Hotel_ID")
    if hotel is not None and (hotels := len(set(map(code_of, table.column(hotel))))) > 1:
        notes.append(f"The file covers {hotels} hotels, which are fitted as one.")
    return at


def _purchases(table: Table, at: Mapping[str, int], notes: list[str]) -> Table:
    """The table of the rows that are bookings."""
    ids = list(map(code_of, table.column(at["booking_id"]))) if "booking_id" in at else []
    if "purchased" not in at:
        seen: set[str] = set()
        for row, booking in enumerate(ids):
            if booking in seen:
                raise table.error(
                    row,
                    at["booking_id"],
                    f"booking {booking} has several rows. Name the column that marks the product bought with "
                    "--column purchased=NAME, or count every row with --column booking_id=none",
                )
            seen.add(booking)
        notes.append("Each row is one booking.")
        return table
    bought = table.numbers([at["purchased"]], 0, 1, integral=True)[:, 0] > 0
    if not bought.any():
        raise ValueError(f"{table.source}: no row is marked as purchased")
    notes.append(
        f"{bought.sum():,} rows are purchases. The other {(~bought).sum():,} are offers not taken, and unused."
    )
    purchases = Counter(booking for booking, taken in zip(ids, bought, strict=False) if taken)
    if without := [booking for booking in dict.fromkeys(ids) if booking not in purchases]:
        notes.append(f"{len(without):,} booking ids have no purchase (the first is {without[0]}), and are unused.")
    if several := [booking for booking, count in purchases.items() if count > 1]:
        notes.append(f"{len(several):,} booking ids have several purchases (the first is {several[0]}). Each counts.")
    return replace(table, rows=[row for row, taken in zip(table.rows, bought, strict=True) if taken])
