"""Telling users' own code from libraries, and sending it to workers."""

import functools
import io
import os
import re
import sys
import sysconfig
from collections.abc import Callable
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from ibol_envs.kernels.source import PACKAGES

from ...policies import pytorch

CACHED_FUNCTION = type(functools.cache(len))
_SYSTEM = ("/proc", "/sys")
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


def is_users(module_name: str) -> bool:
    """Whether a module is neither this project nor an installed library, so that it may change and workers lack it."""
    top = module_name.partition(".")[0]
    if top in PACKAGES:
        return False
    for name in (module_name, top):
        members = getattr(sys.modules.get(name), "__dict__", {})
        for path in (members.get("__file__"), *(members.get("__path__") or () if name == top else ())):
            if isinstance(path, str) and top != "__main__":
                return is_users_file(path)
    return top not in sys.stdlib_module_names


@functools.lru_cache(1 << 16)
def is_users_file(path: str) -> bool:
    """Libraries lie wherever pip put them: the user's site folder, a folder on PYTHONPATH, or behind a .pth file."""
    return not any(
        _is_installed(os.path.dirname(found), os.path.basename(found))
        for found in {os.path.abspath(path), os.path.realpath(path)}
    )


@functools.lru_cache(1 << 16)
def _is_installed(folder: str, name: str) -> bool:
    if not name:
        return False
    path = os.path.join(folder, name)
    return (
        name in _INSTALL_FOLDERS
        or path in _fixed_folders()
        or name in _installed_in(folder)
        or _is_installed(*os.path.split(folder))
    )


@functools.cache
def _fixed_folders() -> set[str]:
    ours = (os.path.dirname(str(sys.modules[package].__file__)) for package in PACKAGES)
    python = (sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib"))
    return {os.path.realpath(folder) for folder in (*ours, *python, *_SYSTEM)}


@functools.lru_cache(1 << 12)
def _installed_in(folder: str) -> set[str]:
    """The names that an installer's records claim in a folder. An editable install claims none of its source."""
    try:
        records = [Path(folder, entry, "RECORD") for entry in os.listdir(folder) if entry.endswith(".dist-info")]
        lines = [line for path in records if path.is_file() for line in path.read_text("utf-8", "replace").splitlines()]
    except OSError:
        return set()
    return {re.split("[/,]", line, maxsplit=1)[0] for line in lines}


def _has_extensions(module_name: str) -> bool:
    """A package with compiled parts cannot be sent as code, wherever it lies."""
    prefix = module_name.partition(".")[0] + "."
    family = (module for name, module in list(sys.modules.items()) if f"{name}.".startswith(prefix))
    return any(str(getattr(module, "__file__", "")).endswith(tuple(EXTENSION_SUFFIXES)) for module in family)


def dumps_with_code(value: Any, persistent_id: Callable[[Any], Any] | None = None) -> bytes:
    """Pickle with the code of users' modules included, for a worker that cannot import them.

    `persistent_id` is pickle's: it names the objects that are to be left out.
    """
    finder = _ModuleFinder(io.BytesIO())
    finder.dump(value)
    added = [m for m in finder.modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        hooks = {} if persistent_id is None else {"persistent_id": staticmethod(persistent_id)}
        type("Pickler", (_Pickler,), hooks)(pickled := io.BytesIO()).dump(value)
        return pickled.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CACHED_FUNCTION) and is_users(value.__module__ or ""):  # Pickle sends only its name.
            return _cached, (value.__wrapped__, value.cache_parameters())
        return pytorch.reduce_script(value) if pytorch.is_script(value) else super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _ModuleFinder(_Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[ModuleType] = set()

    def reducer_override(self, value: Any) -> Any:
        self._note(value)
        return super().reducer_override(value)

    def _note(self, value: Any) -> None:
        """Note the user's module that this is or comes from, and those of the user's that it draws on."""
        if not isinstance(value, type | FunctionType | ModuleType):
            return
        name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        module = sys.modules.get(name or "")
        if module and module not in self.modules and is_users(module.__name__) and not _has_extensions(module.__name__):
            self.modules.add(module)
            for member in list(vars(module).values()) if name != "__main__" else []:
                self._note(member)
