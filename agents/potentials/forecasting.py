"""What the classical baselines share: the demand still to come, from a network's forecast."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.planning import flat_parameters
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints
from ibol_envs.kernels.compiled import struct

from .base import Potential, known_forecast, known_horizon

_REVIEWS = 20


@struct
class ToCome(NamedTuple):
    """The number of each type among the customers to come, the one at hand included.

    Attributes:
        rates, ends: The forecast's stretches of time × types, and the number of customers at each one's end.
        means, squares: For each type, the sum over those customers of its chance, and of that chance squared.
        clock: The customers so far, and the stretch that the next is in.
    """

    rates: Floats
    ends: Ints
    means: Floats
    squares: Floats
    clock: Ints

    def drop_customer(self) -> None:
        served, stretch = self.clock[0], self.clock[1]
        while stretch < len(self.ends) and served >= self.ends[stretch]:
            stretch += 1
        for kind in range(len(self.means) if stretch < len(self.ends) else 0):
            rate = self.rates[stretch, kind]
            self.means[kind] = max(self.means[kind] - rate, 0.0)
            self.squares[kind] = max(self.squares[kind] - rate * rate, 0.0)
        self.clock[0], self.clock[1] = served + 1, stretch


class Forecasting(Potential):
    """Base of potentials that plan on the demand to come. They take the oracle's estimates 20 times an episode."""

    local = False
    needs_estimates = True
    agent: ClassVar[str]
    """The built-in agent's name, for errors."""

    def to_come(self, problem: Problem) -> ToCome:
        """Call this from `build`."""
        forecast = known_forecast(problem, self.agent, "Choose another agent, such as ib-known")
        horizon = known_horizon(problem, self.agent)
        self._problem: Any = problem
        self._interval, self._next_review = -(-horizon // _REVIEWS), 0
        edges, rates = forecast.edges(horizon).astype(np.int64), np.ascontiguousarray(forecast.rates, np.float64)
        return ToCome(rates, edges[1:], np.diff(edges) @ rates, np.diff(edges) @ rates**2, np.zeros(2, np.int64))

    def take_estimates(self, chances: Floats) -> None:
        raise NotImplementedError

    def prepare(self, stock: Stock, served: int, oracle: Any) -> int:
        if served >= self._next_review:
            self._next_review = served + self._interval
            guess = flat_parameters(oracle.estimates(), self._problem.option_shape, "the oracle's estimates")
            self.take_estimates(guess)
        return self._next_review - served
