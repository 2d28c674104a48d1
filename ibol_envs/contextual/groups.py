"""Customers with features as arrival processes and adversaries see them: in groups, which play the part of segments."""

import copy
import functools
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..core.instance import Instance
from ..core.market import Market
from ..core.population import Population
from ..core.problem import Problem
from ..kernels.arrays import Array, Floats, frozen
from ..recommendation.problem import RecommendationProblem
from .problem import ContextualProblem


class _GroupedProblem(RecommendationProblem):
    type_noun = "group"
    shares: Floats

    @property
    def usual_rates(self) -> Floats:
        return self.shares


class _LazyMarket(Market):
    """Most arrival processes never read the parameters, which take a sample of customers to find."""

    def __init__(self, problem: Problem, find: Callable[[], Floats]) -> None:
        vars(self).update(problem=problem, _find=find)

    @cached_property
    def parameters(self) -> Floats:
        found: Floats = vars(self)["_find"]()
        return found


class Groups(Population):
    """`shares` are the groups' usual shares of the customers. A context's last word is its group."""

    def __init__(self, n_products: int, shares: Floats, names: Sequence[str] = ()) -> None:
        self._grouped = _GroupedProblem(np.ones(n_products), 1.0, len(shares)).named(None, names)
        self._grouped.shares = shares

    def grouped(self, problem: Problem) -> Problem:
        """A recommendation problem. Its parameters are each group's mean chances."""
        grouped = copy.copy(self._grouped)
        vars(grouped).update({name: getattr(problem, name) for name in ("capacities", "rewards", "resource_names")})
        return grouped

    def market(self, problem: Problem, truth: Floats) -> Market:
        return _LazyMarket(self.grouped(problem), lambda: self.group_truth(truth[None])[0])

    @property
    def instance_type(self) -> Callable[..., Instance]:
        return functools.partial(ContextualInstance, population=self)


class ContextualInstance(Instance):
    """An episode whose customers each have their own chances. Those are in `words`, and `truth` is what made them."""

    problem: ContextualProblem

    @cached_property
    def contexts(self) -> Array:
        """Customers × features."""
        return self.problem.context_kind.unpack(self.words).astype(np.float64)

    @property
    def probabilities(self) -> Floats:
        """Customers × products."""
        chances = self.problem.context_kind.chances_of(self.words)
        chances.flags.writeable = False
        return chances

    @property
    def parameters(self) -> Floats:
        """Each product's mean chance, which is all that an agent blind to the features can learn."""
        return frozen(self.probabilities.mean(axis=0))

    @property
    def grouped(self) -> Instance:
        market = self.population.market(self.problem, self.truth)
        return Instance(market.problem, self.words[:, -1:].copy(), market.parameters, self.key)
