"""The rules of a network. Action j is the customer's j-th offer, and an option is one offer's probability."""

from typing import NamedTuple

from ..core.contexts import segment_of
from ..core.stock import Stock
from ..kernels.arrays import Flags, Floats, Ints, Words
from ..kernels.compiled import struct
from ..kernels.streams import below


@struct
class NetworkRules(NamedTuple):
    first_offer: Ints
    passing: int

    def offers_to(self, context: Words) -> tuple[int, int]:
        """The customer's first offer, and their number."""
        first = self.first_offer[segment_of(context)]
        return first, self.first_offer[segment_of(context) + 1] - first

    def relevant(self, context: Words, values: Floats, options: Ints) -> int:
        (first, size), count = self.offers_to(context), 0
        for product in range(size):
            options[count] = first + product
            count += values[product] > 0.0
        return count

    def best_action(self, context: Words, values: Floats, parameters: Floats, action: Ints) -> None:
        (first, size), best, choice = self.offers_to(context), 0.0, self.passing
        for product in range(size):
            index = values[product] * parameters[first + product]
            if index > best:
                best, choice = index, product
        action[0] = choice

    def random_action(self, context: Words, values: Floats, stream: Words, action: Ints) -> None:
        action[0], size, count = self.passing, self.offers_to(context)[1], 0
        for product in range(size):
            count += values[product] > 0.0
        rank = below(stream, count)
        for product in range(size):
            rank -= values[product] > 0.0
            if rank < 0:
                action[0] = product
                return

    def mask(self, context: Words, values: Floats, allowed: Flags) -> None:
        for product in range(self.passing):
            allowed[product] = product < self.offers_to(context)[1] and values[product] > 0.0
        allowed[-1] = True

    def settle(self, context: Words, stock: Stock, action: Ints) -> None:
        pass

    def draw(self, truth: Floats, context: Words, action: Ints, luck: float, sold: Ints) -> int:
        (first, size), sold[0] = self.offers_to(context), action[0]
        return int(action[0] < size and luck < truth[first + action[0]])

    def expect(self, parameters: Floats, context: Words, action: Ints, chances: Floats) -> None:
        first, size = self.offers_to(context)
        if action[0] < size:
            chances[action[0]] += parameters[first + action[0]]

    def evidence(self, context: Words, action: Ints, sold: Ints, count: int, options: Ints, hits: Flags) -> int:
        first, size = self.offers_to(context)
        options[0], hits[0] = first + action[0], count > 0
        return int(action[0] < size)

    def products_offered(
        self, parameters: Floats, context: Words, action: Ints, products: Ints, chances: Floats
    ) -> int:
        first, size = self.offers_to(context)
        if action[0] >= size:
            return 0
        products[0], chances[0] = action[0], parameters[first + action[0]]
        return 1
