"""The bridge to numba: structs with methods, and kernels compiled once per argument types.

A rule is written once, as a method of a `@struct`. A generic `@kernel` (one step, one episode) calls it, and numba
specialises the kernel for the structs that it is given, so nothing is dispatched at run time.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from .compiling import compiling, reason_for, with_deep_stack
from .source import PACKAGES, is_unedited, source_digest

P = ParamSpec("P")
R = TypeVar("R")
C = TypeVar("C", bound=type)

# Kernels work in arrays that Python owns, so reference counting (`_nrt`) is off: it would cost more than the rules do.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_ENTRY = {**_OPTIONS, "nogil": True, "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_CHECKED = {**_INNER, "boundscheck": True, "_nrt": True}
"""A user's code checks its bounds. It may also allocate, as even `array.max()` does."""
_INLINED = dict(_INNER)
_methods: set[str] = set()

TESTED_NUMBA = ("0.68.0", "0.68.1")
"""Add a version once the tests pass with it listed. Others compile the plain way, which takes longer the first time."""
if numba.__version__ in TESTED_NUMBA:
    from .linking import InlinedOnly

    _INLINED["pipeline_class"] = InlinedOnly


class StructType(types.NamedTuple):  # type: ignore[misc]
    """A type of our own, so that our method names never shadow the fields of other people's named tuples."""


extending.register_model(StructType)(extending.models.TupleModel)


def _is_ours(definition: Any) -> bool:
    return definition.__module__.partition(".")[0] in PACKAGES


def struct(cls: C) -> C:
    """Let kernels call the methods of a `NamedTuple` of arrays, numbers and other structs.

    Ours share one numba type, so a method hides any field of its name, in every one of them.
    """
    for name, method in vars(cls).items() if _is_ours(cls) else ():
        if isinstance(method, FunctionType) and not name.startswith("_") and name not in _methods:
            _methods.add(name)
            _dispatch_by_class(StructType, name, method, _INLINED)
    return cls


@functools.cache
def _users_type(cls: type) -> Any:
    """A user's struct gets a type to itself, so that the names of its methods and fields are free."""
    kind = type(f"{cls.__name__}Type", (types.NamedTuple,), {})
    extending.register_model(kind)(extending.models.TupleModel)
    for name, method in inspect.getmembers(cls, inspect.isfunction):
        if not name.startswith("__"):
            _dispatch_by_class(kind, name, method, _CHECKED)
    return kind


def _dispatch_by_class(kind: Any, name: str, example: FunctionType, options: dict[str, Any]) -> None:
    # numba takes the parameters from `example`, so our own methods of one name must have the same number of them.
    @functools.wraps(example)
    def select(self: Any, *args: Any, **kwargs: Any) -> Any:
        return getattr(self.instance_class, name, None)

    extending.overload_method(kind, name, jit_options=options, strict=False)(select)


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Let kernels call a function. From Python it stays an ordinary function."""
    return cast(Callable[P, R], extending.register_jitable(**(_INLINED if _is_ours(function) else _CHECKED))(function))


def by_class(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function run its first argument's method of the same name, in kernels and in Python.

    Its own body runs only if the class has no such method. Unlike a `@struct`'s method, it also works on a named tuple
    that a kernel has made.
    """
    return _dispatched(function, lambda cls: getattr(cls, function.__name__, function))


def optional(function: Callable[P, R]) -> Callable[P, R]:
    """The same for a method that only this project's classes have, so that users' classes are free to use its name."""
    return _dispatched(function, lambda cls: getattr(cls, function.__name__, function) if _is_ours(cls) else function)


def _dispatched(function: Callable[P, R], find: Callable[[type], Any]) -> Callable[P, R]:
    @functools.wraps(function)
    def in_python(first: Any, *args: Any) -> Any:
        return find(type(first))(first, *args)

    @functools.wraps(function)
    def in_kernels(first: Any, *args: Any) -> Any:
        return find(getattr(first, "instance_class", type(None)))

    extending.overload(in_python, jit_options=_INLINED, strict=False)(in_kernels)
    return cast(Callable[P, R], in_python)


