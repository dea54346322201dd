"""When a scenario's records and events come, for an analysis that goes through them."""

import math
from collections.abc import Iterator

from popsim import _limits
from popsim._append_only import AppendOnlyList
from popsim._engines.clock import BEGINNING, Era, Moment, ParallelClock
from popsim._errors import EngineError
from popsim._simulation.recording.record_schedule import RecordSchedule
from popsim._solvers import mixtures
from popsim._solvers.count_model import CountModel


class _SteadyClock:
    """Continuous time, with as many interactions as are to be expected."""

    def __init__(self, rate: float) -> None:
        self.rate = rate

    def at_time(self, time: float) -> Moment:
        return Moment(round(time * self.rate), time)


class Timeline:
    """In parallel time, all comes at whole interactions, as it does in a run."""

    def __init__(self, subject: CountModel) -> None:
        self._subject, blueprint = subject, subject.blueprint
        self.moment, self.n = BEGINNING, blueprint.scenario.n
        self.retuned_by: tuple[int, ...] = ()  # as in a run's `Progress`
        self.done: list[float] = []  # the times of the events so far
        self._eras = AppendOnlyList[Era]()
        self._set_the_clock()
        self._events = subject.schedule(math.inf)
        self._next = next(self._events, None)
        timed = [event.written for event in blueprint.events if not event.written.when]
        self.repeats_forever = any(event.every and event.until is None for event in timed)
        # Of those that repeat without end, only the first time counts.
        ends = (each.until or each.first_time or 0 for each in timed)
        self.last_event = max((time for time, *_ in subject.schedule(max(ends, default=0))), default=0.0)

    def _set_the_clock(self) -> None:
        blueprint = self._subject.blueprint
        self._clock = (
            _SteadyClock(blueprint.rate or 1.0)
            if blueprint.is_continuous
            else ParallelClock(blueprint.scenario.n, self._eras)
        )
        self._records = RecordSchedule(blueprint, self._clock)

    @property
    def time(self) -> float:
        return self.moment.time

    @property
    def has_events_left(self) -> bool:
        return self._next is not None

    def head(self) -> dict[str, float]:
        """The first two columns of a record. The number of reactions is not worked out."""
        rate = math.nan if self._subject.blueprint.keeps_time else self._subject.blueprint.rate
        return {"time": self.time, "interactions": self.time * rate if rate else self.moment.interactions}

    def moment_at(self, time: float) -> Moment:
        return self._clock.at_time(time)

    def do_events(self, population: mixtures.Population) -> None:
        """Those that are due."""
        while self._next and self.moment_at(self._next[0]) <= self.moment:
            self.do(self._next[1], self._next[3], population)
            self._next = next(self._events, None)

    def do(self, place: int, repeat: int, population: mixtures.Population) -> None:
        event = self._subject.blueprint.events[place]
        if len(self.done) >= _limits.EVENTS:
            raise EngineError(f"{event.origin}the run has reached the limit of {_limits.EVENTS:,} events")
        mixtures.carry_out(population, self._subject, event, repeat)
        self.done.append(self.time)
        if event.options:
            self.retuned_by = (*(each for each in self.retuned_by if each != place), place)
        if event.growth and isinstance(self._clock, ParallelClock):
            self.n += event.growth
            self._eras = self._eras.plus(self._clock.new_era(self.moment.interactions, self.n, 0))
            self._set_the_clock()

    def times_until(
        self, end: float, population: mixtures.Population, is_recorded: bool
    ) -> Iterator[tuple[Moment, bool]] | None:
        """Does the events that are due, and gives the moments up to the next, each with whether it has a
        record.

        None once the `end` is reached.
        """
        if self.moment >= self.moment_at(end):
            return None
        self.do_events(population)
        last = self.moment_at(end)
        return self._moments(
            min(last, self.moment_at(self._next[0])) if self._next else last, last, is_recorded
        )

    def _moments(self, rest: Moment, last: Moment, is_recorded: bool) -> Iterator[tuple[Moment, bool]]:
        number, due = self._records.after(0, self.moment)
        while is_recorded and due < rest:
            yield due, True
            number, due = self._records.after(number, due)
        yield rest, is_recorded and rest in (due, last)
