"""Fitting a hotel's figures to its bookings."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..kernels.arrays import Floats, Ints
from ..reading.files import split_options
from ..reading.sources import is_path
from ..reading.spellings import look_alikes
from ..reading.words import simplified
from .bookings import Booking, ReadOptions, read_bookings
from .figures import Hotel
from .selection import code_of, listed, report_doubt

TOTAL_ATTRACTION = 19.0
"""The sum of a guest type's MNL weights. Bookings omit guests who left, so it is calibrated to the paper's table 4."""
PSEUDO_BOOKINGS = 8.0
LOW_FARE_CODES = ("1", "4", "6")
CRO_CHANNELS = ("CRO/Hotel",)
ROOM_NAMES = {"Special Type Room": "Two-double", "King Room": "King", "Queen Room": "Queen"}
"""The paper's names for the rooms in its data."""

_LEAD_DAYS = (28, 14, 7, 3, 1, 0)
_TYPES = [
    f"{party}, {channel}{status}"
    for party in ("single", "group")
    for channel in ("other channel", "CRO")
    for status in ("", ", VIP")
]


class FittedHotel(NamedTuple):
    hotel: Hotel
    notes: list[str]
    """What was found and what was assumed, a sentence each."""


def fit_hotel(
    path: Any,
    *,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    skip_unusable: bool = False,
    low_fare_codes: Collection[str] = LOW_FARE_CODES,
    cro_channels: Collection[str] = CRO_CHANNELS,
    vip_values: Collection[str] | None = None,
    fares: Mapping[str, Sequence[float]] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    keep_nights: bool = True,
    source: str | None = None,
) -> FittedHotel:
    """Fit two fares per room and eight guest types to a table of bookings.

    Args:
        path: A file or a DataFrame. One row per booking, or one per offer with a column that marks the purchase.
        columns: The table's name for a role in `columns.ROLES`, or "none" to do without it. A date may be
            "year+month+day", and the party size a sum such as "adults+children".
        where: Keep only the rows in which each of these columns has this value, or one in this list.
        skip_unusable: Leave out the rows that would be an error, and count them by reason.
        low_fare_codes: The rate codes that are low fares.
        cro_channels: The channels that count as the central reservation office.
        vip_values: The statuses that count as VIP. By default, numbers above 0.
        fares: (low, high) for a room, in place of the mean prices paid.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        encoding: The file's code page, if it is neither Unicode nor Windows-1252.
        keep_nights: Keep each night's sequence of guest types. Without it the hotel holds aggregates only.
        source: Credit to keep with the figures.
    """
    notes: list[str] = []
    low_fare_codes, cro_channels, vips = (
        given.split(",") if isinstance(given, str) else given
        for given in (low_fare_codes, cro_channels, vip_values or ())
    )
    skip = checks.flag("skip_unusable", skip_unusable)
    how = ReadOptions(columns or {}, where or {}, date_order, encoding, skip, vips)
    bookings = read_bookings(path, how, notes)
    rooms, room = _rooms(bookings, notes)
    coded = bool(bookings[0].rate_code)
    product = 2 * room + (_high_fares(bookings, low_fare_codes, notes) if coded else _dearer(bookings, room, notes))
    guest = _guest_types(bookings, cro_channels, notes)

    counts = np.zeros((len(_TYPES), 2 * len(rooms)))
    np.add.at(counts, (guest, product), 1.0)
    smoothed = counts + PSEUDO_BOOKINGS * counts.sum(axis=0) / counts.sum()
    notes.append(
        f"Assumed: each type's attractions sum to {TOTAL_ATTRACTION:g}, because guests who left are not recorded, "
        f"and its shares get {PSEUDO_BOOKINGS:g} extra bookings spread as the hotel's are."
    )
    nights: dict[str, list[int]] = {}
    for booking, kind in zip(bookings, guest.tolist(), strict=True):
        nights.setdefault(str(booking.check_in.date()), []).append(kind)
    sizes = list(map(len, nights.values()))
    notes.append(
        f"{len(nights)} check-in nights, {min(nights)} to {max(nights)}, of {min(sizes)} to {max(sizes)} bookings."
    )
    hotel = Hotel(
        rooms=rooms,
        room_shares=(np.bincount(room) / len(room)).tolist(),
        fares=_fares(bookings, rooms, product, fares or {}, notes).tolist(),
        attractions=(TOTAL_ATTRACTION * smoothed / smoothed.sum(axis=1, keepdims=True)).tolist(),
        types=_TYPES,
        lead_times=_lead_times(bookings, guest),
        nights=dict(sorted(nights.items())) if keep_nights else {},
        source=source
        or f"{len(bookings):,} bookings in {Path(split_options(path)[0]).name if is_path(path) else 'a table'}",
    )
    return FittedHotel(hotel, notes)


