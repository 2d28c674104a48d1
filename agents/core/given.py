"""A potential and an oracle whose results were found in Python. Kernels take them as they take any others."""

from typing import Any, NamedTuple

from ibol_envs.core.rules import Rules
from ibol_envs.core.scratch import Scratch
from ibol_envs.core.step import copy_action
from ibol_envs.core.stock import Stock
from ibol_envs.kernels.arrays import Floats, Ints, Words
from ibol_envs.kernels.compiled import struct

from .algorithm import advance_clock, count_answer, hold_stock


@struct
class GivenValues(NamedTuple):
    """`inherited` is the struct of the built-in potential that a user has subclassed, whose clock must still move."""

    values: Floats
    inherited: Any = None

    def price_all(self, stock: Stock, values: Floats) -> None:
        for product in range(len(values)):
            values[product] = self.values[product]

    def advance(self, stock: Stock, context: Words, sold: Ints, count: int, values: Floats) -> None:
        pass

    def advance_clock(self, context: Words) -> bool:
        return advance_clock(self.inherited, context)

    def count_answer(self, action: Ints, n_sold: int) -> None:
        count_answer(self.inherited, action, n_sold)

    def hold_stock(self, rules: Rules, stock: Stock, context: Words, action: Ints, change: int, values: Floats) -> None:
        hold_stock(self.inherited, rules, stock, context, action, change, values)


@struct
class GivenAction(NamedTuple):
    action: Ints

    def choose(self, rules: Rules, context: Words, stock: Stock, values: Floats, step: int, scratch: Scratch) -> None:
        copy_action(self.action, scratch.action)

    def learn(self, rules: Rules, context: Words, count: int, scratch: Scratch) -> None:
        pass
