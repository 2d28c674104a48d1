"""Whether a user's Ψ may be replaced by a table of its values. A copy is tried out, and the original is not called."""

import contextlib
import io
import pickle
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from ..reuse.users_code import dumps_with_code
from .isolation import repeatably

_FRACTIONS = np.sort(np.concatenate([np.arange(64) / 64, 0.1 ** np.arange(2, 8), 1.0 - 0.1 ** np.arange(2, 8)]))
"""They reach both ends, where a Ψ may do something else for the first sales or the last."""


def has_no_memory(psi: Callable[[float], float]) -> bool:
    """Whether a copy gives the same values when asked again in reverse order, is left unchanged, and draws nothing.

    The copy has its own copies of the variables that Ψ names, but shares its classes and modules. A Ψ that cannot be
    copied fails.
    """
    shared: list[Any] = []

    def share(value: Any) -> int | None:
        """Classes and modules are not copied: unpickling a class would overwrite the user's own."""
        if not isinstance(value, type | ModuleType):
            return None
        shared.extend([] if any(value is known for known in shared) else [value])
        return next(place for place, known in enumerate(shared) if known is value)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    def passes(drew: Callable[[], bool]) -> bool:
        twin = Unpickler(io.BytesIO(dumps_with_code(psi, share))).load()
        before, rising = dumps_with_code(twin), [_value(twin, used) for used in _FRACTIONS]
        unchanged = dumps_with_code(twin) == before  # With its classes and modules, which may hold a memory too.
        return unchanged and [_value(twin, used) for used in _FRACTIONS[::-1]] == rising[::-1] and not drew()

    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        return repeatably(0, passes)
    return False


def _value(psi: Callable[[float], float], used: float) -> str:
    """Ψ may fail at fractions that an episode never reaches, so an error is one more value."""
    try:
        return float(psi(used)).hex()
    except Exception as error:
        return type(error).__name__
