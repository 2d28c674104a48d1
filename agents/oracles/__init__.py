"""Oracles: they turn the values of products into an action, and learn from outcomes."""

from typing import Any

from ibol_envs.core import checks

from .base import CompiledOracle, Oracle
from .baselines import Known, Prior, Uniform
from .index import IndexOracle
from .linear import LinUCB, Logistic
from .per_option import KLUCB, Root
from .pooled import Pooled
from .regression import Regression
from .thompson import Thompson
from .ucb import UCB

__all__ = [
    "KLUCB",
    "UCB",
    "CompiledOracle",
    "IndexOracle",
    "Known",
    "LinUCB",
    "Logistic",
    "Oracle",
    "Pooled",
    "Prior",
    "Regression",
    "Root",
    "Thompson",
    "Uniform",
    "named_oracle",
]

_BY_NAME = {
    "ts": Thompson,
    "ucb": UCB,
    "klucb": KLUCB,
    "root": Root,
    "pooled": Pooled,
    "known": Known,
    "linucb": LinUCB,
    "logistic": Logistic,
}


def named_oracle(name: str) -> Any:
    """What an agent's option `oracle=` selects."""
    return _BY_NAME[checks.one_of("oracle", name, _BY_NAME)]()
