"""What a potential is."""

import sys
from typing import Any, ClassVar

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.forecast import Forecast
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import kernel
from ibol_envs.kernels.state import Owner

from ..core.algorithm import PotentialState
from ..core.tracker import Tracker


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
        """What a sale of each product is worth at `tracker.stock`. A user's subclass may override this."""
        tracker.call(_price_all, self.state, tracker.stock, tracker.values)
        return tracker.values.copy()

    def update(self, tracker: Tracker) -> None:
        """Called after each answer, whose products are the first `tracker.n_sold[0]` of `tracker.scratch.sold`."""
        answer = tracker.context, tracker.scratch.sold, tracker.n_sold
        tracker.call(_advance, self.state, tracker.stock, *answer, tracker.values)


def products_by_resource(problem: Problem) -> tuple[Ints, Ints]:
    """The products in the order of their resources, and where each resource's start."""
    products = np.argsort(problem.resource_of, kind="stable")
    return products, np.searchsorted(problem.resource_of[products], np.arange(problem.n_resources + 1))


def known_horizon(problem: Problem, agent: str) -> int:
    if problem.horizon is None:
        raise ValueError(f"{agent} must know the horizon: set reveal_horizon=True (--set reveal_horizon=true)")
    return problem.horizon


def known_forecast(problem: Problem, what: str, remedy: str) -> Forecast:
    if problem.forecast is None:
        raise ValueError(
            f"{what} needs known arrival probabilities, which a network has as its forecast with an airline file's "
            f"periods, with iid arrivals, or with a list that is shuffled or sampled. {remedy}"
        )
    return problem.forecast


@kernel
def _price_all(state: PotentialState, stock: Stock, values: Floats) -> None:
    state.price_all(stock, values)


@kernel
def _advance(state: PotentialState, stock: Stock, context: Words, sold: Ints, n_sold: Ints, values: Floats) -> None:
    state.advance(stock, context, sold, n_sold[0], values)
