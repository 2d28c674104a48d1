"""The kernels that raise the step's events in a user's own loop.

`offer` is behind an agent's `act`, `answer` behind its `update`, and `observe` behind its `observe`. Each first checks
what the user gave, and returns a fault or 0. After a fault the stock, the clock and the oracle are as they were.
"""

from typing import NamedTuple

import numpy as np

from ibol_envs.core.contexts import ContextKind, is_customer
from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.step import CLOSES, OPENS, copy_action, count_offer, hear_answer, make_offer, note_sale
from ibol_envs.core.stock import Stock, charge_offer, fraction_left, on_offer, sell, set_customer, with_row
from ibol_envs.kernels.arrays import Array, Floats, Ints, Singles, Words
from ibol_envs.kernels.compiled import inline, kernel

from .algorithm import (
    AgentState,
    Algorithm1,
    advance_clock,
    choose_offer,
    follow_stock,
    forget_values,
    hear_history,
    learn_from_history,
    move_clock,
    withdraw_offer,
)
from .holds import Holds, improve_guess

BAD_INVENTORY, BAD_OUTCOME, NOT_OFFERED, TOO_MANY, NO_CUSTOMER, NOT_OPEN, NO_CHOICE = range(1, 8)
"""The faults."""
SERVED, N_SOLD, MATCH, MOVED = range(4)
"""The entries of `Inputs.numbers`: the clock, the products in the outcome, which offer the answer closes, and a flag
that `read_observation` sets if it changes the stock."""
SAME_ACTION, OTHER_ACTION = range(2)
"""What `Tracker` writes at `MATCH`: this customer has an open offer with the answer's action, or only others."""


class Inputs(NamedTuple):
    """The arrays that these kernels share with `Tracker`.

    Attributes:
        features, inventory, outcome: What the user gave: the observation's `context` and `inventory`, and the outcome.
        kind, context: How `features` is parsed, and the customer that results.
        usual_features: How an environment would show that customer.
        even_odds: For finding what an action can sell: with these parameters, all of that has a chance above 0. It is
            empty for a user's model whose parameters are not probabilities, and then nothing is checked.
        most_sold: How many products one customer can take.
        offered: What the customer of the offer that opens or closes was shown.
        used_then: The stock used in the observation that an outcome answers, which may be long past.
        holds: The stock that is held for open offers, or None without a delay.
    """

    features: Singles
    inventory: Singles
    outcome: Array
    kind: ContextKind
    context: Words
    usual_features: Singles
    even_odds: Floats
    most_sold: int
    offered: Ints
    used_then: Ints
    numbers: Ints
    holds: Holds | None


@kernel
def offer(seller: Algorithm1, inputs: Inputs) -> int:
    """Decide, which moves the clock, and open that offer."""
    fault = decide(seller, inputs)
    if fault == 0:
        open_offer(seller, inputs)
    return fault


@kernel
def propose(seller: Algorithm1, inputs: Inputs) -> int:
    """The first half of `offer`, for an agent that may be overruled. It neither moves the clock nor opens an offer."""
    fault = _meet_customer(seller, inputs)
    if fault == 0:
        choose_offer(seller, inputs.context, inputs.numbers[SERVED])
    return fault


@kernel
def commit(seller: Algorithm1, inputs: Inputs) -> int:
    """The second half, for the action that is really played."""
    move_clock(seller, inputs.context)
    inputs.numbers[SERVED] += 1
    open_offer(seller, inputs)
    return 0


@inline
def decide(seller: Algorithm1, inputs: Inputs) -> int:
    fault = _meet_customer(seller, inputs)
    if fault == 0:
        make_offer(seller, inputs.context, inputs.numbers[SERVED])
        inputs.numbers[SERVED] += 1
    return fault


@inline
def _meet_customer(seller: Algorithm1, inputs: Inputs) -> int:
    fault = read_observation(inputs, seller.state.stock)
    if fault == 0:
        forget_values(seller)  # The user's stock may have changed in any way since the last call.
    return fault


@inline
def open_offer(seller: Algorithm1, inputs: Inputs) -> None:
    show_offer(seller, inputs)
    count_offer(seller, inputs.context, inputs.offered, OPENS)


