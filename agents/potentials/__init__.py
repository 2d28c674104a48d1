"""Potentials: they turn the stock that is left into the value of a sale."""

from .base import Potential
from .curves import Balancing, Greedy, HighFaresOnly
from .dual_descent import DualDescent
from .multi_price import multi_price_potential, multi_price_ratio
from .resolving import Resolving

__all__ = [
    "Balancing",
    "DualDescent",
    "Greedy",
    "HighFaresOnly",
    "Potential",
    "Resolving",
    "multi_price_potential",
    "multi_price_ratio",
]
