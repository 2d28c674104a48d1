"""The `rng` that a user's compiled function gets: some methods of NumPy's `Generator`, on one of our streams.

They take numbers or arrays, and `size`. Parameters that NumPy would refuse give NaN.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import extending, types
from numba.core import cgutils

from .arrays import Words
from .compiled import inline
from .streams import gamma, normal, uniform


class _RandomType(types.Type):  # type: ignore[misc]
    pass


class _RandomModel(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("stream", types.uint64[::1])])


_RANDOM = _RandomType("rng")
extending.register_model(_RandomType)(_RandomModel)
extending.make_attribute_wrapper(_RandomType, "stream", "stream")


def _rng_on(typing_context: Any, stream: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        made = cgutils.create_struct_proxy(_RANDOM)(context, builder)
        made.stream = args[0]
        context.nrt.incref(builder, signature.args[0], args[0])
        return made._getvalue()

    return _RANDOM(stream), generate


rng_on: Callable[[Words], Any] = extending.intrinsic(_rng_on)
"""In compiled code: a generator that draws from this stream."""


@inline
def _uniform(stream: Words, low: float, high: float) -> float:
    return low + (high - low) * uniform(stream)


@inline
def _normal(stream: Words, loc: float, scale: float) -> float:
    return loc + scale * normal(stream) if scale >= 0.0 else math.nan


@inline
def _log_gamma(stream: Words, shape: float) -> float:
    """The logarithm of a Gamma(shape) draw. For a small shape, the draw itself may be too small for a float."""
    return math.log(gamma(stream, shape + 1.0)) + math.log(1.0 - uniform(stream)) / shape


@inline
def _gamma(stream: Words, shape: float, scale: float) -> float:
    if not (0.0 <= shape < math.inf and scale >= 0.0):
        return math.nan
    return scale * (gamma(stream, shape) if shape >= 1.0 else math.exp(_log_gamma(stream, shape)))


@inline
def _beta(stream: Words, a: float, b: float) -> float:
    if not (0.0 < a < math.inf and 0.0 < b < math.inf):
        return math.nan
    if min(a, b) < 1.0:
        return 1.0 / (1.0 + math.exp(_log_gamma(stream, b) - _log_gamma(stream, a)))
    hits = gamma(stream, a)
    return hits / (hits + gamma(stream, b))


def _broadcast(draw: Callable[[Words, Any, Any], float]) -> Any:
    """`draw` for two numbers or arrays and a `size`."""

    def many(stream: Words, first: Any, second: Any, shape: Any) -> Any:
        drawn = np.empty(shape)
        firsts, seconds = np.broadcast_to(first, drawn.shape), np.broadcast_to(second, drawn.shape)
        for at in np.ndindex(drawn.shape):
            drawn[at] = draw(stream, firsts[at], seconds[at])
        return drawn

    def typed(stream: Any, first: Any, second: Any, size: Any) -> Any:
        if not cgutils.is_nonelike(size):
            return lambda stream, first, second, size: many(stream, first, second, size)
        if isinstance(first, types.Array) or isinstance(second, types.Array):
            return lambda stream, first, second, size: many(stream, first, second, np.shape(first + second))
        return lambda stream, first, second, size: draw(stream, float(first), float(second))

    def any_of(stream: Any, first: Any, second: Any, size: Any) -> Any:
        raise NotImplementedError("it exists in compiled code only")

    extending.register_jitable(many)
    extending.overload(any_of, strict=False, jit_options={"forceinline": True})(typed)
    return any_of


_uniforms, _normals, _gammas, _betas = map(_broadcast, (_uniform, _normal, _gamma, _beta))
METHODS: dict[str, Callable[..., Any]] = {
    "random": lambda rng, size=None: _uniforms(rng.stream, 0.0, 1.0, size),
    "uniform": lambda rng, low=0.0, high=1.0, size=None: _uniforms(rng.stream, low, high, size),
    "standard_normal": lambda rng, size=None: _normals(rng.stream, 0.0, 1.0, size),
    "normal": lambda rng, loc=0.0, scale=1.0, size=None: _normals(rng.stream, loc, scale, size),
    "exponential": lambda rng, scale=1.0, size=None: _gammas(rng.stream, 1.0, scale, size),
    "gamma": lambda rng, shape, scale=1.0, size=None: _gammas(rng.stream, shape, scale, size),
    "beta": lambda rng, a, b, size=None: _betas(rng.stream, a, b, size),
}


def _add_method(name: str, method: Callable[..., Any]) -> None:
    @functools.wraps(method)
    def select(*args: Any, **kwargs: Any) -> Any:
        return method

    extending.overload_method(_RandomType, name, strict=False, jit_options={"forceinline": True})(select)


for _name, _method in METHODS.items():
    _add_method(_name, _method)