@inline
def show_offer(seller: Algorithm1, inputs: Inputs) -> None:
    """Write what the customer is shown to `inputs.offered`, and take the stock that an offer itself uses."""
    state = seller.state
    copy_action(state.scratch.action, inputs.offered)
    state.rules.settle(inputs.context, state.stock, inputs.offered)  # The user gets the action as it was chosen.
    charge_offer(state.stock, seller, inputs.context, inputs.offered, state.scratch.sold)


@kernel
def answer(seller: Algorithm1, inputs: Inputs) -> int:
    """Close an offer, learn and sell."""
    fault = read_outcome(inputs, seller.state)
    if fault == 0:
        close_offer(seller, inputs, inputs.numbers[MATCH])
    return fault


@kernel
def answer_unasked(seller: Algorithm1, inputs: Inputs) -> int:
    """An `update` with no `act` before it is a new customer, whose offer the user chose. Few programs compile this."""
    state = seller.state
    fault = read_outcome(inputs, state)
    if fault:
        return fault
    read_observation(inputs, state.stock)  # `read_outcome` has found it valid.
    follow_stock(inputs.holds, state.stock)
    seller.potential.price_all(state.stock, state.values)
    advance_clock(seller.potential, inputs.context)
    inputs.numbers[SERVED] += 1
    accepted = state.scratch.sold[0]
    open_offer(seller, inputs)
    state.scratch.sold[0] = accepted
    close_offer(seller, inputs, SAME_ACTION)
    return 0


@inline
def close_offer(seller: Algorithm1, inputs: Inputs, match: int) -> None:
    count_offer(seller, inputs.context, inputs.offered, CLOSES)
    if match == OTHER_ACTION:
        withdraw_offer(seller, inputs.context, inputs.offered)
    take_answer(seller, inputs)


@inline
def take_answer(seller: Algorithm1, inputs: Inputs) -> None:
    """Learn and sell, after `read_outcome`."""
    state, context, was_due = seller.state, inputs.context, True
    hear_answer(seller, context, inputs.numbers[N_SOLD], was_due)
    sell(state.stock, state.scratch.sold, inputs.numbers[N_SOLD])
    note_sale(seller, context, inputs.numbers[N_SOLD], was_due)


@kernel
def observe(seller: Algorithm1, inputs: Inputs) -> int:
    """Learn, and move neither the stock nor the clock."""
    fault = _read_history(inputs, seller.state)
    if fault == 0:
        _learn_row(seller, inputs.holds, inputs.context, inputs.numbers[N_SOLD])
    return fault


@kernel
def observe_rows(seller: Algorithm1, holds: Holds | None, contexts: Words, offers: Ints, taken: Ints) -> None:
    """`observe` for rows that are known to be valid. `taken` holds a product, or -1."""
    scratch = seller.state.scratch
    for row in range(len(taken)):
        copy_action(offers[row], scratch.action)
        scratch.sold[0] = taken[row]
        _learn_row(seller, holds, contexts[row], int(taken[row] >= 0))


@inline
def _learn_row(seller: Algorithm1, holds: Holds | None, context: Words, n_sold: int) -> None:
    rules, scratch = seller.state.rules, seller.state.scratch
    improve_guess(holds, rules, context, n_sold, scratch)
    learn_from_history(seller.oracle, rules, context, n_sold, scratch)
    hear_history(seller, context, n_sold)


@kernel
def check_answer(seller: Algorithm1, inputs: Inputs) -> int:
    """Only check an answer, and cut its action down to what the customer was shown."""
    return read_outcome(inputs, seller.state)


@kernel
def read(seller: Algorithm1, inputs: Inputs) -> int:
    """Take in the customer and the stock ahead of `offer`, for a potential that needs them in Python."""
    return _read_ahead(inputs, seller.state)


@kernel
def price(seller: Algorithm1, inputs: Inputs) -> int:
    """Find the values ahead of `offer`, for an oracle that needs them in Python."""
    fault = _read_ahead(inputs, seller.state)
    if fault == 0:
        seller.potential.price_all(seller.state.stock, seller.state.values)
    return fault


@inline
def load_observation(inputs: Inputs, features: Singles, inventory: Singles) -> None:
    """`Tracker.load`, in kernels."""
    copy_entries(features, inputs.features)
    copy_entries(inventory, inputs.inventory)


