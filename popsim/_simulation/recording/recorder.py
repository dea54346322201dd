"""Owns a run's records: those that it has taken, and when the next one is due."""

from typing import NamedTuple

from popsim._blueprint.blueprint import Blueprint
from popsim._engines.clock import BEGINNING, NEVER, Clock, Moment
from popsim._simulation.recording.history import History
from popsim._simulation.recording.record import RecordRows
from popsim._simulation.recording.record_schedule import DueRecords, RecordSchedule


class RecorderState(NamedTuple):
    """What `Recorder` saves."""

    history: History  # shared with the run, and may hold later records too
    length: int = 0  # how many of the history's records are in the past
    next_number: int = 0  # the next record's number in the `RecordSchedule`
    next_due: Moment = BEGINNING
    steer_due: bool = False  # whether `popsim_steer` is still to be called for the latest record


class Recorder:
    """Holds a run's history, and knows the moment of its next record."""

    def __init__(self, blueprint: Blueprint, clock: Clock) -> None:
        self._blueprint = blueprint
        self.schedule = RecordSchedule(blueprint, clock)
        # A trial that reads only its last record may leave out the others, while they cannot change its path.
        self.may_skip = False
        self.restore(RecorderState(History()))

    def save(self) -> RecorderState:
        return RecorderState(
            self.history, self.history.length, self._next_number, self.next_due, self.steer_due
        )

    def restore(self, state: RecorderState) -> None:
        self.history = state.history
        self.history.length = state.length
        self._next_number = state.next_number
        self.next_due = state.next_due
        self.steer_due = state.steer_due

    def use_clock(self, clock: Clock) -> None:
        """Schedule the records by a new clock, as agents have come or gone."""
        self.schedule = RecordSchedule(self._blueprint, clock)

    def reschedule(self, now: Moment) -> None:
        """Work out the moment of the next record again, after `use_clock`."""
        if now < self.next_due < NEVER:
            self._next_number, self.next_due = self.schedule.after(self._next_number - 1, now)

    def renew(self, clock: Clock) -> None:
        """Bring the next record's moment up to date, for a clock that knows only the present."""
        self.next_due = clock.corrected(self.next_due)

    def note_taken(self, now: Moment, can_skip: bool) -> None:
        """Move on to the next record, as the one that was due is in the history.

        `can_skip` says that records have no effect on the engine's path, so that `may_skip` applies.
        """
        self._next_number, self.next_due = self.schedule.after(self._next_number, now)
        if self.may_skip and can_skip:
            self.next_due = NEVER
        self.steer_due = True

    def set_steer_due(self, is_due: bool) -> None:
        self.steer_due = is_due

    def stop_skipping(self, now: Moment) -> None:
        """Take all records after this moment, as the path of an engine without agents depends on them."""
        if self.may_skip:
            self._next_number, self.next_due = self.schedule.after(0, now)

    def coming(self) -> DueRecords:
        """The next record and some after it, for an engine to take in one call, as a census."""
        return self.schedule.from_number(self._next_number)

    def add_from_census(self, rows: RecordRows, coming: DueRecords) -> None:
        """Add the records that an engine has taken. They are the first few of those that were `coming`."""
        self.history.add_rows(rows)
        taken = len(rows.times)
        self._next_number = coming.numbers.item(taken)
        self.next_due = coming.moment(taken)
