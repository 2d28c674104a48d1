"""The airline files of Topaloglu (2009).

Between comments that start with #, they hold: the number of periods; the number of flights, and a line
`from to capacity` for each; the number of itineraries, and a line `from to class fare` for each; and a line per period,
with its number and then `[ from to class ] probability` for each itinerary. Node 0 is the hub.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..core.stock import Usage
from ..kernels.arrays import Floats
from ..reading.encodings import as_utf8
from ..reading.files import FilePath
from ..reading.notes import note, some, warn
from ..reading.sources import content_of, is_path, start_of
from .problem import Network

NO_REQUEST = "no request"
_ROUNDING = 1e-6
_MOST_ENTRIES = 50_000_000


class Airline(NamedTuple):
    """`rates` has a row per period and a column per type. Each row sums to 1."""

    network: Network
    rates: Floats


def leg_name(origin: int, destination: int) -> str:
    return f"{origin}-{destination}"


def legs_of(origin: int, destination: int) -> list[tuple[int, int]]:
    return [(origin, destination)] if 0 in (origin, destination) else [(origin, 0), (0, destination)]


def is_airline_file(value: Any) -> bool:
    """Whether a file starts as an airline file does. A number followed by words is a table's title and header."""
    start = start_of(value) if is_path(value) else b""
    text = start.replace(b"\0", b"").decode("latin-1").lstrip("\xef\xbb\xbf\xff\xfe")
    first, second, *_ = [*filter(None, (line.partition("#")[0].strip() for line in text.splitlines())), "", ""]
    return (first.isdecimal() and not re.search(r"[^\W\d]{2}", second)) or text.startswith("# number of time periods")


class _Lines:
    def __init__(self, path: FilePath) -> None:
        self.source, self.number = str(path), 0
        self.text = as_utf8(self.source, content_of(path), None)[0].decode()
        self._lines = self._filled()

    def _filled(self) -> Iterator[str]:
        for self.number, line in enumerate(self.text.splitlines(), 1):  # noqa: B020
            if content := line.partition("#")[0].strip():
                yield content

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.source}, line {self.number}: {message}")

    def rest(self) -> str | None:
        return next(self._lines, None)

    def line(self, what: str) -> str:
        if (line := self.rest()) is None:
            raise self.error(f"the file is cut off before {what}. Fetch it again")
        return line

    def numbers(self, what: str, form: str, high: float) -> list[float]:
        """A line with a number for each word of `form`. All but the last of several are whole."""
        line = self.line(what)
        try:
            values = [float(cell) for cell in line.split()]
        except ValueError:
            values = []
        whole = all(value.is_integer() for value in values[:-1] or values)
        if len(values) != len(form.split()) or not whole or not all(0 <= value <= high for value in values):
            raise self.error(
                f"expected {what} as `{form}`, none of them negative, but found {line[:40]!r}. Mend the line or the "
                "count above it, or fetch the file again if it is cut off"
            )
        return values

    def count(self, what: str, high: int) -> int:
        (count,) = self.numbers(f"the number of {what}", "count", float("inf"))
        if not 1 <= count <= high:
            raise self.error(f"the number of {what} must be from 1 to the limit of {high:,}, not {count:,.0f}")
        return int(count)


