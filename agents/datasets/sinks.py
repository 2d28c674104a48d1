"""Where episodes go as they are played: into arrays, or piece by piece into a folder."""

import contextlib
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from . import files
from .dataset import EPISODE_ARRAYS, Ending, Steps

PIECE_BYTES = 1 << 26


class Sink:
    """Keeps everything in memory. It has room for `length` steps at first, and grows if it must."""

    def __init__(self, empty: Steps, length: int) -> None:
        self.row_bytes, self.n_episodes = empty.row_bytes, 0
        self._steps, self._used, self._endings = empty.like(length), 0, list[Ending]()

    def room(self, length: int) -> Steps:
        """The next rows, to be filled. Those that `keep` is then told of are kept."""
        if self._used + length > len(self._steps.rewards):
            self._make_room(length)
        return self._steps.rows(self._used, self._used + length)

    def keep(self, endings: list[Ending]) -> None:
        self._endings += endings
        self._used, self.n_episodes = self._used + sum(one.length for one in endings), self.n_episodes + len(endings)

    def arrays(self, first_row: int = 0) -> dict[str, Any]:
        """What it holds, by the names of a `Dataset`."""
        *columns, lengths = map(np.array, zip(*self._endings, strict=True))
        per_episode = dict(zip(EPISODE_ARRAYS, [first_row + np.cumsum(lengths) - lengths, *columns], strict=True))
        return self._steps.rows(0, self._used)._asdict() | per_episode

    def _make_room(self, length: int) -> None:
        larger = self._steps.like(self._used + self._used // 8 + length)
        for new, old in zip(larger.arrays, self._steps.rows(0, self._used).arrays, strict=True):
            new[: self._used] = old
        self._steps = larger


class FolderSink(Sink):
    """Holds one piece in memory. After each piece, the folder is a whole data set of the episodes so far."""

    def __init__(self, empty: Steps, folder: Path, facts: dict[str, Any]) -> None:
        super().__init__(empty, PIECE_BYTES // empty.row_bytes)
        self._folder, self._facts, self._written = folder, facts, 0

    def flush(self) -> None:
        if self._endings:
            arrays, counts = self.arrays(self._written), (self._written + self._used, self.n_episodes)
            self._written, self._used, self._endings = counts[0], 0, []
            files.append(self._folder, arrays, self._facts, *counts)

    def _make_room(self, length: int) -> None:
        self.flush()
        if length > len(self._steps.rewards):
            super()._make_room(length)


def check_memory(needed: float, what: str, remedy: str) -> None:
    if needed > (free := min(_memory_limits(), default=np.inf)):
        raise ValueError(f"{what} would take {_size(needed)}, and {_size(free)} of memory is free. {remedy}")


def check_disk(needed: float, place: Path) -> None:
    existing = next(path for path in (place.absolute(), *place.absolute().parents) if path.exists())
    if needed > (free := shutil.disk_usage(existing).free):
        raise ValueError(
            f"this data set would take {_size(needed)}, and the disk of {place} has {_size(free)} free. Collect fewer "
            "episodes, or choose another disk"
        )


def _memory_limits() -> Iterable[int]:
    """Those that this system tells of: its memory, what is free of it, and a container's limit."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(IndexError, OSError, ValueError):
        yield 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            yield int(Path("/sys/fs/cgroup", limit).read_text())


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e8 else f"{n_bytes / 1e6:.1f} MB"
