"""The mixed environments, such as `IBOLMatchingMixed-v0`."""

from typing import Any, ClassVar

import numpy as np

from ..arrivals.found import replays_found
from ..contextual.env import GENERATED_SETTINGS
from ..contextual.generated import Generated
from ..contextual.problem import ContextualProblem
from ..core import checks
from ..core.env import IBOLEnv
from ..core.instance import Instance
from ..core.vector import IBOLVectorEnv
from ..hotel.env import HotelEnv, HotelInstance
from ..hotel.figures import Hotel
from ..hotel.problem import HotelProblem
from ..matching.problem import MatchingProblem
from ..network.hub import hub_and_spoke, with_a_type_per_fare
from ..network.problem import NetworkProblem
from ..reading.scenario import SCENARIO_SETTINGS
from ..recommendation.problem import RecommendationProblem
from .markets import ContextualMarkets, HotelMarkets, Markets, NetworkMarkets, RecommendationMarkets
from .ranges import span
from .scenario import MixedScenario

_MODELS = ("Matching", "Recommendation", "Hotel", "Network", "Contextual")
MIXED = {f"IBOL{model}Mixed-v0": f"IBOL{model}-v0" for model in _MODELS}
"""Each mixed environment's id, and its fixed version's."""
MAX_SIZE, MAX_SPOKES = 256, 10
_SETTINGS = {
    "horizon": "Number of customers, or [shortest, longest] ([1000, 4000], unless arrivals set it).",
    "level": "The typical chance of a sale, log-uniform. Each range is [lowest, highest], or one number.",
    "spread": "How far chances stray from the level, as a share of it, uniform.",
    "reward_ratio": "The most by which resources' rewards can differ, as a factor, log-uniform.",
    "equal_rewards": "The share of markets whose resources all earn the same.",
    "stock": "Units in all, over level × horizon, log-uniform. Each resource then gets 0.5 to 1.5 times its part.",
    "arrivals": "A list of families to draw from (all six), a name, an array, a table or a function.",
    "market": "One market for every episode, as stress(adversary='market') finds.",
    "stream": "Any text. The same seed gives unrelated markets in another stream.",
    "reveal_horizon": SCENARIO_SETTINGS["reveal_horizon"],
}
_FARE_GAP = "A fare over the one below it, uniform."


def _ranges(level: Any, spread: Any, reward_ratio: Any, equal_rewards: Any, stock: Any) -> tuple[Any, ...]:
    return (
        span("level", level, 1e-6, 0.95),
        span("spread", spread, 0, 1),
        span("reward_ratio", reward_ratio, 1, 1e9),
        checks.number("equal_rewards", equal_rewards, 0, 1),
        span("stock", stock, 1e-3, 1e3),
    )


class MatchingMixedEnv(IBOLEnv):
    """Matching on a new market in each episode, so that nothing is gained by remembering one.

    Spaces, rewards and the episode's end are those of `IBOLMatching-v0`. `problem` is the current episode's.
    """

    settings: ClassVar = {"n_resources": "Number of resources.", "n_arms": "Ways to offer each resource.", **_SETTINGS}

    @replays_found
    def __init__(
        self,
        n_resources: int = 5,
        n_arms: int = 5,
        horizon: Any = None,
        level: Any = (0.03, 0.6),
        spread: Any = (0, 1),
        reward_ratio: Any = (1, 20),
        equal_rewards: float = 1 / 3,
        stock: Any = (0.4, 4),
        arrivals: Any = None,
        market: Any = None,
        stream: str = "training",
        reveal_horizon: bool = False,
        **shared: Any,
    ) -> None:
        problem = MatchingProblem(np.ones(checks.whole("n_resources", n_resources, 1, MAX_SIZE)), 1.0, n_arms)
        markets = Markets(problem, *_ranges(level, spread, reward_ratio, equal_rewards, stock))
        super().__init__(MixedScenario(markets, arrivals, horizon, market, stream, reveal_horizon, Instance), **shared)


