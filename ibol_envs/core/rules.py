"""What a model of outcomes must define. Environments, agents and the optimum know a model through this alone."""

from typing import Any, Protocol

from ..kernels.arrays import Flags, Floats, Ints, Words
from ..kernels.compiled import optional
from .stock import Stock


class Rules(Protocol):
    """A `@struct` that holds public facts only. Its methods run in kernels, and write into the arrays passed last.

    An *option* is one unknown parameter, such as an arm's probability; `parameters` holds them flat, true or estimated.
    `values` holds what a sale of each product is worth. `action` is a short integer vector (see `Problem.encode`).
    """

    def relevant(self, context: Words, values: Floats, options: Ints) -> int:
        """List the options that `best_action` would read, and return their number."""

    def best_action(self, context: Words, values: Floats, parameters: Floats, action: Ints) -> None:
        """The action with the greatest expected value: the lowest on a tie, and a pass unless one is positive."""

    def random_action(self, context: Words, values: Floats, stream: Words, action: Ints) -> None:
        """A uniform choice among the actions that offer something of positive value; a pass if none does."""

    def mask(self, context: Words, values: Floats, allowed: Flags) -> None:
        """Mark the actions that offer something of positive value, and passing."""

    def settle(self, context: Words, stock: Stock, action: Ints) -> None:
        """Reduce the action to what the customer is shown. The next three methods get it in that form."""

    def draw(self, truth: Floats, context: Words, action: Ints, luck: float, sold: Ints) -> int:
        """List the products that a customer with this uniform `luck` accepts, and return their number.

        `truth` is the true parameters, followed by anything else that the model hides.
        """

    def expect(self, parameters: Floats, context: Words, action: Ints, chances: Floats) -> None:
        """Add each product's probability of being accepted."""

    def evidence(self, context: Words, action: Ints, sold: Ints, count: int, options: Ints, hits: Flags) -> int:
        """List the options that this outcome is a trial of, and whether each succeeded; return their number."""


@optional
def take_rewards(rules: Any, stock: Stock) -> None:
    """Give the rewards of another market to rules that value offers by them, as those of a budget of offers do."""


@optional
def products_offered(
    rules: Any, parameters: Floats, context: Words, action: Ints, products: Ints, chances: Floats
) -> int:
    """List the products that an action can sell and the chance of each, and return their number.

    Most built-in models have a faster method of this name.
    """
    chances[:], count = 0.0, 0
    rules.expect(parameters, context, action, chances)
    for product in range(len(chances)):
        chance = chances[product]
        products[count], chances[count] = product, chance
        count += chance > 0.0
    return count
