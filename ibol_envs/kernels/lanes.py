"""Eight floats that kernels compute with at once, with the processor's vector instructions.

A compiler vectorises only long loops by itself. Each lane rounds as a plain float does, so the results are those of a
plain loop on every processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from .arrays import Floats
from .compiled import inline

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _LanesType("lanes")
extending.register_model(_LanesType)(_LanesModel)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _load(typing_context: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(array, types.int64), generate


def _store(typing_context: Any, array: Any, at: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.none(array, types.int64, _lanes), generate


def _repeat(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), generate


def _larger(typing_context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return _lanes(_lanes, _lanes), generate


def _define(operations: tuple[Any, Any], instruction: str) -> None:
    def typer(context: Any) -> Any:
        return lambda left, right: _lanes if left == right == _lanes else None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)

    for operation in operations:
        extending.type_callable(operation)(typer)
        extending.lower_builtin(operation, _LanesType, _LanesType)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")

load: Callable[[Floats, int], Any] = extending.intrinsic(_load)
"""In kernels: the lanes that start at a position of a contiguous array. All of them must lie within it."""

store: Callable[[Floats, int, Any], None] = extending.intrinsic(_store)
"""In kernels: write lanes there."""

repeat: Callable[[float], Any] = extending.intrinsic(_repeat)
"""In kernels: a number in every lane."""

larger: Callable[[Any, Any], Any] = extending.intrinsic(_larger)
"""In kernels: the larger of each pair of lanes."""


@inline
def logistic(logits: Any) -> Any:
    """1 / (1 + exp(−logit)), to 10 digits. A logit beyond ±40 counts as ±40."""
    x = larger(larger(logits, repeat(-40.0)) * repeat(-1.0), repeat(-40.0)) * repeat(2.0**-8)
    power = repeat(1.0)
    for order in range(8, 0, -1):  # Taylor's series of exp(x),
        power = repeat(1.0) + power * (x * repeat(1.0 / order))
    for _ in range(8):  # to the power of 2⁸.
        power *= power
    return repeat(1.0) / (repeat(1.0) + power)
