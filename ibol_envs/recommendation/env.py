"""`IBOLRecommendation-v0`."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from ..arrivals.setting import Arrivals
from ..core import checks
from ..core.env import IBOLEnv
from ..core.scenario import Scenario
from ..core.vector import IBOLVectorEnv
from ..kernels.arrays import Floats
from ..reading.scenario import SCENARIO_SETTINGS, Probabilities, read_inventory
from .problem import RecommendationProblem


def _nested_tastes(rng: Generator, shape: tuple[int, int]) -> Floats:
    """Each segment likes the first few products, from one to all. Greedy agents leave the narrow ones nothing."""
    segments, products = shape
    reach = rng.permutation(np.linspace(products, 1, segments).round())
    liked = np.arange(products) < reach[:, None]
    return np.where(liked, rng.uniform(0.25, 0.55, shape), rng.uniform(0.0, 0.05, shape))


class SegmentedMarket(NamedTuple):
    customers: Arrivals
    truth: Probabilities
    capacities: Floats
    rewards: Floats
    n_segments: int


def read_market(
    n_resources: Any, n_segments: Any, horizon: Any, capacity: Any, rewards: Any, probabilities: Any, arrivals: Any
) -> SegmentedMarket:
    """Recommendation's settings, which sequential offers share."""
    truth = Probabilities(probabilities, _nested_tastes, "segments × resources")
    customers = Arrivals(arrivals, horizon, segmented=True, segment_names=truth.row_names)
    n = checks.size("n_resources", n_resources, 5, checks.MAX_RESOURCES, {"probabilities": truth.implied(1)})
    # A sequence need not show every segment, so it sets their number only when nothing else does.
    seen = customers.implied_size or 4
    segments = checks.size("n_segments", n_segments, seen, checks.MAX_OPTIONS, {"probabilities": truth.implied(0)})
    truth.fit((segments, n))
    prices = np.linspace(1.0, 0.6, n) if rewards is None else rewards
    return SegmentedMarket(customers, truth, *read_inventory(capacity, prices, n, customers), segments)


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
        "n_resources": "Number of products (5, unless probabilities set it).",
        "n_segments": "Number of segments (4, unless arrivals or probabilities set it).",
        "probabilities": "A number, a (segments, resources) table or a function. By default each segment likes the "
        "first few products (0.25 to 0.55) and not the rest (0 to 0.05), redrawn each episode.",
        **SCENARIO_SETTINGS,
        "rewards": SCENARIO_SETTINGS["rewards"] + " By default they fall evenly from 1 to 0.6.",
    }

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
        **shared: Any,
    ) -> None:
        market = read_market(n_resources, n_segments, horizon, capacity, rewards, probabilities, arrivals)
        problem = RecommendationProblem(market.capacities, market.rewards, market.n_segments)
        super().__init__(Scenario(problem, market.customers, market.truth, reveal_horizon), **shared)


class RecommendationVectorEnv(IBOLVectorEnv):
    single = RecommendationEnv
