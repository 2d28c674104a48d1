"""`IBOLLowerBound-v0`."""

import functools
import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..arrivals import Market, Phase
from ..arrivals.setting import Arrivals
from ..core import checks
from ..core.env import IBOLEnv
from ..core.scenario import Scenario
from ..core.vector import IBOLVectorEnv
from ..kernels.arrays import Floats
from ..reading.scenario import SCENARIO_SETTINGS
from .problem import MatchingProblem


def _hidden_triangle(rng: Generator, horizon: int, market: Market) -> list[Phase]:
    ranks = rng.permutation(market.size)
    return [Phase(1.0, ranks >= group) for group in range(market.size)]


def _secret_arms(shape: tuple[int, ...], gap: float, rng: Generator) -> Floats:
    probabilities = np.full(shape, (1.0 - gap) / 2.0)
    probabilities[np.arange(shape[0]), rng.integers(shape[1], size=shape[0])] = (1.0 + gap) / 2.0
    return probabilities


class LowerBoundEnv(IBOLEnv):
    """The paper's hardest matching instance, on which no agent gets much more than 1 − 1/e of OPT.

    ## Description
    `n_resources` groups of `2 * capacity` customers come in turn, and each group drops one more resource, in a hidden
    order. One secret arm per resource succeeds with probability (1 + gap)/2, the others with (1 − gap)/2.

    ## Action Space, Observation Space, Rewards, Episode End
    As in `IBOLMatching-v0`, with rewards of 1.

    ## Arguments
    See `settings`, or `ibol list`.
    """

    settings: ClassVar = {
        "n_resources": "Number of resources, and of groups of customers.",
        "n_arms": "Ways to offer each resource.",
        "capacity": "Units of every resource. Each group has twice as many customers.",
        "gap": "The secret arm's lead, from 0 to 1. By default the paper's sqrt(n_arms / (capacity n_resources)) / 34.",
        "reveal_horizon": SCENARIO_SETTINGS["reveal_horizon"],
    }

    def __init__(
        self,
        n_resources: int = 20,
        n_arms: int = 3,
        capacity: int = 100,
        gap: float | None = None,
        reveal_horizon: bool = False,
        **shared: Any,
    ) -> None:
        n = checks.whole("n_resources", n_resources, 1, checks.MAX_RESOURCES)
        units = checks.whole("capacity", capacity, 1, checks.MAX_CAPACITY)
        checks.product_within({"2": 2, "capacity": units, "n_resources": n}, checks.MAX_HORIZON)
        problem = MatchingProblem(np.full(n, units), 1.0, n_arms)
        lead = (
            min(1.0, math.sqrt(problem.n_arms / (units * n)) / 34) if gap is None else checks.number("gap", gap, 0, 1)
        )
        customers = Arrivals(_hidden_triangle, 2 * units * n, segmented=False)
        truth = functools.partial(_secret_arms, problem.option_shape, lead)
        super().__init__(Scenario(problem, customers, truth, reveal_horizon), **shared)


class LowerBoundVectorEnv(IBOLVectorEnv):
    single = LowerBoundEnv
