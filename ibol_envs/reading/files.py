"""The one place where an input file is opened, so that a run can tell what it has read."""

import contextlib
import os
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

MAX_FILE_BYTES = 2**30
FilePath: TypeAlias = str | os.PathLike[str]


@dataclass
class Snapshot:
    """Keeps each file as it was first read, so that an edit in mid-run cannot mix two versions under one key."""

    folder: Path = field(default_factory=Path)
    """Where relative paths start."""
    _contents: dict[Path, bytes] = field(default_factory=dict)

    @contextlib.contextmanager
    def recording(self) -> Iterator[dict[str, bytes]]:
        """Serve reads from this snapshot, and collect them by the path as it was written."""
        reads: dict[str, bytes] = {}
        token = _active.set((self, reads))
        try:
            yield reads
        finally:
            _active.reset(token)


_active: ContextVar[tuple[Snapshot, dict[str, bytes]] | None] = ContextVar("snapshot", default=None)


def locate(path: FilePath) -> Path:
    active = _active.get()
    return (active[0].folder if active else Path()) / os.path.expanduser(path)


def read_bytes(path: FilePath) -> bytes:
    location, active = locate(path), _active.get()
    if active is None:
        return _read(location)
    snapshot, reads = active
    if location not in snapshot._contents:
        snapshot._contents[location] = _read(location)
    reads[os.fspath(path)] = snapshot._contents[location]
    return snapshot._contents[location]


def _read(location: Path) -> bytes:
    try:
        if location.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"{location} is past the limit of {MAX_FILE_BYTES:,} bytes for an input file")
        return location.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {location}: {error.strerror}. Check the path") from None


def write_atomically(path: FilePath, content: bytes) -> None:
    """Replace a file only once its new content is complete."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def read_text(path: FilePath, encoding: str | None = None) -> tuple[str, str]:
    """A file's text and its encoding: the one given, the one it marks, UTF-8, or else Windows-1252."""
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a workbook or an archive. Save it as plain text (CSV)")
    candidates = [encoding] if encoding else _marked_encoding(content) or ["utf-8", "cp1252", "latin-1"]
    for candidate in candidates:
        try:
            text = content.decode(candidate).lstrip("\ufeff").rstrip("\x1a")
        except LookupError:
            raise ValueError(f"unknown encoding {candidate!r}. Try utf-8, cp1252 or cp1251") from None
        except UnicodeDecodeError as error:
            if candidate == "utf-8" and _mostly_utf8(content):
                line = content.count(b"\n", 0, error.start) + 1
                raise ValueError(f"{path}, line {line}: a damaged character in UTF-8 text. Retype it") from None
            continue
        if "\0" not in text:
            return text, candidate
    raise ValueError(f"{path} is not {encoding or 'readable'} text. Save it as CSV in UTF-8")


def _mostly_utf8(content: bytes) -> bool:
    """A legacy code page seldom forms valid UTF-8 beyond ASCII, and reading UTF-8 as one would garble every accent."""
    text = content.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - damaged >= damaged


def _marked_encoding(content: bytes) -> list[str]:
    if content.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return ["utf-32"]
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return ["utf-16"]
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > min(len(content), 2000) // 4:  # Latin text in UTF-16 has a zero in every other byte.
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return []
