"""Lets an engine take many records in one call, without returning to Python for each.

A *census* is a table that the engine fills as it goes, with the count of every state at each coming record.
It can be used only while no hook or detector needs the run to halt at those records.
"""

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

# If records are more interactions apart than this, a call for each costs too little to be worth compiling the
# agents engine's census kernel.
_LONGEST_GAP = 1 << 16


CensusKind = TypeVar("CensusKind", Census, TimedCensus)


class PendingCensus(Generic[CensusKind]):
    """An empty census, with the records that it stands for.

    Give `census` to the engine, let it go no further than the moment `end`, and then call `keep_records`.
    """

    def __init__(self, run: Run, due: DueRecords, codes: Codes, census: CensusKind) -> None:
        self._run = run
        self._due = due
        self._codes = codes  # the state of each column of the census
        self.census: CensusKind = census
        self.end = due.moment(-1)

    def keep_records(self) -> None:
        """Add the records that the engine has gone past to the run's history."""
        run = self._run
        due = self._due
        if run.engine.keeps_time:
            taken = int(due.times.searchsorted(run.engine.time))
        else:
            taken = int(due.interactions.searchsorted(run.engine.position))
        if not taken:
            return
        positions = self.census.positions[:taken]
        counts = self.census.counts[:taken]
        rows = RecordRows.of(positions, due.times[:taken], self._codes, counts, run.blueprint.columns)
        run.recorder.add_from_census(rows, due)


def _coming_records(run: Run, detectors: Sequence[Detector]) -> tuple[DueRecords, Codes, Ints] | None:
    """The next records, all states, and an empty table for their counts. None if no census can be taken."""
    if not run.mode.calls_hooks or run.blueprint.has_run_time_hooks:
        return None
    if any(detector.needs_rests for detector in detectors):
        return None
    codes = run.engine.census_codes
    if codes is None:
        return None
    due = run.recorder.coming()
    if len(due.numbers) <= 1:
        return None
    return due, codes, np.empty((len(due.numbers), len(codes)), np.int64)


def census_for(run: Run, end: int, detectors: Sequence[Detector]) -> PendingCensus[Census] | None:
    """A census for the engine's next call toward `end` interactions.

    None if it is of no use, or ruled out.
    """
    engine = run.engine
    if run.recorder.next_due.interactions >= end or run.journal.next_meeting(engine.position) is not None:
        return None
    coming = _coming_records(run, detectors)
    if coming is None:
        return None
    due, codes, counts = coming
    if due.interactions[-1] == engine.position:
        return None
    if engine.has_agents and due.interactions[1] - due.interactions[0] > _LONGEST_GAP:
        return None
    return PendingCensus(run, due, codes, Census(due.interactions, counts))


def timed_census_for(
    run: Run, end: Moment, detectors: Sequence[Detector]
) -> PendingCensus[TimedCensus] | None:
    """As `census_for`, for an engine that keeps time itself."""
    if run.recorder.next_due.time >= end.time:
        return None
    coming = _coming_records(run, detectors)
    if coming is None:
        return None
    due, codes, counts = coming
    return PendingCensus(run, due, codes, TimedCensus(due.times, np.empty_like(due.interactions), counts))
