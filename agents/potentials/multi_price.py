"""Ma and Simchi-Levi's potential Φ for a resource with several prices, and its competitive ratio."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ibol_envs.core import checks
from ibol_envs.kernels.arrays import Floats


class Pieces(NamedTuple):
    """From `starts[j]` on, Φ(w) = bases[j] + scales[j] (exp(w − starts[j]) − 1)."""

    ratio: float
    starts: Floats
    bases: Floats
    scales: Floats


def pieces_of(prices: Any) -> Pieces:
    """Repeated prices count once, and a price of 0 not at all."""
    ladder = checks.array("prices", prices, 0, checks.MAX_REWARD)
    if not ladder.any():
        raise ValueError("prices must include a positive one")
    return ladder_pieces(ladder.ravel())


def ladder_pieces(ladder: Floats) -> Pieces:
    """The same for prices that have been checked."""
    return _solve(tuple(sorted(set(ladder.tolist()) - {0.0})))


@functools.lru_cache(maxsize=1024)
def _solve(ladder: tuple[float, ...]) -> Pieces:
    prices = np.array(ladder)
    below = np.r_[0.0, prices[:-1]]

    def lengths(ratio: float) -> Floats:
        alphas: Floats = -np.log1p(-ratio * (1.0 - below / prices))
        return alphas

    ratio = 1.0 - 1.0 / math.e
    if len(prices) > 1:
        from scipy.optimize import brentq

        ratio = float(brentq(lambda guess: float(lengths(guess).sum()) - 1.0, 0.0, 0.64, xtol=1e-15))
    alphas = lengths(ratio)
    return Pieces(ratio, np.cumsum(alphas) - alphas, below, (prices - below) / np.expm1(alphas))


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
