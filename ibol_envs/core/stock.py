"""Inventory: what is left, and what a sale earns."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints
from ..kernels.compiled import inline


class Stock(NamedTuple):
    """A product is a resource at a price. Outside the hotel each resource is one product."""

    capacities: Ints
    used: Ints
    resource_of: Ints
    rewards: Floats


@inline
def in_stock(stock: Stock, product: int) -> bool:
    resource = stock.resource_of[product]
    return bool(stock.used[resource] < stock.capacities[resource])


@inline
def fraction_left(stock: Stock, resource: int) -> np.float32:
    capacity = stock.capacities[resource]
    return np.float32((capacity - stock.used[resource]) / max(capacity, 1))


@inline
def sell(stock: Stock, sold: Ints, count: int) -> float:
    """Use a unit for each accepted product that is in stock, and return the revenue."""
    revenue = 0.0
    for position in range(count):
        product = sold[position]
        if in_stock(stock, product):
            stock.used[stock.resource_of[product]] += 1
            revenue += stock.rewards[product]
    return revenue
