"""The blind adversary: one sequence of customers, fixed before any episode starts."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ibol_envs import Phase
from ibol_envs.arrivals.phases import draw_phases
from ibol_envs.kernels.arrays import Floats, Words

from ..arena.playing.setup import EnvSetup
from .scoring import Effort, Found, ratio_of, score_each
from .worst_case import names_of

_POPULATION = 32


def search_blind(setup: EnvSetup, agent: Any, effort: Effort) -> Found:
    """Find the sequence of customers with the agent's lowest ratio, by differential evolution over arrival phases."""
    from scipy.optimize import Bounds, differential_evolution

    problem, seeds = setup.scenario.grouped, effort.seeds(0)
    search = _Objective(setup, agent, seeds, effort.phases or min(8, max(2, problem.context_kind.size)), effort.advance)
    population, rng = min(_POPULATION, max(5, effort.budget // 4)), np.random.default_rng(seeds)
    best = differential_evolution(
        search.ratios,  # type: ignore[arg-type]
        Bounds(np.zeros(search.dimensions), np.ones(search.dimensions)),
        init=search.starts(rng, population),
        maxiter=effort.budget // population - 1,
        rng=rng,
        tol=0.0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    contexts, names = problem.context_kind.unpack(search.customers(best.x)), names_of(problem)
    # Give segments by name where they have names: their indices might be read as names.
    arrivals = {"segment": np.array(names, object)[contexts]} if contexts.ndim == 1 and names else contexts
    return Found({"arrivals": arrivals}, float(best.fun), search.tried)


class _Objective:
    """Turns the optimiser's points into sequences of customers, and scores them.

    A point lies in the unit cube and has a row per phase: the phase's length, then a rate per resource or segment.
    """

    def __init__(
        self, setup: EnvSetup, agent: Any, seeds: list[int], phases: int, on_progress: Callable[[int], None]
    ) -> None:
        self._setup, self._agent, self._seeds, self._on_progress = setup, agent, seeds, on_progress
        self._instances = [setup.scenario.replay(seed) for seed in seeds]
        self._market = setup.scenario.population.market(self._instances[0].problem, self._instances[0].truth)
        self._shape = phases, 1 + self._market.size
        self.dimensions, self.tried = math.prod(self._shape), 0

    def starts(self, rng: np.random.Generator, population: int) -> Floats:
        """The first population: random, but for two points whose rates narrow to one end, and one with even rates."""
        points, size = rng.random((population, *self._shape)), self._market.size
        narrowing = np.arange(size) < np.linspace(size, 1, self._shape[0]).round()[:, None]
        points[:3, :, 0] = 0.5
        points[0, :, 1:], points[1, :, 1:], points[2, :, 1:] = narrowing, narrowing[:, ::-1], 0.5
        return points.reshape(population, -1)

    def customers(self, point: Floats) -> Words:
        rows, market = point.reshape(self._shape), self._market
        # The outer quarters of each axis mean "never" and "always", where hard sequences tend to lie.
        rates = np.clip(2.0 * rows[:, 1:] - 0.5, 0.0, 1.0)
        if market.segmented:
            rates[np.arange(len(rows)), rows[:, 1:].argmax(axis=1)] += 1e-9
        phases = [Phase(share + 1e-9, rate) for share, rate in zip(rows[:, 0], rates, strict=True)]
        words = draw_phases(np.random.default_rng(self._seeds), self._instances[0].horizon, market, phases)
        if market.segmented and words.max() < market.size - 1:
            words[-1] = market.size - 1  # A file's highest segment sets n_segments, so the replay needs it once.
        return words

    def ratios(self, points: Floats) -> Floats:
        """The agent's ratio to OPT on each point (a column). It uses expected revenue, so as not to overfit luck."""
        sequences = map(self.customers, points.reshape(self.dimensions, -1).T)
        candidates = ([instance.with_arrivals(words) for instance in self._instances] for words in sequences)
        ratios = []
        for scores in score_each(self._setup, self._agent, candidates, self._seeds):
            ratios.append(ratio_of(scores))
            self.tried += 1
            self._on_progress(self.tried)
        return np.array(ratios)
