"""Which rows of a bookings table are sales: those of the hotel asked for, bought, and not cancelled."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..reading.cells import text_of
from ..reading.dates import meanings_of
from ..reading.names import key
from ..reading.notes import some, warn
from ..reading.numbers import is_number, is_placeholder, readings
from ..reading.table import SomeRows, Table
from .columns import HOTEL, ROLES, looking_like

_CANCELLED = re.compile(
    r"(?i)^(?!not|non|un|(confirmed|booked|guaranteed|ok)\b.*cancell?a).*(cancel|storn|annul|cxl)|^no[\W_]?show|^void"
)


def code_of(rate_code: str) -> str:
    """`Rate 4`, `rate4` and `4.0` are one code."""
    bare = re.sub(r"^rate[\s_-]*(?=\d)", "", rate_code.strip().casefold())
    number = next((value for value in readings(bare) if value is not None), None) if bare[:1].isdigit() else None
    return bare if number is None else f"{number:.15g}"


def listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} ({count:,})" for name, count in sorted(counts.items())) or "none"


def report_doubt(notes: list[str], doubt: str) -> None:
    notes.append(doubt)
    warn(doubt)


def select_sales(
    table: Table, at: Mapping[str, list[int]], where: Mapping[str, Any], waived: Collection[str], notes: list[str]
) -> Table:
    """The rows that are sales. `at` maps roles to columns, and `waived` lists the roles that the user set to none."""
    filtered = []
    for name, wanted in where.items():
        table, index = _where(table, name, wanted, notes)
        filtered.append(index)
    if "cancelled" in at:
        table = _not_cancelled(table, at["cancelled"][0], notes)
    doubts = []
    for index in looking_like(table, HOTEL):
        if index not in filtered and len(hotels := table.column(index).merged(code_of).texts) > 1:
            doubts.append(
                f"The column {table.title(index)} has {len(hotels)} hotels ({some(hotels, 5)}), which are fitted as "
                f'one. To fit one alone: --where {table.title(index)}="{hotels[0]}".'
            )
    suspects = looking_like(table, ROLES["cancelled"].likely)
    if "cancelled" not in {*at, *waived} and not set(filtered) & set(suspects):
        doubts += [
            f"The column {table.title(index)} may mark cancelled bookings, which now count as sales. To leave them "
            f"out: --column cancelled={table.title(index)}. If it does not: --column cancelled=none."
            for index in suspects
            if len(table.column(index).values) > 1
        ]
    for doubt in doubts:
        report_doubt(notes, doubt)
    return _purchases(table, at, notes)


def _where(table: Table, name: str, wanted: Any, notes: list[str]) -> tuple[Table, int]:
    if (index := table.find(name)) is None:
        raise ValueError(f"--where: {table.source} has no column {name!r}. Its columns: {table.columns_listed()}")
    column = table.column(index)
    values = list(map(text_of, wanted if isinstance(wanted, list | tuple | set) else [wanted]))
    if absent := [value for value in values if key(value) not in set(map(key, column.texts))]:
        raise ValueError(f"--where: no row has {table.title(index)} = {absent[0]!r}. It has {some(column.texts, 12)}")
    kept = column.where(lambda cell: key(cell) in set(map(key, values)))
    notes.append(
        f"{kept.sum():,} rows have {table.title(index)} = {' or '.join(values)}; {(~kept).sum():,} are left out."
    )
    return SomeRows(table, kept), index


def _not_cancelled(table: Table, index: int, notes: list[str]) -> Table:
    """The rows that are not cancelled. Column `index` may hold flags, statuses, or dates of cancellation."""
    column, how = table.column(index), ""
    filled = [cell for cell in column.texts if not is_placeholder(cell)]
    if any(map(_CANCELLED.search, filled)):
        cancelled = column.where(lambda cell: bool(_CANCELLED.search(cell)))
        cells = np.array(column.cells())
        how = f": {listed(Counter(cells[cancelled].tolist()))}, against {listed(Counter(cells[~cancelled].tolist()))}"
    elif len(filled) < len(column.texts) and all(meanings_of(cell) or readings(cell)[0] == 1 for cell in filled):
        cancelled, how = ~column.where(is_placeholder), ": those in which it is filled"
    elif filled and not any(map(is_number, filled)):
        raise ValueError(
            f"no value of {table.title(index)} plainly means cancelled: {some(filled)}. Keep the rows that are sales "
            f"with --where {table.title(index)}=VALUE instead"
        )
    else:
        cancelled = table.numbers(index, 0, 1, integral=True, kind=bool)
    if cancelled.all():
        raise ValueError(f"every booking is cancelled, by the column {table.title(index)}. Name another")
    notes.append(f"{(~cancelled).sum():,} rows are not cancelled. The other {cancelled.sum():,} are left out{how}.")
    return SomeRows(table, ~cancelled)


def _purchases(table: Table, at: Mapping[str, list[int]], notes: list[str]) -> Table:
    ids = list(map(code_of, table.column(at["booking_id"][0]).cells())) if "booking_id" in at else []
    if "purchased" not in at:
        seen: set[str] = set()
        for row, booking in enumerate(ids):
            if booking and booking in seen:
                raise table.error(
                    row,
                    at["booking_id"][0],
                    f"booking {booking} has several rows. Name the column that marks the product bought with "
                    "--column purchased=NAME, or count every row with --column booking_id=none",
                )
            seen.add(booking)
        notes.append("Each row is one booking.")
        return table
    bought = table.numbers(at["purchased"][0], 0, 1, integral=True, kind=bool)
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
    return SomeRows(table, bought)
