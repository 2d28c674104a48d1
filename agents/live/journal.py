"""A live system's file: one SQLite database with its settings and its events, which are only ever added to.

It keeps SQLite's rollback journal. A write-ahead log commits faster, but holds the latest events in a second file. If
that were damaged, or left behind by a move, they would be lost without a sign.
"""

import contextlib
import json
import os
import sqlite3
import uuid
import weakref
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..arena.storage.damage import is_sound

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"IBLV", "big")
_LOCK_SECONDS = 60
_SCHEMA = (
    "CREATE TABLE settings (json TEXT NOT NULL, checksum INTEGER NOT NULL)",
    # A checksum is the CRC-32 of its record, started from the one before. So it also tells if a row is missing.
    "CREATE TABLE events (id INTEGER PRIMARY KEY, record BLOB NOT NULL, checksum INTEGER NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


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
            for statement in _SCHEMA:
                db.execute(statement)
            db.execute("INSERT INTO settings VALUES (?, ?)", (text, checksum := zlib.crc32(text.encode())))
            _insert(db, 0, checksum, records)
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


def _insert(db: sqlite3.Connection, count: int, checksum: int, records: list[bytes]) -> tuple[int, int]:
    """Add records after the first `count`. Returns the new count and the last checksum."""
    for record in records:
        count, checksum = count + 1, zlib.crc32(record, checksum)
        db.execute("INSERT INTO events VALUES (?, ?, ?)", (count, record, checksum))
    return count, checksum


class Journal:
    """One connection to the file, which remembers how far it has read. Its caller keeps threads apart."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with _plain_errors(path):
            options: dict[str, Any] = {"isolation_level": None, "check_same_thread": False, "uri": True}
            self._db = sqlite3.connect(f"{path.as_uri()}?mode=rw", _LOCK_SECONDS, **options)
        self.close = weakref.finalize(self, self._db.close)
        try:
            with self.transaction(writes=False):
                self.settings = self._checked_settings()
            with _plain_errors(path):
                self._db.execute("PRAGMA journal_mode = PERSIST")
                self._db.execute("PRAGMA synchronous = FULL")
        except BaseException:
            self.close()
            raise
        self.rewind()

    def _checked_settings(self) -> dict[str, Any]:
        application, version, pages = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count")
        )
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
        if not is_sound(self._db, self.path):
            raise sqlite3.DatabaseError("it is cut off, or a part is overwritten")
        rows = self._db.execute("SELECT CAST(json AS BLOB), checksum FROM settings").fetchall()
        if len(rows) != 1 or zlib.crc32(rows[0][0] or b"") != rows[0][1]:
            raise sqlite3.DatabaseError("its settings have been changed")
        self._first_checksum: int = rows[0][1]
        return dict(json.loads(rows[0][0]))

    def rewind(self) -> None:
        self._count, self._checksum = 0, self._first_checksum

    @contextlib.contextmanager
    def transaction(self, *, writes: bool) -> Iterator[None]:
        """One that writes keeps all other processes waiting. Once it has ended, its events are on the disk."""
        with _plain_errors(self.path):
            try:
                self._db.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
                yield
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def read(self, take: Callable[[bytes], None]) -> None:
        """Hand over the records that have been added since the last call, by other processes too."""
        count, checksum = self._count, self._checksum
        query = "SELECT id, CAST(record AS BLOB), checksum FROM events WHERE id >= ? ORDER BY id"
        with contextlib.closing(self._db.execute(query, (count,))) as rows:
            if count and (rows.fetchone() or ())[::2] != (count, checksum):
                raise sqlite3.DatabaseError(f"event {count:,} has gone or changed while the file was open")
            for number, record, stored in rows:
                count, checksum = count + 1, zlib.crc32(record or b"", checksum)
                if number != count or stored != checksum:
                    raise sqlite3.DatabaseError(f"event {count:,} is changed or missing")
                take(record)
        self._count, self._checksum = count, checksum

    def append(self, records: list[bytes]) -> None:
        """After `read`, in a transaction that writes. If that then fails, call `rewind`."""
        self._count, self._checksum = _insert(self._db, self._count, self._checksum, records)


@contextlib.contextmanager
def _plain_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.ProgrammingError:
        raise ValueError(f"the live system in {path} has been closed. Open it again with Live(path)") from None
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:  # SQLite's message may quote the damaged bytes.
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT):
            raise ValueError(
                f"{path} is damaged, or is not a live system's file ({error}). It is left as it is. Restore it from "
                "a copy, or choose another path"
            ) from None
        remedy = (
            f"Another process has held it for {_LOCK_SECONDS} s. Try again"
            if code == sqlite3.SQLITE_BUSY
            else "Check the disk's space, the permissions, and that the file is still there. Then try again"
        )
        raise OSError(f"cannot use {path}: {error}. {remedy}: nothing that was acknowledged is lost") from None
