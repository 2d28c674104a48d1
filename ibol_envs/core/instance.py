"""The hidden half of an episode, and its optimum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.arrays import Array, Floats, Words, frozen
from . import checks, lp
from .problem import Problem


@dataclass(frozen=True, eq=False)
class Instance:
    """One episode's customers, true parameters and luck.

    Attributes:
        problem: What agents are told.
        words: The contexts as kernels hold them.
        truth: The true parameters, flat, then anything else that `Rules.draw` needs.
        key: Seeds the customers' responses.
    """

    problem: Problem
    words: Words
    truth: Floats
    key: np.uint64

    @property
    def horizon(self) -> int:
        return len(self.words)

    @cached_property
    def contexts(self) -> Array:
        """A row of 0s and 1s per customer, or their segment numbers."""
        return self.problem.context_kind.unpack(self.words)

    @property
    def parameters(self) -> Floats:
        """The true parameters, in `problem.option_shape`."""
        return frozen(self.truth[: self.problem.n_options].reshape(self.problem.option_shape))

    @property
    def probabilities(self) -> Floats:
        if not self.problem.bernoulli:
            raise AttributeError(f"the parameters of a {self.problem.name} instance are not probabilities")
        return self.parameters


def optimum(instance: Instance) -> lp.Optimum:
    """The fluid LP for the episode's own arrivals and true parameters. It bounds any agent's expected revenue."""
    problem = instance.problem
    contexts, counts = problem.context_kind.merge(instance.words)
    return problem.solve(contexts, counts, instance.truth, problem.capacities.astype(np.float64))


def upper_bound(instance: Instance, bid_prices: Any) -> float:
    """The bound on OPT that any non-negative prices give. It equals OPT at the optimum's `bid_prices`."""
    problem = instance.problem
    prices = checks.array("bid_prices", bid_prices, 0, checks.MAX_REWARD)
    prices = checks.shaped("bid_prices", prices, (problem.n_resources,), "one per resource")
    contexts, counts = problem.context_kind.merge(instance.words)
    gains = lp.best_gains(problem, contexts, lp.margins(problem, prices), instance.truth)
    return float(problem.capacities @ prices + (counts * gains).sum())
