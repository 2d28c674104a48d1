"""Which columns of a bookings table play which role."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..core import checks
from ..reading.names import key
from ..reading.table import Table
from ..reading.words import parts_of, simplified


class Role(NamedTuple):
    """How to find a role's column. `names` are its default headings. Errors suggest headings that match `likely`."""

    names: tuple[str, ...]
    likely: str


ROLES = {
    "booking_date": Role(("Booking_Date", "Booked", "Booked_On"), r"(book|reserv|creat)\w* (date|on|at)|booked"),
    "lead_time": Role((), r"lead|days (ahead|before|in advance)"),
    "check_in": Role(("Check_In_Date", "Check_In", "Arrival_Date"), r"check ?in|arriv(?!.*week)|stay date"),
    "room": Role(("Purchased_Room_Type", "Room_Type", "Room"), r"room|category"),
    "rate_code": Role(("Purchased_Rate_Code", "Rate_Code"), r"(rate|fare) (code|plan|type|class)|tariff"),
    "price": Role(("Nightly_Rate", "Price", "Rate"), r"price|\badr\b|rate$|amount|revenue"),
    "party_size": Role(("Party_Size", "Guests"), r"adult|child|babies|infant|party|pax|guests|persons|people"),
    "channel": Role(("Distribution_Channel", "Channel"), r"channel|source|market segment"),
    "vip": Role(("VIP_Membership_Status", "VIP"), r"vip|member|loyal|repeat"),
    "cancelled": Role(
        (),
        r"^(?!.*(previous|prior|polic|free|fee|deadline)).*(cancel|storn|cxl|no ?show)"
        r"|(^|(booking|reservation) )status$",
    ),
    "purchased": Role(("Purchased_Product", "Purchased"), r"purchas|bought|chosen"),
    "booking_id": Role(("Booking_ID",), r"(booking|reservation) (id|no|number)"),
}
HOTEL = r"^(hotel|property|site|resort)( ?(id|name|code|no|type))?$"

_OPTIONAL = ("lead_time", "cancelled", "purchased", "booking_id")
_DISPENSABLE = ("rate_code", "price", "party_size", "channel", "vip", *_OPTIONAL)
_DATES = ("check_in", "booking_date")
_DATE_PARTS = ("year", "month", "day")


def looking_like(table: Table, pattern: str) -> list[int]:
    return [index for index, name in enumerate(table.header) if re.search(pattern, " ".join(parts_of(name)))]


def headings(chosen: Mapping[str, str]) -> frozenset[str]:
    """The headings by which to recognise the header row: those that the user has `chosen`, and the default ones."""
    checks.all_known("column role", chosen, ROLES)
    usual = [name for role, own in ROLES.items() if role not in chosen for name in own.names]
    given = [part for name in chosen.values() for part in (name, *name.split("+"))]
    return frozenset(map(simplified, usual + given)) - {"none"}


def find_columns(table: Table, chosen: Mapping[str, str], notes: list[str]) -> dict[str, list[int]]:
    """The columns of each role that the table has. One error lists every role that it lacks."""
    found: dict[str, list[int]] = {}
    missing = []
    for role, own in ROLES.items():
        if role in chosen and simplified(chosen[role]) == "none" and role in _DISPENSABLE:
            notes.append(f"There is no {role} column.")
        elif role == "booking_date" and simplified(chosen.get("lead_time", "none")) != "none":
            if simplified(chosen.get(role, "none")) != "none":
                raise ValueError("name a column for booking_date or for lead_time, not for both")
        elif columns := _named(table, role, chosen[role]) if role in chosen else _any_of(table, own.names):
            found[role] = columns
            if role in _DATES and len(columns) == 1 and _holds_days_of_the_month(table, columns[0]):
                missing.append(_advice(table, role, f"{table.title(columns[0])} holds days of the month, not dates"))
        elif role in chosen or role not in _OPTIONAL:
            missing.append(_advice(table, role, f"No column {chosen.get(role, own.names[0] if own.names else '')}"))
    if missing:
        raise ValueError(
            f"{table.source} lacks {len(missing)} of the columns needed. {' '.join(missing)} "
            f"Its columns: {table.columns_listed()}"
        )
    named = (f"{role} = {'+'.join(map(table.title, columns))}" for role, columns in found.items())
    notes.append(f"Columns: {', '.join(named)}.")
    return found


def _any_of(table: Table, names: tuple[str, ...]) -> list[int]:
    return [] if (index := table.find(*names)) is None else [index]


def _named(table: Table, role: str, name: str) -> list[int]:
    """The column called `name`, or the columns that it joins by +: year+month+day, or the parts of a party's size."""
    if whole := _any_of(table, (name,)):
        return whole
    parts = name.split("+")
    if len(parts) > 1 and not (role == "party_size" or (role in _DATES and len(parts) == 3)):
        raise ValueError(f"{role} cannot be {name!r}: + joins a date's year, month and day, or the parts of party_size")
    columns = [index for part in parts for index in _any_of(table, (part,))]
    if len(set(columns)) < len(parts):
        return []
    return columns if role == "party_size" else _as_date(table, columns) or columns


def _holds_days_of_the_month(table: Table, index: int) -> bool:
    cells = [key(cell) for cell in table.tops[index] if cell]
    return bool(cells) and all(cell.isdecimal() and 1 <= int(cell) <= 31 for cell in cells)


def _as_date(table: Table, columns: list[int]) -> list[int]:
    """The year, month and day columns among these, in that order. Empty unless the headings tell which is which."""
    said: dict[str, list[int]] = {part: [] for part in _DATE_PARTS}
    for index in columns:
        words = parts_of(table.heading(index))
        unsaid = "day" if "date" in words and _holds_days_of_the_month(table, index) else ""
        said.get(next((part for part in _DATE_PARTS[::-1] if part in words), unsaid), []).append(index)
    return [index for (index,) in said.values()] if all(len(found) == 1 for found in said.values()) else []


def _advice(table: Table, role: str, fault: str) -> str:
    columns = looking_like(table, ROLES[role].likely)
    together = columns if role == "party_size" else _as_date(table, columns)
    if role in _DATES and not together:
        columns = [index for index in columns if not _holds_days_of_the_month(table, index)]
        if role == "check_in":
            together = _as_date(table, looking_like(table, r"^(year|month|day|date)$|" + ROLES[role].likely))
    likely = ["+".join(map(table.title, together))] if together else list(map(table.title, columns[:4]))
    likely = [f"{role}={column}" for column in likely]
    if role == "booking_date":
        likely += [f"lead_time={table.title(index)}" for index in looking_like(table, ROLES["lead_time"].likely)]
    guess = f" (likely {' or '.join(likely)})" if likely else ""
    waiver = f", or --column {role}=none to do without" if role in _DISPENSABLE else ""
    return f"{fault}: name yours with --column {role}=NAME{' or YEAR+MONTH+DAY' * (role in _DATES)}{guess}{waiver}."
