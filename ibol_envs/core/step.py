"""The step: one customer's offer, and the answers that come in with it.

The environments, the agents' compiled loop, the audit and training all run `step`. Each brings a *seller*: a named
tuple with a method for each of the step's events: `make_offer`, `count_offer`, `hear_answer` and `note_sale`. A
function below that is marked `@by_class` calls its first argument's method of the same name, if there is one.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints, Words
from ..kernels.compiled import by_class, inline
from ..kernels.streams import uniform_at
from .rules import Rules
from .scratch import Scratch
from .stock import Stock, charge_offer, sell, set_customer

OPENS, CLOSES = 1, -1
"""What an offer, and then its answer, add to a count of open offers."""


class World(NamedTuple):
    """What is hidden from the seller: a row for each customer, the true parameters, and the seed of the luck."""

    contexts: Words
    truth: Floats
    key: np.uint64

    def luck_of(self, customer: int, action: Ints) -> float:
        return uniform_at(self.key, customer)


class Queue(NamedTuple):
    """The offers that wait `delay` customers for their answers.

    `actions` is a ring of slots, each with a row per episode. Episodes that step together then write side by side.
    """

    delay: int
    actions: Ints


def new_queue(delay: int, horizon: int, action_length: int, episodes: int = 1) -> Queue:
    slots = 1 << min(delay, horizon).bit_length()  # A power of two, so that finding a slot takes no division.
    return Queue(delay, np.zeros((slots, episodes, action_length), np.int64))


@inline
def step(
    rules: Rules, world: World, seller: Any, stock: Stock, scratch: Scratch, queue: Queue | None, row: int, t: int
) -> float:
    """Serve customer `t` of the episode in the queue's `row`. Returns the revenue of the answers that came in.

    `rules` is the model of outcomes, and `scratch` holds the action and the products accepted. Without a queue the
    customer answers at once, and numba compiles none of the code for waiting. Either way, `scratch.action` ends as what
    customer `t` was shown.
    """
    action, revenue = scratch.action, 0.0
    first = last = due = t  # Customers `first` to `last` answer in this step, and the wait of customer `due` is over.
    make_offer(seller, world.contexts[t], t)
    rules.settle(world.contexts[t], stock, action)  # Cut it down to what is shown, as by dropping sold-out rooms.
    charge_offer(stock, seller, world.contexts[t], action, scratch.sold)
    if queue is not None:
        count_offer(seller, world.contexts[t], action, OPENS)
        _save_offer(queue, row, t, action)
        due = t - queue.delay
        first = max(due, 0)  # Nobody answers in the first `delay` steps,
        last = t if t == len(world.contexts) - 1 else due  # and everybody who is left answers in the last.
    for customer in range(first, last + 1):
        context = world.contexts[customer]
        if queue is not None:
            _load_offer(queue, row, customer, action)
            set_customer(stock, context)  # In a network, the products depend on the customer.
            count_offer(seller, context, action, CLOSES)
        n_sold = rules.draw(world.truth, context, action, luck_of(world, customer, action), scratch.sold)
        hear_answer(seller, context, n_sold, customer == due)
        revenue += sell(stock, scratch.sold, n_sold)
        note_sale(seller, context, n_sold, customer == due)
    if queue is not None:
        _load_offer(queue, row, t, action)
    return revenue


@by_class
def make_offer(seller: Any, context: Words, t: int) -> None:
    """Customer `t` arrives. The seller calls `set_customer` on the stock, and writes `scratch.action`."""


@by_class
def count_offer(seller: Any, context: Words, action: Ints, change: int) -> None:
    """With a queue only: an offer `OPENS`, or it `CLOSES`, just before its answer takes any stock."""


@by_class
def hear_answer(seller: Any, context: Words, n_sold: int, was_due: bool) -> None:
    """A customer has answered `scratch.action` by accepting the first `n_sold` products of `scratch.sold`.

    `was_due` is false for an answer that came early because the episode ended.
    """


@by_class
def note_sale(seller: Any, context: Words, n_sold: int, was_due: bool) -> None:
    """Those products, if there were any, have now been taken from the stock as far as it lasted.

    A stock that charges for offers raises this at each offer too.
    """


@by_class
def luck_of(world: Any, customer: int, action: Ints) -> Any:
    """The uniform number that decides a customer's answer. Only the world of training looks at the action."""


@inline
def _save_offer(queue: Queue, row: int, customer: int, action: Ints) -> None:
    copy_action(action, queue.actions[customer & (len(queue.actions) - 1), row])


@inline
def _load_offer(queue: Queue, row: int, customer: int, action: Ints) -> None:
    copy_action(queue.actions[customer & (len(queue.actions) - 1), row], action)


@inline
def copy_action(source: Ints, target: Ints) -> None:
    target[0] = source[0]  # Most actions have one entry, and setting up a loop would cost more than the copy.
    for entry in range(1, len(source)):
        target[entry] = source[entry]
