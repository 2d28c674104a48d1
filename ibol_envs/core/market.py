"""What an adversary knows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.arrays import Floats, Ints
from .contexts import Segments
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Market:
    """The adversary's view: the problem and its true parameters, but nothing of the agent or the customers' luck.

    An *entry* is a resource where customers accept subsets of resources, and a segment otherwise.
    """

    problem: Problem
    parameters: Floats

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.problem.context_kind.size

    @property
    def segmented(self) -> bool:
        return isinstance(self.problem.context_kind, Segments)

    @property
    def usual_rates(self) -> Floats:
        """The rates of an ordinary phase: fair coins, or the problem's mix of segments."""
        return self.problem.usual_rates

    @cached_property
    def by_value(self) -> Ints:
        """Entries by what one of their customers is expected to pay at best, highest first."""
        return np.argsort(-self.problem.worth(self.parameters), kind="stable")

    @cached_property
    def by_staying_power(self) -> Ints:
        """Entries in the order that hurts a greedy agent, the one whose customers come last being first.

        Those are the customers who want only what the others could have done without: customers of the most valuable
        resource, or the segment with the narrowest taste.
        """
        if not self.segmented:
            return self.by_value
        best, total = self.problem.appeal(self.parameters)
        return np.argsort(total / np.maximum(best, 1e-300), kind="stable")

    def only(self, entries: Any, rate: float | None = None) -> Floats:
        """Rates that leave out all but these entries, which keep their usual rates unless one is given."""
        rates = np.zeros(self.size)
        rates[entries] = self.usual_rates[entries] if rate is None else rate
        return rates
