"""Keys that identify results by what was run, so that a store reuses exactly those that would come out the same."""

import dis
import functools
import hashlib
import importlib.util
import os
import pickle
import sys
from collections.abc import Mapping
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from ibol_envs import __version__
from ibol_envs.kernels.source import PACKAGES, source_digest
from ibol_envs.reading.files import Snapshot

from .plan import make_env
from .users_code import LIBRARIES, is_users


def digest(*parts: Any, files: Mapping[str, bytes], of_package: bool = True) -> str:
    """A digest of values, of the code of users' functions and classes, of `files`' content, and of this package."""
    writer = _Writer(files)
    writer.add(
        [
            [__version__, *map(source_digest, PACKAGES)] if of_package else None,
            *parts,
            sorted(hashlib.sha256(content).digest() for content in files.values()),
        ]
    )
    return writer.hash.hexdigest()


def settings_digest(env_id: str, settings: Mapping[str, Any]) -> str:
    """A digest of an environment's settings, with the content of the files that they name."""
    with Snapshot().recording() as files:
        make_env(env_id, settings)
    return digest(env_id, sorted(settings.items()), files=files, of_package=False)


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
        if type(value) in (dict, MappingProxyType):
            return ["dict", *value.items()]
        if isinstance(value, set | frozenset):
            return ["set", *sorted(value, key=repr)]
        if isinstance(value, ModuleType):
            members = {k: v for k, v in vars(value).items() if not k.startswith("__")}
            return [value.__name__, members if is_users(value.__name__) else None]
        if isinstance(value, CodeType):
            imports = [step.argval for step in dis.get_instructions(value) if step.opname == "IMPORT_NAME"]
            return [value.co_code, value.co_consts, value.co_names, list(map(_users_source, imports))]
        if isinstance(value, type | FunctionType):
            return [value.__module__, value.__qualname__, self._code(value) if is_users(value.__module__) else None]
        if isinstance(value, staticmethod | classmethod | property | functools.cached_property):
            return [getattr(value, name, None) for name in ("__func__", "fget", "func")]
        if type(value).__module__.partition(".")[0] == "torch" and hasattr(value, "detach"):
            return value.detach().cpu().numpy()  # A tensor pickles with the address of its storage.
        try:
            reduced = value.__reduce_ex__(4)
        except (
            TypeError,
            RuntimeError,
            pickle.PicklingError,
        ):  # A lock or a connection holds nothing that results depend on.
            return type(value).__qualname__
        if isinstance(reduced, str):  # It pickles by name, as a function under `functools.cache` does.
            return [reduced, getattr(value, "__wrapped__", None)]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]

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


def _users_source(module_name: str) -> bytes | None:
    """The file behind an import inside a function, which may not have run yet, unless it is a library's."""
    top = module_name.partition(".")[0]
    try:
        spec = importlib.util.find_spec(top) if top and top not in (*PACKAGES, *sys.stdlib_module_names) else None
        if not (spec and spec.origin) or spec.origin.startswith(LIBRARIES):
            return None
        return Path(getattr(importlib.util.find_spec(module_name), "origin", spec.origin)).read_bytes()
    except (ImportError, ValueError, OSError, TypeError):
        return None


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
