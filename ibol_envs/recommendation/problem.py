"""The rules of recommendation. Option `x * n_resources + i` is the chance that segment x buys product i."""

from typing import Any, NamedTuple

from gymnasium import spaces

from ..core import checks
from ..core.columns import generate_columns
from ..core.contexts import Segments, segment_of
from ..core.lp import Optimum
from ..core.model_check import is_built_in
from ..core.problem import Problem, capacities_of
from ..core.stock import Stock
from ..kernels.arrays import Flags, Floats, Ints, Words
from ..kernels.compiled import inline, struct
from ..kernels.streams import below
from .lp import solve_large

_LARGE = 20_000


@inline
def valued_options(context: Words, values: Floats, options: Ints) -> int:
    """List the segment's options for the products of positive value, in a table of segments × products."""
    count = 0
    for product in range(len(values)):
        options[count] = segment_of(context) * len(values) + product
        count += values[product] > 0.0
    return count


@inline
def count_valued(values: Floats) -> int:
    count = 0
    for product in range(len(values)):
        count += values[product] > 0.0
    return count


@inline
def nth_valued(values: Floats, rank: int) -> int:
    """The product of positive value with this rank among them, or the number of products if there is none."""
    for product in range(len(values)):
        rank -= values[product] > 0.0
        if rank < 0:
            return product
    return len(values)


@inline
def mask_valued(values: Floats, allowed: Flags) -> None:
    for product in range(len(values)):
        allowed[product] = values[product] > 0.0
    allowed[-1] = True


@struct
class RecommendationRules(NamedTuple):
    n_resources: int

    def relevant(self, context: Words, values: Floats, options: Ints) -> int:
        return valued_options(context, values, options)

    def best_action(self, context: Words, values: Floats, parameters: Floats, action: Ints) -> None:
        best, choice = 0.0, self.n_resources
        for product in range(self.n_resources):
            index = values[product] * parameters[segment_of(context) * self.n_resources + product]
            if index > best:
                best, choice = index, product
        action[0] = choice

    def random_action(self, context: Words, values: Floats, stream: Words, action: Ints) -> None:
        action[0] = nth_valued(values, below(stream, count_valued(values)))

    def mask(self, context: Words, values: Floats, allowed: Flags) -> None:
        mask_valued(values, allowed)

    def settle(self, context: Words, stock: Stock, action: Ints) -> None:
        pass

    def draw(self, truth: Floats, context: Words, action: Ints, luck: float, sold: Ints) -> int:
        sold[0] = action[0]
        return int(action[0] < self.n_resources and luck < truth[segment_of(context) * self.n_resources + action[0]])

    def expect(self, parameters: Floats, context: Words, action: Ints, chances: Floats) -> None:
        if action[0] < self.n_resources:
            chances[action[0]] += parameters[segment_of(context) * self.n_resources + action[0]]

    def products_offered(
        self, parameters: Floats, context: Words, action: Ints, products: Ints, chances: Floats
    ) -> int:
        if action[0] == self.n_resources:
            return 0
        products[0], chances[0] = action[0], parameters[segment_of(context) * self.n_resources + action[0]]
        return 1

    def evidence(self, context: Words, action: Ints, sold: Ints, count: int, options: Ints, hits: Flags) -> int:
        options[0], hits[0] = segment_of(context) * self.n_resources + action[0], count > 0
        return int(action[0] < self.n_resources)


def segment_table(capacities: Any, n_segments: Any) -> tuple[int, int]:
    """The validated shape of a table of segments × resources."""
    shape = checks.whole("n_segments", n_segments, 1, checks.MAX_OPTIONS), len(capacities_of(capacities))
    checks.product_within({"n_segments": shape[0], "n_resources": shape[1]}, checks.MAX_OPTIONS)
    return shape


class RecommendationProblem(Problem):
    """Recommendation to `n_segments` segments. Build one to run an agent without an environment."""

    name = "recommendation"
    sells_one_at_a_time = True
    suits_simplex = True

    def __init__(self, capacities: Any, rewards: Any = 1.0, n_segments: int = 1, horizon: int | None = None) -> None:
        self.n_segments, n = shape = segment_table(capacities, n_segments)
        rules, actions = RecommendationRules(n), spaces.Discrete(n + 1)
        super().__init__(rules, Segments(self.n_segments), actions, shape, capacities, rewards, horizon)

    def describe(self, encoded: Ints) -> str:
        return "pass" if encoded[0] == self.n_resources else self.resource_names[encoded[0]]

    def solve(self, contexts: Words, counts: Floats, parameters: Floats, capacities: Floats) -> Optimum:
        lp, large = self.fluid_lp(contexts, counts, parameters, capacities), None
        if len(contexts) * self.n_resources > _LARGE and is_built_in(self):
            large = solve_large(lp, parameters.reshape(self.option_shape)[contexts[:, 0]])
        return large or generate_columns(lp)
