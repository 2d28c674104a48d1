"""The ranges from which markets are drawn, and the uniform numbers that choose a market within them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..kernels.arrays import Floats


class Span(NamedTuple):
    low: float
    high: float

    def even(self, uniforms: Floats) -> Floats:
        return self.low + (self.high - self.low) * uniforms

    def logarithmic(self, uniforms: Floats) -> Floats:
        spread: Floats = self.low * np.exp(math.log(self.high / self.low) * uniforms)
        return spread


def span(name: str, setting: Any, low: float, high: float) -> Span:
    ends = checks.array(name, setting, low, high)
    if ends.shape not in ((), (2,)) or ends.flat[0] > ends.flat[-1]:
        raise ValueError(f"{name} must be a number or a pair with the lower end first, not {setting!r:.60}")
    return Span(float(ends.flat[0]), float(ends.flat[-1]))


class Uniforms:
    """Hands out the columns of a table of uniform numbers, which has a row for each market.

    A reset draws the row at random, and the market adversary searches for it. Without a table, it only counts.

    Attributes:
        market_wide: The columns that bear on a whole market, and not on one entry of it.
    """

    def __init__(self, table: Floats | None) -> None:
        self._table, self.used = table, 0
        self.market_wide: list[int] = []

    def take(self, *shape: int) -> Floats:
        start, size = self.used, math.prod(shape)
        self.used += size
        self.market_wide += [start] * (size == 1)
        return (
            np.full((1, *shape), 0.5) if self._table is None else self._table[:, start : self.used].reshape(-1, *shape)
        )
