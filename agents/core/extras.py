"""Optional dependencies."""

import importlib.util
from collections.abc import Sequence

_MODULES = {"rl": ("stable_baselines3", "sb3_contrib"), "cluster": ("distributed",), "minari": ("minari", "h5py")}


def has_extra(extra: str, modules: Sequence[str] | None = None) -> bool:
    """`modules` are those of the extra that are needed, if not the usual ones."""
    try:
        return all(importlib.util.find_spec(module) for module in modules or _MODULES[extra])
    except (ImportError, ValueError):
        return False


def require_extra(extra: str, purpose: str, modules: Sequence[str] | None = None) -> None:
    if not has_extra(extra, modules):
        raise ModuleNotFoundError(
            f'{purpose} needs the {extra} extra. In the project\'s folder: pip install ".[{extra}]"'
        )
