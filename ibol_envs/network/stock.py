"""A stock whose products are the offers of the customer at hand."""

from typing import NamedTuple

import numpy as np

from ..core.contexts import segment_of
from ..core.stock import Usage
from ..kernels.arrays import Flags, Floats, Ints, Words

_MOST_TICKS, _MOST_DIGITS, _ROUNDING = 1e14, 40, 1e-15


class OfferStock(NamedTuple):
    """Product j is offer `current[0] + j`, for j below `current[1]`.

    Type x's offers start at `first_offer[x]`, and offer a's uses at `first_use[a]`.
    """

    capacities: Ints
    used: Ints
    rewards: Floats
    first_offer: Ints
    first_use: Ints
    resources: Ints
    ticks: Ints
    amounts: Floats
    ticks_per_unit: Floats
    current: Ints

    def set_customer(self, context: Words) -> bool:
        first = self.first_offer[segment_of(context)]
        self.current[0], self.current[1] = first, self.first_offer[segment_of(context) + 1] - first
        return True

    def on_offer(self) -> int:
        return int(self.current[1])

    def item_of(self, product: int) -> int:
        return int(self.current[0] + product)

    def in_stock(self, product: int) -> bool:
        if product >= self.current[1]:
            return False
        offer, fits = self.current[0] + product, True
        for use in range(self.first_use[offer], self.first_use[offer + 1]):
            resource = self.resources[use]
            fits &= self.used[resource] + self.ticks[use] <= self.capacities[resource]
        return fits

    def uses_of(self, product: int) -> range:
        offer = self.current[0] + product
        if product >= self.current[1]:
            return range(0)
        return range(self.first_use[offer], self.first_use[offer + 1])

    def use_at(self, use: int) -> tuple[int, int, float]:
        return self.resources[use], self.ticks[use], self.amounts[use]

    def in_units(self, resource: int, ticks: int) -> float:
        return float(ticks / self.ticks_per_unit[resource])

    def with_row(self, capacities: Ints, used: Ints, rewards: Floats) -> "OfferStock":
        return OfferStock(
            capacities,
            used,
            rewards,
            self.first_offer,
            self.first_use,
            self.resources,
            self.ticks,
            self.amounts,
            self.ticks_per_unit,
            self.current,
        )


def in_ticks(capacities: Floats, usage: Usage) -> tuple[Ints, Ints, Floats]:
    """The capacities and the amounts as whole numbers, and each resource's ticks per unit.

    A tick is the largest power of ten in which all of a resource's numbers are whole, so 0.1 and 0.2 fill 0.3. If
    14 digits do not suffice, amounts are rounded down, so that three thirds still fit in 1.
    """
    amounts = np.minimum(usage.amount, 2.0 * capacities[usage.resource])  # What never fits need not be exact.
    scales, undecided = np.ones(len(capacities)), np.ones(len(capacities), np.bool_)
    for _ in range(_MOST_DIGITS):
        broken = np.bincount(usage.resource, ~_is_whole(amounts * scales[usage.resource]), len(capacities)) > 0
        undecided &= (broken | ~_is_whole(capacities * scales)) & (10.0 * capacities * scales <= _MOST_TICKS)
        if not undecided.any():
            break
        scales[undecided] *= 10.0
    scaled = amounts * scales[usage.resource]
    ticks = np.maximum(np.where(_is_whole(scaled), np.rint(scaled), np.floor(scaled)), 1.0)
    return np.rint(capacities * scales).astype(np.int64), ticks.astype(np.int64), scales


def _is_whole(numbers: Floats) -> Flags:
    return np.abs(numbers - np.rint(numbers)) <= _ROUNDING * numbers
