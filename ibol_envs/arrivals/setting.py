"""The `arrivals`, `horizon` and `order` settings: who comes, how many, and in which order."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core import checks
from ..core.contexts import ContextKind, Segments
from ..core.market import Market
from ..core.population import UNGROUPED, Population
from ..core.problem import Problem
from ..kernels.arrays import Array, Floats, Ints, Words
from ..kernels.generators import Generators, side_by_side
from ..reading.edge_lists import as_edges
from ..reading.names import Axis
from ..reading.notes import about, warn
from ..reading.segments import Listing, by_label, read_segments
from ..reading.sniffing import Expected
from ..reading.sources import is_name, is_table
from ..reading.subsets import Edges, Subsets, read_subsets
from ..reading.words import RESOURCE, SEGMENT
from .found import read_found
from .phases import Phase, draw_phases, draw_rows
from .ranked import Ranked, is_ranked, read_ranked
from .registry import ARRIVALS, Process

ORDERS = ("given", "shuffled", "sampled")


class Arrivals:
    """A validated arrival process and its horizon.

    Args:
        axis: The names of the segments (or resources), shared with other settings. By default `segment_names`.
        expected: The names and the heading that another table suggests for a list of customers' segments.

    Attributes:
        shortest, longest: The range of the horizon, inclusive.
        family: What results call the process: its name, a function's, or else "ranked" or the order of a list.
    """

    order = "given"

    def __init__(
        self,
        arrivals: Any,
        horizon: Any,
        *,
        segmented: bool,
        default_horizon: int | tuple[int, int] = 10_000,
        named: Mapping[str, Process] | None = None,
        segment_names: Sequence[str] = (),
        order: str = "given",
        axis: Axis | None = None,
        expected: Expected | None = None,
    ) -> None:
        if (found := read_found(arrivals, Arrivals)) is not None:
            arrivals = found["arrivals"]
        arrivals = read_ranked(arrivals) if is_ranked(arrivals) else arrivals
        names = {**(named or {}), **ARRIVALS}
        if is_name(arrivals):
            checks.one_of("arrivals (a name, or the path of a file)", arrivals, names)
        self.order, self._segmented = checks.one_of("order", order, ORDERS), segmented
        self._process = names.get(arrivals) if isinstance(arrivals, str) else arrivals if callable(arrivals) else None
        self.family = arrivals if isinstance(arrivals, str) and self._process else _family_of(self._process, self.order)
        self._words: Words | None = None
        self._size: int | None = None
        self._given: Array | Listing | Subsets | Edges | None = None
        self._axis = axis if callable(arrivals) and segmented and not isinstance(arrivals, Ranked) else None
        if self._process is not None:
            self._arguments = checks.leading_arguments("arrivals", self._process, ("rng", "horizon", "market"))
            self.shortest, self.longest = horizon_range(default_horizon if horizon is None else horizon)
            return
        self._axis = axis = axis or (
            Axis("segment", SEGMENT, segment_names) if segmented else Axis("resource", RESOURCE)
        )
        with about("arrivals"):
            arrivals = arrivals if segmented else as_edges(arrivals)
        if is_table(arrivals):
            with about("arrivals"):
                given = (
                    read_segments(arrivals, axis, expected or Expected()) if segmented else read_subsets(arrivals, axis)
                )
        else:
            given = _as_array(arrivals, segmented)
            if not segmented:
                axis.without_names("arrivals")
        self._given, rows = given, len(given) if isinstance(given, np.ndarray) else given.n_customers
        if order == "sampled":
            self.shortest, self.longest = horizon_range(rows if horizon is None else horizon)
        else:
            self.shortest = self.longest = checks.size("horizon", horizon, 0, checks.MAX_HORIZON, {"arrivals": rows})

    def place(self, size: int | None = None) -> int | None:
        """Turn a fixed sequence's names into positions. Returns `implied_size`; `size` is what other tables imply."""
        given, axis, self._axis = self._given, self._axis, None
        if given is None and axis and axis.names_if_any and axis.names[0].isdecimal():
            warn(f"arrivals: a function's numbers are positions, not names: 0 is {axis.names[0]!r}, and so on.")
        if given is None or axis is None:
            return self._size
        with about("arrivals"):
            if isinstance(given, Subsets | Edges):
                self._given = given = given.placed(axis, size)
                self._size = given.size
                return self._size
            if isinstance(given, Listing):
                given = given.placed(axis)
            elif self._segmented and given.size == len(given):
                given = by_label(given.ravel(), axis)
        self._given, self._size = given, _implied_size(given, self._segmented)
        return self._size

    @property
    def implied_size(self) -> int | None:
        """For a fixed sequence, its number of resources, or one more than its highest segment."""
        return self.place()

    def shares(self, n_segments: int) -> Floats | None:
        """Each segment's share of a fixed sequence."""
        self.place()
        if not isinstance(self._given, np.ndarray):
            return None
        segments = Segments(n_segments).pack("arrivals", self._given)[:, 0].astype(np.int64)
        return np.bincount(segments, minlength=n_segments) / len(segments)

    @property
    def typical_horizon(self) -> float:
        return (self.shortest + self.longest) / 2

    @property
    def certain(self) -> bool:
        return self._process is None and self.order == "given"

    def fit(self, kind: ContextKind) -> None:
        """Check the arrivals against the problem's contexts."""
        checks.product_within({"horizon": self.longest, "n_resources / 64": kind.n_words}, checks.MAX_WORDS)
        if isinstance(self._process, Ranked):
            self._process.check(kind.size, self._segmented)
        self.place()
        given, self._given = self._given, None
        if isinstance(given, Subsets):
            if given.size != kind.size:
                raise ValueError(f"arrivals has {given.size} resources, but the problem has {kind.size}")
            self._words = given.words
        elif given is not None:
            self._words = kind.pack("arrivals", given)

    @side_by_side
    def draw(self, rng: np.random.Generator, market: Market) -> Words:
        horizon = self.longest if self.shortest == self.longest else int(rng.integers(self.shortest, self.longest + 1))
        return self.customers(rng, horizon, market)

    def customers(self, rng: np.random.Generator, horizon: int, market: Market) -> Words:
        words = self._drawn(rng, horizon, market) if self._words is None else self._words
        if self.order == "given":
            return words
        return words[
            rng.permutation(len(words)) if self.order == "shuffled" else rng.integers(len(words), size=horizon)
        ]

    def draw_rows(
        self, seeds: Words, problem: Problem, truth: Floats, population: Population = UNGROUPED
    ) -> tuple[Words, Ints]:
        """What `draw` gives for generators of these seeds, padded with zeros, and the horizons."""
        process: Any = self._process
        if self.certain and self._words is not None:
            return self._words[None], np.array([self.longest])
        if self.order == "given" and getattr(getattr(process, "func", process), "steady", False) is True:
            generators, market = Generators.seeded(seeds), population.market(problem, truth[0])
            horizons = generators.integers(self.shortest, self.longest + 1)
            return draw_rows(generators.random_raw(1)[:, 0], horizons, market, process(None, 0, market)), horizons
        words = np.zeros((len(seeds), self.longest, population.grouped(problem).context_kind.n_words), np.uint64)
        horizons = np.zeros(len(seeds), np.int64)
        for row, seed in enumerate(seeds):
            drawn = self.draw(np.random.default_rng(seed), population.market(problem, truth[row].copy()))
            words[row, : len(drawn)], horizons[row] = drawn, len(drawn)
        return words, horizons

    def _drawn(self, rng: np.random.Generator, horizon: int, market: Market) -> Words:
        assert self._process is not None
        offered: tuple[Any, ...] = rng, horizon, market
        drawn = self._process(*offered[: self._arguments])
        if isinstance(drawn, list) and drawn and isinstance(drawn[0], Phase):
            return draw_phases(rng, horizon, market, drawn)
        words = market.problem.context_kind.pack("what the arrivals function returned", drawn)
        if len(words) != horizon:
            raise ValueError(f"the arrivals function returned {len(words)} customers, but horizon is {horizon}")
        return words


