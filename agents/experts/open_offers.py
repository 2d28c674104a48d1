"""`Tracker`'s record of the open offers, for kernels. An answer closes the offer that `Tracker.answer` would choose."""

from typing import Any, NamedTuple

import numpy as np

from ibol_envs import Problem
from ibol_envs.core.step import CLOSES, OPENS, copy_action, count_offer
from ibol_envs.kernels.arrays import Ints, Singles, Words
from ibol_envs.kernels.compiled import inline, optional, struct
from ibol_envs.kernels.streams import word_at

from ..core import events
from ..core.algorithm import withdraw_offer

_SIZE, _OPENED = range(2)
_COUNT, _SINCE = range(2)


@struct
class OpenOffers(NamedTuple):
    """An entry for each pair of a customer's features and an action, in no order. Pairs are told apart by digests.

    Attributes:
        entries: For each pair, how many such offers are open, and the number of the offer that made the entry.
        numbers: The entries in use, and the offers so far.
    """

    pairs: Words
    customers: Words
    actions: Ints
    entries: Ints
    numbers: Ints

    def keep_open(self, seller: Any, inputs: events.Inputs) -> None:
        count_offer(seller, inputs.context, inputs.offered, OPENS)
        customer = _customer_digest(inputs.features)
        pair = _pair_digest(customer, inputs.offered)
        at = self.find_pair(pair)
        if at == self.numbers[_SIZE]:
            self.pairs[at], self.customers[at] = pair, customer
            self.entries[at, _COUNT], self.entries[at, _SINCE] = 0, self.numbers[_OPENED]
            copy_action(inputs.offered, self.actions[at])
            self.numbers[_SIZE] += 1
        self.entries[at, _COUNT] += 1
        self.numbers[_OPENED] += 1

    def close_open(self, seller: Any, inputs: events.Inputs) -> int:
        size, customer = self.numbers[_SIZE], _customer_digest(inputs.features)
        at, match = self.find_pair(_pair_digest(customer, seller.state.scratch.action)), events.SAME_ACTION
        if at == size:
            match = events.OTHER_ACTION
            for other in range(size):
                if self.customers[other] == customer and (
                    at == size or self.entries[other, _SINCE] < self.entries[at, _SINCE]
                ):
                    at = other
            if at == size:
                return events.NOT_OPEN
        copy_action(self.actions[at], inputs.offered)
        self.entries[at, _COUNT] -= 1
        if self.entries[at, _COUNT] == 0:
            last = self.numbers[_SIZE] = size - 1
            self.pairs[at], self.customers[at] = self.pairs[last], self.customers[last]
            copy_action(self.actions[last], self.actions[at])
            copy_action(self.entries[last], self.entries[at])
        count_offer(seller, inputs.context, inputs.offered, CLOSES)
        if match == events.OTHER_ACTION:
            withdraw_offer(seller, inputs.context, inputs.offered)
        return 0

    def find_pair(self, pair: np.uint64) -> int:
        """Its entry, or else the first free one."""
        for at in range(self.numbers[_SIZE]):
            if self.pairs[at] == pair:
                return at
        return int(self.numbers[_SIZE])


@optional
def keep_open(offers: OpenOffers | None, seller: Any, inputs: events.Inputs) -> None:
    """Count `inputs.offered` as open. Without a delay it would close before the next choice, so there is no record."""


@optional
def close_open(offers: OpenOffers | None, seller: Any, inputs: events.Inputs) -> int:
    """Close the offer that the answer in `inputs` belongs to. Returns a fault, or 0."""
    return 0


@inline
def _customer_digest(features: Singles) -> np.uint64:
    digest = np.uint64(0)
    for bits in features.view(np.uint32):
        digest = word_at(digest, int(bits))
    return digest


@inline
def _pair_digest(customer: np.uint64, action: Ints) -> np.uint64:
    digest = customer
    for entry in action:
        digest = word_at(digest, entry)
    return digest


def with_room(offers: OpenOffers | None, problem: Problem, customers: int) -> OpenOffers | None:
    """A record that lasts for an episode's first `customers`, with what `offers` holds. None without a delay."""
    size = min(problem.delay + 1, customers)
    if not problem.delay or (offers is not None and len(offers.pairs) >= size):
        return offers
    larger = OpenOffers(
        pairs=np.zeros(size, np.uint64),
        customers=np.zeros(size, np.uint64),
        actions=np.zeros((size, problem.action_length), np.int64),
        entries=np.zeros((size, 2), np.int64),
        numbers=np.zeros(2, np.int64),
    )
    for kept, old in zip(larger, offers or (), strict=False):
        kept[: len(old)] = old
    return larger
