"""Oracles: they turn the values of products into an action, and learn from outcomes."""

from .base import Oracle
from .baselines import Known, Prior, Uniform
from .index import IndexOracle
from .pooled import Pooled
from .thompson import Thompson
from .ucb import UCB

__all__ = ["UCB", "IndexOracle", "Known", "Oracle", "Pooled", "Prior", "Thompson", "Uniform"]
