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

from ..reuse.series import Series
from ..scheduling.jobs import Finished
from .damage import is_whole, what_is_left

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
# A file of version 1 may lack these: guards' certificates, what `explain` needs, and what each series was made from.
_OPTIONAL = (
    """CREATE TABLE IF NOT EXISTS certificates (series INTEGER NOT NULL, seed INTEGER NOT NULL, bound REAL NOT NULL,
        followed REAL NOT NULL, guard_floor REAL NOT NULL, PRIMARY KEY (series, seed))""",
    """CREATE TABLE IF NOT EXISTS diagnoses (series INTEGER NOT NULL, seed INTEGER NOT NULL, stock_to_demand REAL,
        level REAL, reward_spread REAL, arrival_family TEXT, sold_out REAL, unsold REAL, passed REAL, poor REAL,
        PRIMARY KEY (series, seed)) WITHOUT ROWID""",
    """CREATE TABLE IF NOT EXISTS origins (key TEXT PRIMARY KEY, identity TEXT NOT NULL, place TEXT NOT NULL,
        record TEXT NOT NULL)""",
    "CREATE INDEX IF NOT EXISTS origins_by_identity ON origins (identity)",
    "CREATE INDEX IF NOT EXISTS origins_by_place ON origins (place)",
)


class Store:
    """A folder's results, or with no folder, results in memory. Use it in a `with` block."""

    def __init__(self, folder: FilePath | None, *, create: bool) -> None:
        self.path = None if folder is None else Path(folder) / FILE_NAME
        if self.path and not create and not self.path.is_file():
            raise ValueError(f"{folder} holds no {FILE_NAME}. Give the --out folder of a run")
        if self.path and create:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with self._plain_errors():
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
            if is_new := not self._query("SELECT 1 FROM sqlite_master"):
                if not create:
                    raise ValueError(f"{self.path} holds no results yet")
                for statement in _SCHEMA:
                    self._db.execute(statement)
            [(application,)], [(version,)] = self._query("PRAGMA application_id"), self._query("PRAGMA user_version")
            is_ours = (application, version) == (_APPLICATION_ID, VERSION)
            if self.path and is_ours and not is_new and not is_whole(self._db, self.path):
                raise sqlite3.DatabaseError("it is cut off, or a part is overwritten")
            for statement in _OPTIONAL if create and is_ours else ():
                self._db.execute(statement)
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
        """The names of the stored plans, the latest first."""
        return [name for (name,) in self._query("SELECT name FROM plans GROUP BY name ORDER BY max(id) DESC")]

    def plan(self, name: str | None) -> dict[str, Any]:
        """The latest plan, or the latest of that name."""
        names = self.plan_names()
        if not names:
            raise ValueError(f"{self.path} holds no results yet")
        name = names[0] if name is None else checks.one_of("experiment", name, names)
        [(text,)] = self._query("SELECT description FROM plans WHERE name = ? ORDER BY id DESC LIMIT 1", name)
        return dict(json.loads(text))

    def origins(self, column: str, value: str) -> list[tuple[str, dict[str, Any]]]:
        """The key and record of each series whose `column` (`identity` or `place`) is `value`, the latest first."""
        rows = self._query(f"SELECT key, record FROM origins WHERE {column} = ? ORDER BY rowid DESC", value)
        return [(key, json.loads(record)) for key, record in rows]

    def predates_origins(self) -> bool:
        """Whether the file has scores but no origins, as one that an older release wrote."""
        return bool(self._query("SELECT 1 FROM scores WHERE NOT EXISTS (SELECT 1 FROM origins) LIMIT 1"))

    def add(self, cell: Sequence[Series], finished: Finished) -> None:
        """Keep a job's results and their origins. `cell` has a series for each agent."""
        keys, series = [one.key for one in cell], "(SELECT id FROM series WHERE key = ?)"
        played = [cell[index] for index in {*finished.files_used, *(score.agent for score in finished.scores)}]
        with self._transaction("IMMEDIATE"):
            self._db.executemany(
                "INSERT OR REPLACE INTO origins VALUES (?, ?, ?, ?)",
                [
                    (s.key, s.identity, s.place, json.dumps(s.record()))
                    for s in played
                    if s.fingerprints or not s.has_user_code
                ],
            )
            # Another run may have stored the same episode. Its numbers are the same, but may lack the regret.
            self._db.executemany(
                f"""INSERT INTO scores VALUES ({series}, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (series, seed) DO UPDATE
                    SET regret = coalesce(excluded.regret, regret), floor = coalesce(excluded.floor, floor)""",
                [(keys[score.agent], *score[1:-2]) for score in finished.scores],
            )
            self._db.executemany(
                f"INSERT OR REPLACE INTO certificates VALUES ({series}, ?, ?, ?, ?)",
                [(keys[score.agent], score.seed, *score.certificate) for score in finished.scores if score.certificate],
            )
            self._db.executemany(
                f"INSERT OR REPLACE INTO diagnoses VALUES ({series}, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                [(keys[score.agent], score.seed, *score.diagnosis) for score in finished.scores if score.diagnosis],
            )
            self._db.executemany(
                f"DELETE FROM failures WHERE series = {series} AND seed = ?",
                [(keys[score.agent], score.seed) for score in finished.scores],
            )
            self._db.executemany(
                f"INSERT OR REPLACE INTO failures VALUES ({series}, ?, ?, ?)",
                [(keys[failure.agent], *failure[1:]) for failure in finished.failures],
            )

    def finished_seeds(self, key: str) -> dict[int, bool]:
        """The seeds of a series' stored episodes, each with whether its regret is stored too."""
        return dict(self._of_series("seed, regret IS NOT NULL", "scores", key))

    def scores(self, key: str) -> list[tuple[Any, ...]]:
        return self._of_series("seed, revenue, optimum, regret, floor, horizon, curve", "scores", key)

    def certificates(self, key: str) -> dict[int, list[float]]:
        """A guard's, by seed."""
        return {
            seed: rest for seed, *rest in self._of_series("seed, bound, followed, guard_floor", "certificates", key)
        }

    def diagnoses(self, key: str) -> dict[int, list[Any]]:
        """By seed, the `TRAITS` and then the `CAUSES`."""
        return {seed: rest for _, seed, *rest in self._of_series("*", "diagnoses", key)}

    def failures(self, key: str) -> list[tuple[Any, ...]]:
        return self._of_series("seed, error, details", "failures", key)

    def _of_series(self, columns: str, table: str, key: str) -> list[tuple[Any, ...]]:
        return self._query(f"SELECT {columns} FROM {table} WHERE series = (SELECT id FROM series WHERE key = ?)", key)

    def _query(self, statement: str, *values: Any) -> list[tuple[Any, ...]]:
        with self._plain_errors():
            return self._db.execute(statement, values).fetchall()

    @contextlib.contextmanager
    def _transaction(self, kind: str) -> Iterator[None]:
        with self._plain_errors(), self._db:
            self._db.execute(f"BEGIN {kind}")
            yield

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(
                f"cannot use {self.path}: {error}. Check the disk's space and the folder's permissions, and run again: "
                "finished results are kept"
            ) from None
        except sqlite3.DatabaseError as error:
            if self.path is None or not _starts_as_ours(self.path):
                raise ValueError(f"{self.path} is not a results file ({error}). Choose another folder") from None
            raise ValueError(
                f"{self.path} is damaged ({error}), and is left as it is. {what_is_left(self.path)} Restore it from a "
                "copy, or run again into another folder: the same seed gives the same results"
            ) from None


def _starts_as_ours(path: Path) -> bool:
    """Whether the header, as far as the file reaches, is that of a SQLite file with our application id."""
    with path.open("rb") as file:
        header = file.read(72)
    return b"SQLite format 3".startswith(header[:15]) and b"IBOL".startswith(header[68:])
