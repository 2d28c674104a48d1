"""Telling that a results file is damaged, and what can still be read of it."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ibol_envs.reading.notes import some

_INTACT = {
    "scores": "typeof(revenue) = 'real' AND typeof(optimum) = 'real' AND horizon > 0 AND typeof(curve) = 'blob'",
    "plans": "description LIKE '{%}'",
}
"""What holds of every row. SQLite checks a file's structure, but not what is in it."""


def is_sound(db: sqlite3.Connection, path: Path) -> bool:
    """Whether any SQLite file's structure is undamaged. Call it in a transaction."""
    # SQLite reads the missing end of a last page as zeros, so the file's size is checked too.
    pages, size, verdict = (db.execute(f"PRAGMA {p}").fetchone()[0] for p in ("page_count", "page_size", "quick_check"))
    return bool(path.stat().st_size >= pages * size and verdict == "ok")


def is_whole(db: sqlite3.Connection, path: Path) -> bool:
    """The same for a results file, whose rows are checked too."""
    odd_rows = (
        db.execute(f"SELECT 1 FROM {table} WHERE ({test}) IS NOT 1").fetchone() for table, test in _INTACT.items()
    )
    return is_sound(db, path) and not any(odd_rows)


def what_is_left(path: Path) -> str:
    """A sentence for the error message: how many episodes of a damaged file can still be read."""
    scores = set(_readable(path, "scores", _INTACT["scores"]))
    names = sorted({name for _, name in _readable(path, "plans", "name") if isinstance(name, str)})
    if not (count := sum(intact == 1 for _, intact in scores)):
        return "No episode could be read."
    return f"{count:,} episodes could be read{f', of {some(names)}' * bool(names)}, but others may be lost or changed."


def _readable(path: Path, table: str, value: str) -> Iterator[tuple[int, Any]]:
    """The rows before the first fault, and those after the last."""
    for direction in ("ASC", "DESC"):
        with (
            contextlib.suppress(sqlite3.Error),
            contextlib.closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as db,
        ):
            db.execute("PRAGMA writable_schema = ON")  # Without it, a file that lacks whole pages is refused outright.
            yield from db.execute(f"SELECT rowid, {value} FROM {table} ORDER BY rowid {direction}")
