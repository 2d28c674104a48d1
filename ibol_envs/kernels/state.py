"""Objects that own the arrays that kernels write, and that every way of copying leaves whole.

joblib stores each array on its own, and a copy of a view is no view. So an owner keeps each array once, and whatever
refers to it, a view or a bound kernel, is `derived`: a copy makes its own.
"""

import functools
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class derived(functools.cached_property[T]):
    """A cached property that copies and pickles leave out."""


class Owner:
    def forget_derived(self) -> None:
        for name in _derived_names(type(self)):  # type: ignore[arg-type]
            vars(self).pop(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in _derived_names(type(self))}  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _in_own_memory(value) for name, value in state.items()})


@functools.lru_cache(256)
def _derived_names(kind: type) -> set[str]:
    return {name for cls in kind.__mro__ for name, value in vars(cls).items() if isinstance(value, derived)}


def _in_own_memory(value: Any) -> Any:
    """joblib and Ray hand large arrays over as read-only shared memory, where a kernel's write would crash."""
    if isinstance(value, np.ndarray) and (isinstance(value, np.memmap) or not value.flags.writeable):
        return np.array(value)
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_in_own_memory, value))
    if type(value) is list and len(value) == 1:  # A cell that several objects share.
        value[0] = _in_own_memory(value[0])
    return value
