"""Karp, Vazirani and Vazirani's RANKING, in the weighted form of Aggarwal, Goel, Karande and Mehta."""

import numpy as np

from ibol_envs import Problem

from ..core.algorithm import PotentialState
from .base import Potential
from .curves import without_balancing


class Ranking(Potential):
    """Draws u uniform on [0, 1] for each resource at reset. While stock lasts, a sale is worth r (1 − exp(u − 1)).

    For a sale of several resources, exp(u − 1) is its mean over the units used.
    """

    _seed: int | None = None

    def seed(self, seed: int | None) -> None:
        self._seed = seed

    def build(self, problem: Problem) -> PotentialState:
        # The spawn key keeps the draws apart from those of an environment and an oracle with the same seed.
        ranks = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(2,))).random(problem.n_resources)
        item, resource, amount = problem.usage
        penalties = np.bincount(item, amount * np.exp(ranks - 1.0)[resource], len(problem.rewards)) / problem.units_used
        return without_balancing(problem, problem.rewards * (1.0 - penalties))