class RecommendationMixedEnv(IBOLEnv):
    """Recommendation on a new market in each episode, in most of which segments compete for the same products.

    Spaces, rewards and the episode's end are those of `IBOLRecommendation-v0`. `problem` is the current episode's.
    """

    settings: ClassVar = {"n_resources": "Number of products.", "n_segments": "Number of segments.", **_SETTINGS}

    @replays_found
    def __init__(
        self,
        n_resources: int = 5,
        n_segments: int = 4,
        horizon: Any = None,
        level: Any = (0.03, 0.6),
        spread: Any = (0, 1),
        reward_ratio: Any = (1, 20),
        equal_rewards: float = 1 / 3,
        stock: Any = (0.4, 4),
        arrivals: Any = None,
        market: Any = None,
        stream: str = "training",
        reveal_horizon: bool = False,
        **shared: Any,
    ) -> None:
        products = np.ones(checks.whole("n_resources", n_resources, 1, MAX_SIZE))
        problem = RecommendationProblem(products, 1.0, checks.whole("n_segments", n_segments, 1, MAX_SIZE))
        markets = RecommendationMarkets(problem, *_ranges(level, spread, reward_ratio, equal_rewards, stock))
        super().__init__(MixedScenario(markets, arrivals, horizon, market, stream, reveal_horizon, Instance), **shared)


class HotelMixedEnv(IBOLEnv):
    """A new hotel in each episode, with a prior so wide that learning pays.

    Spaces, rewards and the episode's end are those of `IBOLHotel-v0`. `problem` is the current episode's.
    """

    settings: ClassVar = {
        "n_rooms": "Number of room categories, each with two fares.",
        "n_types": "Number of guest types, all as common.",
        **_SETTINGS,
        "horizon": "Number of guests, or [shortest, longest] ([500, 2000], unless arrivals set it).",
        "level": "About the share of guests who book if all is on offer, log-uniform. A range is [lowest, highest].",
        "fare_gap": _FARE_GAP,
        **{
            name: HotelEnv.settings[name]
            for name in ("uncertainty", "discrete_actions", "one_fare_per_room", "max_offers")
        },
    }

    @replays_found
    def __init__(
        self,
        n_rooms: int = 4,
        n_types: int = 8,
        horizon: Any = None,
        level: Any = (0.5, 0.95),
        spread: Any = (0, 1),
        reward_ratio: Any = (1, 5),
        equal_rewards: float = 1 / 3,
        stock: Any = (0.3, 3),
        fare_gap: Any = (1.5, 4),
        uncertainty: float = 4.0,
        arrivals: Any = None,
        market: Any = None,
        stream: str = "training",
        discrete_actions: bool = False,
        one_fare_per_room: bool = False,
        max_offers: int | None = None,
        reveal_horizon: bool = False,
        **shared: Any,
    ) -> None:
        n, types = checks.whole("n_rooms", n_rooms, 1, MAX_SIZE), checks.whole("n_types", n_types, 1, MAX_SIZE)
        hotel = Hotel([f"room {room}" for room in range(n)], [1] * n, [[1, 2]] * n, [[1] * 2 * n] * types)
        actions = discrete_actions, one_fare_per_room, max_offers
        problem = HotelProblem(hotel, [1] * n, "listed", 40.0, uncertainty, *actions)
        ranges: tuple[Any, ...] = (
            *_ranges(level, spread, reward_ratio, equal_rewards, stock),
            span("fare_gap", fare_gap, 1, 1e3),
        )
        markets = HotelMarkets(problem, *ranges)
        super().__init__(
            MixedScenario(markets, arrivals, horizon, market, stream, reveal_horizon, HotelInstance), **shared
        )


