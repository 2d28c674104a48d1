"""MNL choice. An action is a 0/1 vector over products; option `x * n_products + j` is type x's attraction to j."""

from typing import NamedTuple

from ..core.contexts import segment_of
from ..core.stock import Stock, in_stock
from ..kernels.arrays import Array, Flags, Floats, Ints, Words
from ..kernels.compiled import struct
from ..kernels.streams import below, uniform
from ..recommendation.problem import count_valued, valued_options


@struct
class HotelRules(NamedTuple):
    no_purchase_weight: float
    room_of: Ints
    one_fare_per_room: bool
    max_offers: int
    assortments: Array
    """A row per action of a `Discrete` space, and none for `MultiDiscrete`."""

    def constrained(self) -> bool:
        return self.one_fare_per_room or self.max_offers < len(self.room_of)

    def first_of(self, context: Words) -> int:
        """Where this guest's attractions start among the options."""
        return segment_of(context) * len(self.room_of)

    def total_weight(self, attractions: Floats, action: Ints) -> float:
        total = self.no_purchase_weight
        for product in range(len(action)):
            total += action[product] * attractions[product]
        return total

    def relevant(self, context: Words, values: Floats, options: Ints) -> int:
        return valued_options(context, values, options)

    def best_action(self, context: Words, values: Floats, parameters: Floats, action: Ints) -> None:
        """Dinkelbach's iteration. An assortment is worth more than z exactly when Σ v_j (value_j − z) > v_0 z."""
        attractions, level = parameters[self.first_of(context) :], 0.0
        while True:
            self.take_above(level, attractions, values, action)
            worth = 0.0
            for product in range(len(action)):
                worth += action[product] * attractions[product] * values[product]
            worth /= self.total_weight(attractions, action)
            if not worth > level:
                return
            level = worth

    def take_above(self, level: float, attractions: Floats, values: Floats, action: Ints) -> None:
        """Maximise Σ v_j (value_j − level). The feasible assortments form a matroid, so greedy is exact."""
        if not self.constrained():
            for product in range(len(action)):
                action[product] = attractions[product] * (values[product] - level) > 0.0
            return
        action[:] = 0
        for _ in range(self.max_offers):
            best, choice = 0.0, -1
            for product in range(len(action)):
                gain = attractions[product] * (values[product] - level)
                if gain > best and self.may_add(action, product):
                    best, choice = gain, product
            if choice < 0:
                return
            action[choice] = 1

    def may_add(self, action: Ints, product: int) -> bool:
        for other in range(len(action)):
            same_room = self.room_of[other] == self.room_of[product]
            if action[other] and (other == product or (same_room and self.one_fare_per_room)):
                return False
        return True

    def random_action(self, context: Words, values: Floats, stream: Words, action: Ints) -> None:
        action[:] = 0
        offers = 0 if count_valued(values) else -1
        while offers == 0:
            row = below(stream, len(self.assortments))
            for product in range(len(action)):
                drawn = self.assortments[row, product] > 0 if self.constrained() else uniform(stream) < 0.5
                action[product] = drawn and values[product] > 0.0
                offers += action[product]

    def mask(self, context: Words, values: Floats, allowed: Flags) -> None:
        if len(self.assortments) == 0:
            for product in range(len(values)):
                allowed[2 * product], allowed[2 * product + 1] = True, values[product] > 0.0
        for row in range(len(self.assortments)):
            allowed[row] = row == 0
            for product in range(len(values)):
                allowed[row] |= (self.assortments[row, product] > 0) & (values[product] > 0.0)

    def settle(self, context: Words, stock: Stock, action: Ints) -> None:
        for product in range(len(action)):
            action[product] *= in_stock(stock, product)

    def draw(self, truth: Floats, context: Words, action: Ints, luck: float, sold: Ints) -> int:
        attractions = truth[self.first_of(context) :]
        level = luck * self.total_weight(attractions, action)
        for product in range(len(action)):
            level -= action[product] * attractions[product]
            if level < 0.0:
                sold[0] = product
                return 1
        return 0

    def expect(self, parameters: Floats, context: Words, action: Ints, chances: Floats) -> None:
        attractions = parameters[self.first_of(context) :]
        total = self.total_weight(attractions, action)
        for product in range(len(action)):
            chances[product] += action[product] * attractions[product] / total

    def products_offered(
        self, parameters: Floats, context: Words, action: Ints, products: Ints, chances: Floats
    ) -> int:
        attractions, count = parameters[self.first_of(context) :], 0
        scale = 1.0 / self.total_weight(attractions, action)
        for product in range(len(action)):
            products[count], chances[count] = product, attractions[product] * scale
            count += action[product]
        return count

    def evidence(self, context: Words, action: Ints, sold: Ints, count: int, options: Ints, hits: Flags) -> int:
        """A trial of j is a guest who took j or nothing. It succeeds with v_j / (v_j + v_0), whatever else is shown."""
        trials = 0
        for product in range(len(action)):
            if action[product] and (count == 0 or sold[0] == product):
                options[trials], hits[trials] = self.first_of(context) + product, count > 0
                trials += 1
        return trials
