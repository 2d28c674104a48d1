"""The arrival processes that every environment offers."""

import numpy as np
from numpy.random import Generator

from ..core.market import Market
from ..kernels.arrays import Ints
from .phases import Phase, ends_of, steady
from .registry import register_arrivals

_BURSTS = 20
_DRIFT_STEPS = 50
_PHASES = 4
_MOST_PHASES = 1_000


def _in_turn(segments: Ints, horizon: int, market: Market) -> list[Phase] | Ints:
    """One segment after another. Phases take memory quadratic in their number, so past a limit, list customers."""
    shares = market.usual_rates[segments]
    if len(segments) <= _MOST_PHASES:
        return [Phase(share, market.only(segment)) for share, segment in zip(shares, segments, strict=True)]
    return np.repeat(segments, np.diff(ends_of(shares, horizon), prepend=0))


@register_arrivals("iid")
@steady
def iid(rng: Generator, horizon: int, market: Market) -> list[Phase]:
    """Independent customers: a fair coin for each resource, or the usual mix of segments."""
    return [Phase(1.0, market.usual_rates)]


@register_arrivals("triangular")
def triangular(rng: Generator, horizon: int, market: Market) -> list[Phase] | Ints:
    """Ever choosier groups: each drops the least valuable resource, or segments come from broad to narrow tastes."""
    order = market.by_staying_power
    if market.segmented:
        return _in_turn(order[::-1], horizon, market)
    return [Phase(1.0, market.only(order[:kept], 1.0)) for kept in range(market.size, 0, -1)]


@register_arrivals("low-value-first")
def low_value_first(rng: Generator, horizon: int, market: Market) -> list[Phase] | Ints:
    """Groups of rising value: each adds a more valuable resource, or segments come from cheapest to richest."""
    order = market.by_value[::-1]
    if market.segmented:
        return _in_turn(order, horizon, market)
    return [Phase(1.0, market.only(order[:rank]) + market.only(order[rank], 1.0)) for rank in range(market.size)]


@register_arrivals("bursts")
def bursts(rng: Generator, horizon: int, market: Market) -> list[Phase]:
    """Twenty bursts of random length, each dominated by a random third of the resources, or by one segment."""
    phases = []
    for share in rng.exponential(size=_BURSTS):
        if market.segmented:
            usual = market.usual_rates / market.usual_rates.sum()
            rates = 0.1 * usual + market.only(rng.choice(market.size, p=usual), 0.9)
        else:
            rates = 0.05 + market.only(rng.permutation(market.size)[: -(-market.size // 3)], 0.85)
        phases.append(Phase(share, rates))
    return phases


@register_arrivals("drift")
def drift(rng: Generator, horizon: int, market: Market) -> list[Phase]:
    """Popularity slides from a random ranking of the resources or segments to its reverse."""
    first = rng.permutation(np.linspace(0.05, 1.95, market.size))
    slide = np.linspace(first, 2.0 - first, _DRIFT_STEPS)
    return [Phase(1.0, market.usual_rates * factors) for factors in slide]


@register_arrivals("phases")
def shrinking_phases(rng: Generator, horizon: int, market: Market) -> list[Phase]:
    """Four phases. After each, a quarter of the market leaves: the least valuable resources, or the broadest tastes."""
    order = market.by_staying_power
    order = order[market.usual_rates[order] > 0]
    return [Phase(1.0, market.only(order[: -(-len(order) * left // _PHASES)])) for left in range(_PHASES, 0, -1)]
