"""Potentials: they turn the stock that is left into the value of a sale."""

from .base import Potential
from .curves import Balancing, Greedy, HighFaresOnly
from .dual_descent import DualDescent
from .emsr import EMSRb
from .multi_price import multi_price_potential, multi_price_ratio
from .ranking import Ranking
from .resolving import Resolving
from .selector import BayesSelector

__all__ = [
    "Balancing",
    "BayesSelector",
    "DualDescent",
    "EMSRb",
    "Greedy",
    "HighFaresOnly",
    "Potential",
    "Ranking",
    "Resolving",
    "multi_price_potential",
    "multi_price_ratio",
]
