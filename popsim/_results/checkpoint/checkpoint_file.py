"""Saves a run as checkpoint.npz, and restores it from there. docs/formats.md describes the file."""

from pathlib import Path
from typing import Any

from popsim._engines.clock import BEGINNING
from popsim._errors import ScenarioError
from popsim._inspection.life import Tracker
from popsim._results.checkpoint import archive, stored_job, stored_state
from popsim._results.checkpoint.codec import Arrays, Codec, Json, Unstorable
from popsim._results.checkpoint.migrations import up_to_date
from popsim._results.job import Job
from popsim._simulation.simulation import Simulation

FORMAT_VERSION = 5
NAME = "checkpoint.npz"


def save(folder: Path, job: Job, simulation: Simulation, tracker: Tracker | None) -> None:
    """Write the folder's checkpoint. It has no state if the run is at its start, or cannot be stored."""
    run = simulation.run
    arrays: Arrays = {}
    header: Json = {
        "format_version": FORMAT_VERSION,
        "job": stored_job.write(job),
        "interactions": run.moment.interactions,
        "state": None,
    }
    has_begun = run.moment > BEGINNING or run.ending.has_come or run.journal.edits or run.journal.meetings
    if has_begun:
        try:
            with simulation.control.taken(lenient=True):
                header["state"] = stored_state.write(run, tracker, Codec(simulation, arrays))
        except (Unstorable, RecursionError) as error:  # the run can still be repeated from its seed
            header["unstorable"] = str(error)
            arrays = {}
    archive.write(folder / NAME, header, arrays)


class Checkpoint:
    """The checkpoint in a result folder, read and checked."""

    def __init__(self, folder: Path) -> None:
        path = folder / NAME
        header, self._arrays = archive.read(path)
        self._version: Any = header.get("format_version")
        if self._version not in range(1, FORMAT_VERSION + 1):
            raise ScenarioError(
                f"{path}: this popsim reads versions 1 to {FORMAT_VERSION}, not {self._version}; "
                "try a newer popsim"
            )
        self.job = stored_job.read(header["job"])
        self.interactions: int = header["interactions"]
        # If the run's state could not be stored, the kind of value that was in the way.
        self.unstorable: str | None = header.get("unstorable")
        self._stored: Json | None = header["state"]

    def restore(self, simulation: Simulation, tracker: Tracker | None = None) -> None:
        """Take a simulation from its start to the saved moment, if there is one."""
        if self._stored is None:
            return
        run = simulation.run
        stored = up_to_date(self._stored, self._version, self.job, run)
        try:
            state = stored_state.read(stored, run, Codec(simulation, self._arrays))
        except Unstorable as error:
            self.unstorable = str(error)
            return
        simulation.resume(state)
        if tracker:
            stored_state.read_trace(stored, self._arrays, tracker)
