"""Takes a solver through a scenario's records and events, at the moments at which a run has them."""

import math
from collections.abc import Callable, Iterator

from popsim._append_only import AppendOnlyList
from popsim._engines.clock import BEGINNING, Era, Moment, ParallelClock
from popsim._events.actions.base import ActionError
from popsim._events.ensemble import Ensemble
from popsim._events.event import too_few
from popsim._events.queue import EventQueue, Occurrence
from popsim._simulation.recording.record_schedule import RecordSchedule
from popsim._solvers.count_model import CountModel


class _SteadyClock:
    """A clock for continuous time, which counts the expected number of interactions at this rate."""

    def __init__(self, rate: float) -> None:
        self.rate = rate

    def at_time(self, time: float) -> Moment:
        return Moment(round(time * self.rate), time)


class _SolverAtEvent:
    """What an event's actions work on in a solver. It implements `SolverTarget`, of `_events/targets.py`."""

    def __init__(
        self, model: CountModel, ensemble: Ensemble, queue: EventQueue, occurrence: Occurrence
    ) -> None:
        self.catalog = model.blueprint.catalog
        self.codes = model.codes
        self.ensemble = ensemble
        self.repeat = occurrence.repeat
        self._queue = queue
        self._index = occurrence.event_index

    def change_options(self) -> None:
        self._queue.note_options(self._index)


class Timeline:
    """A solver's clock, and the events that are still to come. The solver itself advances `moment`.

    In parallel time, records and events come at whole interactions, as they do in a run.
    """

    def __init__(self, model: CountModel) -> None:
        self._model = model
        blueprint = model.blueprint
        self._blueprint = blueprint
        self.moment = BEGINNING
        self.n = blueprint.scenario.n
        self.queue = EventQueue(blueprint.events)
        self.event_times: list[float] = []  # of the occurrences so far
        self.repeats_forever = any(event.repeats_forever for event in blueprint.events)
        self.last_event_time = self._last_awaited_time()
        self._eras = AppendOnlyList[Era]()  # one begins at each change of n, which changes the clock's pace
        self._set_the_clock()

    def _last_awaited_time(self) -> float:
        """The time of the last event that the scenario's stop waits for."""
        queue = EventQueue(self._blueprint.events)
        last = 0.0
        while queue.holds_back_the_stop:
            last = queue.next_time
            queue.mark_done(queue.next_timed())
        return last

    def _set_the_clock(self) -> None:
        self._clock: _SteadyClock | ParallelClock
        if self._blueprint.is_continuous:
            self._clock = _SteadyClock(self._blueprint.rate or 1.0)
        else:
            self._clock = ParallelClock(self._blueprint.scenario.n, self._eras)
        self._records = RecordSchedule(self._blueprint, self._clock)

    @property
    def time(self) -> float:
        return self.moment.time

    @property
    def has_events_left(self) -> bool:
        """Whether an event that comes at a time is yet to come."""
        return math.isfinite(self.queue.next_time)

    def clock_columns(self) -> dict[str, float]:
        """The `time` and `interactions` of a record. Where no pairs meet, the interactions are NaN."""
        interactions: float = self.moment.interactions
        if self._blueprint.keeps_time:
            interactions = math.nan
        elif self._blueprint.rate:
            interactions = self.time * self._blueprint.rate
        return {"time": self.time, "interactions": interactions}

    def moment_at(self, time: float) -> Moment:
        return self._clock.at_time(time)

    def do_events(self, ensemble: Ensemble) -> None:
        """Do the events whose time has come."""
        while self.has_events_left and self.moment_at(self.queue.next_time) <= self.moment:
            self._do(self.queue.next_timed(), ensemble)

    def do_triggered_events(self, ensemble: Ensemble, holds: Callable[[int], bool]) -> None:
        """Do the events whose conditions have turned true. `holds(index)` tests that event's condition."""
        for occurrence in self.queue.triggered(holds, self.time):
            self._do(occurrence, ensemble)

    def _do(self, occurrence: Occurrence, ensemble: Ensemble) -> None:
        event = occurrence.event
        target = _SolverAtEvent(self._model, ensemble, self.queue, occurrence)
        with event.blamed():
            if self.n + event.growth < 2 and not self._blueprint.keeps_time:
                raise ActionError(too_few(self.n + event.growth))
            for action in event.actions:
                action.apply_in_solver(target)
                ensemble.keep(self._model.size)
        self.queue.mark_done(occurrence)
        self.event_times.append(self.time)
        if event.growth and isinstance(self._clock, ParallelClock):
            self.n += event.growth
            self._eras = self._eras.plus(self._clock.new_era(self.moment.interactions, self.n, changes=0))
            self._set_the_clock()

    def begin_stretch(
        self, end: float, ensemble: Ensemble, is_recorded: bool
    ) -> Iterator[tuple[Moment, bool]] | None:
        """Do the events that are due, and return the moments to visit up to the next event or the `end`.

        With each moment comes whether a record is due there. Returns None if the `end` is reached already.
        """
        if self.moment >= self.moment_at(end):
            return None
        self.do_events(ensemble)
        last = self.moment_at(end)  # an event may have changed the clock
        stretch_end = min(last, self.moment_at(self.queue.next_time)) if self.has_events_left else last
        return self._moments(stretch_end, last, is_recorded)

    def _moments(self, stretch_end: Moment, last: Moment, is_recorded: bool) -> Iterator[tuple[Moment, bool]]:
        """The records before `stretch_end`, and then that moment. The `last` moment of all gets a record."""
        record_number, next_record = self._records.after(0, self.moment)
        while is_recorded and next_record < stretch_end:
            yield next_record, True
            record_number, next_record = self._records.after(record_number, next_record)
        yield stretch_end, is_recorded and stretch_end in (next_record, last)
