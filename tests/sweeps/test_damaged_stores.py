"""A damaged store of trials is mended or named, and no result is lost."""

import errno
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import popsim
from popsim import ScenarioError, ScenarioWarning

STORE = Path("out/trials.sqlite")


def swept(trials=30):
    return popsim.sweep("leader_election", n=12, seed=2, trials=trials, history=True, workers=1, out="out")


def execute(statement):
    with closing(sqlite3.connect(STORE)) as connection, connection:
        connection.execute(statement)


def results():
    return {path.name: path.read_bytes() for path in Path("out").iterdir() if path != STORE}


@pytest.mark.parametrize(
    "row",
    [
        "substr(row, 1, 20)",
        "NULL",
        "'[1]'",
        "CAST(x'ff00fe' AS TEXT)",
        "json_remove(row, '$.L')",
        "json_set(row, '$.ended', 'silemt')",
        "json_remove(row, '$._history')",
        "json_set(row, '$._history.values', 'AAAA')",
    ],
)
def test_a_damaged_trial_is_run_again(folder, row):
    before = swept()
    history = Path("out/history.csv").read_text()
    execute(f"UPDATE trials SET row = {row} WHERE trial = 4")
    with pytest.warns(ScenarioWarning, match="trials.sqlite is damaged in 1 of its trials"):
        assert swept().equals(before)
    assert popsim.load("out").summary()["reused"] == 29 and Path("out/history.csv").read_text() == history


@pytest.mark.parametrize(
    "harm",
    [
        lambda: STORE.write_bytes(STORE.read_bytes()[:5000]),
        lambda: STORE.write_bytes(STORE.read_bytes()[:-3000]),
        lambda: STORE.write_text("trial,seed\n" * 50),
        lambda: execute("UPDATE notes SET value = '{' WHERE name = 'last'"),
    ],
)
def test_a_damaged_file_is_named_and_the_advice_works(folder, harm):
    before = swept()
    harm()
    damaged = results()
    with pytest.raises(ScenarioError, match="trials.sqlite is damaged.* Move it away"):
        swept()
    assert results() == damaged and popsim.load("out").trials.equals(before)
    STORE.unlink()
    assert swept().equals(before)


def test_a_file_system_without_locks(folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    swept(3)
    monkeypatch.setattr("os.lockf", refuse)
    with closing(sqlite3.connect(STORE)) as other:
        other.execute("BEGIN EXCLUSIVE")  # From here on, SQLite cannot get a lock.
        assert len(swept(5)) == 5
    assert popsim.load("out").summary()["reused"] == 3
