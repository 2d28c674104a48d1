"""What a user's function refers to. A notebook has no file to record, and variables may be set at run time."""

import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

from ...core.code_names import names_in
from .users_code import is_users

Scope = dict[str, Any]


def variables_of(function: FunctionType) -> Iterator[tuple[Scope, str]]:
    """The globals that it names, and the attributes that it names of the user's modules that it holds or imports."""
    names, seen = names_in(function.__code__), set[ModuleType]()

    def within(module: Any) -> Iterator[tuple[Scope, str]]:
        if isinstance(module, ModuleType) and module not in seen and is_users(module.__name__):
            seen.add(module)
            yield from look_up(names.attributes, vars(module))

    def look_up(wanted: set[str], scope: Scope) -> Iterator[tuple[Scope, str]]:
        for name in sorted(wanted.intersection(scope)):
            if not name.startswith("__"):
                yield scope, name
            yield from within(scope[name])

    yield from look_up(set(names.globals), function.__globals__)
    for name in names.imports:
        yield from within(sys.modules.get(name))
        yield from within(sys.modules.get(f"{function.__globals__.get('__package__')}.{name}".rstrip(".")))
