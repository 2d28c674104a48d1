"""Columns that should not be features: ids, and those that give the answer away."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..kernels.arrays import Flags, Floats
from .features import MAX_CATEGORIES, Cells
from .roles import is_dated
from .words import parts_of

_ID_WORDS = ("id", "uid", "uuid", "guid", "idx", "index", "key", "unnamed", "userid", "customerid", "rowid")
_NUMBER_WORDS = ("number", "no", "nr", "code", "ref", "account", "customer", "user")
_FEWEST, _SAMPLE = 10, 20_000
_SLIPS = 0.03
"""The share of a random order's changes that a column may leave, and still give the answer away."""
_COPY = 0.999
"""The correlation from which a column is a copy of another."""


def is_id(cells: Cells, heading: str) -> bool:
    """Text that hardly repeats, whole numbers that count the rows, or many distinct ones under a heading like `id`."""
    present = cells.values[~np.isnan(cells.values)]
    if len(present) < 3 or (cells.categories is None and (present != np.rint(present)).any()):
        return False
    distinct, words = cells.n_distinct, parts_of(heading)
    is_unique = distinct == len(present)
    is_headed = bool(words) and (words[0] in ("unnamed", "id") or words[-1] in _ID_WORDS)
    are_many = distinct > min(MAX_CATEGORIES, max(len(present) / 2, _FEWEST))
    # An index that repeats may be a measure, such as of prices.
    if is_headed and (is_unique or (are_many and words[-1] != "index")):
        return True
    if len(present) < _FEWEST:
        return False
    if cells.categories is not None:
        return distinct >= 0.95 * len(present)
    counts_rows = np.ptp(present) < 1.1 * len(present) or (np.diff(present) > 0).all()
    return is_unique and bool(counts_rows or (words and words[-1] in _NUMBER_WORDS))


def are_many_dates(cells: Cells) -> bool:
    """A few dates can serve as categories."""
    texts = cells.categories or []
    return len(texts) > min(MAX_CATEGORIES, len(cells.values) / 2) and all(map(is_dated, texts[:100]))


def answers_given_away(columns: Sequence[Cells], answers: Floats) -> Iterator[tuple[Cells, int]]:
    """Each column that settles an answer by itself, and which. `answers` is rows × (classes' numbers, or chances)."""
    rows = np.random.default_rng(0).permutation(len(answers))[:_SAMPLE]  # Shuffled, so that ties hide no order.
    answers = answers[rows]
    whole = _Answers(answers)
    for cells in columns:
        values, is_text = cells.values[rows], cells.categories is not None
        settled, filled = whole.settled_by(values, is_text), ~np.isnan(values)  # Being missing may be what tells.
        if _FEWEST <= filled.sum() < len(rows):
            settled |= _Answers(answers[filled]).settled_by(values[filled], is_text)
        if settled.any():
            yield cells, int(settled.argmax())


class _Answers:
    """For each column of answers: its number of `kinds`, and how often it changes `by_chance` in a random order."""

    def __init__(self, answers: Floats) -> None:
        self._answers, counts = answers, [np.unique(answer, return_counts=True)[1] for answer in answers.T]
        self.kinds, self.by_chance = np.array([(len(own), len(answers) - own @ own / len(answers)) for own in counts]).T
        self._is_discrete = (answers == np.rint(answers)).all(axis=0)

    def settled_by(self, values: Floats, is_text: bool) -> Flags:
        """Sorted by these values, a class or a 0/1 result hardly changes. Chances must be nearly a copy of them."""
        ordered, distinct = self._answers[np.argsort(values, kind="stable")], len(np.unique(values))
        changes = np.count_nonzero(ordered[1:] != ordered[:-1], axis=0)
        # A telling column still has a change between two answers, or if it has categories, between any two of those.
        are_categories = is_text or distinct <= _FEWEST
        allowed = np.maximum(self.kinds, distinct * are_categories)
        could_be_luck = self.by_chance < 4 * allowed
        settled: Flags = self._is_discrete & (changes < allowed + _SLIPS * self.by_chance) & ~could_be_luck
        if not are_categories:
            with np.errstate(all="ignore"):
                scaled = (self._answers - self._answers.mean(axis=0)) / self._answers.std(axis=0)
                settled |= np.abs((values - values.mean()) / values.std() @ scaled) > _COPY * len(values)
        return settled
