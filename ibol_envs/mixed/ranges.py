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
    """The uniform numbers that determine markets. `table` has a row per market, and `take` gives its next columns.

    A reset draws its row at random, and the market adversary searches over rows. Without a table, `take` returns 0.5s,
    which gives the middle market of the ranges and counts the columns needed.

    Attributes:
        used: How many columns have been taken.
        market_wide: The columns taken singly. Each sets something for a whole market, such as its level.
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