def read_airline(path: FilePath) -> Airline:
    lines = _Lines(path)
    periods, flights = lines.count("periods", checks.MAX_HORIZON), dict[tuple[int, int], float]()
    for number in range(count := lines.count("flights", checks.MAX_RESOURCES)):
        origin, destination, seats = lines.numbers(
            f"flight {number + 1} of {count}", "from to capacity", checks.MAX_CAPACITY
        )
        if (leg := (int(origin), int(destination))) in flights:
            raise lines.error(f"flight {leg_name(*leg)} is listed twice, and so has two capacities. Keep one")
        flights[leg] = seats
    places, fares, uses = {leg: place for place, leg in enumerate(flights)}, dict[tuple[int, ...], float](), []
    for number in range(count := lines.count("itineraries", checks.MAX_OPTIONS)):
        *trip, fare = lines.numbers(f"itinerary {number + 1} of {count}", "from to class fare", checks.MAX_REWARD)
        if (itinerary := tuple(map(int, trip))) in fares:
            raise lines.error("this itinerary and class is listed twice. Keep one")
        fares[itinerary] = fare
        for leg in legs_of(*itinerary[:2]):
            if leg not in places:
                raise lines.error(
                    f"this itinerary needs flight {leg_name(*leg)}, which has no capacity. List it among the flights"
                )
            uses.append((number, places[leg]))
    checks.product_within({"periods": periods, "itineraries": count}, _MOST_ENTRIES)
    rates = _read_periods(lines, periods, list(fares))
    types = [f"{leg_name(origin, destination)} class {fare_class}" for origin, destination, fare_class in fares]
    if (idle := 1.0 - rates.sum(axis=1)).max() > _ROUNDING:
        rates, types = np.column_stack([rates, np.maximum(idle, 0.0)]), [*types, NO_REQUEST]
        note(f"a period without a request brings a customer of the type {NO_REQUEST!r}, who has no offers.")
    note(f"read as an airline file: {periods:,} periods, {len(flights):,} flights and {count:,} itineraries.")
    item, resource = np.ascontiguousarray(np.transpose(uses))
    names, usage = [leg_name(*leg) for leg in flights], Usage(item, resource, np.ones(len(item)))
    if unused := [name for place, name in enumerate(names) if place not in resource]:
        warn(f"no itinerary uses the flights {some(unused)}. A trip between two spokes goes through the hub.")
    prices, seats_by_leg = np.array(list(fares.values())), np.array(list(flights.values()))
    network = Network(types, names, types[:count], np.arange(count), prices, usage, seats_by_leg)
    return Airline(network, rates / rates.sum(axis=1, keepdims=True))


def _read_periods(lines: _Lines, periods: int, itineraries: list[tuple[int, ...]]) -> Floats:
    places, rates = {trip: place for place, trip in enumerate(itineraries)}, np.zeros((periods, len(itineraries)))
    first, most = 0, 0
    for period in range(periods):
        head, *parts = re.split(r"[\[\]]", lines.line(f"period {period + 1} of {periods}"))
        first = int(head.strip() == "1") if period == 0 else first
        if head.strip() != str(first + period):
            raise lines.error(
                f"expected period {first + period}, found {head.strip()[:20]!r}. List each once, in order"
            )
        try:
            trips = [tuple(map(int, part.split())) for part in parts[::2]]
            chances = dict(zip(trips, map(float, parts[1::2]), strict=True))
        except ValueError:
            raise lines.error(
                "expected `[ from to class ] probability` throughout. The file may be cut off: fetch it again"
            ) from None
        if unknown := [trip for trip in trips if trip not in places]:
            raise lines.error(f"{list(unknown[0])} is not among the itineraries. List it there, or drop it here")
        if len(chances) < len(trips) or not all(chance >= 0 for chance in chances.values()):
            raise lines.error("each itinerary must have one probability, of at least 0. Mend the line")
        if period + 1 == periods and (len(trips) < most or _ends_in_a_number_cut_short(lines, rates[:period], chances)):
            raise lines.error("the file is cut off in its last period. Fetch it again")
        if (total := sum(chances.values())) > 1 + _ROUNDING:
            raise lines.error(f"the probabilities of period {first + period} sum to {total:.7g}, above 1. Lower them")
        rates[period, [places[trip] for trip in trips]] = list(chances.values())
        most = len(trips) if period == 0 or len(trips) == most else 0  # 0 once the lines differ in length.
    if not lines.text[-1].isspace() and abs(rates[-1].sum() - 1) > _ROUNDING:
        warn(f"{lines.source} ends without a line break, in a period that does not sum to 1. It may be cut off.")
    if lines.rest() is not None:
        raise lines.error(f"there are more periods than the {periods:,} that the file announces. Mend that number")
    return rates


def _ends_in_a_number_cut_short(lines: _Lines, earlier: Floats, chances: dict[tuple[int, ...], float]) -> bool:
    """Whether the text ends without a line break, and every period but the last sums to 1."""
    all_full = len(earlier) > 1 and np.abs(earlier.sum(axis=1) - 1).max() <= _ROUNDING
    return bool(all_full and not lines.text[-1].isspace() and abs(sum(chances.values()) - 1) > _ROUNDING)
