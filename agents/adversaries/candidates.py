"""The candidates among which the informed and the market adversary search, and the random changes made to them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ibol_envs import Problem
from ibol_envs.arrivals.ranked import FAMILIES, RANKINGS, Ranked, ranked_family
from ibol_envs.core.contexts import Segments
from ibol_envs.kernels.arrays import Floats

_MOST_PHASES, _DIGITS = 12, 3


class Candidate(NamedTuple):
    """An arrival process, and the row of `mixed.ranges.Uniforms` that chooses a market (empty if that is fixed)."""

    arrivals: Ranked
    uniforms: Floats


class Proposer:
    """Proposes candidates with `n_uniforms` uniforms each, of which those at `market_wide` affect the whole market."""

    def __init__(
        self, rng: Generator, problem: Problem, phases: int | None, n_uniforms: int, market_wide: list[int]
    ) -> None:
        self._rng, self._n_uniforms, self._market_wide = rng, n_uniforms, market_wide
        self._segmented, size = isinstance(problem.context_kind, Segments), problem.context_kind.size
        self._phases = phases or min(_MOST_PHASES, max(size, 4) + 1)
        names = [name for name, ranked_by in FAMILIES.items() if ranked_by in RANKINGS]
        families = [self._in_phases(ranked_family(name, problem)) for name in names]
        self._families = families + [Ranked(one.ranked_by, one.shares, one.rates[:, ::-1]) for one in families[1:]]

    def starts(self, count: int) -> list[Candidate]:
        """The first candidates: the ranked families, also with ranks reversed. Repeats get a longer last phase."""
        starts = []
        for number in range(count):
            family = self._families[number % len(self._families)]
            shares = family.shares.copy()
            if number >= len(self._families):
                shares[-1] += self._rng.uniform(0.0, 0.5)
            starts.append(
                Candidate(self._tidy(family.ranked_by, shares, family.rates), self._rng.random(self._n_uniforms))
            )
        if not self._n_uniforms:  # Where no family hurts, the climb would start on a plateau.
            starts[count // 2 :] = [Candidate(self._at_random(), start.uniforms) for start in starts[count // 2 :]]
            for place in range(1, 1 + min(self._segmented * family.rates.shape[1], count // 4)):  # One segment alone.
                alone = np.zeros_like(family.rates)
                alone[:, -place] = 1.0
                starts[-place] = starts[-place]._replace(arrivals=self._tidy(RANKINGS[0], np.ones(len(alone)), alone))
        return starts

    def _at_random(self) -> Ranked:
        """Random arrivals: a few phases take most of the horizon, and each has a random subset of the entries."""
        rng, shape = self._rng, self._families[0].rates.shape
        rates = (rng.random(shape) < rng.random()) | (np.arange(shape[1]) == rng.integers(shape[1], size=(shape[0], 1)))
        return self._tidy(RANKINGS[0], rng.dirichlet(np.full(shape[0], 0.4)), rates.astype(np.float64))

    def neighbour_of(self, parent: Candidate) -> Candidate:
        arrivals, uniforms = parent
        for _ in range(self._rng.geometric(0.6)):
            if self._n_uniforms and self._rng.random() < 0.7:
                uniforms = self._other_uniforms(uniforms)
            else:
                arrivals = self._other_arrivals(arrivals)
        return Candidate(arrivals, uniforms)

    def _in_phases(self, family: Ranked) -> Ranked:
        """The family with `self._phases` phases: its own are repeated or dropped, or for segments merged."""
        count = len(family.shares)
        if self._segmented and count > self._phases:
            rates = np.array([group.max(axis=0) for group in np.array_split(family.rates, self._phases)])
            return self._tidy(family.ranked_by, np.ones(self._phases), rates)
        taken = count - 1 - np.arange(self._phases)[::-1] * count // self._phases
        return self._tidy(family.ranked_by, family.shares[taken] / np.bincount(taken)[taken], family.rates[taken])

    def _other_uniforms(self, uniforms: Floats) -> Floats:
        rng, uniforms = self._rng, uniforms.copy()
        if rng.random() < 0.5:
            chosen = rng.choice(self._market_wide, 1)
        else:
            chosen = rng.choice(
                len(uniforms), min(len(uniforms), rng.geometric(min(1.0, 12 / len(uniforms)))), replace=False
            )
        # Hard markets tend to lie at the ends of the ranges.
        fresh = (
            uniforms[chosen] + rng.normal(0, 0.2, len(chosen))
            if rng.random() < 0.4
            else rng.uniform(-0.5, 1.5, len(chosen))
        )
        uniforms[chosen] = np.clip(fresh, 0.0, 1.0 - 1e-9)
        return uniforms

    def _other_arrivals(self, arrivals: Ranked) -> Ranked:
        rng, ranked_by, shares, rates = self._rng, arrivals.ranked_by, arrivals.shares.copy(), arrivals.rates.copy()
        (phase, other), (first, last) = rng.integers(len(shares), size=2), np.sort(rng.integers(rates.shape[1], size=2))
        move = rng.random()
        if move < 0.2:
            shares[phase] = (shares[phase] + 0.01) * np.exp(rng.normal(0, rng.choice([0.15, 0.6])))
        elif move < 0.45:
            moved = shares[phase] * rng.choice([0.05, 0.15, 1.0]) * rng.random()
            shares[phase] -= moved
            shares[other] += moved
        elif move < 0.6:
            rates[:, [first, last]] = rates[:, [last, first]]
        elif move < 0.82:
            rates[phase, first : (last if rng.random() < 0.5 else first) + 1] = rng.choice([0.0, 1.0, rng.random()])
        elif move < 0.9:
            rates[phase] *= rng.choice([0.0, np.exp(rng.normal(0, 0.4))])
        elif move < 0.97 or not self._segmented:
            rates[[phase, other]] = rates[[other, rng.choice([phase, other])]]
        else:
            ranked_by = RANKINGS[1 - RANKINGS.index(ranked_by)]
        return self._tidy(ranked_by, shares, rates)

    def _tidy(self, ranked_by: str, shares: Floats, rates: Floats) -> Ranked:
        if self._segmented:
            rates = rates + ~rates.any(axis=1, keepdims=True)
            rates = rates / rates.max(axis=1, keepdims=True)
        rounded: Any = np.round(shares / shares.sum(), _DIGITS + 1), np.round(np.minimum(rates, 1.0), _DIGITS)
        return Ranked(ranked_by, *rounded)
