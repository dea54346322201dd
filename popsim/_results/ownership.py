"""Tells the files that popsim wrote from a user's own of the same names.

Folders of every release must be recognized, also after a kill, so this goes by what the files hold.
"""

import json
import re
import sqlite3
import zipfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from popsim._config.modules import sha256
from popsim._figures.formats import MAKER
from popsim._results.job import SCENARIO

# For each table, a pattern for the first line that popsim gives it.
_HEADERS = {
    "history.csv": rb"time,interactions\b|(.*,)?time,trials,running\b",
    "states.csv": rb"time,.*,count$",
    "trace.csv": rb"interaction,time,agent,partner,",
    "endings.csv": rb"(.*,)?probability$",
    "events.csv": rb"time,interactions,event,begins_phase$",
    "final_states.csv": rb"node,",
    "trials.csv": rb"(.*,)?trial,seed,time,",
    "summary.csv": rb"(.*,)?trials,finished,max_time,",
}
_BEGINNING = 1 << 16  # how many bytes of a file are searched for popsim's marks


def beginning_of(path: Path) -> bytes:
    """The first bytes of a file, or none if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(_BEGINNING)
    except OSError:
        return b""


class Ownership:
    """Called with the name of a file in the folder, it says whether popsim wrote that file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._summary = _summary(folder)
        self._job = _job(folder)
        # The digests of the scenario and the code that the last run or sweep wrote, if it has noted them.
        self._digests: dict[str, str] = self._job.get("files", {}) | _noted_by_sweep(folder, self._job)

    def __call__(self, name: str) -> bool:
        path = self._folder / name
        if not path.is_file():
            return False
        if name in _HEADERS:
            return bool(re.match(_HEADERS[name], beginning_of(path).partition(b"\n")[0]))
        if name == "summary.json":
            return bool(self._summary)
        if name == "checkpoint.npz":  # a damaged one is known by the name of its first member
            return bool(self._job) or b"header.json" in beginning_of(path)[:64]
        if name == "figure.png":
            # Early releases put no mark into figures. Their summaries are those without the key `warnings`.
            is_early = bool(self._summary) and "warnings" not in self._summary
            return MAKER.encode() in beginning_of(path) or (is_early and b"Matplotlib" in beginning_of(path))
        if name in self._digests:
            return self._digests[name] == sha256(path.read_bytes())
        if name == SCENARIO:
            has_results = bool(self._summary) or (self._folder / ".history.csv.part").exists()
            return has_results and bool(re.fullmatch(rb"version: \d+\n(n|seed): [^#]*", path.read_bytes()))
        # What is left is a copy of code. A checkpoint would have its digest; without one, the scenario
        # decides.
        return not self._job and self(SCENARIO)


def _summary(folder: Path) -> dict[str, Any]:
    """The folder's summary.json if popsim wrote it, and otherwise an empty dict."""
    with suppress(OSError, ValueError, AttributeError, TypeError):
        summary = json.loads((folder / "summary.json").read_bytes())
        if "popsim" in summary.get("versions", ()):
            return summary
    return {}


def _job(folder: Path) -> dict[str, Any]:
    """The key `job` of the folder's checkpoint, or an empty dict if that cannot be read."""
    damage = (OSError, ValueError, KeyError, TypeError, zipfile.BadZipFile)
    with suppress(*damage), zipfile.ZipFile(folder / "checkpoint.npz") as archive:
        return dict(json.loads(archive.read("header.json"))["job"])
    return {}


def _noted_by_sweep(folder: Path, job: dict[str, Any]) -> dict[str, str]:
    """The digest of scenario.yaml that a sweep has noted in its store, if there is one.

    The store stays in a folder that a single run takes over, so the note counts only while the scenario is a
    sweep.
    """
    # The caller has locked the folder, and the file system may have no locks for SQLite.
    address = f"{(folder / 'trials.sqlite').resolve().as_uri()}?mode=ro&nolock=1"
    with (
        suppress(sqlite3.Error, OSError, ValueError, TypeError, KeyError),
        closing(sqlite3.connect(address, uri=True)) as store,
    ):
        (note,) = store.execute("SELECT value FROM notes WHERE name = 'last'").fetchone()
        digest = json.loads(note)["scenario"]
        is_a_sweep = re.search(rb"(?m)^sweep:", beginning_of(folder / SCENARIO))
        return {SCENARIO: digest} if is_a_sweep and not job else {}
    return {}
