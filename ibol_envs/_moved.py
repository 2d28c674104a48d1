"""The module paths of release 0.1.0. Users' pickles name them, such as the `Problem` inside a saved SB3 model."""

import functools
import importlib
import sys
from types import ModuleType
from typing import Any

_KERNELS = "arrays compiled source streams"
_CORE = "checks contexts env episodes instance lp observations problem rendering rules scenario stock tally vector"
_HOMES = {
    **{name: [f"kernels.{name}"] for name in _KERNELS.split()},
    **{name: [f"core.{name}"] for name in _CORE.split()},
    "rules": ["core.rules", "core.scratch"],
    "scenario": ["core.scenario", "reading.scenario"],
    "arrivals.market": ["arrivals.phases"],
}


def _find(old: str, name: str) -> Any:
    for home in _HOMES[old]:
        members = vars(importlib.import_module(f"{__package__}.{home}"))
        if name in members and not name.startswith("__"):
            return members[name]
    raise AttributeError(f"module '{__package__}.{old}' has no attribute {name!r}")


for _old in _HOMES:
    _module = sys.modules[f"{__package__}.{_old}"] = ModuleType(f"{__package__}.{_old}")
    vars(_module)["__getattr__"] = functools.partial(_find, _old)
    if "." not in _old:
        setattr(sys.modules[__name__.partition(".")[0]], _old, _module)
