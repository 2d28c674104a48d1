"""An agent's record of its episode: the stock, the clock and the open offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.checks import MAX_FEATURE
from ibol_envs.core.model_check import check_model, is_built_in
from ibol_envs.core.stock import Stock, with_row
from ibol_envs.kernels.arrays import Ints, Observation
from ibol_envs.kernels.compiled import Kernel
from ibol_envs.kernels.state import Owner, derived

from . import events
from .algorithm import AgentState, Algorithm1, PotentialState
from .holds import HoldingPotential, Holds


@dataclass(slots=True)
class _Call:
    """A kernel with its arguments bound, which is slow to make. It holds while the agent has these two structs."""

    potential: Any
    oracle: Any
    run: Callable[[], Any]


class _Views:
    """Memory views of `Inputs`' arrays. They are quicker to read and write, and refuse any other shape or type."""

    def __init__(self, inputs: events.Inputs) -> None:
        self.features: Any = inputs.features.data
        self.inventory: Any = inputs.inventory.data
        self.outcome: Any = inputs.outcome.data
        self.offered, self.numbers = inputs.offered.data.cast("B"), inputs.numbers.data


class Tracker(Owner):
    """Turns observations, actions and outcomes into the events of Algorithm 1. It is the Python side of `events`.

    `load` and `load_answer` copy what the user gave into arrays. `read`, `price`, `offer`, `answer` and `observe` then
    run a kernel on those, with the structs (the compiled halves) of a potential and an oracle.

    Attributes:
        holds: What the open offers are expected to take, if stock is held back for them.
        actual: The stock as it was last shown, less the sales since.
    """

    def __init__(self, problem: Problem, holds: Holds | None = None) -> None:
        check_model(problem)
        self.problem, self.holds, self.rules, self.values = problem, holds, problem.rules, np.zeros(problem.n_products)
        self.context, self.actual, self.scratch = problem.new_context(), problem.new_stock(), problem.new_scratch()
        self._numbers = np.zeros(4, np.int64)
        self._open: dict[bytes, dict[bytes, int]] = {}
        """How many offers are open, by the customer's features and the action. Equal ones need not be told apart."""

    @derived
    def _customer(self) -> str:
        return self.problem.layout.customer

    @derived
    def stock(self) -> Stock:
        """The stock that the potential prices: `actual`, less any holds."""
        actual = self.actual
        return (
            actual
            if self.holds is None
            else with_row(actual, actual.capacities, self.holds.used_or_held, actual.rewards)
        )

    @derived
    def served(self) -> Ints:
        """The clock, as an array of one entry: the number of customers so far."""
        return self._numbers[events.SERVED : events.SERVED + 1]

    @derived
    def n_sold(self) -> Ints:
        return self._numbers[events.N_SOLD : events.N_SOLD + 1]

    @derived
    def state(self) -> AgentState:
        return AgentState(self.rules, self.actual, self.values, np.ones(1, np.bool_), self.scratch)

    def holding(self, potential: PotentialState) -> PotentialState:
        """The potential, in a wrapper that holds stock back for open offers if there is a delay."""
        if self.holds is None:
            return potential
        return HoldingPotential(potential, self.holds, self.stock, self.state.stale)

    def seller(self, potential: Any, oracle: Any) -> Any:
        """What the events are raised on."""
        return Algorithm1(potential and self.holding(potential), oracle, self.state)

    def load(self, observation: Observation) -> None:
        if type(observation) is dict:
            views = self._views
            try:  # The usual case, spared the checks of `layout.field`.
                views.features[:], views.inventory[:] = observation[self._customer], observation["inventory"]
                return
            except (KeyError, TypeError, ValueError):
                pass
        field, inputs = self.problem.layout.field, self.inputs
        inputs.features[:], inputs.inventory[:] = field(observation, self._customer), field(observation, "inventory")

    def load_answer(self, observation: Observation, action: Any, outcome: Any) -> None:
        self.load(observation)
        self.problem.encode(action, self.scratch.action)
        try:  # The usual case: an environment's own array, which the kernel checks.
            self._views.outcome[:] = outcome
        except (TypeError, ValueError):
            given = np.asarray(outcome)
            if given.shape != self.inputs.outcome.shape or not set(given.tolist()) <= {0, 1}:
                n = self.problem.n_products
                raise ValueError(f"outcome must be 0 or 1 for each of {n} products, not {outcome!r}") from None
            self.inputs.outcome[:] = given

    def read(self) -> None:
        """Bring `context` and `stock` up to what `load` was given."""
        self._run(events.read, None, None)

    def price(self, potential: Any) -> None:
        """The same, and `values` too."""
        self._run(events.price, potential, None)

    def propose(self, potential: Any, oracle: Any) -> Any:
        """Choose and return the action. The customer counts only if `offer` with `events.commit` follows."""
        self._run(events.propose, potential, oracle)
        return self.problem.decode(self.scratch.action)

    def offer(self, potential: Any, oracle: Any, event: Kernel[..., int] = events.offer) -> Any:
        """Returns the action."""
        self._run(event, potential, oracle)
        views = self._views
        customer, action = views.features.tobytes(), views.offered.tobytes()
        if (offers := self._open.get(customer)) is None:
            self._open[customer] = {action: 1}
        else:
            offers[action] = offers.get(action, 0) + 1
        return self.problem.decode(self.scratch.action)

    def awaits_answer(self) -> bool:
        """Whether a customer like the one that was loaded has an open offer."""
        return self._views.features.tobytes() in self._open

    def check_answer(self) -> None:
        self._run(events.check_answer, None, None)

    def answer(self, potential: Any, oracle: Any) -> None:
        """Closes an open offer to a customer with these features: one of this action, or else any other.

        The actions differ if the user overruled the agent.
        """
        views = self._views
        customer, action = views.features.tobytes(), self.scratch.action.tobytes()
        if (offers := self._open.get(customer)) is None:
            return self._run(events.answer_unasked, potential, oracle)
        if action not in offers and len(offers) > 1:
            # Offers are kept as they were shown, so cut this action down likewise before choosing among several.
            self.check_answer()
            action = self.scratch.action.tobytes()
        closing = action if action in offers else next(iter(offers))
        views.numbers[events.MATCH] = events.SAME_ACTION if closing is action else events.OTHER_ACTION
        views.offered[:] = closing
        self._run(events.answer, potential, oracle)
        if offers[closing] > 1:
            offers[closing] -= 1
        elif len(offers) > 1:
            del offers[closing]
        else:
            del self._open[customer]

    def observe(self, oracle: Any) -> None:
        self._run(events.observe, None, oracle)

    def call(self, function: Kernel[..., None], potential: Any, *arguments: Any) -> None:
        """Call `function(potential, *arguments)`, for a potential's own methods. Only `potential` may ever differ."""
        if (call := self._calls.get(function)) is None or call.potential is not potential:
            call = self._calls[function] = _Call(potential, None, function.bind(potential, *arguments))
        call.run()

    def _run(self, event: Kernel[..., int], potential: Any, oracle: Any) -> None:
        """Run a kernel of `events`. A part that it does not use is None."""
        call = self._calls.get(event)
        if call is None or call.potential is not potential or call.oracle is not oracle:
            call = self._calls[event] = _Call(
                potential, oracle, event.bind(self.seller(potential, oracle), self.inputs)
            )
        if fault := call.run():
            self.refuse(fault)

    @derived
    def _calls(self) -> dict[Kernel[..., Any], _Call]:
        return {}

    @derived
    def inputs(self) -> events.Inputs:
        problem, kind = self.problem, self.problem.context_kind
        return events.Inputs(
            features=np.zeros(kind.n_features, np.float32),
            inventory=np.zeros(problem.n_resources, np.float32),
            outcome=np.zeros(problem.n_products, np.int8),
            kind=kind,
            context=self.context,
            usual_features=np.zeros(kind.n_features, np.float32),
            even_odds=np.full(problem.n_options if problem.bernoulli or is_built_in(problem) else 0, 0.5),
            most_sold=1 if problem.sells_one_at_a_time else problem.n_products,
            offered=np.zeros(problem.action_length, np.int64),
            used_then=np.zeros(problem.n_resources, np.int64),
            numbers=self._numbers,
            holds=self.holds,
        )

    @derived
    def _views(self) -> _Views:
        return _Views(self.inputs)

    def refuse(self, fault: int) -> NoReturn:
        problem, outcome = self.problem, self.inputs.outcome
        if fault == events.BAD_INVENTORY:
            raise ValueError("the observation's inventory must be the fraction left of each resource, from 0 to 1")
        if fault == events.NO_CUSTOMER:
            raise ValueError(
                f"the observation's {self._customer}, {self.inputs.features}, stands for no customer. Make the "
                "observation with problem.observation(context, remaining), and leave out a row whose customer is "
                "unknown" + f". A feature must be a number within ±{MAX_FEATURE:g}" * problem.has_features
            )
        if fault == events.BAD_OUTCOME:
            raise ValueError(f"outcome must be 0 or 1 for each of {problem.n_products} products, not {outcome}")
        if fault == events.TOO_MANY:
            raise ValueError(f"a customer takes at most one product, but the outcome is {outcome}")
        if fault == events.NOT_OPEN:
            raise ValueError(
                f"no offer is open to this customer. With delay={problem.delay}, a step's outcome answers the "
                "observation and the action of that many steps before"
            )
        assert fault == events.NOT_OFFERED
        product = int(np.argmax((outcome > 0) & (self.scratch.chances == 0)))
        late = f". With delay={problem.delay}, a step's outcome answers the offer made that many steps before"
        raise ValueError(
            f"the outcome is a purchase of product {product}, which this customer "
            f"({problem.describe_context(self.context)}) was not offered or cannot take: the offer was "
            f"{problem.describe_offer(self.context, self.scratch.action)!r}. Give the observation that was answered, "
            f"and the action that was really taken{late if problem.delay else ''}"
        )
