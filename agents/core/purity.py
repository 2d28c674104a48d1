"""Whether a user's function depends on its arguments alone, read from its bytecode. In doubt the answer is no."""

import builtins
import cmath
import dis
import functools
import inspect
import math
import numbers
import operator
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_WRITES = ("STORE_GLOBAL", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE", "DELETE_", "IMPORT_STAR")
_BUILTINS = "abs all any bool divmod enumerate float int len max min pow range reversed round sorted sum tuple zip"
_NUMPY = (
    "arange argmax argmin around array asarray clip cumsum digitize dot float32 float64 full int64 interp isclose "
    "linspace max mean min ones piecewise poly1d polyval prod round searchsorted select sum where zeros"
)
_OPERATORS = "add mul neg pow sub truediv"
_READERS = {"clip", "dot", "get", "item", "max", "mean", "min", "real", "round", "shape", "size", "sum"}
"""Attributes of numbers, arrays and dicts that change nothing."""
_TRUSTED = {
    id(getattr(module, name))
    for module, names in [(builtins, _BUILTINS), (np, _NUMPY), (operator, _OPERATORS), (math, ""), (cmath, "")]
    for name in names.split() or [name for name in dir(module) if not name.startswith("_")]
}
_MISSING = object()


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of the functions inside it too."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from _instructions(inner) if isinstance(inner, CodeType) else ()


class Reading:
    """What a piece of code does, by name."""

    def __init__(self, code: CodeType) -> None:
        steps = list(_instructions(code))

        def names(*operations: str) -> set[str]:
            return {step.argval for step in steps if step.opname in operations}

        self.globals, self.imports = sorted(names("LOAD_GLOBAL", "LOAD_NAME")), sorted(names("IMPORT_NAME"))
        self.attributes = names("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
        self.in_place = any(step.opname == "BINARY_OP" and step.argrepr.endswith("=") for step in steps)
        self.most_arguments = max((step.argval for step in steps if step.opname == "CALL"), default=0)
        self.writes = (
            any(step.opname.startswith(_WRITES) for step in steps)
            or not names("STORE_DEREF").isdisjoint(code.co_freevars)
            or any(isinstance(constant, tuple) and "out" in constant for constant in code.co_consts)
        )


read_code = functools.lru_cache(256)(Reading)


def outside_values(function: FunctionType) -> list[Any]:
    """The globals that it names, its closure and its defaults."""
    reading = read_code(function.__code__)
    named = [function.__globals__.get(name, getattr(builtins, name, _MISSING)) for name in reading.globals]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    imported = [sys.modules.get(name, _MISSING) for name in reading.imports]
    return [*named, *cells, *imported, *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]


def is_pure(function: Any) -> bool:
    """Whether it writes nothing, and all that it can reach is data, mathematics, or functions of which that holds."""
    reached: dict[int, Any] = {}
    scopes: list[Any] = []
    readings: list[Reading] = []
    waiting, attributes, found = [function], set[str](), set[str]()
    while waiting:
        for value in waiting:
            if not _reach(value, reached, scopes, readings):
                return False
        attributes = attributes.union(*(reading.attributes for reading in readings))
        looked_up = [(name, _attribute(scope, name)) for scope in scopes for name in attributes]
        found = {name for name, value in looked_up if value is not _MISSING}
        waiting = [value for _, value in looked_up if value is not _MISSING and id(value) not in reached]
    # An array or a list may be changed through another name, or as a ufunc's last argument.
    mutable = any(isinstance(value, np.ndarray | list | dict) for value in reached.values())
    inputs = min((value.nin for value in reached.values() if isinstance(value, np.ufunc)), default=math.inf)
    changes = any(r.writes or (mutable and (r.in_place or r.most_arguments > inputs)) for r in readings)
    return attributes <= found | _READERS and not changes


def _attribute(scope: Any, name: str) -> Any:
    return (
        vars(scope).get(name, _MISSING)
        if isinstance(scope, ModuleType)
        else inspect.getattr_static(scope, name, _MISSING)
    )


def _reach(value: Any, reached: dict[int, Any], scopes: list[Any], readings: list[Reading]) -> bool:
    if id(value) in reached:
        return True
    reached[id(value)], kind = value, type(value)
    inner: list[Any] = []
    if id(value) in _TRUSTED or value is None or kind in (str, range, np.poly1d) or isinstance(value, numbers.Number):
        return True
    if kind in (np.ndarray, np.ufunc):  # Those that hold or give objects may run any code.
        return bool(value.dtype != object) if kind is np.ndarray else not value.types[0].endswith("O")
    if kind in (tuple, list, dict):
        inner = list(value.values() if kind is dict else value)
    elif kind is functools.partial:
        inner = [value.func, *value.args, *value.keywords.values()]
    elif kind is MethodType:
        inner = [value.__func__, value.__self__]
    elif kind is FunctionType:
        readings.append(read_code(value.__code__))
        inner = outside_values(value)
    elif kind.__module__ == "numba.core.registry" or kind is type(read_code):
        inner = [value.__wrapped__]
    elif kind is ModuleType:
        scopes.append(value)
    elif _is_plain(kind):
        scopes.append(value)
        inner = [kind.__call__] if callable(value) else []
    else:
        return False
    return all(_reach(part, reached, scopes, readings) for part in inner)


def _is_plain(kind: type) -> bool:
    """Whether it is a class written in Python, whose instances do nothing when they are read or calculated with."""
    harmless = {"__init__", "__post_init__", "__call__", "__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__"}
    harmless |= {"__replace__", "__annotate__", "__annotate_func__"}  # Added by Python 3.13 and 3.14.
    special = {
        n for cls in kind.__mro__[:-1] for n, member in vars(cls).items() if n.startswith("__") and callable(member)
    }
    return kind is not object and special <= harmless and kind.__module__ != "builtins"
