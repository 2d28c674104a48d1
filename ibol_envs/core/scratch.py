"""Working arrays for one customer, since kernels allocate nothing."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import Flags, Floats, Ints


class Scratch(NamedTuple):
    action: Ints
    sold: Ints
    options: Ints
    hits: Flags
    chances: Floats


def new_scratch(action_length: int, n_products: int, n_options: int) -> Scratch:
    action, sold, options = (np.zeros(size, np.int64) for size in (action_length, n_products, n_options))
    return Scratch(action, sold, options, np.zeros(n_options, np.bool_), np.zeros(n_products))
