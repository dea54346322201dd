"""The order in which events come. Runs, the solvers, the export and the checks all go by this queue."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from popsim import _limits
from popsim._errors import EngineError
from popsim._events.event import PlannedEvent

_MOST_AT_ONE_MOMENT = 100  # how often a `when` may come true with no interaction in between


class Occurrence(NamedTuple):
    event: PlannedEvent
    event_index: int  # in the queue's list
    repeat: int  # how often the event has come before


class QueueState(NamedTuple):
    """How far a queue has got. Events go by their indexes in its list."""

    times_done: tuple[int, ...]  # [event]
    true_conditions: frozenset[int]  # the events whose `when` held when it was last asked
    option_events: tuple[int, ...]  # those that have changed options, ordered by the last time that they did


class EventQueue:
    """Events come by time, and those of one time in the order of the file.

    An event with `when` comes after those, each time that its condition has turned true. Whoever carries out
    an occurrence calls `mark_done` afterwards, so that one which has failed is still due.
    """

    def __init__(self, events: Sequence[PlannedEvent], state: QueueState | None = None) -> None:
        self._events = events
        self._times_done = list(state.times_done) if state else [0] * len(events)
        self._total_done = sum(self._times_done)
        self.true_conditions = state.true_conditions if state else frozenset()
        self.option_events = state.option_events if state else ()
        self._conditional = [index for index, event in enumerate(events) if event.condition]
        self._heap: list[tuple[float, int, int]] = []  # the time, the position in the file, and the index
        self._awaited: set[int] = set()  # the events in the heap that a run's stop must wait for
        for index in range(len(events)):
            self._schedule(index)

    def save(self) -> QueueState:
        return QueueState(tuple(self._times_done), self.true_conditions, self.option_events)

    def _schedule(self, index: int) -> None:
        event, repeat = self._events[index], self._times_done[index]
        time = event.time_of(repeat)
        if math.isfinite(time):
            heapq.heappush(self._heap, (time, event.position, index))
            if repeat == 0 or not event.repeats_forever:
                self._awaited.add(index)

    def _occurrence(self, index: int) -> Occurrence:
        event = self._events[index]
        if self._total_done >= _limits.EVENTS:
            raise EngineError(f"{event.origin}the run has reached the limit of {_limits.EVENTS:,} events")
        return Occurrence(event, index, self._times_done[index])

    def mark_done(self, occurrence: Occurrence) -> None:
        event, index, _ = occurrence
        self._times_done[index] += 1
        self._total_done += 1
        if not event.condition:
            heapq.heappop(self._heap)
            self._awaited.discard(index)
            self._schedule(index)

    def note_options(self, index: int) -> None:
        """Say that this event has changed options."""
        self.option_events = self.option_events_after(index)

    def option_events_after(self, index: int) -> tuple[int, ...]:
        """What `option_events` will be once this event has changed options."""
        return *(each for each in self.option_events if each != index), index

    # Events that come at a time

    @property
    def next_time(self) -> float:
        """The time of the next event. It is infinite if none is left."""
        return self._heap[0][0] if self._heap else math.inf

    def next_timed(self) -> Occurrence:
        """The occurrence that is due at `next_time`."""
        return self._occurrence(self._heap[0][2])

    @property
    def holds_back_the_stop(self) -> bool:
        """Whether a run must go on for an event. Of one that repeats forever, only the first time counts."""
        return bool(self._awaited)

    def timetable(self, end: float) -> Iterator[tuple[float, Occurrence]]:
        """Goes through the timed occurrences up to the time `end`, and marks each as done."""
        while self._heap and self.next_time <= end:
            occurrence = self.next_timed()
            yield self.next_time, occurrence
            self.mark_done(occurrence)

    # Events that come with a condition

    @property
    def watched(self) -> list[int]:
        """The events with a condition that may yet come."""
        return [
            index
            for index in self._conditional
            if not (self._events[index].written.once and self._times_done[index])
        ]

    def triggered(self, holds: Callable[[int], bool], time: float) -> Iterator[Occurrence]:
        """The occurrences whose conditions have turned true at this moment, in the order of the file.

        The conditions are asked again after each, since one event may set off or undo another.
        """
        rounds = Counter[int]()
        while True:
            holding = frozenset(filter(holds, self.watched))
            index = min(holding - self.true_conditions, default=None)
            self.true_conditions &= holding
            if index is None:
                return
            self.true_conditions |= {index}
            rounds[index] += 1
            if rounds[index] > _MOST_AT_ONE_MOMENT:
                raise EngineError(
                    f"{self._events[index].origin}it triggers itself without end: its condition has come "
                    f"true {_MOST_AT_ONE_MOMENT} times at time {time:.10g}, with no interaction in between, "
                    "as events undo each other. Change a condition, or say `once: true`"
                )
            yield self._occurrence(index)
