"""Inventory: what is left, what a sale uses, and what it earns.

Kernels know a stock through the functions here and its fields `capacities`, `used` and `rewards`, so a model may bring
its own. `capacities` and `used` count whole *ticks*, so that amounts add up exactly. In `Stock` a tick is a unit.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints, Words
from ..kernels.compiled import by_class, inline, optional


class Stock(NamedTuple):
    """A product is one unit of a resource at a price, and every customer may be offered any of them."""

    capacities: Ints
    used: Ints
    resource_of: Ints
    rewards: Floats

    def set_customer(self, context: Words) -> bool:
        return False

    def meet(self, context: Words) -> bool:
        """The name of `set_customer` in release 0.1."""
        return False

    def on_offer(self) -> int:
        return len(self.rewards)

    def item_of(self, product: int) -> int:
        return product

    def in_stock(self, product: int) -> bool:
        resource = self.resource_of[product]
        return bool(self.used[resource] < self.capacities[resource])

    def uses_of(self, product: int) -> range:
        return range(product, product + 1)

    def use_at(self, use: int) -> tuple[int, int, float]:
        return self.resource_of[use], 1, 1.0

    def in_units(self, resource: int, ticks: int) -> float:
        return float(ticks)

    def with_row(self, capacities: Ints, used: Ints, rewards: Floats) -> "Stock":
        return Stock(capacities, used, self.resource_of, rewards)


class Usage(NamedTuple):
    """For Python's side: entry `item[k]` of `problem.rewards` takes `amount[k]` units of `resource[k]`."""

    item: Ints
    resource: Ints
    amount: Floats


@by_class
def set_customer(stock: Any, context: Words) -> Any:
    """Make this the customer at hand. Returns whether this kind of stock has other products for each customer."""
    return meet(stock, context)


@by_class
def meet(stock: Any, context: Words) -> Any:
    """The name of `set_customer` in a user's stock that was written for release 0.1."""


@by_class
def on_offer(stock: Any) -> Any:
    """How many products there are for the customer at hand."""


@by_class
def item_of(stock: Any, product: int) -> Any:
    """A product's place in `rewards`."""


@by_class
def in_stock(stock: Any, product: int) -> Any:
    """Whether all that a product uses is left."""


@by_class
def uses_of(stock: Any, product: int) -> Any:
    """The range of a product's uses, one for each resource that it takes. `use_at` describes a use."""


@by_class
def use_at(stock: Any, use: int) -> Any:
    """The resource, the amount in ticks, and the amount in units."""


@by_class
def in_units(stock: Any, resource: int, ticks: int) -> Any:
    """An amount of a resource in the user's units."""


@by_class
def with_row(stock: Any, capacities: Ints, used: Ints, rewards: Floats) -> Any:
    """A stock of the same kind that holds these numbers."""


@inline
def reward_of(stock: Stock, product: int) -> float:
    return float(stock.rewards[item_of(stock, product)])


@inline
def cost_of(stock: Stock, product: int, prices: Floats) -> float:
    """What a product uses, at these prices per unit."""
    cost = 0.0
    for use in uses_of(stock, product):
        resource, _, amount = use_at(stock, use)
        cost += amount * prices[resource]
    return cost


@inline
def fraction_used(stock: Stock, resource: int) -> float:
    fraction: float = stock.used[resource] / max(stock.capacities[resource], 1)
    return fraction


@inline
def fraction_left(stock: Stock, resource: int) -> np.float32:
    capacity = stock.capacities[resource]
    return np.float32((capacity - stock.used[resource]) / max(capacity, 1))


@optional
def charge_offer(stock: Stock, seller: Any, context: Words, action: Ints, sold: Ints) -> None:
    """Take the stock that an offer uses whatever its answer. Usually there is none.

    The `step`'s seller is then told by `note_sale`, and finds the product in `sold`, which must be its `scratch.sold`.
    """


@optional
def earns(stock: Stock, product: int) -> bool:
    """Whether a customer who accepts a product now pays for it."""
    return bool(in_stock(stock, product))


@optional
def sell(stock: Stock, sold: Ints, count: int) -> float:
    """Sell each accepted product that is in stock, all of it or nothing, and return the revenue."""
    revenue = 0.0
    for position in range(count):
        product = sold[position]
        if in_stock(stock, product):
            for use in uses_of(stock, product):
                resource, ticks, _ = use_at(stock, use)
                stock.used[resource] += ticks
            revenue += reward_of(stock, product)
    return revenue


def units_of(stock: Stock, ticks: Ints) -> Floats:
    """An amount of each resource, in the user's units."""
    units: Floats = ticks / getattr(stock, "ticks_per_unit", 1.0)
    return units


@inline
def fill_rewards(stock: Stock, values: Floats) -> None:
    """Write what a sale of each product to the current customer would earn: 0 if it is sold out or not on offer."""
    for product in range(len(values)):
        values[product] = reward_of(stock, product) * in_stock(stock, product) if product < on_offer(stock) else 0.0
