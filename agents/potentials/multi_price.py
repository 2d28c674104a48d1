"""Ma and Simchi-Levi's potential Φ for a resource with several prices, and its competitive ratio.

A resource's *ladder* is its distinct positive prices, rising. Φ has a piece for each. With one price it is that price
times Ψ. The paper defines Φ for ε = 0. So that LazyUCB can play networks, it takes the rate 1 + ε there, as Ψ does.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Floats, Ints
from ibol_envs.kernels.compiled import inline, kernel, struct


@struct
class Costs(NamedTuple):
    """A unit's cost when the fraction w is used: base + scale (e^rate(w−start) − 1), in the last piece to have started.

    Resource i has the pieces from `first[i]` up to `first[i + 1]`, and at least one.
    """

    rate: float
    first: Ints
    starts: Floats
    bases: Floats
    scales: Floats

    def cost_at(self, resource: int, w: float) -> float:
        piece, last = self.first[resource], self.first[resource + 1] - 1
        while piece < last:
            middle = (piece + last + 1) // 2
            piece, last = (middle, last) if w >= self.starts[middle] else (piece, middle - 1)
        growth = math.exp(self.rate * (w - self.starts[piece])) - 1.0
        return float(self.bases[piece] + self.scales[piece] * growth)


def single_price_costs(prices: Floats, rate: float = 1.0) -> Costs:
    """Ψ times a price for each resource."""
    zeros = np.zeros(len(prices))
    return Costs(rate, np.arange(len(prices) + 1), zeros, zeros, prices / math.expm1(rate))


def ladders_of(resources: Ints, prices: Floats, n_resources: int) -> tuple[Floats, Ints]:
    """All the ladders in a row, and where each starts, if `resources[k]` is sold at `prices[k]`.

    A resource without a positive price gets the one rung 0.
    """
    unpriced = np.flatnonzero(np.bincount(resources[prices > 0], minlength=n_resources) == 0)
    resources = np.concatenate([resources[prices > 0], unpriced])
    prices = np.concatenate([prices[prices > 0], np.zeros(len(unpriced))])
    order = np.lexsort((prices, resources))
    resources, prices, new = resources[order], prices[order], np.ones(len(order), np.bool_)
    new[1:] = (resources[1:] != resources[:-1]) | (prices[1:] != prices[:-1])
    return prices[new], np.searchsorted(resources[new], np.arange(n_resources + 1))


def ladder_costs(rungs: Floats, first: Ints, rate: float = 1.0) -> Costs:
    """Φ for each of these ladders."""
    if len(rungs) == len(first) - 1:
        return single_price_costs(rungs, rate)
    costs = Costs(rate, first, *np.zeros((3, len(rungs))))
    _solve_each(rungs, costs)
    return costs


def first_piece_ends(costs: Costs) -> Floats:
    """The fraction used at which each resource's lowest price closes. At the rate 1 it is −log(1 − F)."""
    ends, several = np.ones(len(costs.first) - 1), np.diff(costs.first) > 1
    ends[several] = costs.starts[costs.first[:-1][several] + 1]
    return ends


@kernel
def _solve_each(rungs: Floats, costs: Costs) -> None:
    for resource in range(len(costs.first) - 1):
        low, high = costs.first[resource], costs.first[resource + 1]
        if rungs[low] > 0.0:
            _solve(rungs[low:high], costs.rate, costs.starts[low:high], costs.bases[low:high], costs.scales[low:high])


@inline
def _solve(ladder: Floats, rate: float, starts: Floats, bases: Floats, scales: Floats) -> float:
    """Write one ladder's pieces. Returns the F at which α_j = −log(1 − F (1 − r_{j−1}/r_j)) sum to `rate`."""
    for j in range(1, len(ladder)):
        bases[j] = ladder[j - 1]
    # The sum is convex and rising in F, and F starts above the root, so Newton's steps fall to it.
    ratio, above = -math.expm1(-rate), 1.0
    while ratio < above:
        total, slope = 0.0, 0.0
        for j in range(len(ladder)):
            rise = (ladder[j] - bases[j]) / ladder[j]
            total, slope = total - math.log1p(-ratio * rise), slope + rise / (1.0 - ratio * rise)
        ratio, above = ratio - (total - rate) / slope, ratio
    start = 0.0
    for j in range(len(ladder)):
        alpha = -math.log1p(-above * (ladder[j] - bases[j]) / ladder[j]) if len(ladder) > 1 else rate
        starts[j], scales[j] = start / rate, (ladder[j] - bases[j]) / math.expm1(alpha)
        start += alpha
    return above


class Pieces(NamedTuple):
    """One ladder's Φ, as in `Costs`. `ratio` is the share of OPT that it guarantees in the limit of large stock."""

    ratio: float
    starts: Floats
    bases: Floats
    scales: Floats


def pieces_of(prices: Any) -> Pieces:
    """Repeated prices count once, and a price of 0 not at all."""
    given = checks.array("prices", prices, 0, checks.MAX_REWARD)
    if not given.any():
        raise ValueError("prices must include a positive one")
    ladder = np.unique(given[given > 0])
    starts, bases, scales = np.zeros((3, len(ladder)))
    return Pieces(float(_solve(ladder, 1.0, starts, bases, scales)), starts, bases, scales)


def multi_price_ratio(prices: Any) -> float:
    """F: the share of OPT that balancing guarantees with this price set, in the limit of large stock.

    >>> round(multi_price_ratio([384, 496]), 6)
    0.577008
    """
    return pieces_of(prices).ratio


def multi_price_potential(prices: Any, used: Any) -> Any:
    """Φ: the cost of a unit when the fraction `used` (a number or an array) of the stock is gone.

    >>> round(multi_price_potential([1, 2, 4], 0.5), 6)
    0.916073
    """
    pieces, w = pieces_of(prices), checks.array("used", used, 0, 1)
    piece = np.searchsorted(pieces.starts, w, side="right") - 1
    cost = np.where(
        w == 1, np.max(prices), pieces.bases[piece] + pieces.scales[piece] * np.expm1(w - pieces.starts[piece])
    )
    return cost if cost.ndim else float(cost)
