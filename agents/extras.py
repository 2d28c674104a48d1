"""Optional dependencies."""

import importlib.util

_MODULES = {"rl": ("stable_baselines3", "sb3_contrib"), "cluster": ("distributed",)}


def has_extra(extra: str) -> bool:
    try:
        return all(importlib.util.find_spec(module) for module in _MODULES[extra])
    except (ImportError, ValueError):
        return False


def require_extra(extra: str, purpose: str) -> None:
    if not has_extra(extra):
        raise ModuleNotFoundError(
            f'{purpose} needs the {extra} extra. In the project\'s folder: pip install ".[{extra}]"'
        )
