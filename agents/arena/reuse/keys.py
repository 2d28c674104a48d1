"""Digests (hashes) of agents and settings, by which stored results are found. They are the same in every process.

An object is visited as pickle would visit it. Where it leads to the user's code, that code is digested too, with the
variables and files that it names. No digest sees everything, such as an environment variable. So a stored result that
involves other code than this project's is also *replayed*: one episode is played again, and must come out the same.
"""

import contextlib
import functools
import gc
import hashlib
import os
import random
import sys
from collections.abc import Mapping
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from ibol_envs.kernels.source import PACKAGES, release
from ibol_envs.reading.files import Snapshot

from ...policies import pytorch
from ..planning.plan import make_env
from .files_used import file_digest
from .references import variables_of
from .users_code import CACHED_FUNCTION, is_users

_TRUSTED_PACKAGES = {*PACKAGES, "builtins", "collections", "copyreg", "functools", "numpy", "pathlib"}
"""Their objects do not count as user code: they are plain data, or their source is digested by `release()`."""
_HEAP_TYPE = 1 << 9  # In a class's `__flags__`: it was made while the program ran.
_MOST_MEMBERS = 200  # A larger dict gets one digest, and none for each member.
_MOST_FOLDERS, _LONGEST_PATH = 50, 1_000  # Further folders, and longer strings, are not tried as paths.
_GLOBAL_GENERATORS = [getattr(module.random, "__self__", None) for module in (random, np.random)]
"""The objects behind `random.random()` and `np.random.random()`."""


class Identity(NamedTuple):
    """What is known of an agent or a setting, for telling whether it has changed.

    Attributes:
        state: A digest of the object's data. Functions and classes in it count by their names only.
        definitions: A digest of each of the user's functions and classes in it, and of each variable and file that
            their code refers to. The keys, such as "the code of act", are shown to the user when one has changed.
        has_user_code: Whether the user's code or a library's is involved, so that a stored result needs a replay.
    """

    state: str
    definitions: dict[str, str]
    has_user_code: bool


def identify(value: Any, files: Mapping[str, bytes]) -> Identity:
    """Digest `value`. `files` maps the paths that it read to their content, which is digested in place of the path."""
    digester = _Digester(files)
    state = digester.digest([value, sorted(hashlib.sha256(content).digest() for content in files.values())])
    while digester.waiting:
        name, part = digester.waiting.pop()
        while name in digester.definitions:  # Two things may have one name.
            name += "'"
        digester.definitions[name] = digester.digest(part)
        digester.definitions |= {f"{key} in {name}": digester.digest(entry) for key, entry in _public_members(part)}
    if digester.has_user_code:
        digester.definitions |= {f"the file {path}": file_digest(path) for path in _files_named(digester.texts)}
    return Identity(state, digester.definitions, digester.has_user_code)


def _public_members(value: Any) -> list[tuple[str, Any]]:
    """The public members of a small dict, namespace, function or user's object, so that each gets its own digest.

    When results are reused, the arena ignores a digest that changed during their run. If a dict holds a counter and a
    setting, the dict and the counter are ignored, but an edit to the setting is still noticed.
    """
    members, kind = value, type(value).__module__
    if isinstance(value, FunctionType):
        members = vars(value)
    elif not isinstance(value, dict) and (kind in ("types", "argparse") or is_users(kind)):
        with contextlib.suppress(Exception):
            members = value.__getstate__()
    if not isinstance(members, dict) or len(members) > _MOST_MEMBERS:
        return []
    return [(key, entry) for key, entry in members.items() if isinstance(key, str) and not key.startswith("_")]


def _files_named(texts: set[str]) -> list[str]:
    """The existing files that these strings name, either as a whole path or as a folder joined to a file name.

    This finds files that a library opens in native code, where `FilesUsed` cannot see it.
    """
    names, folders = {text for text in texts if "." in text}, sorted(filter(os.path.isdir, texts))[:_MOST_FOLDERS]
    joined = (os.path.join(folder, name.lstrip(os.sep)) for folder in folders for name in names)
    return sorted(filter(os.path.isfile, {*texts, *joined}))


def digest(*parts: Any, files: Mapping[str, bytes], of_package: bool = True) -> str:
    """One digest of values, of the code of users' functions and classes, of `files`' content, and of this package.

    Without `of_package`, it stays the same when this package's source changes.
    """
    state, definitions, _ = identify([release() if of_package else None, *parts], files)
    return hashlib.sha256(repr((state, definitions)).encode()).hexdigest()


def settings_digest(env_id: str, settings: Mapping[str, Any]) -> str:
    """A digest of an environment's settings, with the content of the files that they name."""
    with Snapshot().recording() as files:
        make_env(env_id, settings)
    return digest(env_id, sorted(settings.items()), files=files, of_package=False)


