"""The results file: one SQLite database, written a job at a time in transactions, so that nothing half-done remains."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ibol_envs import __version__
from ibol_envs.core import checks
from ibol_envs.reading.files import FilePath

from .jobs import Finished

FILE_NAME, VERSION = "results.sqlite", 1
_APPLICATION_ID = int.from_bytes(b"IBOL", "big")
_LOCK_SECONDS = 120
_SCHEMA = (
    # A plan lists its cells and the series of each; a series is one agent in one environment with one set of settings.
    "CREATE TABLE plans (id INTEGER PRIMARY KEY, name TEXT NOT NULL, description TEXT NOT NULL)",
    "CREATE TABLE series (id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, ibol_version TEXT NOT NULL)",
    """CREATE TABLE scores (series INTEGER NOT NULL, seed INTEGER NOT NULL, revenue REAL NOT NULL,
        optimum REAL NOT NULL, regret REAL, floor REAL, horizon INTEGER NOT NULL, curve BLOB NOT NULL,
        PRIMARY KEY (series, seed))""",
    """CREATE TABLE failures (series INTEGER NOT NULL, seed INTEGER NOT NULL, error TEXT NOT NULL,
        details TEXT NOT NULL, PRIMARY KEY (series, seed))""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


class Store:
    """A folder's results, or with no folder, results in memory. Use it in a `with` block."""

    def __init__(self, folder: FilePath | None, *, create: bool) -> None:
        self.path = None if folder is None else Path(folder) / FILE_NAME
        if self.path and not create and not self.path.is_file():
            raise ValueError(f"{folder} holds no {FILE_NAME}. Give the --out folder of a run")
        if self.path and create:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with self._explained():
            self._db = sqlite3.connect(self.path or ":memory:", timeout=_LOCK_SECONDS, isolation_level=None)
        try:
            self._check_format(create)
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *error: object) -> None:
        self._db.close()

    def _check_format(self, create: bool) -> None:
        with self._transaction("IMMEDIATE" if create else "DEFERRED"):
            if not self._query("SELECT 1 FROM sqlite_master"):
                if not create:
                    raise ValueError(f"{self.path} holds no results yet")
                for statement in _SCHEMA:
                    self._db.execute(statement)
            [(application,)], [(version,)] = self._query("PRAGMA application_id"), self._query("PRAGMA user_version")
        if application != _APPLICATION_ID:
            raise ValueError(f"{self.path} is another program's database. Choose another folder")
        if version != VERSION:
            raise ValueError(
                f"{self.path} has format version {version}, and this release reads {VERSION}. Upgrade ibol"
            )

    def add_plan(self, description: dict[str, Any]) -> None:
        """Record a plan as the latest, with a series for each of its agents' keys."""
        keys = [(agent["key"], __version__) for cell in description["cells"] for agent in cell["agents"]]
        text = json.dumps(description)
        with self._transaction("IMMEDIATE"):
            self._db.executemany("INSERT OR IGNORE INTO series (key, ibol_version) VALUES (?, ?)", keys)
            self._db.execute("DELETE FROM plans WHERE description = ?", (text,))
            self._db.execute("INSERT INTO plans (name, description) VALUES (?, ?)", (description["name"], text))

    def plan_names(self) -> list[str]:
        """The latest first."""
        return [name for (name,) in self._query("SELECT name FROM plans GROUP BY name ORDER BY max(id) DESC")]

    def plan(self, name: str | None) -> dict[str, Any]:
        """The latest plan, or the latest of that name."""
        names = self.plan_names()
        if not names:
            raise ValueError(f"{self.path} holds no results yet")
        name = names[0] if name is None else checks.one_of("experiment", name, names)
        [(text,)] = self._query("SELECT description FROM plans WHERE name = ? ORDER BY id DESC LIMIT 1", name)
        return dict(json.loads(text))

    def add(self, keys: Sequence[str], finished: Finished) -> None:
        """Keep a job's results. `keys` has the series of each of the cell's agents."""
        series = "(SELECT id FROM series WHERE key = ?)"
        with self._transaction("IMMEDIATE"):
            # Another run may have stored the same episode. Its numbers are these, with or without the regret.
            self._db.executemany(
                f"""INSERT INTO scores VALUES ({series}, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE
                    SET regret = coalesce(excluded.regret, regret), floor = coalesce(excluded.floor, floor)""",
                [(keys[score.agent], *score[1:]) for score in finished.scores],
            )
            self._db.executemany(
                f"DELETE FROM failures WHERE series = {series} AND seed = ?",
                [(keys[score.agent], score.seed) for score in finished.scores],
            )
            self._db.executemany(
                f"INSERT OR REPLACE INTO failures VALUES ({series}, ?, ?, ?)",
                [(keys[failure.agent], *failure[1:]) for failure in finished.failures],
            )

    def finished_seeds(self, key: str, with_regret: bool) -> list[int]:
        return [
            seed
            for seed, regret in self._of_series("seed, regret", "scores", key)
            if not with_regret or regret is not None
        ]

    def scores(self, key: str) -> list[tuple[Any, ...]]:
        return self._of_series("seed, revenue, optimum, regret, floor, horizon, curve", "scores", key)

    def failures(self, key: str) -> list[tuple[Any, ...]]:
        return self._of_series("seed, error, details", "failures", key)

    def _of_series(self, columns: str, table: str, key: str) -> list[tuple[Any, ...]]:
        return self._query(f"SELECT {columns} FROM {table} WHERE series = (SELECT id FROM series WHERE key = ?)", key)

    def _query(self, statement: str, *values: Any) -> list[tuple[Any, ...]]:
        with self._explained():
            return self._db.execute(statement, values).fetchall()

    @contextlib.contextmanager
    def _transaction(self, kind: str) -> Iterator[None]:
        with self._explained(), self._db:
            self._db.execute(f"BEGIN {kind}")
            yield

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(
                f"cannot use {self.path}: {error}. Check the disk's space and the folder's permissions, and run again: "
                "finished results are kept"
            ) from None
        except sqlite3.DatabaseError as error:
            raise ValueError(f"{self.path} is not a results file ({error}). Choose another folder") from None
