"""Validation of settings. Every message names the setting and says what would be accepted."""

import difflib
import inspect
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from ..kernels.arrays import Floats

MAX_HORIZON = 100_000_000
MAX_RESOURCES = 4_096
MAX_OPTIONS = 1_000_000
MAX_CAPACITY = 10**12
"""It also stands for a stock without limit."""
MAX_REWARD = 1e15
MAX_FEATURES, MAX_FEATURE = 1_024, 1e6
"""How many features a customer may have, and how large each may be."""
MAX_WORDS = 250_000_000
"""The most 8-byte numbers that one environment, single or vector, may hold in a table: 2 GB."""


class UnknownSetting(ValueError, TypeError):
    """Our callers catch a ValueError. TorchRL tries `frameskip`, and goes on only after Python's own TypeError."""


def _shown(value: Any) -> str:
    text = " ".join(repr(value.item() if isinstance(value, np.generic) else value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def _real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(name: str, value: Any, low: float, high: float) -> float:
    if not (_real(value) and low <= value <= high):
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {_shown(value)}")
    return float(value)


def whole(name: str, value: Any, low: int, high: int) -> int:
    if not (_real(value) and low <= value <= high and value == int(value)):
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {_shown(value)}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not (isinstance(value, bool | np.bool_ | int) and value in (0, 1)):
        raise ValueError(f"{name} must be true or false, not {_shown(value)}")
    return bool(value)


def array(name: str, value: Any, low: float, high: float, *, integral: bool = False) -> Floats:
    """A private float copy of a number or an array whose entries all lie in [low, high]."""
    kind = "whole numbers" if integral else "numbers"
    wanted = f"{name} must hold {kind} from {low:g} to {high:g}"
    try:
        if value is None or isinstance(value, str | bytes | bool) or np.iscomplexobj(value):
            raise TypeError
        result = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{wanted}, in rows of equal length, not {_shown(value)}") from None
    good = (result >= low) & (result <= high)
    if integral:
        good &= result == np.floor(result)
    if not good.all():
        position = np.argwhere(~good)[0].tolist()
        place = f" at position {position}" if position else ""
        raise ValueError(f"{wanted}, not {result[tuple(position)]:g}{place}")
    return result


def shaped(name: str, values: Floats, shape: tuple[int, ...], meaning: str) -> Floats:
    """Spread a single number over `shape`, or confirm that an array has it."""
    if values.ndim == 0:
        return np.full(shape, float(values))
    if values.shape != shape:
        raise ValueError(f"{name} must be one number or have shape {shape} ({meaning}), not {values.shape}")
    return values


def one_of(name: str, value: Any, valid: Collection[str]) -> str:
    if not (isinstance(value, str) and value in valid):
        close = difflib.get_close_matches(str(value), list(valid), n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"unknown {name} {_shown(value)}.{hint} Valid: {', '.join(valid) or 'none'}")
    return value


def all_known(name: str, given: Iterable[str], valid: Collection[str]) -> None:
    for key in given:
        one_of(name, key, valid)


def known_settings(given: Iterable[str], valid: Collection[str]) -> None:
    for key in given:
        try:
            one_of("setting", key, valid)
        except ValueError as error:
            raise UnknownSetting(f"got an unexpected keyword argument {key!r}: {error}") from None


def python_seed(seed: Any) -> Any:
    """Gymnasium refuses NumPy's integers, which is what seeds from a table are."""
    return (
        int(seed)
        if isinstance(seed, np.integer | np.ndarray) and np.ndim(seed) == 0 and seed.dtype.kind in "iu"
        else seed
    )


def size(name: str, given: Any, default: int, high: int, implied: Mapping[str, int | None]) -> int:
    """A size that the user may give, and that other settings (the keys of `implied`) may also determine."""
    claims = {source: value for source, value in {name: given, **implied}.items() if value is not None}
    sizes = {
        source: whole(name if source == name else f"{name} (set by {source})", value, 1, high)
        for source, value in claims.items()
    }
    if len(set(sizes.values())) > 1:
        told = [f"{name}={n}" if source == name else f"{source} implies {name}={n}" for source, n in sizes.items()]
        raise ValueError(f"settings contradict each other: {', but '.join(told)}. Change or drop one")
    return next(iter(sizes.values()), default)


def product_within(factors: Mapping[str, int], limit: int) -> None:
    total = math.prod(factors.values())
    if total > limit:
        raise ValueError(f"{' × '.join(factors)} is {total:,}, past the limit of {limit:,}. Lower one of them")


def leading_arguments(name: str, function: Callable[..., Any], offered: tuple[str, ...]) -> int:
    """How many of the `offered` positional arguments a user's function takes."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return len(offered)
    for count in range(1, len(offered) + 1):
        try:
            signature.bind(*offered[:count])
        except TypeError:
            continue
        # Later parameters with defaults are the user's own, unless they bear our names.
        names = list(signature.parameters)
        while count < min(len(offered), len(names)) and names[count] == offered[count]:
            count += 1
        return count
    raise ValueError(f"a function given as {name} must take ({', '.join(offered)}) or the first of them")
