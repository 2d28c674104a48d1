"""The one place where an input file is opened, so that a run can tell what it has read."""

import contextlib
import os
import re
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from ..core import checks

MAX_FILE_BYTES = 2**30
FilePath: TypeAlias = str | os.PathLike[str]
OPTIONS = ("header", "sheet", "member", "encoding", "skip", "column", "shape", "totals", "similar")
"""What may follow a table's path, as in `prices.xlsx#sheet=May#header=no`."""

T = TypeVar("T")


@dataclass
class Snapshot:
    """Keeps each file as it was first read, so that a run sees one version even if the file is edited meanwhile."""

    folder: Path = field(default_factory=Path)
    """Where relative paths start."""
    progress: bool | None = None
    """Whether a long read shows a bar; see `progress_bar`."""
    _contents: dict[Path, bytes] = field(default_factory=dict, repr=False)
    _parsed: dict[Hashable, Any] = field(default_factory=dict, repr=False)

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


def split_options(path: FilePath) -> tuple[str, dict[str, str]]:
    """Split `path#option=value` into the path and its options, unless a file has that whole name."""
    name, *rest = re.split(r"#(\w+)=", os.fspath(path))
    if not rest or locate(path).exists():
        return os.fspath(path), {}
    checks.all_known("option after a path", rest[::2], OPTIONS)
    return name, dict(zip(rest[::2], map(str.strip, rest[1::2]), strict=True))


def once(key: Hashable, parse: Callable[[], T]) -> T:
    """Within a snapshot, do a piece of parsing only the first time."""
    parsed = active[0]._parsed if (active := _active.get()) else {}
    if key not in parsed:
        parsed[key] = parse()
    result: T = parsed[key]
    return result


def shows_progress() -> bool | None:
    return active[0].progress if (active := _active.get()) else None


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


def check_writable_file(name: str, path: FilePath) -> None:
    """Check an output path and make its folder, so that a bad path fails before the work is done."""
    if Path(path).is_dir():
        raise ValueError(f"{name} must be a file, but {path} is a folder")
    Path(path).parent.mkdir(parents=True, exist_ok=True)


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