def _rooms(bookings: list[Booking], notes: list[str]) -> tuple[list[str], Ints]:
    renamed = {old.casefold(): new for old, new in ROOM_NAMES.items()}
    spelling: dict[str, str] = {}
    named = [renamed.get(b.room.casefold(), b.room) for b in bookings]
    named = [spelling.setdefault(name.casefold(), name) for name in named]
    notes += [
        f"{old} is named {new}."
        for old, new in ROOM_NAMES.items()
        if any(b.room.casefold() == old.casefold() for b in bookings)
    ]
    notes.append(f"{len(bookings):,} bookings of rooms {listed(Counter(named))}.")
    rooms = sorted(spelling.values(), key=str.casefold)
    if pair := look_alikes(rooms):
        report_doubt(notes, f"{pair[0]!r} and {pair[1]!r} are taken for two rooms. If they are one, spell them alike.")
    return rooms, np.array([rooms.index(name) for name in named])


def _high_fares(bookings: list[Booking], low_fare_codes: Collection[str], notes: list[str]) -> Ints:
    low = {code_of(str(code)) for code in low_fare_codes}
    codes = [code_of(booking.rate_code) for booking in bookings]
    lows, highs = (Counter(code for code in codes if (code in low) == side) for side in (True, False))
    if not lows or not highs:
        raise ValueError(
            f"{'every' if lows else 'no'} booking has a low-fare code ({', '.join(sorted(low))}). "
            f"Choose among the file's codes with --low-fare-codes: {listed(lows + highs)}"
        )
    notes.append(f"Low-fare codes: {listed(lows)}. High-fare codes: {listed(highs)}.")
    return np.array([code not in low for code in codes], np.int64)


def _dearer(bookings: list[Booking], room: Ints, notes: list[str]) -> Ints:
    paid, high = np.array([booking.price for booking in bookings]), np.zeros(len(room), np.int64)
    if np.isnan(paid).any():
        raise ValueError("the fares cannot be told apart without a rate code or a price. Name a column for one of them")
    for own in (room == index for index in range(room.max() + 1)):
        median = np.median(paid[own])
        high[own] = paid[own] > median if paid[own].min() == median or median < paid[own].max() else paid[own] == median
    notes.append(
        "Assumed, for want of rate codes: a price above its room's median is a high fare, and the rest are low. "
        "Where the median is the highest of several prices, that price is the high fare."
    )
    return high


def _guest_types(bookings: list[Booking], cro_channels: Collection[str], notes: list[str]) -> Ints:
    office = set(map(simplified, cro_channels))
    cro, other = (
        Counter(b.channel.upper() for b in bookings if (simplified(b.channel) in office) == side)
        for side in (True, False)
    )
    notes.append(f"Central reservation office (CRO) channels: {listed(cro)}. Other channels: {listed(other)}.")
    absent = [name for name in cro_channels if name and simplified(name) not in map(simplified, cro)]
    if absent and tuple(cro_channels) != CRO_CHANNELS:
        report_doubt(notes, f"No booking has the channel {absent[0]!r}. Check --cro-channels.")
    guest = np.array([4 * (b.party_size > 1) + 2 * (simplified(b.channel) in office) + b.vip for b in bookings])
    counts = np.bincount(guest, minlength=len(_TYPES))
    notes.append("Guest types: " + "; ".join(f"{name} ({n:,})" for name, n in zip(_TYPES, counts, strict=True)) + ".")
    return guest


def _fares(
    bookings: list[Booking], rooms: list[str], product: Ints, given: Mapping[str, Sequence[float]], notes: list[str]
) -> Floats:
    paid, sales = np.array([booking.price for booking in bookings]), np.bincount(product, minlength=2 * len(rooms))
    if np.isnan(paid).any() and len(given) < len(rooms):
        raise ValueError(f"without a price column, give --fare ROOM=LOW/HIGH for each of {', '.join(rooms)}")
    fares: Floats = (np.bincount(product, paid, len(sales)) / np.maximum(sales, 1)).reshape(-1, 2)
    for unsold in np.flatnonzero(sales == 0):
        room, side = divmod(int(unsold), 2)
        fares[room, side] = fares[room, 1 - side]
        notes.append(f"{rooms[room]} never sold at a {('low', 'high')[side]} fare: that product has no attraction.")
    fares = fares.round(2)
    for name, pair in given.items():
        index = rooms.index(checks.one_of("room", name, rooms))
        fares[index] = checks.shaped("a fare", checks.array("a fare", pair, 0, checks.MAX_REWARD), (2,), "low and high")
    for name, (low, high) in zip(rooms, fares, strict=True):
        origin = "given" if name in given else "the mean prices paid"
        warning = " The low fare is the dearer: check --low-fare-codes, or set --fare." if low > high else ""
        notes.append(f"Fares of {name}: {low:g} and {high:g} ({origin}).{warning}")
    return fares


def _lead_times(bookings: list[Booking], guest: Ints) -> list[dict[str, Any]]:
    days = np.array([(booking.check_in.date() - booking.booked.date()).days for booking in bookings])
    stretches = []
    for later, earlier in zip(_LEAD_DAYS, (np.inf, *_LEAD_DAYS), strict=False):
        inside = guest[(days >= later) & (days < earlier)]
        if len(inside):
            mix = np.bincount(inside, minlength=len(_TYPES)) / len(inside)
            stretches.append({"min_days_ahead": later, "share": len(inside) / len(guest), "mix": mix.tolist()})
    return stretches
