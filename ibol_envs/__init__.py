"""Gymnasium environments for online resource allocation with learning. Importing this package registers them."""

from .kernels.source import stamp_source

stamp_source(__name__)

import gymnasium as gym

from . import _moved as _moved
from .allocation.env import AllocationEnv, AllocationVectorEnv
from .allocation.problem import AllocationProblem
from .arrivals import Market, Phase, register_arrivals
from .contextual.env import ContextualEnv, ContextualVectorEnv
from .contextual.problem import ContextualProblem
from .core.clairvoyance import clairvoyant
from .core.env import IBOLEnv
from .core.instance import Instance, optimum, upper_bound
from .core.lp import Optimum
from .core.problem import Problem
from .core.vector import IBOLVectorEnv
from .hotel.env import HotelEnv, HotelVectorEnv
from .hotel.figures import Hotel, load_hotel
from .hotel.fitting import fit_hotel
from .hotel.problem import HotelProblem
from .logs.log import Log
from .logs.reading import read_log
from .matching.env import MatchingEnv, MatchingVectorEnv
from .matching.lower_bound import LowerBoundEnv, LowerBoundVectorEnv
from .matching.problem import MatchingProblem
from .mixed.env import (
    ContextualMixedVectorEnv,
    HotelMixedVectorEnv,
    MatchingMixedVectorEnv,
    NetworkMixedVectorEnv,
    RecommendationMixedVectorEnv,
)
from .network.env import NetworkEnv, NetworkVectorEnv
from .network.problem import NetworkProblem
from .reading.notes import DataWarning
from .recommendation.env import RecommendationEnv, RecommendationVectorEnv
from .recommendation.problem import RecommendationProblem
from .sequential.env import SequentialOffersEnv, SequentialOffersVectorEnv
from .sequential.problem import SequentialOffersProblem
from .version import __version__

__all__ = [
    "ENVIRONMENTS",
    "AllocationEnv",
    "AllocationProblem",
    "ContextualEnv",
    "ContextualProblem",
    "DataWarning",
    "Hotel",
    "HotelEnv",
    "HotelProblem",
    "IBOLEnv",
    "IBOLVectorEnv",
    "Instance",
    "Log",
    "LowerBoundEnv",
    "Market",
    "MatchingEnv",
    "MatchingProblem",
    "NetworkEnv",
    "NetworkProblem",
    "Optimum",
    "Phase",
    "Problem",
    "RecommendationEnv",
    "RecommendationProblem",
    "SequentialOffersEnv",
    "SequentialOffersProblem",
    "__version__",
    "clairvoyant",
    "fit_hotel",
    "load_hotel",
    "optimum",
    "read_log",
    "register_arrivals",
    "register_env",
    "upper_bound",
]

ENVIRONMENTS: dict[str, type[IBOLEnv]] = {}
"""The registered environments, by id."""


def register_env(env_id: str, vector: type[IBOLVectorEnv]) -> None:
    """Register `vector.single` with `gym.make`, and `vector` with `gym.make_vec`."""
    single = vector.single
    ENVIRONMENTS[env_id] = single
    gym.register(
        env_id,
        entry_point=f"{single.__module__}:{single.__name__}",
        vector_entry_point=f"{vector.__module__}:{vector.__name__}",
        # The environments check every action themselves, and the tests run Gymnasium's full checker on them.
        disable_env_checker=True,
    )


register_env("IBOLMatching-v0", MatchingVectorEnv)
register_env("IBOLRecommendation-v0", RecommendationVectorEnv)
register_env("IBOLLowerBound-v0", LowerBoundVectorEnv)
register_env("IBOLHotel-v0", HotelVectorEnv)
register_env("IBOLAllocation-v0", AllocationVectorEnv)
register_env("IBOLSequentialOffers-v0", SequentialOffersVectorEnv)
register_env("IBOLNetwork-v0", NetworkVectorEnv)
register_env("IBOLMatchingMixed-v0", MatchingMixedVectorEnv)
register_env("IBOLRecommendationMixed-v0", RecommendationMixedVectorEnv)
register_env("IBOLHotelMixed-v0", HotelMixedVectorEnv)
register_env("IBOLNetworkMixed-v0", NetworkMixedVectorEnv)
register_env("IBOLContextual-v0", ContextualVectorEnv)
register_env("IBOLContextualMixed-v0", ContextualMixedVectorEnv)
