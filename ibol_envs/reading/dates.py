"""Dates as people and spreadsheets write them."""

import contextlib
import functools
import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from dateutil import parser

from .names import key
from .numbers import readings
from .table import Table

ORDERS = ("dmy", "mdy", "ymd")
_NUMERIC = re.compile(r"(?<![\d:])(\d{1,4})(?:[./-] ?| |年)(\d{1,2})(?:[./-] ?| |月)(\d{1,4})(?![\d:])[.日]?")
_WEEKDAY = re.compile(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_PLAUSIBLE_SPAN = timedelta(days=5 * 365)


def read_dates(
    table: Table, columns: Sequence[int], order: str | None, option: str
) -> tuple[list[list[datetime]], str]:
    """These columns' dates, and the order of day, month and year that they have ("" where it makes no difference).

    One order must fit every cell. If two do and they disagree, the error names `option`, which sets `order`.
    """
    meanings: dict[str, dict[str, datetime]] = {}
    places: dict[str, tuple[int, int]] = {}
    fitting = [order] if order else list(ORDERS)
    cells = {column: table.column(column).cells() for column in columns}
    for column in columns:
        for row, cell in enumerate(cells[column]):
            if cell in meanings:
                continue
            meanings[cell], places[cell] = meanings_of(cell), (row, column)
            if not meanings[cell]:
                raise table.error(row, column, f"{cell!r} is not a date. Write it like 2007-04-08")
            if not set(fitting) & set(meanings[cell]):
                raise table.error(
                    row, column, f"{cell!r} is not a date in the order {' or '.join(fitting)}, as others are"
                )
            fitting = [candidate for candidate in fitting if candidate in meanings[cell]]

    # With two-digit years, taking the day for the year scatters one season over decades.
    def compact(candidate: str) -> bool:
        dates = [meaning[candidate] for meaning in meanings.values()]
        return max(dates) - min(dates) < _PLAUSIBLE_SPAN

    fitting = list(filter(compact, fitting)) or fitting
    for cell, meaning in meanings.items():
        possible = {meaning[candidate].date() for candidate in fitting}
        if len(possible) > 1:
            dates = " or ".join(map(str, sorted(possible)))
            raise table.error(*places[cell], f"{cell!r} can be read as {dates}. Set {option} to {' or '.join(fitting)}")
    mattered = any(len(meaning) < len(ORDERS) or len(set(meaning.values())) > 1 for meaning in meanings.values())
    return [[meanings[cell][fitting[0]] for cell in cells[c]] for c in columns], fitting[0] if mattered else ""


def date_of(year: str, month: str, day: str) -> datetime | None:
    """The date in three cells, if they hold one. The month may be a name."""
    with contextlib.suppress(ValueError, OverflowError):
        number = parser.parserinfo().month(month.rstrip(".")) or int(key(month))
        return datetime(datetime.strptime(key(year), "%y" if len(key(year)) == 2 else "%Y").year, number, int(key(day)))
    return None


@functools.lru_cache(maxsize=16_384)
def meanings_of(cell: str) -> dict[str, datetime]:
    """The cell's date under each order that gives it one."""
    text, found = cell.lstrip("'"), {}
    numeric = _NUMERIC.search(text)
    if numeric:
        clock = _WEEKDAY.sub("", f"{text[: numeric.start()]} {text[numeric.end() :]}").strip(" ,-()").removeprefix("T")
        year_first = len(numeric[1]) == 4
        for order in ORDERS:
            parts = dict(zip("ymd" if year_first else order, numeric.groups(), strict=False))
            with contextlib.suppress(ValueError, OverflowError):
                year = datetime.strptime(parts["y"], "%y" if len(parts["y"]) == 2 else "%Y").year
                day = datetime(year, int(parts["m"]), int(parts["d"]))
                moment = parser.parse(clock, default=day, ignoretz=True) if clock else day
                if moment.date() == day.date():
                    found[order] = moment
        return found
    with contextlib.suppress(ValueError, OverflowError):
        found = dict.fromkeys(ORDERS, _unambiguous(text))
    return found


def _unambiguous(text: str) -> datetime:
    """Read 20070408, a spreadsheet's day number, Unix time, or a date with the month's name."""
    numbers = [number for number in readings(text) if number is not None]
    for number in numbers:
        if 19_000_101 <= number <= 22_001_231:
            return datetime.strptime(f"{number:.0f}", "%Y%m%d")
        if 20_000 <= number < 80_000:
            return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400))
        if 3e8 <= number < 4e9:
            return datetime(1970, 1, 1) + timedelta(seconds=number)
    # The parser fills in missing parts from its default, so two defaults expose an incomplete date.
    first, second = (
        parser.parse(text, default=datetime(year, year % 4, year % 4), ignoretz=True) for year in (2001, 2003)
    )
    if numbers or first != second:
        raise ValueError(text)
    return first
