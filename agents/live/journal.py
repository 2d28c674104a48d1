"""A live system's file: one SQLite database with its settings and its events, which are only ever added to.

It keeps SQLite's rollback journal. A write-ahead log commits faster, but holds the latest events in a second file. If
that were damaged, or left behind by a move, they would be lost without a sign.
"""

import contextlib
import json
import os
import sqlite3
import time
import uuid
import weakref
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..arena.storage.damage import is_sound

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"IBLV", "big")
_LOCK_SECONDS, _POLL_SECONDS = 60, 0.001
_SCHEMA = [
    "CREATE TABLE settings (json TEXT NOT NULL, checksum INTEGER NOT NULL)",
    # A checksum is the CRC-32 of its record, started from the one before. So it also tells if that row is missing,
    "CREATE TABLE events (id INTEGER PRIMARY KEY, record BLOB NOT NULL, checksum INTEGER NOT NULL)",
    # and this one row, which lies in another page, tells if the last are.
    "CREATE TABLE latest (id INTEGER NOT NULL, checksum INTEGER NOT NULL)",
]


class _Place(NamedTuple):
    """The number of events up to some point, and the checksum of the last."""

    id: int
    checksum: int


def create(path: Path, settings: dict[str, Any], records: list[bytes]) -> None:
    """The file appears whole or not at all. If another process makes it first, that one stands."""
    text, partial = json.dumps(settings), path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():  # SQLite would apply the journal of a file that was deleted to the new one.
        Path(f"{path}-journal").unlink(missing_ok=True)
    try:
        with _plain_errors(path), contextlib.closing(sqlite3.connect(partial, isolation_level=None)) as db:
            db.execute("PRAGMA journal_mode = OFF")
            db.execute("BEGIN")
            for statement in (
                *_SCHEMA,
                f"PRAGMA application_id = {_APPLICATION_ID}",
                f"PRAGMA user_version = {VERSION}",
            ):
                db.execute(statement)
            start = _Place(0, zlib.crc32(text.encode()))
            db.execute("INSERT INTO settings VALUES (?, ?)", (text, start.checksum))
            db.execute("INSERT INTO latest VALUES (?, ?)", start)
            _insert(db, start, records)
            db.execute("COMMIT")
        try:
            os.link(partial, path)
        except OSError:  # It exists by now, or the file system has no links.
            if not path.exists():
                partial.rename(path)
    finally:
        partial.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # Windows cannot open a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _insert(db: sqlite3.Connection, place: _Place, records: list[bytes]) -> _Place:
    for record in records:
        place = _Place(place.id + 1, zlib.crc32(record, place.checksum))
        db.execute("INSERT INTO events VALUES (?, ?, ?)", (place.id, record, place.checksum))
    if records:
        db.execute("UPDATE latest SET id = ?, checksum = ?", place)
    return place


