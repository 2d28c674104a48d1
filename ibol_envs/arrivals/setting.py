"""The `arrivals` and `horizon` settings: a name, a function, an array or a file, and how many customers come."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core import checks
from ..core.contexts import ContextKind
from ..core.market import Market
from ..kernels.arrays import Array, Words
from ..reading.files import FilePath
from ..reading.headers import names_labels
from ..reading.numbers import is_number
from ..reading.settings import is_name, is_path
from ..reading.table import Table, read_table
from .phases import Phase, draw_phases
from .registry import ARRIVALS, Process

_SEGMENT_COLUMNS = ("segment", "type", "context")


class Arrivals:
    """A validated arrival process and its horizon.

    Attributes:
        shortest, longest: The range of the horizon, inclusive.
        implied_size: For a fixed sequence, its number of resources, or one more than its highest segment.
    """

    def __init__(
        self,
        arrivals: Any,
        horizon: Any,
        *,
        segmented: bool,
        default_horizon: int = 10_000,
        named: Mapping[str, Process] | None = None,
        segment_names: Sequence[str] = (),
    ) -> None:
        names = {**(named or {}), **ARRIVALS}
        if is_name(arrivals):
            checks.one_of("arrivals (a name, or the path of a file)", arrivals, names)
        self._process = names.get(arrivals) if isinstance(arrivals, str) else arrivals if callable(arrivals) else None
        self._contexts: Array | None = None
        self._words: Words | None = None
        self.implied_size: int | None = None
        if self._process is not None:
            self._arguments = checks.leading_arguments("arrivals", self._process, ("rng", "horizon", "market"))
            self.shortest, self.longest = _horizon_range(default_horizon if horizon is None else horizon)
            return
        self._contexts = read_arrivals(arrivals, segmented, segment_names) if is_path(arrivals) else _as_array(arrivals)
        self.implied_size = _implied_size(self._contexts, segmented)
        customers = {"arrivals": len(self._contexts)}
        self.shortest = self.longest = checks.size("horizon", horizon, 0, checks.MAX_HORIZON, customers)

    @property
    def typical_horizon(self) -> float:
        return (self.shortest + self.longest) / 2

    @property
    def certain(self) -> bool:
        return self._process is None

    def fit(self, kind: ContextKind) -> None:
        """Check the arrivals against the problem's contexts."""
        checks.product_within({"horizon": self.longest, "n_resources / 64": kind.n_words}, checks.MAX_WORDS)
        if self._contexts is not None:
            self._words, self._contexts = kind.pack("arrivals", self._contexts), None

    def draw(self, rng: np.random.Generator, market: Market) -> Words:
        if self._words is not None:
            return self._words
        assert self._process is not None
        horizon = self.longest if self.shortest == self.longest else int(rng.integers(self.shortest, self.longest + 1))
        offered: tuple[Any, ...] = rng, horizon, market
        drawn = self._process(*offered[: self._arguments])
        if isinstance(drawn, list) and drawn and isinstance(drawn[0], Phase):
            return draw_phases(rng, horizon, market, drawn)
        words = market.problem.context_kind.pack("what the arrivals function returned", drawn)
        if len(words) != horizon:
            raise ValueError(f"the arrivals function returned {len(words)} customers, but horizon is {horizon}")
        return words


def _horizon_range(horizon: Any) -> tuple[int, int]:
    if isinstance(horizon, range) and horizon.step == 1:
        horizon = (horizon.start, horizon.stop - 1)
    ends = tuple(horizon) if isinstance(horizon, tuple | list) else (horizon, horizon)
    lengths = [checks.whole("horizon", end, 1, checks.MAX_HORIZON) for end in ends]
    if len(lengths) != 2 or lengths[0] > lengths[1]:
        raise ValueError(f"horizon must be a number or a pair (shortest, longest), not {horizon!r}")
    return lengths[0], lengths[1]


def _as_array(arrivals: Any) -> Array:
    compact = isinstance(arrivals, np.ndarray) and arrivals.dtype.kind in "biu"
    contexts: Array = arrivals if compact else checks.array("arrivals", arrivals, 0, checks.MAX_OPTIONS, integral=True)
    if contexts.ndim not in (1, 2) or contexts.size == 0:
        raise ValueError("arrivals must be a name, a function, a file, or an array with a row for each customer")
    return contexts


def _implied_size(contexts: Array, segmented: bool) -> int:
    if not segmented and contexts.ndim == 1:
        raise ValueError("arrivals must have a row per customer and a 0/1 column per resource, not one dimension")
    if segmented and (contexts.ndim == 1 or contexts.shape[1] == 1):
        return int(checks.array("arrivals", contexts, 0, checks.MAX_OPTIONS, integral=True).max()) + 1
    return int(contexts.shape[1])


def read_arrivals(path: FilePath, segmented: bool, segment_names: Sequence[str]) -> Array:
    """A file's customers: rows of 0s and 1s, or segment numbers."""
    try:
        table = read_table(path, expected=_SEGMENT_COLUMNS if segmented else ())
        if segmented:
            return _segments(table, segment_names)
        if table.find("segment") is not None:
            raise ValueError(f"{path} has a segment column, but this environment needs a 0/1 column per resource")
        return np.hstack([table.numbers([column], 0, 1, integral=True) > 0 for column in table.value_columns(1)])
    except ValueError as error:
        raise ValueError(f"arrivals: {error}") from None


def _segments(table: Table, names: Sequence[str]) -> Array:
    """Named segments take their place among `names`, or without those are numbered alphabetically."""
    headed = table.find(*_SEGMENT_COLUMNS)
    column = table.width - 1 if headed is None else headed
    labels = [cell.casefold() for cell in table.column(column)]
    distinct = set(labels)
    # F, N, T and Y would be numbers on their own.
    named = not all(map(is_number, distinct)) and all(x.isalpha() or (x and not is_number(x)) for x in distinct)
    if headed is None:
        heading = table.header.cells[column] if table.header else "x"
        if named or len(table.value_columns(1)) > 1 or names_labels(heading) or heading[:1].isdigit():
            raise table.error(0, column, "it is not clear where the segments are. Head their column 'segment'")
    if not named:
        return table.numbers([column], 0, checks.MAX_OPTIONS, integral=True)[:, 0]
    places = {name.casefold(): place for place, name in enumerate(names or sorted(distinct))}
    for row, label in enumerate(labels):
        if label not in places:
            raise table.error(row, column, f"unknown segment {label!r}. Valid: {'; '.join(names)}")
    return np.array([places[label] for label in labels])
