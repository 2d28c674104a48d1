"""Turns observations, actions and outcomes into the arrays that kernels take."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.contexts import ContextKind
from ibol_envs.core.model_check import check_model
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, fraction_left, meet
from ibol_envs.kernels.arrays import Floats, Ints, Observation, Singles, Words
from ibol_envs.kernels.compiled import Kernel, kernel
from ibol_envs.kernels.state import Owner, derived


class Books(NamedTuple):
    """A tracker's arrays, as kernels take them."""

    rules: Rules
    context: Words
    stock: Stock
    values: Floats
    scratch: Scratch
    served: Ints
    n_sold: Ints


class Tracker(Owner):
    """Follows an episode from the agent's side.

    It counts the units used, because a float32 fraction cannot tell them apart in a large stock. When an observation
    disagrees with the count, as after a cancellation in a live system, the observation wins.
    """

    def __init__(self, problem: Problem) -> None:
        check_model(problem)
        self.problem, self.rules, self.values = problem, problem.rules, np.zeros(problem.n_products)
        self.context, self.stock, self.scratch = problem.new_context(), problem.new_stock(), problem.new_scratch()
        self.served = np.zeros(1, np.int64)
        self.n_sold = np.zeros(1, np.int64)
        self._features = np.zeros(problem.context_kind.n_features, np.float32)
        self._inventory = np.zeros(problem.n_resources, np.float32)

    @derived
    def books(self) -> Books:
        return Books(*(getattr(self, name) for name in Books._fields))

    @derived
    def _bound(self) -> dict[Any, tuple[tuple[Any, ...], Callable[[], Any]]]:
        return {}

    def run(self, function: Kernel[..., Any], *states: Any) -> Any:
        """Call `function(*states, books)`. It stays bound for as long as it is given the same states."""
        bound = self._bound.get(function)
        if bound is None or not all(map(operator.is_, states, bound[0])):
            bound = self._bound[function] = states, function.bind(*states, self.books)
        return bound[1]()

    def read(self, observation: Observation) -> None:
        field = self.problem.layout.field
        self._features[:], self._inventory[:] = field(observation, "context"), field(observation, "inventory")
        if not self.run(_read, self.problem.context_kind, self._features, self._inventory):
            raise ValueError("the observation's inventory must be the fraction left of each resource, from 0 to 1")

    def record(self, observation: Observation, action: Any, outcome: Any) -> None:
        """Count a customer, and leave the action and the products accepted in `scratch`."""
        self.read(observation)
        self.problem.encode(action, self.scratch.action)
        draws = np.asarray(outcome)
        if draws.shape != self.scratch.sold.shape or not set(draws.tolist()) <= {0, 1}:
            raise ValueError(f"outcome must be 0 or 1 for each of {self.problem.n_products} products, not {outcome!r}")
        (accepted,) = draws.nonzero()
        self.scratch.sold[: len(accepted)], self.n_sold[0] = accepted, len(accepted)
        self.served[0] += 1


@kernel
def _read(kind: ContextKind, features: Singles, inventory: Singles, books: Books) -> bool:
    stock = books.stock
    kind.parse(features, books.context)
    if meet(stock, books.context):
        books.values[:] = 0.0
    for resource in range(len(inventory)):
        left, capacity = np.float64(inventory[resource]), stock.capacities[resource]
        if not 0.0 <= left <= 1.0:
            return False
        if fraction_left(stock, resource) != inventory[resource]:
            stock.used[resource] = capacity - min(capacity, max(int(left > 0.0), int(left * capacity + 0.5)))
    return True
