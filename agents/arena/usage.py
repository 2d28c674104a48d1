"""What a user's code really used: the files that it opened, and the modules of theirs that were loaded."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import stat
import sys
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any

from .users_code import is_users_file

OUTPUT, UNSTEADY, ABSENT = "output", "changed during the run", "absent"
"""In place of a digest. What a run changes itself, such as a log, is left to the replay; the second never matches."""

_LARGE = 1 << 28
_active: ContextVar["Usage | None"] = ContextVar("usage", default=None)
_modules: dict[str, tuple[Any, str]] = {}


class Usage:
    """Attributes:
    files: A digest of the content of each file, by its absolute path.
    """

    def __init__(self, files: Mapping[str, str] | None = None) -> None:
        self.files, self._written = dict(files or {}), set[str]()

    @contextlib.contextmanager
    def recording(self) -> Iterator[None]:
        _listen()
        token = _active.set(self)
        try:
            yield
        finally:
            _active.reset(token)

    def add_modules(self) -> None:
        self.merge(loaded_modules())

    def merge(self, files: Mapping[str, str]) -> None:
        for path, digest in list(files.items()):
            known = self.files.setdefault(path, digest)
            if known != digest:
                self.files[path] = OUTPUT if OUTPUT in (known, digest) else UNSTEADY

    def _opened(self, path: str, flags: int) -> None:
        if path.endswith((".nbi", ".nbc")):  # numba's cache.
            return
        if path.endswith(".pyc"):  # A module may be read from its cache or from its source.
            path = importlib.util.source_from_cache(path)
        if flags & (os.O_WRONLY | os.O_RDWR):
            self._written.add(path)
        elif path not in self.files and is_users_file(path):
            self.files[path] = file_digest(path)
        if path in self._written and path in self.files:
            self.files[path] = OUTPUT


@functools.cache
def _listen() -> None:
    """An audit hook cannot be removed, so it is added only once a store needs it."""

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (usage := _active.get()) is not None and not isinstance(arguments[0], int):
            token = _active.set(None)
            with contextlib.suppress(ValueError, TypeError):
                usage._opened(os.path.abspath(os.fsdecode(arguments[0])), arguments[2])
            _active.reset(token)

    sys.addaudithook(hear)


def file_digest(path: str) -> str:
    """A file too large to read at every job goes by its size and time."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return OUTPUT
        if status.st_size > _LARGE:
            return f"{status.st_size} {status.st_mtime_ns}"
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:
        return ABSENT


def loaded_modules() -> dict[str, str]:
    """The user's modules, each as it was when first seen loaded: a later edit does not change what runs.

    The main script is left out, so that asking for more episodes in it reuses the others. `keys` reads its code.
    """
    found = {}
    for name, module in list(sys.modules.items()):
        members = getattr(module, "__dict__", {})
        path = members.get("__file__")
        if isinstance(path, str) and is_users_file(path) and name not in ("__main__", "__mp_main__"):
            path = os.path.abspath(path)
            if path not in _modules or _modules[path][0] is not members.get("__spec__"):
                _modules[path] = members.get("__spec__"), file_digest(path)
            found[path] = _modules[path][1]
    return found
