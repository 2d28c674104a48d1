"""Generated customers: their features, and the tastes that turn those into chances.

    features       x = 0.8 × the group's centre + 0.6 × normal noise
    chance of i    1 / (1 + exp(−logit)),   logit = offsets_i + weights_i · x + |folds_i · x|

The groups lie along one direction, from broad tastes, which like every product, to narrow ones, which like only the
dearest. A greedy seller sells that out to customers who would have taken another.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..core import checks
from ..core.contexts import Features
from ..kernels.arrays import Floats, Ints, Words
from ..kernels.compiled import kernel
from ..kernels.lanes import LANES, larger, load, logistic, repeat, store
from ..kernels.streams import normal
from .groups import Groups
from .problem import ContextualProblem

MAX_GROUPS = 256
_CENTRE, _NOISE = 0.8, 0.6
_REACH = 2.0
"""How far the broadest and the narrowest group lie from 0."""
_FALL, _FOLDED_FALL = 2.2, 1.3
"""How fast the cheapest product's logit falls from broad tastes to narrow, in a linear market and in a folded one."""
_OWN, _FOLD, _OFFSETS = (1.0, 2.5), (3.5, 5.5), 0.3
"""The ranges of the size of a product's own weights and of its fold, and the most by which its offset strays."""
_SAMPLE = 16
"""The customers by which a group's mean chances are judged."""
_SALT = np.uint64(0xA5A5A5A55A5A5A5A)
"""Turns an episode's key, which decides its luck, into another for its features."""


class Generated(Groups):
    """An episode's truth is its *tastes*: the centres, offsets, weights and folds, flat and in that order."""

    def __init__(self, problem: ContextualProblem, n_groups: int) -> None:
        self.n_groups, self._kind = checks.whole("n_groups", n_groups, 1, MAX_GROUPS), problem.context_kind
        n, d = problem.n_resources, problem.n_features
        self._shapes = {"centres": (self.n_groups, d), "offsets": (n,), "weights": (n, d), "folds": (n, d)}
        super().__init__(n, np.full(self.n_groups, 1.0 / self.n_groups))

    def draw_tastes(self, take: Callable[..., Floats], level: Any, rewards: Floats, nonlinear: float) -> Floats:
        """`take(*shape)` gives uniform numbers, with a row for each market. `level` is a typical chance."""
        groups, d, n = self.n_groups, self._kind.size, self._kind.n_products
        is_folded = (take(1) < nonlinear)[..., None]
        breadth = _unit(take(1, d) - 0.5)
        centres = _across(math.sqrt(12.0) * (take(groups, d) - 0.5), breadth)
        centres += np.linspace(_REACH, -_REACH, groups)[:, None] * breadth
        strength, directions = take(1)[..., None], take(n, d) - 0.5
        own = _unit(_across(directions, breadth)) * (_OWN[0] + (_OWN[1] - _OWN[0]) * strength)
        # Equal rewards are ranked at random, or a policy could learn that everybody likes the first product.
        ranks = np.lexsort((abs(directions[..., 0]), np.broadcast_to(-rewards, (len(own), n)))).argsort()
        falls = np.where(is_folded, _FOLDED_FALL, _FALL) * np.sqrt(ranks / max(n - 1, 1))[..., None]
        # A folded product's appeal rises towards both ends of one feature, which no line can follow.
        feature_of = take(d).argsort()[:, np.arange(n) % d, None]  # The products take features in a random order.
        folds = (np.arange(d) == feature_of) * is_folded * (_FOLD[0] + (_FOLD[1] - _FOLD[0]) * strength)
        offsets = np.log(level / (1.0 - level)) + 2.0 * _OFFSETS * (take(n) - 0.5)
        # The level is then the chance at the broadest group's centre, and one unit from the middle of a fold.
        offsets -= _CENTRE * _REACH * falls[..., 0] + folds.sum(axis=-1)
        parts = centres, offsets, falls * breadth + own * ~is_folded, folds
        return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)

    def group_truth(self, truth: Floats) -> Floats:
        sample = np.repeat(np.arange(self.n_groups, dtype=np.uint64), _SAMPLE)[None, :, None]
        words = self.customers(sample, np.array([sample.size]), truth, np.zeros(len(truth), np.uint64))
        chances = self._kind.chances_of(words).reshape(len(truth), self.n_groups, _SAMPLE, -1)
        means: Floats = chances.mean(axis=2).reshape(len(truth), -1)
        return means

    def customers(self, arrivals: Words, horizons: Ints, truth: Floats, keys: Words) -> Words:
        words = np.zeros((len(truth), arrivals.shape[1], self._kind.n_words), np.uint64)
        work = np.zeros((2 * self._kind.size + 2, self._kind.n_products + LANES))
        truth, arrivals = np.ascontiguousarray(truth), np.ascontiguousarray(arrivals)
        _draw(self._kind, truth, arrivals, horizons, keys ^ _SALT, work, words)
        return words

    def as_setting(self, truth: Floats) -> dict[str, Any]:
        parts = np.split(truth, np.cumsum([math.prod(shape) for shape in self._shapes.values()])[:-1])
        return {name: part.reshape(self._shapes[name]).tolist() for name, part in zip(self._shapes, parts, strict=True)}

    def read(self, tastes: Any) -> Floats:
        """The truth, from the `tastes` setting."""
        if not isinstance(tastes, Mapping) or set(tastes) != set(self._shapes):
            raise ValueError(f"tastes must be a dict with {', '.join(self._shapes)}")
        parts = []
        for name, shape in self._shapes.items():
            values = checks.array(f"the {name} of tastes", tastes[name], -1e3, 1e3)
            parts.append(checks.shaped(f"the {name} of tastes", values, shape, "by the sizes that are set").ravel())
        return np.concatenate(parts)


