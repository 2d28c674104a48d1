"""A budget of offers for customers who come in segments."""

import numpy as np

from ..core.contexts import segment_of
from ..core.lp import Optimum
from ..core.stock import Stock
from ..kernels.arrays import Flags, Floats, Ints, Words
from ..recommendation.problem import RecommendationProblem, valued_options
from .lp import solve_rows
from .rules import Budget, ContextualRules


class SegmentRules(ContextualRules):
    """Options are as in recommendation: a row of products for each segment."""

    __slots__ = ()

    def chance_under(self, parameters: Floats, context: Words, product: int) -> float:
        return float(parameters[segment_of(context) * self.n_resources + product])

    def relevant(self, context: Words, values: Floats, options: Ints) -> int:
        return valued_options(context, values, options)

    def draw(self, truth: Floats, context: Words, action: Ints, luck: float, sold: Ints) -> int:
        sold[0] = action[0]
        return int(action[0] < self.n_resources and luck < self.chance_under(truth, context, action[0]))

    def evidence(self, context: Words, action: Ints, sold: Ints, count: int, options: Ints, hits: Flags) -> int:
        options[0], hits[0] = segment_of(context) * self.n_resources + action[0], count > 0
        return int(action[0] < self.n_resources)


class BudgetedRecommendationProblem(RecommendationProblem):
    """Recommendation in which an offer uses its unit even when it is refused."""

    charge = "offer"
    suits_simplex = False

    @property
    def rules(self) -> SegmentRules:
        return SegmentRules(self.n_resources, np.array(self.rewards))

    @property
    def outside_theorem(self) -> str | None:
        return "an offer uses stock even if it is refused"

    def new_stock(self) -> Stock:
        return Budget(*super().new_stock())

    def solve(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> Optimum:
        chances = parameters.reshape(self.option_shape)[contexts[:, 0]]
        return solve_rows(chances, counts, self.rewards, capacities, charges_offers=True)