class Kernel(Generic[P, R]):
    """A function that runs as machine code, without the GIL. Arguments are positional."""

    def __init__(self, function: Callable[P, R]) -> None:
        self._function = cast(FunctionType, function)
        self._dispatchers: dict[Hashable, tuple[Any, Callable[..., R]]] = {}
        self.__module__, self.__doc__ = function.__module__, function.__doc__

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.entry_point(args)(*args, **kwargs)

    def bind(self, *args: P.args, **kwargs: P.kwargs) -> Callable[[], R]:
        """The call with these arguments, for use too frequent to look at their types each time."""
        return functools.partial(self.entry_point(args), *args)

    def __reduce__(self) -> str:
        return self._function.__name__

    def entry_point(self, args: tuple[Any, ...]) -> Callable[..., R]:
        """The machine code for arguments of these types. It checks nothing, so it must get no others."""
        key = type_key(args)
        if (found := self._dispatchers.get(key)) is None:
            with compiling():
                found = self._dispatchers[key] = self._dispatchers.get(key) or with_deep_stack(self._compile, args)
        return found[1]

    def _compile(self, args: tuple[Any, ...]) -> tuple[Any, Callable[..., R]]:
        packages = sorted({module.partition(".")[0] for module in (self.__module__, *_struct_modules(args))})
        clone = FunctionType(self._function.__code__, self._function.__globals__)
        try:
            return compile_once(clone, tuple(_numba_type(arg) for arg in args), packages, None, _ENTRY)
        except numba.core.errors.NumbaError as error:
            if set(packages) <= set(PACKAGES):
                raise
            raise ValueError(
                f"numba cannot compile a method of your own ({reason_for(error)}). Keep to the NumPy that it supports, "
                "and put @numba.njit on the functions that it calls"
            ) from None


def compile_once(
    function: FunctionType, signature: tuple[Any, ...], packages: Sequence[str] | None, stamp: Any, options: Any
) -> tuple[Any, Any]:
    """A function's dispatcher and entry point. The function is renamed.

    It is cached on disk if `packages`, whose code it calls, are ours. `stamp` must stand for all else that it uses.
    """
    # numba's disk cache goes stale when a callee in another file changes, and two processes that add different
    # signatures to one function can swap their files. A name per signature and state of the source avoids both.
    cacheable = packages is not None and all(package in PACKAGES and is_unedited(package) for package in packages)
    text = repr((signature, stamp, [source_digest(package) for package in packages or () if cacheable]))
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    if cacheable and (cached := _through_cache(function, signature, options)):
        return cached
    dispatcher = numba.njit(**options)(function)
    return dispatcher, dispatcher.compile(signature)


def _through_cache(function: FunctionType, signature: tuple[Any, ...], options: Any) -> tuple[Any, Any] | None:
    """Load a kernel, or compile and store it, in place of damaged files too. None if the cache is of no use."""
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
        try:
            return dispatcher, dispatcher.compile(signature)
        except Exception:  # A file that is empty, cut or overwritten fails in pickle, with errors of many kinds.
            if dispatcher.stats.cache_misses:  # The cache was read, so the fault is elsewhere.
                raise
        for path in Path(dispatcher.stats.cache_path).glob(f"*.{function.__qualname__}-*.nb[ic]"):
            path.unlink(missing_ok=True)
        return dispatcher, dispatcher.compile(signature)
    except (RuntimeError, OSError):  # No cache folder is writable, or the disk is full.
        return None


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Compile a function. It must create no arrays."""
    return Kernel(function)


def type_key(values: tuple[Any, ...]) -> Hashable:
    key: list[Any] = [type(values)]
    for value in values:
        if isinstance(value, np.ndarray):
            key += value.dtype, value.ndim, value.flags.c_contiguous
        else:
            key.append(type_key(value) if isinstance(value, tuple) else type(value))
    return tuple(key)


def _numba_type(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C" if value.flags.c_contiguous else "A")
    if isinstance(value, tuple):
        kind = StructType if _is_ours(type(value)) else _users_type(type(value))
        return kind([_numba_type(field) for field in value], type(value))
    return numba.typeof(value)


def _struct_modules(values: tuple[Any, ...]) -> Iterator[str]:
    for value in values:
        if isinstance(value, tuple):
            yield type(value).__module__
            yield from _struct_modules(value)


def _lowest_bit(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), generate


def _float_bits(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


def _prefetch(typing_context: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, whole = context.make_array(signature.args[0])(context, builder, args[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, whole, whole, whole])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, whole(0), whole(2), whole(1)])

    return types.none(array, types.int64), generate


def _call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        passed = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[1]), strict=True)
        ]
        function = ir.FunctionType(args[0].type, [value.type for value in passed])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), passed)

    return types.int64(types.int64, arguments), generate


call_at: Callable[[int, tuple[Any, ...]], int] = extending.intrinsic(_call_at)
"""In kernels: call the C function at an address, which returns an integer. An array is passed as its data."""

prefetch: Callable[[Any, int], None] = extending.intrinsic(_prefetch)
"""In kernels: start to load a position of an array into the cache. It may lie outside, since nothing is read."""

lowest_bit: Callable[[Any], int] = extending.intrinsic(_lowest_bit)
"""In kernels: the position of the lowest set bit of a 64-bit word."""

float_bits: Callable[[float], int] = extending.intrinsic(_float_bits)
"""In kernels: a float's bits as an integer. Non-negative floats keep their order."""
