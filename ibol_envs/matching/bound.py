"""The check of matching's optimum. It shares nothing with the flow, and takes a few operations a customer."""

import numpy as np

from ..core.contexts import Compatibility
from ..kernels.arrays import Floats, Words
from ..kernels.compiled import kernel


def total_gain(contexts: Words, counts: Floats, gains: Floats) -> float:
    """The sum over customers of the highest gain among the resources that they accept."""
    levels = np.unique(gains[gains > 0])[::-1]
    customers = np.zeros(len(levels))
    if len(levels):
        _count_by_level(contexts, counts, Compatibility(len(gains)).pack("levels", gains >= levels[:, None]), customers)
    return float(levels @ customers)


@kernel
def _count_by_level(contexts: Words, counts: Floats, reaching: Words, customers: Floats) -> None:
    """`reaching[k]` holds the resources of level k or better, so a bisection finds a customer's best level."""
    for row in range(len(contexts)):
        low, span = 0, len(reaching) + 1
        while span > 1:
            half, shared = span >> 1, np.uint64(0)
            for word in range(contexts.shape[1]):
                shared |= contexts[row, word] & reaching[low + half - 1, word]
            low += half * (shared == 0)
            span -= half
        if low < len(reaching):
            customers[low] += counts[row]
