"""Which object an agent plays an episode with, when it is given a potential or an oracle.

A built-in one is a recipe: the agent plays with a copy of its own. An object of the user's is used directly, so that
its user can read it afterwards. If a second agent is reset with that object, the first switches to a copy of it.
"""

import copy
import threading
import weakref
from typing import Any

from ibol_envs.kernels.state import Owner

from ..core.interface import is_unaltered

_slots: "weakref.WeakValueDictionary[int, Slot]" = weakref.WeakValueDictionary()
"""The slot that holds each object of the user's, by the object's id."""
_lock = threading.RLock()


class Slot:
    """Holds the `part` that plays one episode."""

    def __init__(self, given: Any) -> None:
        self.is_copy = is_unaltered(given, Owner)
        self.part = copy_of_recipe(given) if self.is_copy else given
        if not self.is_copy:
            with _lock:
                earlier, _slots[id(given)] = _slots.get(id(given)), self
                if earlier is not None and earlier.part is given:
                    earlier.part = _copy_of(given)

    def mirror_into(self, given: Any) -> None:
        """Point a recipe's attributes at its copy's, so that `oracle.estimates()` is that of the latest episode."""
        if self.is_copy and is_unaltered(given, type(self.part)):
            given.forget_derived()
            vars(given).update(vars(self.part))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if not self.is_copy:
            _slots[id(self.part)] = self


def copy_of_recipe(recipe: Any) -> Any:
    """A shallow copy, which is quicker to make than `copy.copy`'s. Its `reset` replaces all that an episode changes."""
    twin = object.__new__(type(recipe))
    vars(twin).update(recipe.__getstate__())
    return twin


class _Taken:
    """Stands for an object that another agent took over, and that could not be copied."""

    def _refuse(self, *arguments: Any) -> None:
        raise RuntimeError(
            "agents that share an oracle or a potential which cannot be copied must take turns, a whole episode each"
        )

    prepare = values = choose = update = reveal = estimates = _refuse


def _copy_of(part: Any) -> Any:
    try:
        return copy.deepcopy(part)
    except Exception:  # It holds a lock or the like.
        return _Taken()
