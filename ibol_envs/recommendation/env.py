"""`IBOLRecommendation-v0`."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..arrivals.found import replays_found
from ..arrivals.setting import Arrivals
from ..core import checks
from ..core.env import IBOLEnv
from ..core.problem import Problem
from ..core.scenario import Scenario
from ..core.vector import IBOLVectorEnv
from ..kernels.arrays import Floats
from ..kernels.generators import side_by_side
from ..reading.names import Axis
from ..reading.scenario import SCENARIO_SETTINGS, Inventory, Probabilities
from ..reading.words import RESOURCE, SEGMENT
from .problem import RecommendationProblem


@side_by_side
def _nested_tastes(rng: Generator, shape: tuple[int, int]) -> Floats:
    """Each segment likes the first few products, from one to all. Greedy agents leave the narrow ones nothing."""
    segments, products = shape
    reach = rng.permutation(np.linspace(products, 1, segments).round())
    liked = np.arange(products) < reach[..., None]
    return np.where(liked, rng.uniform(0.25, 0.55, shape), rng.uniform(0.0, 0.05, shape))


class SegmentedMarket:
    """Recommendation's settings, which sequential offers share. Join any further table to `segments`, then `settle`."""

    def __init__(
        self, horizon: Any, capacity: Any, rewards: Any, probabilities: Any, arrivals: Any, order: str
    ) -> None:
        self.segments, self.resources = axes = Axis("segment", SEGMENT), Axis("resource", RESOURCE)
        self.truth = Probabilities(probabilities, _nested_tastes, *axes)
        self.customers = Arrivals(
            arrivals, horizon, segmented=True, order=order, axis=self.segments, expected=self.truth.expected
        )
        self.truth.join(*axes)
        self._inventory = Inventory(capacity, rewards, self.resources)

    def settle(self, n_resources: Any, n_segments: Any) -> tuple[Floats, Floats, int]:
        """The capacities, the rewards and the number of segments."""
        implied = {"probabilities": self.truth.implied(1), **self.resources.implied}
        n = checks.size("n_resources", n_resources, 5, checks.MAX_RESOURCES, implied)
        # A sequence need not show every segment, so it sets their number only when nothing else does.
        implied = {"probabilities": self.truth.implied(0), **self.segments.implied}
        segments = checks.size("n_segments", n_segments, self.customers.place() or 4, checks.MAX_OPTIONS, implied)
        self.truth.fit((segments, n))
        return *self._inventory.sized(n, self.customers, np.linspace(1.0, 0.6, n)), segments

    def scenario(self, problem: Problem, reveal_horizon: bool) -> Scenario:
        problem.named(self.resources.names_if_any, self.segments.names_if_any)
        return Scenario(problem, self.customers, self.truth, reveal_horizon)


class RecommendationEnv(IBOLEnv):
    """Recommend one product to a customer whose segment is known and whose tastes are not.

    ## Description
    Application 2 of the paper. Segment x buys product i with a hidden probability.

    ## Action Space
    `Discrete(n_resources + 1)`: the product to offer, and the last action passes.

    ## Observation Space
    `context` is the segment, one-hot. `estimates` and `uncertainty` have an entry per segment and product.

    ## Rewards
    The product's reward for a purchase while it is in stock.

    ## Episode End
    The last customer terminates the episode. Nothing truncates it.

    ## Arguments
    See `settings`, or `ibol list`.
    """

    settings: ClassVar = {
        "n_resources": "Number of products (5, unless a table sets it).",
        "n_segments": "Number of segments (4, unless arrivals or probabilities set it).",
        "probabilities": "A number, a (segments, resources) table or a function. By default each segment likes the "
        "first few products (0.25 to 0.55) and not the rest (0 to 0.05), redrawn each episode.",
        **SCENARIO_SETTINGS,
        "rewards": SCENARIO_SETTINGS["rewards"] + " By default they fall evenly from 1 to 0.6.",
    }

    @replays_found
    def __init__(
        self,
        n_resources: int | None = None,
        n_segments: int | None = None,
        horizon: Any = None,
        capacity: Any = None,
        rewards: Any = None,
        probabilities: Any = None,
        arrivals: Any = "iid",
        reveal_horizon: bool = False,
        order: str = "given",
        **shared: Any,
    ) -> None:
        market = SegmentedMarket(horizon, capacity, rewards, probabilities, arrivals, order)
        problem = RecommendationProblem(*market.settle(n_resources, n_segments))
        super().__init__(market.scenario(problem, reveal_horizon), **shared)


class RecommendationVectorEnv(IBOLVectorEnv):
    single = RecommendationEnv
