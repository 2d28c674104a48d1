"""Names of resources and segments, and the joining of tables by them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from ..kernels.arrays import Ints
from .notes import about, note, some, warn
from .words import Vocabulary


def key(name: str) -> str:
    """The form in which names are compared: without case, extra spaces, or a spreadsheet's padding (7.0, 00:00:00)."""
    if not name.isascii():
        name = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    text = " ".join(name.lower().split())
    if text.endswith(":00"):
        return re.sub(r"(?<=\d-\d\d)[ t]00:00(:00)?$|(?<=\d:\d\d):00$", "", text)
    whole = re.fullmatch(r"(\d+)(\.0+|,00?)", text) if text.endswith("0") else None
    return whole[1] if whole else text


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    return any(all(key(cell) == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


def in_order(names: Iterable[str]) -> list[str]:
    """Names sorted as numbers if all of them are, and else alphabetically."""
    listed = sorted(names, key=key)
    return sorted(listed, key=lambda name: int(key(name))) if all(key(n).isdecimal() for n in listed) else listed


def is_count(names: Sequence[str]) -> bool:
    """Whether the names would count up once sorted."""
    return all(key(name).isdecimal() for name in names) and counts_up(in_order(names))


def counted(names: Sequence[str]) -> tuple[list[str], list[int]]:
    """The names, sorted if they are 0, 1, … or 1, 2, … in any order, and the original position of each."""
    order = list(range(len(names)))
    if is_count(names):
        order.sort(key=lambda place: int(key(names[place])))
    return [names[place] for place in order], order


class BareNumbers(list[str]):
    """A frame's unnamed integer labels. They may be real labels, or only row numbers left over from sorting."""


class Names:
    """The labels of one table's rows or columns. `source` says which table."""

    def __init__(self, source: str, names: Sequence[str]) -> None:
        self.source, self.names, self.may_be_left_over = source, list(names), isinstance(names, BareNumbers)
        self.places = {key(name): place for place, name in enumerate(names)}
        # Spreadsheets also drop the zeros of 007, which is then 7 unless the table has both.
        codes = {text.lstrip("0") or "0": place for text, place in self.places.items() if text.isdecimal()}
        self._codes = codes if len(codes) == sum(map(str.isdecimal, self.places)) else {}

    def find(self, name: str) -> int:
        """A name's position, or -1."""
        text = key(name)
        return self.places.get(text, self._codes.get(text.lstrip("0") or "0", -1) if text.isdecimal() else -1)

    def find_all(self, names: Sequence[str]) -> Ints:
        """Each name's position, or -1. Warns if two names, such as `7` and `007`, have the same position."""
        places, first = list(map(self.find, names)), dict[int, str]()
        for name, place in zip(names, places, strict=True):
            if place >= 0 and first.setdefault(place, name) != name:
                warn(
                    f"{first[place]!r} and {name!r} are both taken for {self.names[place]!r} of {self.source}. If they "
                    "are two, list both there. If not, spell them alike."
                )
                break
        return np.array(places, np.int64)

    def shares(self, names: Iterable[str]) -> bool:
        return any(self.find(name) >= 0 for name in names)

    def check_distinct(self, noun: str) -> None:
        for place, name in enumerate(self.names if len(self.places) < len(self.names) else ()):
            if (last := self.places[key(name)]) != place:
                raise ValueError(
                    f"the {noun} {name!r} is listed twice, the second time as {self.names[last]!r}. Keep one"
                )

    def lacks(self, noun: str, name: str, among: Sequence[str] = ()) -> str:
        """The error text for a name that is not here, with its nearest match, from `among` if that is given."""
        choices = {key(choice): choice for choice in (among or self.names)[:20_000]}
        nearest = choices[difflib.get_close_matches(key(name), choices, n=1, cutoff=0.0)[0]]
        return f"the {noun} {name!r} is not in {self.source}, where the nearest is {nearest!r}"


class Axis:
    """The resources, the segments or the arms of a problem. The first table that names them sets their order.

    Attributes:
        words: The headings that a column of these names may have.
        labels: Alternative lists of names, such as codes and titles, all in the axis's order. Users see the first.
        listed: The `key` of each name in the list of customers, which gets positions only once the tables are read.
        heading: That list's heading.
        across: The other axis of the table of probabilities.
        strict: Whether numbers may stand for positions only in an array, and only if no name is a number.
    """

    def __init__(self, noun: str, words: Vocabulary, names: Sequence[str] = (), source: str = "the settings") -> None:
        self.noun, self.words = noun, words
        self.labels = [Names(source, names)] if names else []
        self.listed: set[str] = set()
        self.heading = ""
        self.across: Axis | None = None
        self.strict = False
        self._unnamed: list[str] = []
        self._numbered = self._out_of_order = False

    @property
    def names(self) -> list[str]:
        return self.labels[0].names if self.labels else []

    @property
    def names_if_any(self) -> list[str] | None:
        """The names to show, or None if there are none or they are just 0, 1, 2, …"""
        names = self.names
        return None if not names or (key(names[0]) == "0" and counts_up(names)) else names

    @property
    def implied(self) -> dict[str, int]:
        """`{setting: size}` for the setting that first named the entries. Empty if none has."""
        return {labels.source: len(labels.names) for labels in self.labels[:1]}

    @property
    def known(self) -> frozenset[str]:
        return frozenset(self.listed.union(*(labels.places for labels in self.labels)))

    @property
    def in_arrivals(self) -> set[str]:
        """The keys of the names that customers bear or accept."""
        return self.listed.union(*(labels.places for labels in self.labels if labels.source == "arrivals"))

    @property
    def sharing_numbers(self) -> bool:
        """Whether numbers are among its names."""
        return any(re.fullmatch(r"-?\d+(\.\d+)?", name) for labels in self.labels for name in labels.places)

    def sharing(self, names: Sequence[str]) -> Names | None:
        return next((labels for labels in self.labels if labels.shares(names)), None)

    def join(self, source: str, choices: Sequence[Sequence[str]], *, numbered: bool = False) -> Ints | slice:
        """The order in which to take a table's entries. `choices` are its columns of labels, the likeliest first."""
        if not choices:
            self.without_names(source, numbered=numbered)
            return slice(None)
        tables = [Names(source, names) for names in choices]
        own, other = next(((t, o) for t in tables if (o := self.sharing(t.names))), (tables[0], None))
        if other is None:
            own = next((table for table in tables if not self.listed.isdisjoint(table.places)), own)
        own.check_distinct(self.noun)
        order = self._by_position(own) if other is None else self._by_name(own, other)
        for table in [own] * (other is None) + [table for table in tables if table is not own]:
            if len(table.places) == len(table.names):
                self.labels.append(Names(source, [table.names[place] for place in order]))
        self._report_positions()
        return np.array(order)

    def without_names(self, source: str, *, numbered: bool = False) -> None:
        """Record that the setting `source` has no names, and so goes by position.

        `numbered` says that it is a frame with the default 0, 1, …, to which later frames' numbers are then aligned.
        """
        self._unnamed.append(source)
        self._numbered |= numbered
        self._report_positions()

    def _report_positions(self) -> None:
        while self.labels and self._unnamed:
            fact = f"it has no names, so its {self.noun}s are taken for {some(self.names, 3)}."
            doubt = f"They are numbered out of order in {self.labels[0].source}. If wrong, name them in both."
            with about(self._unnamed.pop(0)):
                if self._out_of_order:
                    warn(f"{fact} {doubt}")
                else:
                    note(fact)

    def _by_name(self, own: Names, other: Names) -> list[int]:
        order: list[int] = own.find_all(other.names).tolist()
        taken = set(order)
        extra = [name for place, name in enumerate(own.names) if place not in taken]
        missing = [name for name, place in zip(other.names, order, strict=True) if place < 0]
        if extra or missing:
            faults = [other.lacks(self.noun, name, missing) for name in extra[:1]]
            faults += [own.lacks(self.noun, name, extra) for name in missing[:1]]
            raise ValueError(f"{'; '.join(faults)}. Give both the same {self.noun}s")
        note(f"joined to {other.source} by the names of the {self.noun}s.")
        return order

    def _by_position(self, own: Names) -> list[int]:
        by_number, given = counted(own.names)[1], list(range(len(own.names)))
        order = given if own.may_be_left_over and not self._numbered else by_number
        if not self.labels:
            self._out_of_order = by_number != given
            return order
        first = self.labels[0]
        if not is_count(own.names) and self.across and (crossed := self.across.sharing(own.names)):
            raise ValueError(
                f"its names ({some(own.names, 3)}) are {self.across.noun}s in {crossed.source}, but must be "
                f"{self.noun}s. Swap the rows and columns of {crossed.source}"
            )
        if len(order) != len(first.names):
            raise ValueError(
                f"it has {len(order):,} {self.noun}s and {first.source} has {len(first.names):,}: "
                f"{first.lacks(self.noun, own.names[0])}. Give both the same {self.noun}s"
            )
        warn(
            f"it shares no name with {first.source}, so its {self.noun}s go by position: "
            f"{own.names[order[0]]!r} is taken for {first.names[0]!r}, and so on."
        )
        return order
