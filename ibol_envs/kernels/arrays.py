"""Names for the array types that pass between modules."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Words: TypeAlias = NDArray[np.uint64]
"""Contexts as kernels hold them (see `contexts`), and the state of a random stream."""

Observation: TypeAlias = Mapping[str, Any] | Array
"""A `Dict` observation, or the same numbers end to end under `flatten=True`."""


def frozen(array: Array) -> Array:
    """A read-only copy, for handing to code that must not change the original."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy
