"""The kernels behind `act`, `update` and `observe`. Each checks what the user gave before it changes anything."""

from typing import NamedTuple

import numpy as np

from ibol_envs.core.contexts import ContextKind
from ibol_envs.core.step import CLOSES, OPENS, count_offer, hear_answer, make_offer, note_sale
from ibol_envs.core.stock import Stock, fraction_left, on_offer, sell, set_customer, with_row
from ibol_envs.kernels.arrays import Floats, Ints, Singles, Words
from ibol_envs.kernels.compiled import inline, kernel

from .algorithm import (
    AgentState,
    Algorithm1,
    OracleState,
    PotentialState,
    advance_clock,
    count_open,
    learn_from_history,
)
from .holds import Holds, follow_stock

BAD_INVENTORY, BAD_OUTCOME, NOT_OFFERED, TOO_MANY = 1, 2, 3, 4
"""The faults that these kernels return. 0 is none."""
SERVED, N_SOLD, MATCH = range(3)
"""The entries of `Inputs.counts`."""
NO_OFFER, AS_OFFERED, OVERRULED = range(3)
"""What `MATCH` says of an answer: no offer is open, one with its action is, or the user took another action."""


class Inputs(NamedTuple):
    """What a call was given, and what the kernels make of it.

    Attributes:
        features, inventory, outcome: The observation's `context` and `inventory`, and the outcome.
        even_odds: ½ for each option, so that whatever an action can sell has a chance above 0. It is empty for a
            user's model whose parameters are not probabilities, where that cannot be known.
        most_sold: How many products one customer can take.
        context: The customer, as kernels take them.
        offered: What the customer of the offer that opens or closes was shown.
        used_then: The stock used in the observation that an outcome answers, which may be long past.
        counts: The customers served, the products in the outcome, and how the answer matches an open offer.
        holds: The stock that is held for open offers, or None without a delay.
    """

    kind: ContextKind
    features: Singles
    inventory: Singles
    outcome: Floats
    even_odds: Floats
    most_sold: int
    context: Words
    offered: Ints
    used_then: Ints
    counts: Ints
    holds: Holds | None


@kernel
def offer(seller: Algorithm1, inputs: Inputs) -> int:
    """Decide, which moves the clock and opens an offer."""
    state = seller.state
    if not _read_observation(inputs, state.stock):
        return BAD_INVENTORY
    follow_stock(inputs.holds, state.stock)
    state.stale[0] = True
    make_offer(seller, inputs.context, inputs.counts[SERVED])
    inputs.counts[SERVED] += 1
    for entry in range(len(inputs.offered)):
        inputs.offered[entry] = state.scratch.action[entry]
    state.rules.settle(inputs.context, state.stock, inputs.offered)
    count_offer(seller, inputs.context, inputs.offered, OPENS)
    return 0


@kernel
def answer(seller: Algorithm1, inputs: Inputs) -> int:
    """Close an offer, learn and sell. An `update` with no `act` before it counts as a new customer."""
    state = seller.state
    fault = _read_outcome(inputs, state)
    if fault:
        return fault
    if inputs.counts[MATCH] != NO_OFFER:
        count_offer(seller, inputs.context, inputs.offered, CLOSES)
        if inputs.counts[MATCH] == OVERRULED:  # `learn` will renew only the index of the action that was taken.
            count_open(seller.oracle, state.rules, inputs.context, inputs.offered, 0, state.scratch)
    else:
        _read_observation(inputs, state.stock)
        follow_stock(inputs.holds, state.stock)
        seller.potential.price_all(state.stock, state.values)
        advance_clock(seller.potential, inputs.context)
        inputs.counts[SERVED] += 1
    hear_answer(seller, inputs.context, inputs.counts[N_SOLD], True)
    sell(state.stock, state.scratch.sold, inputs.counts[N_SOLD])
    note_sale(seller, inputs.context, inputs.counts[N_SOLD], True)
    return 0


@kernel
def observe(oracle: OracleState, state: AgentState, inputs: Inputs) -> int:
    """Learn, and move neither the stock nor the clock."""
    fault = _read_outcome(inputs, state)
    if fault == 0:
        learn_from_history(oracle, state.rules, inputs.context, inputs.counts[N_SOLD], state.scratch)
    return fault


@kernel
def settle(state: AgentState, inputs: Inputs) -> int:
    """Check an answer, and cut its action down to what the customer was shown."""
    return _read_outcome(inputs, state)


@kernel
def read(potential: PotentialState | None, state: AgentState, inputs: Inputs) -> int:
    """Take in the customer and the stock ahead of `offer`, for a part that needs them in Python."""
    if not _read_observation(inputs, state.stock):
        return BAD_INVENTORY
    state.values[on_offer(state.stock) :] = 0.0
    follow_stock(inputs.holds, state.stock)
    if potential is not None:
        potential.price_all(state.stock, state.values)
    return 0


@inline
def _read_observation(inputs: Inputs, stock: Stock) -> bool:
    """Bring the customer and a stock up to date. Returns whether the inventory is valid.

    The stock's own count stands while it agrees with the fraction shown, since a float32 cannot tell the units of a
    large stock apart. Where they disagree, as after a cancellation, the observation wins.
    """
    for resource in range(len(inputs.inventory)):
        if not 0.0 <= inputs.inventory[resource] <= 1.0:
            return False
    inputs.kind.parse(inputs.features, inputs.context)
    set_customer(stock, inputs.context)
    for resource in range(len(inputs.inventory)):
        left, capacity = np.float64(inputs.inventory[resource]), stock.capacities[resource]
        if fraction_left(stock, resource) != inputs.inventory[resource]:
            stock.used[resource] = capacity - min(capacity, max(int(left > 0.0), int(left * capacity + 0.5)))
    return True


@inline
def _read_outcome(inputs: Inputs, state: AgentState) -> int:
    """Leave in `scratch` what the customer was shown, and the products that they accepted. Returns a fault, or 0."""
    count, (rules, stock, _, _, scratch) = 0, state
    for product in range(len(inputs.outcome)):
        if inputs.outcome[product] == 1.0:
            scratch.sold[count] = product
            count += 1
        elif inputs.outcome[product] != 0.0:
            return BAD_OUTCOME
    if count > inputs.most_sold:
        return TOO_MANY
    then = with_row(stock, stock.capacities, inputs.used_then, stock.rewards)
    if not _read_observation(inputs, then):
        return BAD_INVENTORY
    set_customer(stock, inputs.context)
    rules.settle(inputs.context, then, scratch.action)
    if count and len(inputs.even_odds):
        scratch.chances[:] = 0.0
        rules.expect(inputs.even_odds, inputs.context, scratch.action, scratch.chances)
        for position in range(count):
            if scratch.chances[scratch.sold[position]] == 0.0:
                return NOT_OFFERED
    inputs.counts[N_SOLD] = count
    return 0