@inline
def load_answer(
    inputs: Inputs, state: AgentState, features: Singles, inventory: Singles, action: Ints, outcome: Array
) -> None:
    """`Tracker.load_answer`, in kernels."""
    load_observation(inputs, features, inventory)
    copy_entries(outcome, inputs.outcome)
    copy_action(action, state.scratch.action)


@inline
def copy_entries(source: Array, target: Array) -> None:
    for entry in range(len(target)):
        target[entry] = source[entry]


@inline
def _read_ahead(inputs: Inputs, state: AgentState) -> int:
    fault = read_observation(inputs, state.stock)
    if fault:
        return fault
    state.values[on_offer(state.stock) :] = 0.0  # In a network, this customer may have fewer products than the last.
    follow_stock(inputs.holds, state.stock)
    return 0


@inline
def read_observation(inputs: Inputs, stock: Stock) -> int:
    """Bring the customer and a stock up to date. Returns a fault, or 0.

    The stock's own count stands while it agrees with the fraction shown, since a float32 cannot tell the units of a
    large stock apart. Where they disagree, as after a cancellation, the observation wins.
    """
    for resource in range(len(inputs.inventory)):
        if not 0.0 <= inputs.inventory[resource] <= 1.0:
            return BAD_INVENTORY
    if not is_customer(inputs.kind, inputs.features):
        return NO_CUSTOMER
    inputs.kind.parse(inputs.features, inputs.context)
    set_customer(stock, inputs.context)
    for resource in range(len(inputs.inventory)):
        left, capacity = np.float64(inputs.inventory[resource]), stock.capacities[resource]
        if fraction_left(stock, resource) != inputs.inventory[resource]:
            ticks_left = max(int(left * capacity + 0.5), int(left > 0.0))  # Rounded, but never down to sold out.
            stock.used[resource], inputs.numbers[MOVED] = capacity - min(capacity, ticks_left), 1
    return 0


@inline
def _read_history(inputs: Inputs, state: AgentState) -> int:
    """Rows of history are often made by hand, so the customer is checked too."""
    inputs.kind.parse(inputs.features, inputs.context)
    inputs.kind.show(inputs.context, inputs.usual_features)
    for entry in range(len(inputs.features)):
        if not abs(inputs.features[entry] - inputs.usual_features[entry]) < 1e-6:
            return NO_CUSTOMER
    return read_outcome(inputs, state)


@inline
def read_outcome(inputs: Inputs, state: AgentState) -> int:
    """Leave in `scratch` what the customer was shown, and the products that they accepted. Returns a fault, or 0."""
    rules, stock, _, _, scratch = state
    stock_then = with_row(stock, stock.capacities, inputs.used_then, stock.rewards)
    fault = list_sold(inputs, inputs.outcome, scratch) or read_observation(inputs, stock_then)
    if fault:
        return fault
    set_customer(stock, inputs.context)
    rules.settle(inputs.context, stock_then, scratch.action)
    return check_offered(inputs, rules, scratch)


@inline
def list_sold(inputs: Inputs, outcome: Array, scratch: Scratch) -> int:
    """List the products of an outcome in `scratch.sold`, and count them in `inputs`. Returns a fault, or 0."""
    count, entries = 0, 0
    for product in range(len(outcome)):  # Without branches, since a sale cannot be predicted.
        scratch.sold[count] = product
        count, entries = count + (outcome[product] != 0), entries | outcome[product]
    inputs.numbers[N_SOLD] = count
    return BAD_OUTCOME if entries & ~1 else TOO_MANY * (count > inputs.most_sold)


@inline
def check_offered(inputs: Inputs, rules: Rules, scratch: Scratch) -> int:
    """Whether `scratch.action` can have sold those products. Returns a fault, or 0."""
    if inputs.numbers[N_SOLD] and len(inputs.even_odds):
        scratch.chances[:] = 0.0
        rules.expect(inputs.even_odds, inputs.context, scratch.action, scratch.chances)
        for position in range(inputs.numbers[N_SOLD]):
            if scratch.chances[scratch.sold[position]] == 0.0:
                return NOT_OFFERED
    return 0
