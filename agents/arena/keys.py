"""Keys that identify results by what was run, so that a store reuses exactly those that would come out the same."""

import functools
import hashlib
import io
import os
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from ibol_envs import __version__

_OURS = ("ibol_envs", "ibol_agents")
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def digest(*parts: Any, files: Mapping[str, bytes]) -> str:
    """A digest of values, of the code of users' functions and classes, of `files`' content, and of this release."""
    writer = _Writer(files)
    writer.add([__version__, *parts, sorted(hashlib.sha256(content).digest() for content in files.values())])
    return writer.hash.hexdigest()


def is_users(module_name: str) -> bool:
    """Whether a module is neither this project nor an installed library, so that it may change and workers lack it."""
    if module_name.partition(".")[0] in (*_OURS, *sys.stdlib_module_names):
        return False
    return not str(getattr(sys.modules.get(module_name), "__file__", None) or "").startswith(_LIBRARIES)


def dumps_with_code(value: Any) -> bytes:
    """Pickle with the code of users' modules included, for a worker that cannot import them."""
    finder = _ModuleFinder(io.BytesIO())
    finder.dump(value)
    added = [m for m in finder.modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _ModuleFinder(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[ModuleType] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType | ModuleType):
            self._note(value.__name__ if isinstance(value, ModuleType) else value.__module__)
        return super().reducer_override(value)

    def _note(self, name: str | None) -> None:
        """Note a user's module, and those of the user's that it draws on."""
        module = sys.modules.get(name or "")
        if module and module not in self.modules and is_users(module.__name__):
            self.modules.add(module)
            for member in list(vars(module).values()) if name != "__main__" else []:
                if isinstance(member, type | FunctionType | ModuleType):
                    self._note(member.__name__ if isinstance(member, ModuleType) else member.__module__)


class _Writer:
    """Walks an object as pickle would, but into a form that is the same in every process."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self.hash, self._files = hashlib.sha256(), files
        self._seen: dict[int, tuple[int, Any]] = {}

    def add(self, value: Any) -> None:
        if isinstance(value, str | os.PathLike) and os.fspath(value) in self._files:
            self._write("file", self._files[os.fspath(value)])
        elif value is None or type(value) in (str, bytes, int, float, complex, bool, range):
            self._write("atom", repr(value).encode())
        elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            self._write(f"array {value.dtype} {value.shape}", value.tobytes())
        elif type(value) in (list, tuple):
            self._write("list", str(len(value)).encode())
            for entry in value:
                self.add(entry)
        elif id(value) in self._seen:
            self._write("again", str(self._seen[id(value)][0]).encode())
        else:
            self._seen[id(value)] = len(self._seen), value
            self.add(self._parts(value))

    def _parts(self, value: Any) -> Any:
        if type(value) is dict:
            return ["dict", *value.items()]
        if isinstance(value, set | frozenset):
            return ["set", *sorted(value, key=repr)]
        if isinstance(value, ModuleType):
            source = getattr(value, "__file__", None) if is_users(value.__name__) else None
            return [value.__name__, Path(source).read_bytes() if source else None]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, type | FunctionType):
            return [value.__module__, value.__qualname__, self._code(value) if is_users(value.__module__) else None]
        if isinstance(value, staticmethod | classmethod | property | functools.cached_property):
            return [getattr(value, name, None) for name in ("__func__", "fget", "func")]
        if type(value).__module__.partition(".")[0] == "torch" and hasattr(value, "detach"):
            return value.detach().cpu().numpy()  # A tensor pickles with the address of its storage.
        try:
            reduced = value.__reduce_ex__(4)
        except TypeError:  # A lock or a connection holds nothing that results depend on.
            return type(value).__qualname__
        return reduced if isinstance(reduced, str) else [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]

    def _code(self, value: type | FunctionType) -> Any:
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if callable(v) or not k.startswith(("__", "_abc"))}
            return [value.__bases__, members]
        used = {name: value.__globals__[name] for name in sorted(_names(value.__code__)) if name in value.__globals__}
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]

    def _write(self, kind: str, content: bytes) -> None:
        self.hash.update(f"{kind} {len(content)} ".encode())
        self.hash.update(content)


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
