"""Whether a log was randomised as its propensities say.

If it was, then among any customers who can be picked out before the offer, the rows of each action, weighted by one
over their propensities, add up to about the number of those customers.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Ints
from .log import Log

_DEVIATIONS = 5.0
"""A sum must be this far out to count. Thousands are tested, and chance should condemn none."""
_ROUNDING, _GRAVE = 1.02, 1.2
"""It must also be out by the first factor, since 0.33 may stand for a third. The second bars a replay."""
_STRETCHES = 10
_FEWEST, _CLUMPED = 30, 0.2
"""If the outcome should change this often from row to row, and does so less than this share of that, it is sorted."""


class Fault(NamedTuple):
    """`is_grave` if replaying the log would give wrong numbers, and `is_order` if shuffling its rows may cure that."""

    text: str
    is_grave: bool = True
    is_order: bool = False


def worst_fault(log: Log) -> Fault | None:
    return min(_faults(log), key=lambda fault: (not fault.is_grave, fault.is_order), default=None)


def _faults(log: Log) -> Iterator[Fault]:
    chances, n, is_live = log.propensities, log.problem.n_resources, log.gaps is not None
    if np.isnan(chances).any():
        yield Fault(
            "no propensity is given, so it can warm an agent but cannot be replayed. If the offers were drawn at "
            "random, give the chance of each row's action as propensity"
        )
    elif (chances == 1).all() and (n > 1 or is_live):
        remedy = "Run a live system with explore above 0" if is_live else "Give the chance that each action had"
        yield Fault(f"every propensity is 1, so the offers were not randomised, and it cannot be replayed. {remedy}")
    elif not is_live:  # A live system drew the offers itself.
        if chances.min() == chances.max() and not 1 / _ROUNDING <= n * chances[0] <= _ROUNDING:
            yield Fault(
                f"every propensity is {chances[0]:.4g}, but those of its {n} actions must add up to 1. If they were "
                f"equally likely, give 1/{n}. If not, it needs each row's own, and rows of the rarer choices"
            )
        for groups, names, is_order in _groupings(log):
            yield from _imbalance(log, groups, names, is_order)
        yield from _clumps(log)


def _clumps(log: Log) -> Iterator[Fault]:
    """An export may be sorted within days, which no count over long stretches shows."""
    remedy, rows = 'Replay them with order="shuffled"', len(log) - 1
    repeats = 1.0 / log.propensities[1:][np.diff(log.offers[:, 0]) == 0]
    if repeats.sum() > max(rows + _DEVIATIONS * np.sqrt(repeats @ (repeats - 1.0)), _GRAVE * rows):
        yield Fault(f"an action follows itself too often, so its rows seem sorted. {remedy}", is_order=True)
    by_chance = 2.0 * log.outcomes.sum() * (1.0 - log.outcomes.mean())
    if by_chance >= _FEWEST and np.count_nonzero(np.diff(log.outcomes)) < _CLUMPED * by_chance:
        yield Fault(f"its rows seem sorted by the outcome. {remedy}", is_grave=False, is_order=True)


def _groupings(log: Log) -> Iterator[tuple[Ints, list[str], bool]]:
    """Ways to split the rows: each row's group, the groups in words, and whether they go by the rows' order."""
    yield np.zeros(len(log), np.int64), [""], False
    for name, values, categories, _ in log.columns:
        missing = np.isnan(values)
        if categories is None:
            middle = float(np.median(values[~missing][:: 1 + len(log) // 10_000])) if not missing.all() else 0.0
            values, told = np.sign(values - middle) + 1, [f"{side}{middle:g}" for side in ("below ", "", "above ")]
        else:
            told = list(map(repr, categories))
        groups = np.where(missing, len(told), values).astype(np.int64)
        yield groups, [f" where {name} is {text}" for text in (*told, "missing")], False
    stretches = [f" in part {part + 1} of {_STRETCHES} of the log" for part in range(_STRETCHES)]
    yield np.arange(len(log)) * _STRETCHES // len(log), stretches, True


def _imbalance(log: Log, groups: Ints, names: list[str], is_order: bool) -> Iterator[Fault]:
    n, weights = log.problem.n_resources, 1.0 / log.propensities
    cells, size = groups * n + log.offers[:, 0], len(names) * n
    counts, sums, variances = (np.bincount(cells, part, size) for part in (None, weights, weights * (weights - 1.0)))
    rows = np.repeat(counts.reshape(-1, n).sum(axis=1), n)
    variances += np.maximum(rows - sums, 0.0) * weights.max()  # The rows that are lacking may be the rarest.
    factors = np.maximum(sums, rows) / np.maximum(np.minimum(sums, rows), 1.0)
    factors[np.abs(sums - rows) <= _DEVIATIONS * np.sqrt(variances)] = 1.0
    if factors[cell := int(factors.argmax())] <= _ROUNDING:
        return
    due = f"about {counts[cell] * rows[cell] / sums[cell]:,.0f}" if counts[cell] else "some"
    remedy = (
        'If the rows are sorted, replay them with order="shuffled". If the chances changed, give each row its own'
        if is_order
        else "Give the chance that each row's action had. A log that was not randomised cannot be replayed"
    )
    yield Fault(
        f"{counts[cell]:,} of the {rows[cell]:,} rows{names[cell // n]} have the action "
        f"{log.problem.resource_names[cell % n]!r}, but by the propensities {due} should. {remedy}",
        bool(factors[cell] > _GRAVE),
        is_order,
    )
