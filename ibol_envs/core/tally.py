"""Counts of trials and successes per option: all that is known of the hidden parameters."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Floats, Ints, Words
from ..kernels.compiled import inline
from .rules import Rules
from .scratch import Scratch


class Tally(NamedTuple):
    trials: Floats
    successes: Floats


def new_tally(n_options: int) -> Tally:
    return Tally(np.zeros(n_options), np.zeros(n_options))


@inline
def record(tally: Tally, rules: Rules, context: Words, action: Ints, count: int, scratch: Scratch) -> int:
    """Count the outcome in `scratch.sold`. The options that changed are left in `scratch.options`."""
    changed = rules.evidence(context, action, scratch.sold, count, scratch.options, scratch.hits)
    for position in range(changed):
        option = scratch.options[position]
        tally.trials[option] += 1.0
        tally.successes[option] += scratch.hits[position]
    return changed


@inline
def observed(tally: Tally, option: int) -> tuple[np.float32, np.float32]:
    """The option's entries in the `estimates` and `uncertainty` observations."""
    trials = tally.trials[option]
    return np.float32(tally.successes[option] / max(trials, 1.0)), np.float32(1.0 / math.sqrt(1.0 + trials))
