"""Records that the engine takes in passing, without returning to Python for each."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from popsim._arrays import Codes, Ints
from popsim._engines.clock import Moment
from popsim._engines.interface import Census, TimedCensus
from popsim._simulation.recording.record import RecordRows
from popsim._simulation.recording.record_schedule import DueRecords
from popsim._simulation.run import Run
from popsim._simulation.stopping.detectors import Detector

# With more interactions between two records, their calls cost too little to be worth compiling a kernel for.
_LONGEST_GAP = 1 << 16


CensusKind = TypeVar("CensusKind", Census, TimedCensus)


class Passing(Generic[CensusKind]):
    """Give the `census` to the engine, let it go no further than `end`, and then call `keep`."""

    def __init__(self, run: Run, due: DueRecords, codes: Codes, census: CensusKind) -> None:
        self._run, self._due, self._codes = run, due, codes
        self.census: CensusKind = census
        self.end = due.moment(-1)

    def keep(self) -> None:
        """Put the records that the engine has left behind on the tape."""
        run, due, engine = self._run, self._due, self._run.engine
        taken = int(
            due.times.searchsorted(engine.time)
            if engine.keeps_time
            else due.interactions.searchsorted(engine.position)
        )
        if taken:
            positions, table = self.census.positions[:taken], self.census.counts[:taken]
            rows = RecordRows.of(positions, due.times[:taken], self._codes, table, run.blueprint.columns)
            run.recorder.add_taken_in_passing(rows, due)


def _coming(run: Run, detectors: Sequence[Detector]) -> tuple[DueRecords, Codes, Ints] | None:
    """The next records, the states, and room for their counts, unless the run must rest at each."""
    if (
        not run.mode.calls_hooks
        or run.blueprint.has_run_time_hooks
        or any(detector.needs_rests for detector in detectors)
    ):
        return None
    if (codes := run.engine.census_codes) is None:
        return None
    due = run.recorder.coming()
    return (due, codes, np.empty((len(due.numbers), len(codes)), np.int64)) if len(due.numbers) > 1 else None


def passing_for(run: Run, end: int, detectors: Sequence[Detector]) -> Passing[Census] | None:
    """For the next block toward `end` interactions. None if the run must rest at its next record."""
    engine = run.engine
    if run.recorder.next_due.interactions >= end or run.journal.next_meeting(engine.position) is not None:
        return None
    if (coming := _coming(run, detectors)) is None:
        return None
    due, codes, room = coming
    if due.interactions[-1] == engine.position:
        return None
    if engine.has_agents and due.interactions[1] - due.interactions[0] > _LONGEST_GAP:
        return None
    return Passing(run, due, codes, Census(due.interactions, room))


def timed_passing_for(run: Run, end: Moment, detectors: Sequence[Detector]) -> Passing[TimedCensus] | None:
    """The same for an engine that keeps time itself."""
    if run.recorder.next_due.time >= end.time or (coming := _coming(run, detectors)) is None:
        return None
    due, codes, room = coming
    return Passing(run, due, codes, TimedCensus(due.times, np.empty_like(due.interactions), room))
