"""Which events a run has done so far, and which are still to come."""

from collections.abc import Sequence
from typing import NamedTuple

from popsim._append_only import AppendOnlyList
from popsim._engines.clock import Moment
from popsim._engines.population import Counts
from popsim._events.event import PlannedEvent
from popsim._events.queue import EventQueue, Occurrence, QueueState


class DoneEvent(NamedTuple):
    """One occurrence of an event that is done. It *begins a phase* if a new verdict counts from it."""

    event: int  # its index among the blueprint's events
    moment: Moment
    before: Counts | None  # the population just before it, if it began a phase
    after: Counts | None  # the population just after it, if it began a phase and the scenario has an `answer`


class EventLogState(NamedTuple):
    """What `EventLog` saves. `EventLog.restore` explains the fields."""

    queue: QueueState | None = None  # None at the start
    done: AppendOnlyList[DoneEvent] = AppendOnlyList()
    conditions_due: bool = True
    answer: str | None = None


class EventLog:
    """A run's own queue of events, and the list of those that it has done."""

    def __init__(self, events: Sequence[PlannedEvent]) -> None:
        self._events = events
        self.restore(EventLogState())

    def save(self) -> EventLogState:
        return EventLogState(self.queue.save(), self.done, self.conditions_due, self.answer)

    def restore(self, state: EventLogState) -> None:
        self.queue = EventQueue(self._events, state.queue)
        self.done = state.done
        # Whether the `when` of some event may have changed its truth since the conditions were last asked.
        self.conditions_due = state.conditions_due
        # The right output after the latest event. It is kept only in scenarios with an event that repeats.
        self.answer = state.answer

    def note_done(self, occurrence: Occurrence, done: DoneEvent, answer: str | None) -> None:
        self.queue.mark_done(occurrence)
        self.done = self.done.plus(done)
        self.answer = answer
        self.conditions_due = True

    def note_condition_turned(self) -> None:
        """Note that an interaction has changed the truth of some `when`, so that all must be asked again."""
        self.conditions_due = True

    def take_conditions_due(self) -> bool:
        """Whether the events' conditions must be asked now. From this call on, they count as asked."""
        are_due = self.conditions_due
        self.conditions_due = False
        return are_due

    @property
    def phase_times(self) -> list[float]:
        """The times at which events have begun a phase."""
        return list(dict.fromkeys(done.moment.time for done in self.done if done.before is not None))
