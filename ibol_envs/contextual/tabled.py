"""Customers who are the rows of a user's table."""

from typing import Any

import numpy as np
from numpy.random import Generator

from ..arrivals.setting import ORDERS, horizon_range
from ..core import checks
from ..core.contexts import ContextKind
from ..core.market import Market
from ..kernels.arrays import Floats, Ints, Singles, Words
from ..reading.notes import note
from .groups import Groups
from .problem import ContextualProblem


class TableRows(Groups):
    """A row's group is the product that it is expected to pay most for, and whether its tastes are broad.

    Breadth is the sum of what it would pay for each product, over the largest. It is split at that product's median.
    The truth is each group's share and mean chances.
    """

    def __init__(self, problem: ContextualProblem, features: Singles, chances: Floats) -> None:
        kind, n = problem.context_kind, problem.n_resources
        self.words = np.zeros((len(chances), kind.n_words), np.uint64)
        kind.unpack(self.words)[:], kind.chances_of(self.words)[:] = features, chances
        codes, groups, sizes = np.unique(
            _group_codes(chances, problem.rewards), return_inverse=True, return_counts=True
        )
        self.words[:, -1], self._members = groups, np.split(np.argsort(groups, kind="stable"), np.cumsum(sizes)[:-1])
        self._means = np.array([chances[members].mean(axis=0) for members in self._members])
        self._truth = np.append(sizes / len(groups), self._means)
        self.certain = bool(((chances == 0) | (chances == 1)).all())
        wanted = [*problem.resource_names, "nothing"]
        names = [f"wants {wanted[code // 2]}" + " and others" * (code % 2) for code in codes.tolist()]
        super().__init__(n, sizes / len(groups), names)

    def __call__(self, rng: Generator) -> Floats:
        """The scenario's `draw_truth`. A table's is the same in every episode."""
        return self._truth

    def group_truth(self, truth: Floats) -> Floats:
        return np.tile(self._means.ravel(), (len(truth), 1))

    def customers(self, arrivals: Words, horizons: Ints, truth: Floats, keys: Words) -> Words:
        """A group's rows come in a random order, and none comes again until all have come. It draws one episode."""
        if arrivals.shape[-1] > 1:  # A group is one word. These are whole customers, from `InOrder`.
            return arrivals
        groups = arrivals[0, :, 0].view(np.int64)
        rng, rows = np.random.default_rng(keys[0]), np.zeros(len(groups), np.int64)
        places = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
        for members, own in zip(self._members, places, strict=False):
            rows[own] = np.resize(rng.choice(members, min(len(members), len(own)), replace=False), len(own))
        return self.words[None, rows]


class InOrder:
    """A table's own rows, in the `order` that is set. It takes the place of an arrival process."""

    def __init__(self, rows: TableRows, order: str, horizon: Any) -> None:
        self._words, self.order, size = rows.words, checks.one_of("order", order, ORDERS), len(rows.words)
        self.shortest, self.longest = horizon_range(size if horizon is None else horizon)
        if order != "sampled" and self.longest > size:
            raise ValueError(
                f"horizon is {self.longest:,}, but customers has {size:,} rows. Lower it, or set order='sampled' to "
                "draw rows with replacement"
            )
        if order == "given" and self.shortest < size:
            note("horizon: only the first rows of customers come. With order='shuffled', any may.")

    @property
    def typical_horizon(self) -> float:
        return (self.shortest + self.longest) / 2

    @property
    def certain(self) -> bool:
        return self.order == "given" and self.shortest == self.longest

    def fit(self, kind: ContextKind) -> None:
        pass

    def draw(self, rng: Generator, market: Market) -> Words:
        horizon = int(rng.integers(self.shortest, self.longest + 1))
        if self.order == "given":
            return self._words[:horizon]
        return self._words[rng.choice(len(self._words), horizon, replace=self.order == "sampled")]


def _group_codes(chances: Floats, rewards: Floats) -> Ints:
    """Twice the best product (n for none), plus 1 for broad tastes."""
    gains = chances * rewards
    top, best = gains.max(axis=1), gains.argmax(axis=1)
    breadth, codes = gains.sum(axis=1) / np.maximum(top, 1e-300), np.where(top > 0, 2 * best, 2 * len(rewards))
    for code in np.unique(codes):
        members = np.flatnonzero(codes == code)
        codes[members] += breadth[members] > np.median(breadth[members])
    return codes