def _unit(vectors: Floats) -> Floats:
    scaled: Floats = vectors / np.maximum(np.sqrt((vectors**2).sum(axis=-1, keepdims=True)), 1e-9)
    return scaled


def _across(vectors: Floats, direction: Floats) -> Floats:
    """The vectors, less their parts along a unit vector."""
    rest: Floats = vectors - (vectors * direction).sum(axis=-1, keepdims=True) * direction
    return rest


@kernel
def _draw(
    kind: Features, truth: Floats, groups: Words, horizons: Ints, streams: Words, work: Floats, words: Words
) -> None:
    """One row of `groups` and `horizons` may stand for all. `work` holds a market's logits, a row for each term."""
    n, d = kind.n_products, kind.size
    for row in range(len(words)):
        own_groups, stream, start = groups[row % len(groups)], streams[row : row + 1], truth.shape[1] - n * (1 + 2 * d)
        for product in range(n):
            work[2 * d, product] = truth[row, start + product]
            for entry in range(d):
                work[entry, product] = truth[row, start + n + product * d + entry]
                work[d + entry, product] = truth[row, start + n + (n + product) * d + entry]
        for t in range(horizons[row % len(horizons)]):
            context = words[row, t]
            group = context[-1] = own_groups[t, 0]
            features, chances = context.view(np.float32), context[-1 - n :].view(np.float64)
            centre = truth[row, np.int64(group) * d :]
            for entry in range(d):
                features[entry] = _CENTRE * centre[entry] + _NOISE * normal(stream)
            for first in range(0, n, LANES):
                logits, folded = load(work[2 * d], first), repeat(0.0)
                for entry in range(d):
                    x = repeat(np.float64(features[entry]))  # The chances follow from the features as they are shown.
                    logits += load(work[entry], first) * x
                    folded += load(work[d + entry], first) * x
                store(work[-1], first, logistic(logits + larger(folded, folded * repeat(-1.0))))
            for product in range(n):
                chances[product] = work[-1, product]
