"""Oracles: they turn the values of products into an action, and learn from outcomes."""

from .base import Oracle
from .baselines import Known, Prior, Uniform
from .index import IndexOracle
from .linear import LinUCB, Logistic
from .pooled import Pooled
from .regression import Regression
from .thompson import Thompson
from .ucb import UCB

__all__ = [
    "UCB",
    "IndexOracle",
    "Known",
    "LinUCB",
    "Logistic",
    "Oracle",
    "Pooled",
    "Prior",
    "Regression",
    "Thompson",
    "Uniform",
]