class Journal:
    """One connection to the file, which remembers how far it has read. Its caller keeps threads apart."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _plain_errors(path):
            options: dict[str, Any] = {"isolation_level": None, "check_same_thread": False, "uri": True}
            self._db = sqlite3.connect(f"{path.as_uri()}?mode=rw", timeout=_POLL_SECONDS, **options)
        self.close = weakref.finalize(self, self._db.close)
        try:
            with self.transaction(writes=False), _plain_errors(path):
                self.settings, self._start = self._checked_settings()
            self._run("PRAGMA journal_mode = PERSIST")
            self._run("PRAGMA synchronous = FULL")
        except BaseException:
            self.close()
            raise
        self.rewind()

    def _checked_settings(self) -> tuple[dict[str, Any], _Place]:
        names = "application_id", "user_version", "page_count"
        application, version, pages = (self._run(f"PRAGMA {name}")[0][0] for name in names)
        if not pages:
            raise ValueError(
                f"{self.path} is empty. If it held a live system, restore it from a copy. To start a new one, delete it"
            )
        if application != _APPLICATION_ID:
            raise ValueError(f"{self.path} is a database, but not a live system's. Choose another path")
        if version != VERSION:
            raise ValueError(
                f"{self.path} has format version {version}, and this release reads {VERSION}. Upgrade ibol"
            )
        tables = {text for (text,) in self._run("SELECT CAST(sql AS BLOB) FROM sqlite_master")}
        if not (tables.issuperset(map(str.encode, _SCHEMA)) and is_sound(self._db, self.path)):
            raise sqlite3.DatabaseError("it is cut off, or a part is overwritten")
        rows = self._run("SELECT CAST(json AS BLOB), checksum FROM settings")
        if len(rows) != 1 or zlib.crc32(rows[0][0] or b"") != rows[0][1]:
            raise sqlite3.DatabaseError("its settings have been changed")
        return dict(json.loads(rows[0][0])), _Place(0, rows[0][1])

    def rewind(self) -> None:
        self._place = self._start

    @contextlib.contextmanager
    def transaction(self, *, writes: bool) -> Iterator[None]:
        """One that writes keeps all other processes waiting. Once it has ended, its events are on the disk."""
        try:
            self._run("BEGIN IMMEDIATE" if writes else "BEGIN")
            yield
            self._run("COMMIT")
        except BaseException:
            with contextlib.suppress(sqlite3.Error):  # SQLite may have done so, or will at the next call.
                self._db.rollback()
            raise

    def read(self, take: Callable[[bytes], None]) -> None:
        """Hand over the records that have been added since the last call, by other processes too."""
        if (latest := self._run("SELECT id, checksum FROM latest")) == [self._place]:
            return
        count, checksum = self._place
        query = "SELECT id, CAST(record AS BLOB), checksum FROM events WHERE id > ? ORDER BY id"
        with _plain_errors(self.path), contextlib.closing(self._db.execute(query, (count,))) as rows:
            for number, record, stored in rows:
                count, checksum = count + 1, zlib.crc32(record or b"", checksum)
                if number != count or stored != checksum:
                    raise sqlite3.DatabaseError(f"event {count:,} is changed or missing")
                take(record)
            if latest != [(count, checksum)]:
                raise sqlite3.DatabaseError("its latest events are missing")
        self._place = _Place(count, checksum)

    def append(self, records: list[bytes]) -> None:
        """After `read`, in a transaction that writes. If that then fails, call `rewind`."""
        with _plain_errors(self.path):
            self._place = _insert(self._db, self._place, records)

    def _run(self, statement: str) -> list[Any]:
        """It waits for another process's lock. SQLite would ask for that ever more seldom, and could starve."""
        give_up = time.monotonic() + _LOCK_SECONDS
        while True:
            try:
                return list(self._db.execute(statement))
            except (sqlite3.Error, UnicodeDecodeError) as error:
                if _code_of(error) != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                    raise _explained(error, self.path) from None


@contextlib.contextmanager
def _plain_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite's message may quote the damaged bytes.
        raise _explained(error, path) from None


def _code_of(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF


def _explained(error: Exception, path: Path) -> Exception:
    if isinstance(error, sqlite3.ProgrammingError):
        return ValueError(f"the live system in {path} has been closed. Open it again with Live(path)")
    if _code_of(error) in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_ERROR,
        sqlite3.SQLITE_CONSTRAINT,
    ):
        return ValueError(
            f"{path} is damaged, or is not a live system's file ({error}). Choose another path. Or move it away, with "
            f"any {path.name}-journal, and put a copy in its place"
        )
    remedy = (
        f"Another process has held it for {_LOCK_SECONDS} s. Try again"
        if _code_of(error) == sqlite3.SQLITE_BUSY
        else "Check the disk's space, the permissions, and that the file is still there. Then try again"
    )
    return OSError(f"cannot use {path}: {error}. {remedy}: nothing that was acknowledged is lost")
