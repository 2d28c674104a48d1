"""An agent's record of its episode: the stock, the clock and the open offers."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.model_check import check_model, is_built_in
from ibol_envs.core.stock import Stock, with_row
from ibol_envs.kernels.arrays import Ints, Observation
from ibol_envs.kernels.compiled import Kernel
from ibol_envs.kernels.state import Owner, derived

from . import events
from .algorithm import AgentState, Algorithm1, PotentialState
from .holds import Holding, Holds


class Tracker(Owner):
    """Turns observations, actions and outcomes into the events of Algorithm 1.

    `offer`, `answer` and `observe` take the structs of a potential and an oracle, and act on what `load` or
    `load_answer` was last given.

    Attributes:
        holds: What the open offers are expected to take, if stock is held back for them.
        actual: The stock as it was last shown, less the sales since.
    """

    def __init__(self, problem: Problem, holds: Holds | None = None) -> None:
        check_model(problem)
        self.problem, self.holds, self.rules, self.values = problem, holds, problem.rules, np.zeros(problem.n_products)
        self.context, self.actual, self.scratch = problem.new_context(), problem.new_stock(), problem.new_scratch()
        self._counts = np.zeros(3, np.int64)
        self._open: dict[bytes, dict[bytes, int]] = {}
        """How many offers are open, by the customer's features and the action. Equal ones need not be told apart."""

    @derived
    def stock(self) -> Stock:
        """The stock that the potential prices."""
        actual = self.actual
        return actual if self.holds is None else with_row(actual, actual.capacities, self.holds.used, actual.rewards)

    @derived
    def served(self) -> Ints:
        """The clock, as an array of one entry: the number of customers so far."""
        return self._counts[events.SERVED : events.SERVED + 1]

    @derived
    def n_sold(self) -> Ints:
        return self._counts[events.N_SOLD : events.N_SOLD + 1]

    @derived
    def state(self) -> AgentState:
        return AgentState(self.rules, self.actual, self.values, np.ones(1, np.bool_), self.scratch)

    def holding(self, potential: PotentialState) -> PotentialState:
        return potential if self.holds is None else Holding(potential, self.holds, self.stock, self.state.stale)

    def load(self, observation: Observation) -> None:
        if type(observation) is dict:
            features, inventory, _, _ = self._views
            try:  # The usual case, spared the checks of `field`. A view refuses any other shape or type.
                features[:], inventory[:] = observation["context"], observation["inventory"]
                return
            except (KeyError, TypeError, ValueError):
                pass
        field, inputs = self.problem.layout.field, self._inputs
        inputs.features[:], inputs.inventory[:] = field(observation, "context"), field(observation, "inventory")

    def load_answer(self, observation: Observation, action: Any, outcome: Any) -> None:
        self.load(observation)
        self.problem.encode(action, self.scratch.action)
        draws, kept = np.asarray(outcome), self._inputs.outcome
        if draws.shape != kept.shape or not (draws.dtype.kind in "biuf" or set(draws.tolist()) <= {0, 1}):
            raise ValueError(f"outcome must be 0 or 1 for each of {len(kept)} products, not {outcome!r}")
        kept[...] = draws

    def read(self, potential: Any = None) -> None:
        """Bring `context` and `stock` up to what `load` was given, and with a potential `values` too."""
        call = self._calls.get(name := "read" if potential is None else "price")
        if call is None or call[0] is not potential:
            priced = None if potential is None else self.holding(potential)
            call = self._calls[name] = potential, None, events.read.bind(priced, self.state, self._inputs)
        if fault := call[2]():
            self._refuse(fault)

    def offer(self, potential: Any, oracle: Any) -> Any:
        """Returns the action."""
        call, (features, _, offered, _) = self._calls.get("offer"), self._views
        if call is None or call[0] is not potential or call[1] is not oracle:
            call = self._bind("offer", potential, oracle)
        if fault := call[2]():
            self._refuse(fault)
        customer, action = features.tobytes(), offered.tobytes()
        if (offers := self._open.get(customer)) is None:
            self._open[customer] = {action: 1}
        else:
            offers[action] = offers.get(action, 0) + 1
        return self.problem.decode(self.scratch.action)

    def answer(self, potential: Any, oracle: Any) -> None:
        """Closes an open offer to such a customer: of this action, or else of the one that the user overruled."""
        call, (features, _, offered, counts) = self._calls.get("answer"), self._views
        if call is None or call[0] is not potential or call[1] is not oracle:
            call = self._bind("answer", potential, oracle)
        customer, action = features.tobytes(), self.scratch.action.tobytes()
        offers = self._open.get(customer)
        if offers is not None and action not in offers and len(offers) > 1:  # Open offers are kept as they were shown.
            self.bound(events.settle, lambda: (self.state, self._inputs))()
            action = self.scratch.action.tobytes()
        if offers is None:
            counts[events.MATCH] = events.NO_OFFER
        elif action in offers:
            counts[events.MATCH], offered[:] = events.AS_OFFERED, action
        else:
            action = next(iter(offers))
            counts[events.MATCH], offered[:] = events.OVERRULED, action
        if fault := call[2]():
            self._refuse(fault)
        if offers is not None:
            if (n_open := offers.pop(action)) > 1:
                offers[action] = n_open - 1
            elif not offers:
                del self._open[customer]

    def observe(self, oracle: Any) -> None:
        if fault := self.bound(events.observe, lambda: (oracle, self.state, self._inputs), oracle)():
            self._refuse(fault)

    def bound(self, function: Kernel[..., Any], arguments: Callable[[], Any], part: Any = None) -> Callable[[], Any]:
        """A kernel's call with `arguments()`. It is kept for as long as `part`, a struct among them, is the same."""
        kept = self._calls.get(function)
        if kept is None or kept[0] is not part:
            kept = self._calls[function] = part, None, function.bind(*arguments())
        return kept[2]

    def _bind(self, event: str, potential: Any, oracle: Any) -> tuple[Any, Any, Callable[[], Any]]:
        seller = Algorithm1(self.holding(potential), oracle, self.state)
        call = self._calls[event] = potential, oracle, getattr(events, event).bind(seller, self._inputs)
        return call

    @derived
    def _calls(self) -> dict[Any, tuple[Any, Any, Callable[[], Any]]]:
        """By name or kernel: the potential and the oracle that a call was bound to, and the call."""
        return {}

    @derived
    def _inputs(self) -> events.Inputs:
        problem, kind = self.problem, self.problem.context_kind
        return events.Inputs(
            kind=kind,
            features=np.zeros(kind.n_features, np.float32),
            inventory=np.zeros(problem.n_resources, np.float32),
            outcome=np.zeros(problem.n_products),
            even_odds=np.full(problem.n_options if problem.bernoulli or is_built_in(problem) else 0, 0.5),
            most_sold=1 if problem.sells_one_at_a_time else problem.n_products,
            context=self.context,
            offered=np.zeros(problem.action_length, np.int64),
            used_then=np.zeros(problem.n_resources, np.int64),
            counts=self._counts,
            holds=self.holds,
        )

    @derived
    def _views(self) -> tuple[Any, Any, Any, Any]:
        """Memory views, which are quicker to read and write than arrays: features, inventory, offer and counts."""
        inputs = self._inputs
        return inputs.features.data, inputs.inventory.data, inputs.offered.data.cast("B"), inputs.counts.data

    def _refuse(self, fault: int) -> NoReturn:
        problem, outcome = self.problem, self._inputs.outcome
        if fault == events.BAD_INVENTORY:
            raise ValueError("the observation's inventory must be the fraction left of each resource, from 0 to 1")
        if fault == events.BAD_OUTCOME:
            raise ValueError(f"outcome must be 0 or 1 for each of {problem.n_products} products, not {outcome}")
        if fault == events.TOO_MANY:
            raise ValueError(f"a customer takes at most one product, but the outcome is {outcome.astype(int)}")
        product = int(np.argmax((outcome > 0) & (self.scratch.chances == 0)))
        late = f". With delay={problem.delay}, a step's outcome answers the offer made that many steps before"
        raise ValueError(
            f"the outcome is a purchase of product {product}, which this customer "
            f"({problem.describe_context(self.context)}) was not offered: the offer was "
            f"{problem.describe_offer(self.context, self.scratch.action)!r}. Give the observation that was answered, "
            f"and the action that was really taken{late if problem.delay else ''}"
        )
