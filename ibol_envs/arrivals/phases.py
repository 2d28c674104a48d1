"""The phases in which an adversary describes a sequence of customers."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..core import checks
from ..core.contexts import ContextKind, Segments
from ..core.market import Market
from ..kernels.arrays import Floats, Ints, Words
from ..kernels.compiled import inline, kernel, lowest_bit
from ..kernels.streams import uniform_at, word_at

P = TypeVar("P")
_RATE_BITS = 16


class Phase(NamedTuple):
    """A stretch of independent customers.

    Attributes:
        share: Its length, relative to the other phases.
        rates: The chance that a customer accepts each resource, or the relative weight of each segment.
    """

    share: float
    rates: Any


def ends_of(shares: Floats, horizon: Any) -> Ints:
    """The number of customers up to the end of each phase. A column of horizons gives a row for each horizon."""
    ends: Ints = np.rint(np.cumsum(shares, -1) / shares.sum(-1, keepdims=True) * horizon).astype(np.int64)
    return ends


def steady(process: P) -> P:
    """Mark a process whose phases depend on the problem alone, so that many episodes can be drawn from one call."""
    vars(process)["steady"] = True
    return process


def draw_phases(rng: np.random.Generator, horizon: int, market: Market, phases: Sequence[Phase]) -> Words:
    """Exactly `horizon` customers, phase after phase."""
    words: Words = draw_rows(rng.bit_generator.random_raw(1), np.array([horizon]), market, phases)[0]
    return words


def draw_rows(keys: Words, horizons: Ints, market: Market, phases: Sequence[Phase]) -> Words:
    """A row of customers for each key, all from the same phases."""
    shares = checks.array("the shares of arrivals' phases", [phase.share for phase in phases], 0, 1e300)
    rates = checks.array(
        "the rates of arrivals' phases", [phase.rates for phase in phases], 0, 1e300 if market.segmented else 1
    )
    if rates.shape != (len(phases), market.size) or not shares.any():
        raise ValueError(f"arrivals' phases must each have {market.size} rates, and one must have a positive share")
    if market.segmented and not rates[shares > 0].any(axis=1).all():
        raise ValueError("every phase of arrivals must give some segment a positive rate")
    return draw_customers(keys, ends_of(shares, horizons[:, None]), rates[None], market.problem.context_kind)


def draw_customers(keys: Words, ends: Ints, rates: Floats, kind: ContextKind) -> Words:
    """A row of customers per key, padded with zeros. `rates` is keys (or 1, if shared) × phases × entries."""
    words = np.zeros((len(keys), ends.max(), kind.n_words), np.uint64)
    if isinstance(kind, Segments):
        _draw_segments(keys, ends, np.ascontiguousarray(np.cumsum(rates, axis=2)), words)
    else:
        levels = np.rint(rates * 2**_RATE_BITS).astype(np.int64, order="C")
        _draw_subsets(keys, ends, levels, np.empty(_RATE_BITS + 1, np.uint64), words)
    return words


@kernel
def _draw_segments(keys: Words, ends: Ints, totals: Floats, words: Words) -> None:
    for row in range(len(keys)):
        _segments(keys[row], ends[row], totals[row % len(totals)], words[row])


@kernel
def _draw_subsets(keys: Words, ends: Ints, levels: Ints, planes: Words, words: Words) -> None:
    for row in range(len(keys)):
        _subsets(keys[row], ends[row], levels[row % len(levels)], planes, words[row])


@inline
def _segments(key: np.uint64, ends: Ints, totals: Floats, words: Words) -> None:
    start = 0
    for phase in range(len(ends)):
        for customer in range(start, ends[phase]):
            level = uniform_at(key, customer) * totals[phase, -1]
            segment, span = 0, totals.shape[1]
            while span > 1:  # A binary search without branches.
                half = span >> 1
                segment += half * (totals[phase, segment + half - 1] <= level)
                span -= half
            words[customer, 0] = segment
        start = ends[phase]


@inline
def _subsets(key: np.uint64, ends: Ints, levels: Ints, planes: Words, words: Words) -> None:
    """Toss 64 biased coins at once.

    Going up through a rate's binary digits, a 1 ORs in a fair bit (p → (1+p)/2) and a 0 ANDs one in (p → p/2). Zeros at
    the low end change nothing, so fair coins cost one random word a customer. Rates are rounded to multiples of 2⁻¹⁶.
    """
    start, position = 0, 0
    for phase in range(len(ends)):
        for word in range(words.shape[1]):
            planes[:] = 0
            digits = np.uint64(1 << _RATE_BITS)
            for resource in range(64 * word, min(64 * word + 64, levels.shape[1])):
                digits |= np.uint64(levels[phase, resource])
                for digit in range(_RATE_BITS + 1):
                    planes[digit] |= np.uint64((levels[phase, resource] >> digit) & 1) << np.uint64(resource & 63)
            for customer in range(start, ends[phase]):
                bits = np.uint64(0)
                for digit in range(lowest_bit(digits), _RATE_BITS):
                    fair = word_at(key, position)
                    position += 1
                    bits = (bits & fair) | (planes[digit] & (bits | fair))
                words[customer, word] = bits | planes[_RATE_BITS]
        start = ends[phase]
