"""Finished trials, kept in SQLite as they come. docs/sweeps.md describes the format."""

import json
import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from popsim._errors import ScenarioError

FORMAT_VERSION = 1
NAME = "trials.sqlite"
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value TEXT);
CREATE TABLE IF NOT EXISTS scenarios (id INTEGER PRIMARY KEY, identity TEXT UNIQUE);
CREATE TABLE IF NOT EXISTS trials (
    scenario INTEGER, trial INTEGER, failed INTEGER, row TEXT, PRIMARY KEY (scenario, trial)
) WITHOUT ROWID;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


def _is_note_on_a_sweep(value: Any) -> bool:
    match value:
        case {"shelves": list(), "trials": int(), "scenario": str()}:
            return True
    return False


# For each note, a test of whether a stored value has the right form.
_NOTE_CHECKS: dict[str, Callable[[Any], bool]] = {
    "seed": lambda value: isinstance(value, int),
    "last": _is_note_on_a_sweep,
}


def _parsed(text: bytes | None) -> Any:
    """The value of some stored JSON, or None if it is damaged."""
    try:
        return json.loads((text or b"").decode())
    except ValueError:
        return None


class Store:
    """The trials of all sweeps that a folder has seen, and some notes on the latest.

    A grid point has an *identity*, which is a digest of its scenario, code and seeds. The store gives each
    identity a number, its `scenario_id`, and keeps the trials under that.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def note(self, name: str, default: Any = None) -> Any:
        """The value that `set_note` has stored under this name, or the default."""
        query = "SELECT CAST(value AS BLOB) FROM notes WHERE name = ?"
        found = self._connection.execute(query, (name,)).fetchone()
        if not found:
            return default
        value = _parsed(found[0])
        if not _NOTE_CHECKS[name](value):
            raise sqlite3.DatabaseError(f"its note {name!r} cannot be read")
        return value

    def set_note(self, name: str, value: Any) -> None:
        with self._connection as connection:
            connection.execute("REPLACE INTO notes VALUES (?, ?)", (name, json.dumps(value)))

    def identities(self) -> set[str]:
        return {identity for (identity,) in self._connection.execute("SELECT identity FROM scenarios")}

    def scenario_ids(self, identities: list[str]) -> list[int]:
        """The `scenario_id` of each identity. One that is new to the store gets a new number."""
        with self._connection as connection:
            connection.executemany("INSERT OR IGNORE INTO scenarios (identity) VALUES (?)", zip(identities))
            numbers = dict(connection.execute("SELECT identity, id FROM scenarios"))
        return [numbers[identity] for identity in identities]

    def add(self, scenario_id: int, trials: Iterable[tuple[int, bool, str]]) -> None:
        """Store trials, each as its number, whether it has failed, and its row in JSON."""
        with self._connection as connection:
            connection.executemany(
                "REPLACE INTO trials VALUES (?, ?, ?, ?)", ((scenario_id, *each) for each in trials)
            )

    def drop_damaged(self, scenario_id: int, below: int, is_intact: Callable[[Any], bool]) -> int:
        """Remove those of the first `below` trials whose rows fail the test, and return their number."""
        query = "SELECT trial, CAST(row AS BLOB) FROM trials WHERE scenario = ? AND trial < ?"
        stored = self._connection.execute(query, (scenario_id, below))
        damaged = [(scenario_id, trial) for trial, row in stored if trial < 0 or not is_intact(_parsed(row))]
        if damaged:
            with self._connection as connection:
                connection.executemany("DELETE FROM trials WHERE scenario = ? AND trial = ?", damaged)
        return len(damaged)

    def succeeded(self, scenario_id: int, below: int) -> Iterator[int]:
        """The numbers of the stored trials that have not failed, among the first `below`."""
        query = "SELECT trial FROM trials WHERE scenario = ? AND trial < ? AND NOT failed"
        return (trial for (trial,) in self._connection.execute(query, (scenario_id, below)))

    def rows(self, scenario_id: int, below: int) -> Iterator[tuple[int, dict[str, Any]]]:
        """The number and the row of each stored trial among the first `below`, in order."""
        query = "SELECT trial, row FROM trials WHERE scenario = ? AND trial < ? ORDER BY trial"
        return (
            (trial, json.loads(row)) for trial, row in self._connection.execute(query, (scenario_id, below))
        )


def _has_locks(folder: Path) -> bool:
    """Whether the folder's file system has the kind of lock that SQLite uses."""
    if not hasattr(os, "lockf"):  # Windows has its own kind.
        return True
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            os.lockf(file.fileno(), os.F_TLOCK, 0)
        except OSError:
            return False
    return True


@contextmanager
def opened(folder: Path) -> Iterator[Store]:
    """The folder's store, which is made if there is none. Inside, SQLite's errors become popsim's."""
    path = folder / NAME
    connection = None
    try:
        address = path.resolve().as_uri()
        if not _has_locks(folder):
            address += "?nolock=1"
        connection = sqlite3.connect(address, timeout=30, isolation_level="IMMEDIATE", uri=True)
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise ScenarioError(
                f"{path}: this popsim reads version {FORMAT_VERSION}, not {version}; try a newer popsim"
            )
        if not version and connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            raise ScenarioError(f"{path} is a database that popsim has not made; choose another --out")
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("a part of it is missing or overwritten")
        connection.executescript(_SCHEMA)
        yield Store(connection)
    except sqlite3.OperationalError as error:
        raise OSError(
            f"{path}: cannot store trials: {error}. The same command goes on from the trials so far"
        ) from None
    except sqlite3.DatabaseError as error:
        raise ScenarioError(
            f"{path} is damaged: {error}. Move it away to do its trials again, which gives the same rows "
            "with the same seed"
        ) from None
    finally:
        if connection is not None:
            connection.close()
