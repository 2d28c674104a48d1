"""Arrival probabilities that are public, for agents that plan with them."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats


class Forecast(NamedTuple):
    """`rates[k, x]` is the chance that a customer is of segment x, in the k-th of some equal stretches of time."""

    rates: Floats

    def edges(self, horizon: int) -> Floats:
        """The number of customers before each stretch, and then the horizon."""
        return np.rint(np.linspace(0, horizon, len(self.rates) + 1))

    def to_come(self, served: int, horizon: int) -> Floats:
        """The expected number of each segment among the customers who have yet to be served."""
        edges = np.maximum(self.edges(horizon), served)
        counts: Floats = np.diff(edges) @ self.rates
        return counts
