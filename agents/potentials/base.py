"""What a potential is. A plain function Ψ(fraction used) is wrapped into one."""

import math
import sys
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel
from ibol_envs.kernels.state import Owner

from ..tracker import Books, Tracker
from .offer_curve import offer_curve


class PotentialState(Protocol):
    """The `@struct` inside a compiled potential. A sold-out product is always worth 0."""

    def price_all(self, stock: Stock, values: Floats) -> None:
        """Write every product's value."""

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        """Bring `values` up to date after a customer, whose purchases have left `stock`."""


class Potential(Owner):
    """Base of the built-in potentials. A subclass builds its `PotentialState`, which both loops then run."""

    epsilon = 0.0
    """The ε of the auxiliary problem in which this agent's regret is measured."""
    local: ClassVar[bool] = True
    """Whether a customer changes only the values of the resources sold. Oracles' fast paths rely on it."""
    state: Any

    def build(self, problem: Problem) -> PotentialState:
        raise NotImplementedError

    def prepare(self, stock: Stock, served: int, oracle: Any) -> int:
        """Get ready for more customers, and return how many may come before this is called again."""
        return sys.maxsize

    def seed(self, seed: int | None) -> None:
        """Called before `reset`, for a potential that draws."""

    def reset(self, problem: Problem) -> None:
        self.state = self.build(problem)

    def values(self, tracker: Tracker) -> Floats:
        tracker.run(_price_all, self.state)
        return tracker.values.copy()

    def update(self, tracker: Tracker) -> None:
        tracker.run(_advance, self.state)


class FunctionPotential(Potential):
    """A sale is worth its price times 1 − Ψ(w), for a user's Ψ of the fraction w used. It runs step by step.

    In a network, Ψ takes the place of the paper's in `Balancing`'s formula.
    """

    def __init__(self, psi: Callable[[float], float]) -> None:
        self.psi = psi

    def reset(self, problem: Problem) -> None:
        self._used, self._discounts = np.full(problem.n_resources, -1), np.zeros(problem.n_resources)
        self._top = problem.top_rewards
        self.state = None if problem.sells_units else offer_curve(problem, problem.rewards, 1.0, self._top)

    def values(self, tracker: Tracker) -> Floats:
        stock = tracker.stock
        for resource in np.flatnonzero(stock.used != self._used):
            used, capacity = stock.used[resource], stock.capacities[resource]
            penalty = float(self.psi(used / capacity)) if used < capacity else 1.0
            if not math.isfinite(penalty):
                raise ValueError(f"the potential must be a finite number, but gave {penalty} at {used / capacity:g}")
            self._used[resource], self._discounts[resource] = used, 1.0 - penalty
        if self.state is None:
            return stock.rewards * self._discounts[stock.resource_of]
        self.state.costs[:], self.state.costed_at[:] = self._top * (1.0 - self._discounts), stock.used
        return super().values(tracker)

    def update(self, tracker: Tracker) -> None:
        pass


def known_horizon(problem: Problem, agent: str) -> int:
    if problem.horizon is None:
        raise ValueError(f"{agent} must know the horizon: set reveal_horizon=True (--set reveal_horizon=true)")
    return problem.horizon


@kernel
def _price_all(state: PotentialState, books: Books) -> None:
    state.price_all(books.stock, books.values)


@kernel
def _advance(state: PotentialState, books: Books) -> None:
    state.advance(books.stock, books.context, books.scratch.sold, books.n_sold[0], books.values)
