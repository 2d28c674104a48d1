"""Arrival processes by name."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..core.market import Market

Process = Callable[[np.random.Generator, int, Market], Any]
"""Takes (rng, horizon, market). Returns a list of `Phase`, or the customers' contexts as an array."""

P = TypeVar("P", bound=Callable[..., Any])

ARRIVALS: dict[str, Process] = {}


def register_arrivals(name: str) -> Callable[[P], P]:
    """Make a process available as `arrivals=name`. `ibol list` shows the first line of its docstring."""

    def register(process: P) -> P:
        ARRIVALS[name] = process
        return process

    return register
