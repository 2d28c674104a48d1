"""The rules for customers with features, and the stock that charges for offers."""

from typing import Any, NamedTuple

import numpy as np

from ..core.contexts import own_chance
from ..core.scratch import Scratch
from ..core.step import note_sale
from ..core.stock import Stock, in_stock
from ..kernels.arrays import Flags, Floats, Ints, Words
from ..kernels.compiled import struct
from ..kernels.streams import below
from ..recommendation.problem import count_valued, mask_valued, nth_valued

OWN_CHANCES = np.zeros(0)
"""Stands for `parameters` where each customer is to have the chances in their own context."""


@struct
class ContextualRules(NamedTuple):
    """Option i is product i. The length of `parameters` says where the chances are.

    With an entry per product, they are an agent's guess for the customer at hand. With any other length the true
    chances are read from the context: `OWN_CHANCES` is empty, and an instance's truth is always longer.

    Attributes:
        offer_rewards: The rewards, if an offer uses its unit even when it is refused. Otherwise it is empty.
    """

    n_resources: int
    offer_rewards: Floats

    def chance_under(self, parameters: Floats, context: Words, product: int) -> float:
        if len(parameters) == self.n_resources:
            return float(parameters[product])
        return own_chance(context, self.n_resources, product)

    def offer_worth(self, values: Floats, product: int, chance: float) -> float:
        """A value is the reward less the unit's bid price. If offers are charged, that price is paid for certain."""
        if len(self.offer_rewards) and values[product] > 0.0:
            return float(chance * self.offer_rewards[product] - (self.offer_rewards[product] - values[product]))
        return float(chance * max(values[product], 0.0))

    def relevant(self, context: Words, values: Floats, options: Ints) -> int:
        count = 0
        for product in range(self.n_resources):
            options[count] = product
            count += values[product] > 0.0
        return count

    def best_action(self, context: Words, values: Floats, parameters: Floats, action: Ints) -> None:
        best, choice = 0.0, self.n_resources
        for product in range(self.n_resources):
            worth = self.offer_worth(values, product, self.chance_under(parameters, context, product))
            if worth > best:
                best, choice = worth, product
        action[0] = choice

    def random_action(self, context: Words, values: Floats, stream: Words, action: Ints) -> None:
        action[0] = nth_valued(values, below(stream, count_valued(values)))

    def mask(self, context: Words, values: Floats, allowed: Flags) -> None:
        mask_valued(values, allowed)

    def settle(self, context: Words, stock: Stock, action: Ints) -> None:
        if len(self.offer_rewards) and action[0] < self.n_resources and not in_stock(stock, action[0]):
            action[0] = self.n_resources  # An offer beyond the budget is never sent.

    def draw(self, truth: Floats, context: Words, action: Ints, luck: float, sold: Ints) -> int:
        sold[0] = action[0]
        return int(action[0] < self.n_resources and luck < own_chance(context, self.n_resources, action[0]))

    def expect(self, parameters: Floats, context: Words, action: Ints, chances: Floats) -> None:
        if action[0] < self.n_resources:
            chances[action[0]] += self.chance_under(parameters, context, action[0])

    def expected_value(self, context: Words, values: Floats, parameters: Floats, scratch: Scratch) -> float:
        product, scratch.chances[:] = scratch.action[0], 0.0
        if product == self.n_resources:
            return 0.0
        chance = scratch.chances[product] = self.chance_under(parameters, context, product)
        if len(self.offer_rewards):
            return float(values[product] - (1.0 - chance) * self.offer_rewards[product])
        return float(chance * values[product])

    def products_offered(
        self, parameters: Floats, context: Words, action: Ints, products: Ints, chances: Floats
    ) -> int:
        if action[0] == self.n_resources:
            return 0
        products[0], chances[0] = action[0], self.chance_under(parameters, context, action[0])
        return 1

    def evidence(self, context: Words, action: Ints, sold: Ints, count: int, options: Ints, hits: Flags) -> int:
        options[0], hits[0] = action[0], count > 0
        return int(action[0] < self.n_resources)

    def take_rewards(self, stock: Stock) -> None:
        """For training, where one set of rules values the offers of many markets in turn."""
        for product in range(len(self.offer_rewards)):
            self.offer_rewards[product] = stock.rewards[product]


class Budget(Stock):
    """A stock of offers, such as e-mails. A unit goes when the offer is made, so an acceptance always earns."""

    __slots__ = ()

    def charge_offer(self, seller: Any, context: Words, action: Ints, sold: Ints) -> None:
        if action[0] < len(self.used):
            self.used[action[0]] += 1
            sold[0], count, was_due = action[0], 1, True
            note_sale(seller, context, count, was_due)

    def earns(self, product: int) -> bool:
        return True

    def sell(self, sold: Ints, count: int) -> float:
        return float(self.rewards[sold[0]]) if count else 0.0

    def with_row(self, capacities: Ints, used: Ints, rewards: Floats) -> "Budget":
        return Budget(capacities, used, self.resource_of, rewards)
