"""Recommendation's LP where segments × products are too many to hand to a solver.

A solution makes about as many offers as there are segments and products together. So the LP is solved over a few
offers for each of them, and the offers that would gain at its prices are added, until there are none. The first few
come from prices that are nearly right, found by alternately balancing a softened LP's rows and columns.
"""

import numpy as np

from ..core.lp import FluidLP, Optimum, shrinkage, solve_packing
from ..kernels.arrays import Flags, Floats

_EACH, _GAP, _SLACK = 6, 1e-10, 1e-9
_SOFTNESS, _ROUNDS = 0.3 * 0.5 ** np.arange(10), 12


def solve_large(lp: FluidLP, chances: Floats) -> Optimum | None:
    """`chances` has a row for each of the LP's contexts. None if the answer is not exact."""
    from scipy import sparse

    (m, n), gains = chances.shape, chances * lp.rewards
    with np.errstate(over="ignore"):
        room = np.divide(lp.capacities, chances, out=np.zeros((m, n)), where=chances > 0)
    most, sizes = np.minimum(lp.counts[:, None], room), np.r_[lp.capacities, lp.counts]
    live, sizes[sizes == 0] = most * gains > 0, 1.0
    if not live.any():
        return None
    margins = chances * (lp.rewards - _rough_prices(lp, chances))
    # Without noise, segments that are alike would all be given the same few products.
    noise = np.random.default_rng(0).gumbel(size=(m, n))
    scores = margins - np.maximum(margins.max(axis=1, keepdims=True), 0.0) + _SOFTNESS[-1] * gains.max() * noise
    chosen = _leading(np.where(live, scores, -np.inf), 2 * _EACH) & live
    while True:
        segment, product = np.nonzero(chosen)
        # As in `core.columns`, a variable's unit is the most of it that can be of use, and a row's is its limit.
        takes, units, offers = chances[chosen], most[chosen], np.arange(len(segment))
        rows = np.r_[product, n + segment]
        matrix = sparse.csc_array(
            (np.r_[takes * units, units] / sizes[rows], (rows, np.r_[offers, offers])), (n + m, len(offers))
        )
        shares, prices = solve_packing(gains[chosen] * units, matrix, np.ones(n + m), _SLACK, interior=True)
        made, prices = np.maximum(shares, 0.0) * units, prices / sizes
        made *= shrinkage(np.bincount(segment, made, m).astype(np.float64), lp.counts)[segment]
        sold = lp.within_stock(np.bincount(product, made * takes, n).astype(np.float64))
        best = lp.solution(sold, np.where(lp.capacities > 0, prices[:n], np.inf))
        excess = chances * (lp.rewards - best.bid_prices) - prices[n:, None]
        gaining = (excess > 0) & live & ~chosen
        more = _leading(np.where(gaining, excess * np.exp(0.1 * noise), 0.0), _EACH) & gaining
        if not more.any() or lp.bound(best.bid_prices) <= best.value * (1.0 + _GAP):
            return best if lp.is_exact(best, sold) else None
        chosen |= more


def _leading(scores: Floats, count: int) -> Flags:
    """The highest few of each row, and of each column."""
    marked = np.zeros(scores.shape, np.bool_)
    for axis, size in enumerate(scores.shape):
        top = np.argpartition(-scores, min(count, size) - 1, axis).take(range(min(count, size)), axis)
        np.put_along_axis(marked, top, True, axis)
    return marked


def _rough_prices(lp: FluidLP, chances: Floats) -> Floats:
    """Customers choose by a softmax of the margins, and each price takes a Newton step towards selling its stock."""
    prices, scale = np.zeros(len(lp.rewards)), float((chances * lp.rewards).max())
    for softness in np.repeat(scale * _SOFTNESS, _ROUNDS):
        logits = chances * ((lp.rewards - prices) / softness)
        top = np.maximum(logits.max(axis=1, keepdims=True), 0.0)
        weights = np.exp(np.maximum(logits - top, -200.0))
        sales = weights * chances * (lp.counts[:, None] / (weights.sum(axis=1, keepdims=True) + np.exp(-top)))
        sold, slope = sales.sum(axis=0) + 1e-300, (sales * chances).sum(axis=0) + 1e-300
        step = softness * sold / slope * (np.log(sold) - np.log(lp.capacities + 1e-300))
        prices = np.clip(prices + step, 0.0, lp.rewards)
    return prices
