"""`IBOLSequentialOffers-v0`."""

from typing import Any, ClassVar

from ..core.env import IBOLEnv
from ..core.vector import IBOLVectorEnv
from ..reading.vectors import read_vector
from ..reading.words import PATIENCE
from ..recommendation.env import RecommendationEnv, SegmentedMarket
from .problem import MAX_PATIENCE, SequentialOffersProblem


class SequentialOffersEnv(IBOLEnv):
    """Matching with timeouts: offer products in turn until the customer accepts one or loses patience.

    ## Description
    Recommendation with an ordered list of offers, from the paper's conclusion. Each segment's patience is public.

    ## Action Space
    `MultiDiscrete([n_resources + 1] * longest patience)`. `n_resources` ends the list, and a repeat wastes its turn.

    ## Observation Space
    As in `IBOLRecommendation-v0`. Every offer up to the accepted one counts as a trial.

    ## Rewards
    The reward of the product accepted, while it is in stock.

    ## Episode End
    The last customer terminates the episode. Nothing truncates it.

    ## Arguments
    See `settings`, or `ibol list`.
    """

    settings: ClassVar = {**RecommendationEnv.settings, "patience": "Offers heard: a number, or one per segment."}

    def __init__(
        self,
        n_resources: int | None = None,
        n_segments: int | None = None,
        horizon: Any = None,
        capacity: Any = None,
        rewards: Any = None,
        probabilities: Any = None,
        arrivals: Any = "iid",
        patience: Any = 2,
        reveal_horizon: bool = False,
        order: str = "given",
        **shared: Any,
    ) -> None:
        market = SegmentedMarket(horizon, capacity, rewards, probabilities, arrivals, order)
        limits = read_vector("patience", patience, market.segments, PATIENCE, MAX_PATIENCE, integral=True)
        problem = SequentialOffersProblem(*market.settle(n_resources, n_segments), limits)
        super().__init__(market.scenario(problem, reveal_horizon), **shared)


class SequentialOffersVectorEnv(IBOLVectorEnv):
    single = SequentialOffersEnv
