"""The hidden half of an episode, and its optimum."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..kernels.arrays import Array, Floats, Words, frozen
from . import checks
from .contexts import Segments
from .lp import FluidLP, Optimum
from .model_check import is_built_in
from .population import UNGROUPED, Population
from .problem import Problem
from .simplex import solve_small

_CERTAIN, _EXACT = 1e-7, 1e-11


@dataclass(frozen=True, eq=False)
class Instance:
    """One episode's customers, true parameters and luck.

    Attributes:
        problem: What agents are told.
        words: The contexts as kernels hold them.
        truth: The true parameters, flat, then anything else that `Rules.draw` needs.
        key: Seeds the customers' responses.
        population: Where the customers come from.
    """

    problem: Problem
    words: Words
    truth: Floats
    key: np.uint64
    population: Population = field(default=UNGROUPED, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        kind, words, truth = self.problem.context_kind, self.words, self.truth
        fits = words.dtype == np.uint64 and words.shape[1:] == (kind.n_words,) and len(words) > 0
        if not fits or (isinstance(kind, Segments) and words.max() >= kind.size):
            raise ValueError(
                "words must hold this problem's customers: use problem.context_kind.pack('words', contexts)"
            )
        if truth.dtype != np.float64 or truth.ndim != 1 or len(truth) < self.problem.n_options:
            raise ValueError(f"truth must be a float64 vector that starts with {self.problem.n_options} parameters")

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

    @property
    def grouped(self) -> "Instance":
        """The episode as its arrival process saw it. That differs only for customers with features."""
        return self

    def with_arrivals(self, arrivals: Words) -> Self:
        """The same parameters and luck, with the customers of another draw of an arrival process."""
        return replace(self, words=self.population.customers_of(arrivals, self.truth, self.key))


def optimum(instance: Instance) -> Optimum:
    """The fluid LP for the episode's own arrivals and true parameters. It bounds any agent's expected revenue.

    Raises:
        ArithmeticError: If the value is not the bound that its own bid prices give.
    """
    problem, lp = instance.problem, _lp_of(instance)
    suited = problem.suits_simplex and is_built_in(problem)
    small = solve_small(problem, lp.contexts, lp.counts, instance.truth) if suited else None
    if small and math.isclose(small.value, problem.dual_bound(lp, small.bid_prices), rel_tol=_EXACT):
        return small
    best = problem.solve(lp.contexts, lp.counts, lp.parameters, lp.capacities)
    bound = problem.dual_bound(lp, best.bid_prices)
    if not math.isclose(best.value, bound, rel_tol=_CERTAIN):
        raise ArithmeticError(
            f"OPT cannot be certified: the LP gives {best.value:.9g}, and its bid prices {bound:.9g}. Bring the "
            "rewards and probabilities closer in size. In a model of your own, check best_action, expect and solve"
        )
    return best


def upper_bound(instance: Instance, bid_prices: Any) -> float:
    """The bound on OPT that any non-negative prices give. It equals OPT at the optimum's `bid_prices`."""
    prices = checks.array("bid_prices", bid_prices, 0, 1e100)
    prices = checks.shaped("bid_prices", prices, (instance.problem.n_resources,), "one per resource")
    return instance.problem.dual_bound(_lp_of(instance), prices)


def _lp_of(instance: Instance) -> FluidLP:
    problem = instance.problem
    contexts, counts = problem.context_kind.merge(instance.words)
    return problem.fluid_lp(contexts, counts, instance.truth, problem.capacities.astype(np.float64))