class _Digester:
    """Digests an object by visiting its parts, as pickle would.

    Attributes:
        waiting: The code and variables that were found on the way and still need a digest, each with its name.
        texts: The strings that were found on the way, any of which may be a file's path.
    """

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self.definitions: dict[str, str] = {}
        self.waiting: list[tuple[str, Any]] = []
        self.has_user_code, self.texts, self._files = False, set[str](), files
        self._defined: dict[Any, Any] = {}
        """What has been queued, by its id, or by its scope's id and its name. The values only keep those ids taken."""

    def digest(self, value: Any) -> str:
        hashed, pending = hashlib.sha256(), [value]
        seen: dict[int, tuple[int, Any]] = {}

        def write(kind: str, content: bytes) -> None:
            hashed.update(f"{kind} {len(content)} ".encode())
            hashed.update(content)

        while pending:
            value = pending.pop()
            if isinstance(value, str | os.PathLike) and (path := os.fspath(value)) in self._files:
                write("file", self._files[path])
                continue
            if isinstance(value, os.PathLike) or (isinstance(value, str) and len(value) < _LONGEST_PATH):
                self.texts.add(os.fspath(value))
            if value is None or type(value) in (str, bytes, int, float, complex, bool, range):
                write("atom", repr(value).encode())
            elif isinstance(value, np.ndarray | np.generic) and value.dtype != object:
                write(f"array {value.dtype} {value.shape}", value.tobytes())
            elif id(value) in seen:
                write("again", str(seen[id(value)][0]).encode())
            else:
                if type(value) is not tuple:  # Whether two equal tuples are one object is up to the interpreter.
                    seen[id(value)] = len(seen), value
                parts = self._parts(value)
                write("parts", str(len(parts)).encode())
                pending += reversed(parts)
        return hashed.hexdigest()[:32]

    def _parts(self, value: Any) -> list[Any]:
        """What stands for an object in its digest. On the way, this notes the code that it finds."""
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return ["dict", *value.items()]
        if isinstance(value, set | frozenset):
            return ["set", *sorted(value, key=repr)]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, staticmethod | classmethod | property | functools.cached_property):
            return [getattr(value, name, None) for name in ("__func__", "fget", "func")]
        module = getattr(value if isinstance(value, type | FunctionType) else type(value), "__module__", None) or ""
        if module == "builtins" and isinstance(value, type) and value.__flags__ & _HEAP_TYPE:
            module = ""  # A class from `exec`.
        self.has_user_code |= module.partition(".")[0] not in _TRUSTED_PACKAGES
        if isinstance(value, type | FunctionType):
            self._define(value, module)
            return [module, value.__qualname__]
        if any(value is shared for shared in _GLOBAL_GENERATORS):
            self.has_user_code = True
            return ["a generator that each episode seeds"]
        if (content := pytorch.content_of(value)) is not None:
            return [content]
        if isinstance(value, CACHED_FUNCTION) and is_users(value.__module__ or "") and id(value) not in self._defined:
            self._defined[id(value)] = value  # A cache may hold stale results, which only `gc` can list.
            self.waiting.append((f"the cache of {getattr(value, '__name__', 'a function')}", gc.get_referents(value)))
        with contextlib.suppress(Exception):  # A lock, a connection or a library's handle is left to the replay.
            wraps = callable(value) and hasattr(value, "__wrapped__") and not hasattr(value, "__self__")
            if wraps and not is_users(module):  # A user's own wrapper may have settings, so it counts whole.
                return [type(value), value.__wrapped__]  # Under `functools.cache`, or compiled by numba or JAX.
            reduced = value.__reduce_ex__(4)
            if isinstance(reduced, str):  # The name of a global.
                return [reduced]
            recipe, entries = (
                reduced[:3],
                reduced[3:5],
            )  # A function, its arguments and a state; then list and dict items.
            return [*recipe, *(list(items or ()) for items in entries)]
        self.has_user_code = True
        return [type(value).__qualname__]

    def _define(self, value: type | FunctionType, module: str) -> None:
        """Add to `waiting` what defines a function or class: its closure and, if it is the user's, its code."""
        if id(value) in self._defined:
            return
        self._defined[id(value)], name = value, value.__qualname__.replace("<locals>.", "")
        if isinstance(value, FunctionType):  # Also a library's, which may be a decorator around the user's.
            for variable, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
                with contextlib.suppress(ValueError):
                    self.waiting.append((f"{variable} in {name}", cell.cell_contents))
        if not is_users(module):
            if module.partition(".")[0] not in _TRUSTED_PACKAGES:
                self.texts.add(getattr(sys.modules.get(module), "__file__", None) or "")
        elif isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if callable(v) or not k.startswith(("__", "_abc"))}
            self.waiting += [(f"the class {name}", [value.__bases__, list(members)])]
            self.waiting += [(f"{name}.{member}", part) for member, part in members.items()]
        else:
            self.waiting.append((f"the code of {name}", value.__code__))
            self.waiting.append((f"a default of {name}", [value.__defaults__, value.__kwdefaults__]))
            self.texts.add(os.path.dirname(value.__globals__.get("__file__") or ""))
            for scope, variable in variables_of(value):
                if (id(scope), variable) not in self._defined:
                    self._defined[id(scope), variable] = scope
                    self.waiting.append((variable, scope[variable]))
