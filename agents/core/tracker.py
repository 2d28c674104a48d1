"""Turns observations, actions and outcomes into the arrays that kernels take."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.contexts import ContextKind
from ibol_envs.core.model_check import check_model, is_built_in
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.stock import Stock, fraction_left, on_offer, set_customer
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
    """The latest observation and outcome.

    `even_odds` is ½ for each option, so that whatever an action can sell has a chance above 0. It is empty for a
    user's model whose parameters are not probabilities, where that cannot be known.
    """

    kind: ContextKind
    features: Singles
    inventory: Singles
    outcome: Floats
    even_odds: Floats
    most_sold: int


BAD_INVENTORY, BAD_OUTCOME, NOT_OFFERED, TOO_MANY = 1, 2, 3, 4
_MARKET_FIELDS = {"prices": "prices", "capacity": "capacities", "prior": "prior attractions"}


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

    @derived
    def seen(self) -> Seen:
        problem, kind = self.problem, self.problem.context_kind
        features, inventory = (np.zeros(n, np.float32) for n in (kind.n_features, problem.n_resources))
        even_odds = np.full(problem.n_options * (problem.bernoulli or is_built_in(problem)), 0.5)
        most_sold = 1 if problem.sells_one_at_a_time else problem.n_products
        return Seen(kind, features, inventory, np.zeros(problem.n_products), even_odds, most_sold)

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

    def run_step(self, function: Kernel[..., int], potential: Any, oracle: Any) -> int:
        """`run` for `function(potential, oracle, seen, books)`, in half the time. It runs twice a step."""
        bound = self._bound.get(function)
        if bound is None or bound[0][0] is not potential or bound[0][1] is not oracle:
            bound = self._bound[function] = (potential, oracle), function.bind(potential, oracle, self.seen, self.books)
        fault: int = bound[1]()
        return fault

    def see(self, observation: Observation) -> None:
        """Copy an observation to `seen`, for `take_observation`."""
        features, inventory, shapes = self._inputs
        if type(observation) is dict:  # The usual case, spared the checks of `field`.
            shown, left = observation.get("context"), observation.get("inventory")
            if isinstance(shown, np.ndarray) and isinstance(left, np.ndarray) and (shown.shape, left.shape) == shapes:
                features[...], inventory[...] = shown, left
                return
        field = self.problem.layout.field
        features[:], inventory[:] = field(observation, "context"), field(observation, "inventory")

    def check_market(self, observation: Observation) -> None:
        """After `see`: refuse an observation of another market, which would be played at this one's prices."""
        prices, capacity, other, passed = self._markets_seen[type(observation) is np.ndarray]
        shown: Any = observation
        try:
            digest = hash((shown[prices].tobytes(), shown[capacity].tobytes(), other and shown[other].tobytes()))
            if digest in passed:
                return
        except (LookupError, TypeError, AttributeError):  # It is made by hand, or nested beside a mask.
            digest = None
        for name, meaning in _MARKET_FIELDS.items():
            if name in self.problem.layout.slices and self._differs(observation, name):
                raise ValueError(
                    f"the observation shows other {meaning} than the problem that the agent was reset with. Call "
                    "agent.reset(problem, seed) with the problem that it comes from: after env.reset(), that is "
                    "env.unwrapped.problem"
                )
        passed.add(digest)

    @derived
    def _markets_seen(self) -> list[tuple[Any, Any, Any, set[int | None]]]:
        """For a dict, and for a flat observation: where the market's fields are, and digests of those that passed."""
        slices = self.problem.layout.slices
        # A network shows each customer's own prices, so there the context counts too.
        names = "prices", "capacity", "prior" * ("prior" in slices) if self.problem.sells_units else "context"
        return [(*names, set()), (slices.get(names[0]), slices.get(names[1]), slices.get(names[2]), set())]

    def _differs(self, observation: Observation, name: str) -> bool:
        """An observation that is made by hand may lack the field, or leave it at 0."""
        problem, layout = self.problem, self.problem.layout
        try:
            shown = layout.field(observation, name)
        except ValueError:
            return False
        own = problem.prices_shown(self.seen.features) if name == "prices" else layout.initial[layout.slices[name]]
        if shown.tobytes() == own.tobytes() or not shown.any():
            return False
        return not (shown.size == own.size and np.allclose(shown, own, 1e-6, 1e-12))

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
        if fault == TOO_MANY:
            raise ValueError(f"a customer takes at most one product, but the outcome is {outcome!r}")
        if fault == NOT_OFFERED:
            product = int(np.argmax((self.seen.outcome > 0) & (self.scratch.chances == 0)))
            offer = self.problem.describe_offer(self.context, self.scratch.action)
            raise ValueError(
                f"the outcome is a purchase of product {product}, which this customer "
                f"({self.problem.describe_context(self.context)}) was not offered: the offer was {offer!r}. Give "
                "update the observation that was answered, and the action that was really taken"
            )
        raise ValueError(f"outcome must be 0 or 1 for each of {self.problem.n_products} products, not {outcome!r}")

    def read(self, observation: Observation) -> None:
        self.see(observation)
        self.take()

    def take(self) -> None:
        """Bring the context and the stock up to what `see` copied."""
        if fault := self.run(_read, self.seen):
            self.refuse(fault)

    def record(self, observation: Observation, action: Any, outcome: Any) -> None:
        self.see_step(observation, action, outcome)
        if fault := self.run(_record, self.seen):
            self.refuse(fault, outcome)

    @derived
    def _inputs(self) -> tuple[Singles, Singles, tuple[tuple[int, ...], ...]]:
        features, inventory = self.seen.features, self.seen.inventory
        return features, inventory, (features.shape, inventory.shape)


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
    """Count a customer, and leave the settled action and the products accepted in `scratch`. Returns a fault, or 0."""
    count, scratch = 0, books.scratch
    for product in range(len(seen.outcome)):
        if seen.outcome[product] == 1.0:
            scratch.sold[count] = product
            count += 1
        elif seen.outcome[product] != 0.0:
            return BAD_OUTCOME
    if count > seen.most_sold:
        return TOO_MANY
    fault = take_observation(seen, books)
    if fault:
        return fault
    books.rules.settle(books.context, books.stock, scratch.action)
    if count and len(seen.even_odds):
        scratch.chances[:] = 0.0
        books.rules.expect(seen.even_odds, books.context, scratch.action, scratch.chances)
        for position in range(count):
            if scratch.chances[scratch.sold[position]] == 0.0:
                return NOT_OFFERED
    books.n_sold[0] = count
    books.served[0] += 1
    return 0


@inline
def take_observation(seen: Seen, books: Books) -> int:
    """Bring the context and the stock up to date. Returns a fault, or 0."""
    inventory = seen.inventory
    stock = books.stock
    seen.kind.parse(seen.features, books.context)
    set_customer(stock, books.context)
    for resource in range(len(inventory)):
        left, capacity = np.float64(inventory[resource]), stock.capacities[resource]
        if not 0.0 <= left <= 1.0:
            return BAD_INVENTORY
        if fraction_left(stock, resource) != inventory[resource]:
            stock.used[resource] = capacity - min(capacity, max(int(left > 0.0), int(left * capacity + 0.5)))
    return 0
