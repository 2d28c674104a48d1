"""The settings that most scenarios share: probabilities, capacities and rewards."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core import checks
from ..core.scenario import Customers
from ..kernels.arrays import Floats
from .settings import per_item, read_numbers

SCENARIO_SETTINGS = {
    "horizon": "Number of customers, or [shortest, longest] to draw it each episode (10,000, unless arrivals set it).",
    "capacity": "Units: a number, one per resource, or a file. By default 0.4 × horizon / n_resources.",
    "rewards": "Revenue per unit: a number, one per resource, or a file.",
    "arrivals": "A name, an array, a file or a function.",
    "reveal_horizon": "Tell agents how many customers will come.",
}


class Probabilities:
    """The `probabilities` setting: None for the environment's own draw, or a number, an array, a file or a function."""

    def __init__(self, setting: Any, default: Callable[[Generator, tuple[int, int]], Floats], meaning: str) -> None:
        self._meaning = meaning
        self._function: Callable[..., Any] | None = None
        self._fixed = np.zeros(())
        self._shape = (0, 0)
        self.row_names: list[str] = []
        if setting is None or callable(setting):
            self._function = default if setting is None else setting
            self._arguments = checks.leading_arguments("probabilities", self._function, ("rng", "shape"))
        else:
            self._fixed, self.row_names = read_numbers("probabilities", setting, 1)
            if self._fixed.ndim not in (0, 2):
                raise ValueError(
                    f"probabilities must be one number or a table ({meaning}), not shape {self._fixed.shape}"
                )

    @property
    def certain(self) -> bool:
        return self._function is None and bool(np.isin(self._fixed, (0, 1)).all())

    def implied(self, axis: int) -> int | None:
        return self._fixed.shape[axis] if self._fixed.ndim else None

    def fit(self, shape: tuple[int, int]) -> None:
        self._shape = shape

    def __call__(self, rng: Generator) -> Floats:
        values = self._fixed
        if self._function is not None:
            values = checks.array("probabilities", self._function(*(rng, self._shape)[: self._arguments]), 0, 1)
        return checks.shaped("probabilities", values, self._shape, self._meaning)


def read_inventory(capacity: Any, rewards: Any, n_resources: int, arrivals: Customers) -> tuple[Floats, Floats]:
    """The `capacity` and `rewards` settings, one per resource. By default the stock covers 40% of the customers."""
    if capacity is None:
        capacity = max(1, round(0.4 * arrivals.typical_horizon / n_resources))
    item = f"resource, and n_resources is {n_resources}"
    return (
        per_item("capacity", capacity, n_resources, item, checks.MAX_CAPACITY, integral=True),
        per_item("rewards", rewards, n_resources, item, checks.MAX_REWARD),
    )
