"""Turns observations, actions and outcomes into the arrays that kernels take."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.contexts import ContextKind
from ibol_envs.core.model_check import check_model
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, fraction_left, meet, on_offer
from ibol_envs.kernels.arrays import Floats, Ints, Observation, Singles, Words
from ibol_envs.kernels.compiled import Kernel, inline, kernel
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


class Seen(NamedTuple):
    """The latest observation and outcome."""

    kind: ContextKind
    features: Singles
    inventory: Singles
    outcome: Floats


BAD_INVENTORY, BAD_OUTCOME = 1, 2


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
        features, inventory = (np.zeros(n, np.float32) for n in (problem.context_kind.n_features, problem.n_resources))
        self.seen = Seen(problem.context_kind, features, inventory, np.zeros(problem.n_products))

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

    def see(self, observation: Observation) -> None:
        """Copy an observation to `seen`, for `take_observation`."""
        _, features, inventory, _ = self.seen
        if type(observation) is dict:  # The usual case, spared the checks of `field`.
            shown, left = observation.get("context"), observation.get("inventory")
            if (
                isinstance(shown, np.ndarray)
                and isinstance(left, np.ndarray)
                and (shown.shape, left.shape) == self._shapes
            ):
                features[...], inventory[...] = shown, left
                return
        field = self.problem.layout.field
        features[:], inventory[:] = field(observation, "context"), field(observation, "inventory")

    def see_step(self, observation: Observation, action: Any, outcome: Any) -> None:
        """The same for `take_step`."""
        self.see(observation)
        self.problem.encode(action, self.scratch.action)
        draws, kept = np.asarray(outcome), self.seen.outcome
        if draws.shape != kept.shape or not (draws.dtype.kind in "biuf" or set(draws.tolist()) <= {0, 1}):
            self.refuse(BAD_OUTCOME, outcome)
        kept[...] = draws

    def refuse(self, fault: int, outcome: Any = None) -> NoReturn:
        if fault == BAD_INVENTORY:
            raise ValueError("the observation's inventory must be the fraction left of each resource, from 0 to 1")
        raise ValueError(f"outcome must be 0 or 1 for each of {self.problem.n_products} products, not {outcome!r}")

    def read(self, observation: Observation) -> None:
        self.see(observation)
        if fault := self.run(_read, self.seen):
            self.refuse(fault)

    def record(self, observation: Observation, action: Any, outcome: Any) -> None:
        self.see_step(observation, action, outcome)
        if fault := self.run(_record, self.seen):
            self.refuse(fault, outcome)

    @derived
    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        return self.seen.features.shape, self.seen.inventory.shape


@kernel
def _read(seen: Seen, books: Books) -> int:
    fault = take_observation(seen, books)
    books.values[on_offer(books.stock) :] = 0.0
    return fault


@kernel
def _record(seen: Seen, books: Books) -> int:
    return take_step(seen, books)


@inline
def take_step(seen: Seen, books: Books) -> int:
    """Count a customer, and leave the products accepted in `scratch`. Returns a fault, or 0."""
    count = 0
    for product in range(len(seen.outcome)):
        if seen.outcome[product] == 1.0:
            books.scratch.sold[count] = product
            count += 1
        elif seen.outcome[product] != 0.0:
            return BAD_OUTCOME
    fault = take_observation(seen, books)
    books.n_sold[0] = count
    books.served[0] += fault == 0
    return fault


@inline
def take_observation(seen: Seen, books: Books) -> int:
    """Bring the context and the stock up to date. Returns a fault, or 0."""
    inventory = seen.inventory
    stock = books.stock
    seen.kind.parse(seen.features, books.context)
    meet(stock, books.context)
    for resource in range(len(inventory)):
        left, capacity = np.float64(inventory[resource]), stock.capacities[resource]
        if not 0.0 <= left <= 1.0:
            return BAD_INVENTORY
        if fraction_left(stock, resource) != inventory[resource]:
            stock.used[resource] = capacity - min(capacity, max(int(left > 0.0), int(left * capacity + 0.5)))
    return 0