class NetworkMixedEnv(IBOLEnv):
    """The hub-and-spoke airline, with new fares, seats and demand in each episode.

    Spaces, rewards and the episode's end are those of `IBOLNetwork-v0`. `problem` is the current episode's.
    """

    settings: ClassVar = {
        "n_spokes": "The size of the network.",
        **_SETTINGS,
        "fare_gap": _FARE_GAP,
        "one_fare": "Make each fare a type of its own, so that the seller can only make its one offer or pass.",
        "ladder": "The default of the balancing agents' option of this name. Benchmark 1 sets it to false.",
    }

    @replays_found
    def __init__(
        self,
        n_spokes: int = 3,
        horizon: Any = None,
        level: Any = (0.1, 0.8),
        spread: Any = (0, 1),
        reward_ratio: Any = (1, 5),
        equal_rewards: float = 1 / 3,
        stock: Any = (0.1, 1.5),
        fare_gap: Any = (1.2, 2.2),
        arrivals: Any = None,
        market: Any = None,
        stream: str = "training",
        reveal_horizon: bool = False,
        ladder: bool = True,
        one_fare: bool = False,
        **shared: Any,
    ) -> None:
        network = hub_and_spoke(checks.whole("n_spokes", n_spokes, 1, MAX_SPOKES), 1)
        problem = NetworkProblem(with_a_type_per_fare(network) if checks.flag("one_fare", one_fare) else network)
        problem.ladder = checks.flag("ladder", ladder)
        ranges: tuple[Any, ...] = (
            *_ranges(level, spread, reward_ratio, equal_rewards, stock),
            span("fare_gap", fare_gap, 1, 1e3),
        )
        markets = NetworkMarkets(problem, *ranges)
        super().__init__(MixedScenario(markets, arrivals, horizon, market, stream, reveal_horizon, Instance), **shared)


class ContextualMixedEnv(IBOLEnv):
    """Customers with features, on a new market in each episode. In half of them the truth is far from linear.

    Spaces, rewards and the episode's end are those of `IBOLContextual-v0`. `problem` is the current episode's.
    """

    settings: ClassVar = {
        **GENERATED_SETTINGS,
        "n_resources": "Number of products.",
        "n_features": "Number of features.",
        "n_groups": "Hidden groups of customers, which arrivals take for segments.",
        **{name: meaning for name, meaning in _SETTINGS.items() if name != "spread"},
        "level": "A broad taste's typical chance, log-uniform. Each range is [lowest, highest], or one number.",
    }

    @replays_found
    def __init__(
        self,
        n_resources: int = 5,
        n_features: int = 8,
        n_groups: int = 5,
        horizon: Any = None,
        level: Any = (0.3, 0.7),
        nonlinear: float = 0.5,
        reward_ratio: Any = (1, 10),
        equal_rewards: float = 1 / 3,
        stock: Any = (0.5, 2),
        charge: str = "sale",
        arrivals: Any = None,
        market: Any = None,
        stream: str = "training",
        reveal_horizon: bool = False,
        **shared: Any,
    ) -> None:
        products = np.ones(checks.whole("n_resources", n_resources, 1, MAX_SIZE))
        problem = ContextualProblem(products, 1.0, checks.whole("n_features", n_features, 1, MAX_SIZE), None, charge)
        customers, share = Generated(problem, n_groups), checks.number("nonlinear", nonlinear, 0, 1)
        ranges: tuple[Any, ...] = (*_ranges(level, 0, reward_ratio, equal_rewards, stock), customers, share)
        markets, kind = ContextualMarkets(problem, *ranges), customers.instance_type
        super().__init__(MixedScenario(markets, arrivals, horizon, market, stream, reveal_horizon, kind), **shared)


class MatchingMixedVectorEnv(IBOLVectorEnv):
    single = MatchingMixedEnv


class RecommendationMixedVectorEnv(IBOLVectorEnv):
    single = RecommendationMixedEnv


class HotelMixedVectorEnv(IBOLVectorEnv):
    single = HotelMixedEnv


class NetworkMixedVectorEnv(IBOLVectorEnv):
    single = NetworkMixedEnv


class ContextualMixedVectorEnv(IBOLVectorEnv):
    single = ContextualMixedEnv
