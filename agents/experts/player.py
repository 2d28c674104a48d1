"""A compiled agent's episode, for kernels that show it observations and may play other actions than its own.

`act` and `update` here do what the agent's methods of those names do, with no Python between two customers.
"""

import sys
from typing import Any, NamedTuple

from ibol_envs import Instance, Problem
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.step import copy_action, make_offer
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Array, Ints, Observation, Singles, Words
from ibol_envs.kernels.compiled import inline

from ..core import events
from ..core.algorithm import forget_values
from ..core.interface import wants_instance
from ..guarding.agent import Guard
from ..guarding.loop import unguarded, unplayed_copy
from ..ibol.loop import is_compiled, prepared_seller
from ..potentials.function import FunctionPotential
from .open_offers import OpenOffers, close_open, keep_open, with_room

_FIRST_STRETCH = 256


class Seat(NamedTuple):
    """All that is an episode's own. The working arrays of `events.Inputs` may serve many episodes.

    `failure` is the oracle's: see `CompiledOracle.failure`.
    """

    seller: Any
    offers: OpenOffers | None
    failure: Ints | None


def can_be_seated(agent: Any, problem: Problem) -> bool:
    """Whether `Player` takes it. A table of a user's Ψ would not cover every stock that an observation can show."""
    inner = unguarded(agent)
    if not is_compiled(inner, problem):
        return False
    return not (inner.oracle.calls_python or isinstance(inner.potential, FunctionPotential))


class Player:
    """One episode of a copy of the agent. `scratch` is working arrays that it shares with others."""

    def __init__(self, agent: Any, problem: Problem, seed: int | None, scratch: Scratch) -> None:
        self.agent, self._problem, self._offers = unplayed_copy(agent), problem, with_room(None, problem, 1)
        self.agent.reset(problem, seed)
        self._episode = unguarded(self.agent)._started()
        self._episode.tracker.scratch = scratch
        self._episode.tracker.forget_derived()

    @property
    def stock(self) -> Stock:
        stock: Stock = self._episode.tracker.actual
        return stock

    def reveal(self, instance: Instance) -> None:
        if wants_instance(self.agent):
            self.agent.reveal(instance)

    def seat(self, served: int, observation: Observation | None) -> tuple[Seat, int]:
        """Run the Python that the next customers need. Returns their seat, and the number served when it expires.

        `observation` is that of the first of them.
        """
        episode, tracker, oracle = self._episode, self._episode.tracker, self._episode.oracle.slot.part
        oracle.consult(served + 1)
        if observation is not None and episode.potential.slot.part.needs_estimates:  # It plans, on the stock too.
            tracker.load(observation)
            tracker.read()
        seller, room = prepared_seller(episode, served, local=False)
        seller.state.stale[0] = True
        is_guard = isinstance(self.agent, Guard)
        if is_guard or served < self._problem.delay:  # These keep arrays that grow with the customers.
            room = min(room, max(served, _FIRST_STRETCH))
        if is_guard:
            own = self.agent._running()
            room = min(room, own.oracle.slot.part.prepare())
            seller = own.around(seller, served, served + room)
        stop = min(served + room, sys.maxsize)
        self._offers = with_room(self._offers, self._problem, stop)
        return Seat(seller, self._offers, oracle.failure), stop

    def confirm(self) -> None:
        """Raise the error behind the fault `events.NO_CHOICE`."""
        self._episode.oracle.slot.part.confirm()


def answers_need_observations(problem: Problem) -> bool:
    """Whether the customer or the stock may have changed between an offer and its answer."""
    return bool(problem.delay) or problem.charge == "offer"


@inline
def about(
    inputs: events.Inputs, features: Singles, inventory: Singles, outcome: Array, context: Words
) -> events.Inputs:
    """The same working arrays, around one customer's own."""
    _, _, _, kind, _, usual_features, even_odds, most_sold, offered, used_then, numbers, holds = inputs
    given = features, inventory, outcome, kind, context
    return events.Inputs(*given, usual_features, even_odds, most_sold, offered, used_then, numbers, holds)


@inline
def act(seat: Seat, inputs: events.Inputs, t: int, action: Ints) -> int:
    """Write the action for customer `t`, whose observation is in `inputs`. Returns a fault, or 0."""
    seller, state = seat.seller, seat.seller.state
    inputs.numbers[events.MOVED] = 0
    fault = events.read_observation(inputs, state.stock)
    if fault:
        return fault
    if inputs.numbers[events.MOVED]:  # Otherwise the last answer left the values ready.
        forget_values(seller)
    make_offer(seller, inputs.context, t)
    if has_failed(seat.failure):
        return events.NO_CHOICE
    copy_action(state.scratch.action, action)
    events.show_offer(seller, inputs)
    keep_open(seat.offers, seller, inputs)
    return 0


@inline
def update(seat: Seat, inputs: events.Inputs, action: Ints, needs_observation: bool) -> int:
    """Learn that this action met the outcome in `inputs`, which must be a valid one. Returns a fault, or 0.

    `inputs` has the observation that was answered if that is needed, and else the `context` that `act` left.
    """
    seller, (rules, stock, _, _, scratch) = seat.seller, seat.seller.state
    copy_action(action, scratch.action)
    if needs_observation:
        fault = events.read_outcome(inputs, seller.state) or close_open(seat.offers, seller, inputs)
        if fault:
            return fault
    else:
        events.list_sold(inputs, inputs.outcome, scratch)
        rules.settle(inputs.context, stock, scratch.action)
    events.take_answer(seller, inputs)
    return 0


@inline
def has_failed(flag: Ints | None) -> bool:
    if flag is None:
        return False
    return bool(flag[0])
