"""What a potential is."""

import sys
from typing import Any, ClassVar, Protocol

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel
from ibol_envs.kernels.state import Owner

from ..core.tracker import Books, Tracker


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
    needs_estimates: ClassVar[bool] = False
    """Whether `prepare` asks the oracle for `estimates()`."""
    state: Any

    def build(self, problem: Problem) -> PotentialState:
        raise NotImplementedError

    def prepare(self, stock: Stock, served: int, oracle: Any) -> int:
        """Get ready for more customers, and return how many may come before this is called again."""
        return sys.maxsize

    def compiles(self, problem: Problem) -> bool:
        """Whether `for_loop` prices as `values` would."""
        return True

    def for_loop(self, stock: Stock, served: int, oracle: Any) -> tuple[PotentialState, int]:
        """The state for the compiled loop, and how many customers it may serve."""
        customers = self.prepare(stock, served, oracle)
        return self.state, customers

    def seed(self, seed: int | None) -> None:
        """Called before `reset`, for a potential that draws."""

    def reset(self, problem: Problem) -> None:
        self.state = self.build(problem)

    def values(self, tracker: Tracker) -> Floats:
        tracker.run(_price_all, self.state)
        return tracker.values.copy()

    def update(self, tracker: Tracker) -> None:
        tracker.run(_advance, self.state)


def products_by_resource(problem: Problem) -> tuple[Ints, Ints]:
    """The products in the order of their resources, and where each resource's start."""
    products = np.argsort(problem.resource_of, kind="stable")
    return products, np.searchsorted(problem.resource_of[products], np.arange(problem.n_resources + 1))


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
