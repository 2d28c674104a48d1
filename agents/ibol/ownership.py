"""One owner for each episode's state, also when agents are given the same potential or oracle.

A part keeps its episode in itself, where its user can read it. So it belongs to the agent that was reset last, and an
agent that loses it plays on with a copy until its own next reset.
"""

import copy
import threading
import weakref
from typing import Any, Self

from ibol_envs.kernels.state import Owner

from ..core.interface import is_unaltered

_ROLES = ("potential", "oracle")
_holders: "weakref.WeakValueDictionary[int, Holder]" = weakref.WeakValueDictionary()
_claiming = threading.RLock()


class Holder(Owner):
    """Base of an agent with a `potential` and an `oracle`. `_tracker` is None outside an episode."""

    _tracker: Any = None

    def _claim_parts(self) -> None:
        with _claiming:
            for role in _ROLES:
                stand_in, given = vars(self).pop(f"_lent_{role}", (None, None))
                part = given if getattr(self, role) is stand_in else getattr(self, role)
                holder, _holders[id(part)] = _holders.get(id(part), self), self
                if holder is not self and getattr(holder, role) is part:
                    # A built-in part's reset makes new arrays, so the holder keeps the old ones, even in mid-step.
                    holder._stand_in(role, deep=not is_unaltered(part, Owner))
                setattr(self, role, part)

    def _stand_in(self, role: str, deep: bool) -> None:
        part = getattr(self, role)
        try:
            twin = copy.deepcopy(part, {id(self): self}) if deep else _shallow(part)
        except Exception:  # It holds a lock or the like. The episode ends, and `act` says why.
            self._tracker = None
        else:
            vars(self).update({role: twin, f"_lent_{role}": (twin, part)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for role in _ROLES:
            _holders[id(state[role])] = self

    def __copy__(self) -> Self:
        """Even a shallow copy gets its own episode."""
        twin: Self = _shallow(self)
        twin._tracker = copy.deepcopy(self._tracker)
        for role in _ROLES if self._tracker else ():
            twin._stand_in(role, deep=True)
        return twin


def unplayed_copy(agent: Any) -> Any:
    """A copy to reset, of an agent whose parts are built in. Their reset replaces all that an episode changes."""
    twin = _shallow(agent)
    vars(twin).update({role: _shallow(getattr(agent, role)) for role in _ROLES})
    return twin


def _shallow(value: Any) -> Any:
    twin = object.__new__(type(value))
    vars(twin).update(vars(value))
    return twin
