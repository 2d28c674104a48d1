"""Refuses an observation of another market, which an agent would play at the prices of its own."""

from typing import Any

import numpy as np

from ibol_envs import Problem
from ibol_envs.kernels.arrays import Observation

_FIELDS = {"prices": "prices", "capacity": "capacities", "prior": "prior attractions"}


class MarketCheck:
    def __init__(self, problem: Problem) -> None:
        # A network shows each customer's own prices, so there the context counts too.
        slices, self._problem = problem.layout.slices, problem
        names = "prices", "capacity", "prior" * ("prior" in slices) if problem.sells_units else "context"
        self._places = names, tuple(map(slices.get, names))
        """Where the market's fields are in a dict, and in a flat observation."""
        self._passed: set[int | None] = set()

    def check(self, observation: Observation) -> None:
        prices, capacity, other = self._places[type(observation) is np.ndarray]
        shown: Any = observation
        try:
            digest = hash((shown[prices].tobytes(), shown[capacity].tobytes(), other and shown[other].tobytes()))
            if digest in self._passed:
                return
        except (LookupError, TypeError, AttributeError):  # It is made by hand, or nested beside a mask.
            digest = None
        for name, meaning in _FIELDS.items():
            if name in self._problem.layout.slices and self._differs(observation, name):
                raise ValueError(
                    f"the observation shows other {meaning} than the problem that the agent was reset with. Call "
                    "agent.reset(problem, seed) with the problem that it comes from: after env.reset(), that is "
                    "env.unwrapped.problem"
                )
        self._passed.add(digest)

    def _differs(self, observation: Observation, name: str) -> bool:
        """An observation that is made by hand may lack the field, or leave it at 0."""
        problem, layout = self._problem, self._problem.layout
        try:
            shown = layout.field(observation, name)
        except ValueError:
            return False
        own = layout.initial[layout.slices[name]]
        if name == "prices":
            own = problem.prices_shown(np.ravel(layout.field(observation, layout.customer)))
        if shown.tobytes() == own.tobytes() or not shown.any():
            return False
        return not (shown.size == own.size and np.allclose(shown, own, 1e-6, 1e-12))
