"""Many structs of one type as a single argument, so that one call of a kernel serves a whole batch.

A kernel holds a struct as plain data: its numbers, and its arrays' addresses and shapes. `Rows` keeps that data in a
table. It does not keep the arrays alive, so it must be `derived` by whatever owns them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import extending, types

from .arrays import Words
from .compiled import inline, kernel, type_key


class Rows(NamedTuple):
    """`first` is the first struct, which gives the type of all."""

    first: Any
    table: Words


def rows_of(structs: Sequence[Any]) -> Rows:
    rows = blank_rows(structs[0], len(structs))
    put = setter_of(rows)
    for row, struct in enumerate(structs):
        put(row, struct)
    return rows


def blank_rows(example: Any, count: int) -> Rows:
    """A table for structs like this one. No kernel may read a row before it is set."""
    return Rows(example, np.zeros((count, -(-_size(example) // 8)), np.uint64))


def setter_of(rows: Rows) -> Callable[[int, Any], None]:
    """A function that puts a struct in a row."""
    kind, keep = type_key((rows.first,)), _keep.entry_point((rows.first, rows.table[0]))

    def put(row: int, struct: Any) -> None:
        if type_key((struct,)) != kind:
            raise ValueError("the rows of a batch must have one kind of problem")
        keep(struct, rows.table[row])

    return put


@inline
def row_of(rows: Rows, row: int) -> Any:
    """In kernels: one of the structs."""
    return _load(rows.first, rows.table[row])


@kernel
def _size(struct: Any) -> int:
    return _size_of(struct)


@kernel
def _keep(struct: Any, row: Words) -> None:
    _store(struct, row)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[1])(context, builder, args[1]).data
    return builder.bitcast(data, args[0].type.as_pointer())


def _typed_size_of(typing_context: Any, struct: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.int64, context.get_abi_sizeof(args[0].type))

    return types.int64(struct), generate


def _typed_store(typing_context: Any, struct: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[0], _address(context, builder, signature, args))

    return types.none(struct, row), generate


def _typed_load(typing_context: Any, example: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args))

    return example(example, row), generate


_size_of: Callable[[Any], int] = extending.intrinsic(_typed_size_of)
_store: Callable[[Any, Words], None] = extending.intrinsic(_typed_store)
_load: Callable[[Any, Words], Any] = extending.intrinsic(_typed_load)
