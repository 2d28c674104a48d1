"""Whether two logs share rows, even if they were read apart.

Equal rows prove nothing, since many customers are alike. So rows are paired by something that could identify them. If
the pairs then agree in action and outcome far more than chance would have it, they are the same rows.
"""

from collections.abc import Iterator

import numpy as np

from ibol_envs import Log
from ibol_envs.kernels.arrays import Array, Ints, Words

_RUN = 32
"""So many rows in a row identify a place in a log."""
_EVIDENCE, _SLIPS = 12, 0.2
"""By chance, at least this many pairs must differ in their action. At most this share of that number really may."""
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def shared_rows(first: Log, second: Log) -> int:
    """About how many rows are in both. It can miss a few rows, or any that were shuffled and lost their labels."""
    counts = [0]
    for keys in _keys(first, second):
        left, right = _pairs(*keys)
        shuffled = np.random.default_rng(0).permutation(right)
        (actions, outcomes), (by_chance, outcomes_by_chance) = (
            _differences(first, left, second, rows) for rows in (right, shuffled)
        )
        if by_chance >= _EVIDENCE and actions <= _SLIPS * by_chance and outcomes <= _SLIPS * outcomes_by_chance:
            counts.append(len(left) - actions)
    return max(counts)


def _keys(first: Log, second: Log) -> Iterator[list[Array]]:
    """A row's number, the rows before it, and its customer's numbers."""
    logs = first, second
    yield [log.row_ids for log in logs]
    rows = [_digest([*log.offers.T, log.taken]) for log in logs]
    yield [_digest([np.roll(own, lag) for lag in range(1, _RUN + 1)]) for own in rows]
    numbers = [{cells.name: cells.values for cells in log.columns if cells.categories is None} for log in logs]
    if names := sorted(numbers[0].keys() & numbers[1].keys()):
        yield [_digest([own[name].astype(np.float32).view(np.uint32) for name in names]) for own in numbers]


def _digest(columns: list[Array]) -> Words:
    digest = np.ones(len(columns[0]), np.uint64)
    for column in columns:
        digest = (digest + column.astype(np.uint64)) * _MIXER
        digest ^= digest >> np.uint64(32)
    return digest


def _pairs(first: Array, second: Array) -> tuple[Ints, Ints]:
    """The rows whose key occurs once in each."""
    once = []
    for keys in (first, second):
        distinct, rows, counts = np.unique(keys, return_index=True, return_counts=True)
        once.append((distinct[counts == 1], rows[counts == 1]))
    _, left, right = np.intersect1d(once[0][0], once[1][0], assume_unique=True, return_indices=True)
    return once[0][1][left], once[1][1][right]


def _differences(first: Log, left: Ints, second: Log, right: Ints) -> tuple[int, int]:
    actions = (first.offers[left] != second.offers[right]).any(axis=1)
    return int(actions.sum()), int(np.count_nonzero(first.outcomes[left] != second.outcomes[right]))
