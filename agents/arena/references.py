"""What a user's function refers to. A notebook has no file to record, and variables may be set at run time."""

import dis
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from .users_code import is_users

Scope = dict[str, Any]


def variables_of(function: FunctionType) -> Iterator[tuple[Scope, str]]:
    """The globals that it names, and the attributes that it names of the user's modules that it holds or imports."""
    steps = list(_instructions(function.__code__))

    def names(*operations: str) -> set[str]:
        return {step.argval for step in steps if step.opname in operations}

    attributes, seen = names("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"), set[ModuleType]()

    def within(module: Any) -> Iterator[tuple[Scope, str]]:
        if isinstance(module, ModuleType) and module not in seen and is_users(module.__name__):
            seen.add(module)
            yield from look_up(attributes, vars(module))

    def look_up(wanted: set[str], scope: Scope) -> Iterator[tuple[Scope, str]]:
        for name in sorted(wanted.intersection(scope)):
            if not name.startswith("__"):
                yield scope, name
            yield from within(scope[name])

    yield from look_up(names("LOAD_GLOBAL", "LOAD_NAME"), function.__globals__)
    for name in sorted(names("IMPORT_NAME")):
        yield from within(sys.modules.get(name))
        yield from within(sys.modules.get(f"{function.__globals__.get('__package__')}.{name}".rstrip(".")))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from _instructions(inner) if isinstance(inner, CodeType) else ()