def _family_of(process: Any, order: str) -> str:
    if process is None:
        return f"{order} list"
    name: str = getattr(getattr(process, "func", process), "__name__", type(process).__name__.lower())
    return name.strip("_<>").replace("_", "-")


def horizon_range(horizon: Any) -> tuple[int, int]:
    if isinstance(horizon, range) and horizon.step == 1:
        horizon = (horizon.start, horizon.stop - 1)
    ends = tuple(horizon) if isinstance(horizon, tuple | list) else (horizon, horizon)
    lengths = [checks.whole("horizon", end, 1, checks.MAX_HORIZON) for end in ends]
    if len(lengths) != 2 or lengths[0] > lengths[1]:
        raise ValueError(f"horizon must be a number or a pair (shortest, longest), not {horizon!r}")
    return lengths[0], lengths[1]


def _as_array(arrivals: Any, segmented: bool) -> Array:
    """The customers as an array. Segments keep their dtype, since the numbers may be labels and not positions."""
    if segmented and isinstance(arrivals, list | tuple):
        with contextlib.suppress(ValueError):
            arrivals = np.array(arrivals)
    kept = isinstance(arrivals, np.ndarray) and arrivals.dtype.kind in "biu" + "f" * (segmented and arrivals.ndim == 1)
    contexts: Array = arrivals if kept else checks.array("arrivals", arrivals, 0, 2**53, integral=True)
    if contexts.ndim not in (1, 2) or contexts.size == 0:
        raise ValueError("arrivals must be a name, a function, a table, or an array with a row for each customer")
    if not segmented and contexts.ndim == 1:
        raise ValueError("arrivals must have a row per customer and a 0/1 column per resource, not one dimension")
    return contexts


def _implied_size(contexts: Array, segmented: bool) -> int:
    if segmented and contexts.size == len(contexts):
        if contexts.dtype.kind == "f" or contexts.min() < 0 or contexts.max() > checks.MAX_OPTIONS:
            checks.array("arrivals", contexts, 0, checks.MAX_OPTIONS, integral=True)
        return int(contexts.max()) + 1
    return int(contexts.shape[1])
