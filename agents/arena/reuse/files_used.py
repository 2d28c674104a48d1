"""What a user's code really used: the files that it opened, and the modules of theirs that were loaded."""

import contextlib
import functools
import glob
import hashlib
import importlib.util
import os
import stat
import sys
import threading
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from types import CodeType
from typing import Any

from .users_code import is_users_file

OUTPUT, UNSTEADY, ABSENT = "output", "changed during the run", "absent"
"""Markers that stand in place of a digest. `OUTPUT` is for what the run itself writes, such as a log: it is not
compared. `UNSTEADY` is for a file seen with two different contents: it never matches, so the results are not reused."""

_LARGE = 1 << 28
_EVENTS = {"open", "glob.glob", "pathlib.Path.glob", "pathlib.Path.rglob", "os.listdir", "os.scandir"}
_listeners: ContextVar["list[FilesUsed] | None"] = ContextVar("files_used", default=None)
_all_listeners: list["FilesUsed"] = []
"""Every active recording. Threads that user code starts do not inherit `_listeners`, so they report to all of these."""
_modules: dict[str, tuple[Any, str]] = {}


class FilesUsed:
    """Attributes:
    files: By absolute path, a digest of each file's content; by glob pattern, a digest of the names that it found.
    reread: The files that were opened in more than one `recording` block, which shows that they are not cached.
    """

    def __init__(self, files: Mapping[str, str] | None = None) -> None:
        self.files, self.reread = dict(files or {}), set[str]()
        self._written, self._writable, self._recordings = set[str](), set[str](), 0
        self._first_opened: dict[str, int] = {}

    @contextlib.contextmanager
    def recording(self) -> Iterator[None]:
        _install_audit_hook()
        token = _listeners.set([self])
        _all_listeners.append(self)
        self._recordings += 1
        try:
            yield
        finally:
            _all_listeners.remove(self)
            _listeners.reset(token)

    def complete(self) -> None:
        """Add the user's loaded modules, and mark as `OUTPUT` each file that was opened read-write and has changed."""
        self.files |= {path: OUTPUT for path in self._writable if self.files.get(path) != file_digest(path)}
        self._writable.clear()
        self.merge(loaded_modules())

    def absorb(self, other: "FilesUsed") -> None:
        self.merge(other.files)
        self.reread |= other.reread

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
        if flags & (os.O_WRONLY | os.O_CREAT):
            self._written.add(path)
        elif is_users_file(path):
            if path not in self.files:
                self.files[path] = file_digest(path)
            if flags & os.O_RDWR:
                self._writable.add(path)
            if self._first_opened.setdefault(path, self._recordings) != self._recordings:
                self.reread.add(path)
        if path in self._written and path in self.files:
            self.files[path] = OUTPUT


@functools.cache
def _install_audit_hook() -> None:
    """Report opened files and listed folders to the active recordings. A hook is permanent, so add it on first use."""

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or not _all_listeners:
            return
        if (listeners := _listeners.get()) is None:
            listeners = [] if threading.current_thread() is threading.main_thread() else _all_listeners[:]
        token = _listeners.set([])
        with contextlib.suppress(ValueError, TypeError):
            for files_used in listeners:
                if event == "open":
                    files_used._opened(os.path.abspath(os.fsdecode(arguments[0])), arguments[2])
                elif pattern := _pattern(event, arguments, sys._getframe(1).f_code):
                    files_used._opened(os.path.abspath(pattern), os.O_RDONLY)
        _listeners.reset(token)

    sys.addaudithook(hear)


def _pattern(event: str, arguments: tuple[Any, ...], caller: CodeType) -> str | None:
    """The glob pattern that a listing event stands for; None if it is only a step of an import or of another glob."""
    where = os.fsdecode(arguments[0] or ".")
    if event == "glob.glob":
        return where
    if event.startswith("pathlib"):
        return os.path.join(glob.escape(where), "**" * event.endswith("rglob"), arguments[1])
    by_user = not caller.co_filename.startswith("<frozen") and is_users_file(caller.co_filename)
    return os.path.join(glob.escape(where), "*") if by_user or caller.co_name == "iterdir" else None


def file_digest(path: str) -> str:
    """A digest of a file's content, or of the names that a glob pattern finds. A huge file gives its size and time."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return OUTPUT
        if status.st_size > _LARGE:
            return f"{status.st_size} {status.st_mtime_ns}"
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except OSError:
        found = sorted(map(os.path.basename, glob.glob(path, recursive=True)))
        return hashlib.sha256(repr(found).encode()).hexdigest()[:32] if found else ABSENT


def loaded_modules() -> dict[str, str]:
    """By path, a digest of each of the user's modules as it was when first seen: a later edit is not what runs.

    The main script is left out, so that raising its number of episodes keeps the stored ones. `keys` digests its code.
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
