"""Columns that should not be features: ids, and those that give the answer away."""

from collections.abc import Sequence

import numpy as np

from ..kernels.arrays import Floats
from .features import MAX_CATEGORIES, Cells
from .words import parts_of

_ID_WORDS = ("id", "uid", "uuid", "guid", "idx", "index", "key", "unnamed", "userid", "customerid", "rowid")
_FEWEST, _SAMPLE = 10, 20_000
_SLIPS, _COPY = 0.03, 0.999


def is_id(cells: Cells, heading: str) -> bool:
    """Text that hardly repeats, whole numbers that count the rows, or many distinct ones under a heading like `id`."""
    present = cells.values[~np.isnan(cells.values)]
    if len(present) < 3 or (cells.categories is None and (present != np.rint(present)).any()):
        return False
    distinct, words = cells.n_distinct, parts_of(heading)
    is_unique = distinct == len(present)
    is_headed = bool(words) and (words[0] in ("unnamed", "id") or words[-1] in _ID_WORDS)
    are_many = distinct > min(MAX_CATEGORIES, max(len(present) / 2, _FEWEST))
    if is_headed and (
        is_unique or (are_many and words[-1] != "index")
    ):  # An index may be a measure, such as of prices.
        return True
    if len(present) < _FEWEST:
        return False
    if cells.categories is not None:
        return distinct >= 0.95 * len(present)
    return is_unique and bool(np.ptp(present) < 1.1 * len(present) or (np.diff(present) > 0).all())


def answers_given_away(columns: Sequence[Cells], answers: Floats) -> list[tuple[Cells, int]]:
    """Each column that settles an answer by itself, and which. `answers` is rows × (classes' numbers, or chances).

    Sorted by such a column, the rows' classes or results hardly ever change. For chances, it is nearly a copy.
    """
    rows = np.random.default_rng(0).permutation(len(answers))[:_SAMPLE]  # Shuffled, so that ties hide no order.
    answers, found = answers[rows], []
    is_discrete = (answers == np.rint(answers)).all(axis=0)
    counts = [np.unique(answer, return_counts=True)[1] for answer in answers.T]
    kinds, by_chance = np.array([(len(own), len(rows) - own @ own / len(rows)) for own in counts]).T
    for cells in columns:
        values = cells.values[rows]
        ordered = answers[np.argsort(values, kind="stable")]
        changes, distinct = np.count_nonzero(ordered[1:] != ordered[:-1], axis=0), len(np.unique(values))
        allowed = np.full(len(kinds), distinct) if distinct <= MAX_CATEGORIES and cells.categories else kinds
        allowed = np.maximum(allowed, min(distinct, _FEWEST) * (distinct <= _FEWEST))
        settles = is_discrete & (changes < allowed + _SLIPS * by_chance) & (by_chance >= 4 * allowed)
        if cells.categories is None and distinct > _FEWEST:
            with np.errstate(all="ignore"):
                scaled = (answers - answers.mean(axis=0)) / answers.std(axis=0)
                settles |= np.abs((values - values.mean()) / values.std() @ scaled) > _COPY * len(rows)
        found += [(cells, int(settles.argmax()))] * bool(settles.any())
    return found
