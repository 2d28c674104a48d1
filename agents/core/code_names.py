"""The names that a user's function mentions. They tell whether compiled code or a stored result is still its own."""

import builtins
import dis
import functools
import itertools
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple


class Mentioned(NamedTuple):
    globals: list[str]
    imports: list[str]
    attributes: set[str]
    names_random: bool
    """Whether it takes the attribute `random` of anything but a local variable."""


@functools.lru_cache(256)
def names_in(code: CodeType) -> Mentioned:
    steps = list(_instructions(code))

    def names(*operations: str) -> set[str]:
        return {step.argval for step in steps if step.opname in operations}

    variables, imports = sorted(names("LOAD_GLOBAL", "LOAD_NAME")), sorted(names("IMPORT_NAME"))
    random = any(step.argval == "random" and "LOAD_FAST" not in last.opname for last, step in itertools.pairwise(steps))
    return Mentioned(variables, imports, names("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"), random)


def outside_values(function: FunctionType) -> list[Any]:
    """The globals that it names, its closure, the modules that it imports, and its defaults."""
    names = names_in(function.__code__)
    named = [function.__globals__.get(name, getattr(builtins, name, None)) for name in names.globals]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    imported = [sys.modules.get(name) for name in names.imports]
    return [*named, *cells, *imported, *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of the functions inside it too."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        yield from _instructions(inner) if isinstance(inner, CodeType) else ()
