"""Knows which of a scenario's events is due, and has it done."""

import math
from collections import Counter
from functools import cached_property

from popsim import _limits
from popsim._engines.clock import NEVER, Moment, moment_at
from popsim._errors import EngineError
from popsim._jit.random_bits import EVENTS, new_stream
from popsim._simulation.answers import right_answer
from popsim._simulation.events import carry_out
from popsim._simulation.replay.run_state import DoneEvent
from popsim._simulation.run import Run
from popsim._simulation.stopping.conditions import Turning

MOST_AT_ONE_MOMENT = 100  # times that a `when` may come true with no interaction in between


class Agenda:
    """What it remembers is in the run's `Progress`."""

    def __init__(self, run: Run) -> None:
        self._run, self._events = run, run.blueprint.events
        self._follows_the_answer = bool(run.blueprint.columns.outputs) and any(
            event.written.every for event in self._events
        )
        self._calling = ""  # the origin of the event whose function is at work
        self._next: tuple[tuple[int, ...] | None, float, int] = None, math.inf, 0  # for these `times_done`

    @cached_property
    def conditions(self) -> list[Turning]:
        """They can be made once the first record has shown which columns there are."""
        found = []
        for place, event in enumerate(self._events):
            if event.written.when:
                with self._run.blueprint.document.at("events", event.place, "when"):
                    found.append(Turning(self._run, event.written.when, place))
        return found

    def watched_conditions(self) -> list[Turning]:
        done = self._run.progress.times_done
        return [
            each
            for each in self.conditions
            if not (self._events[each.event].written.once and done[each.event])
        ]

    def _next_by_time(self) -> tuple[float, int]:
        done = self._run.progress.times_done
        if self._next[0] is not done:
            coming = (
                (event.time_of(number), event.place, place)
                for place, (event, number) in enumerate(zip(self._events, done, strict=True))
            )
            time, _, place = min(coming, default=(math.inf, 0, 0))
            self._next = done, time, place
        return self._next[1:]

    def next_moment(self) -> Moment:
        """Of an event that goes by time."""
        time, _ = self._next_by_time()
        return moment_at(self._run.clock, time) if math.isfinite(time) else NEVER

    def holds_back_the_end(self) -> bool:
        """Whether an event is sure to come. Of one that repeats without end, only the first time counts."""
        return math.isfinite(self._next_by_time()[0]) and any(
            math.isfinite(event.time_of(number)) and (not number or event.written.until is not None)
            for event, number in zip(self._events, self._run.progress.times_done, strict=True)
        )

    def do_what_is_due(self) -> None:
        """Conditions are asked once all events of this time are done, and again after each of their own."""
        run = self._run
        while self.next_moment() <= run.moment:
            self._do(self._next_by_time()[1])
        times = Counter[int]()
        while run.progress.conditions_due:
            run.progress.conditions_due = False
            if (place := self._newly_true()) is not None:
                times[place] += 1
                if times[place] > MOST_AT_ONE_MOMENT:
                    raise self._endless(place)
                self._do(place)

    def _newly_true(self) -> int | None:
        """The first such event. All that have become false are noted on the way."""
        progress = self._run.progress
        holding = frozenset(each.event for each in self.watched_conditions() if each.holds())
        first = min(holding - progress.true_conditions, default=None)
        progress.true_conditions &= holding
        progress.true_conditions |= set() if first is None else {first}
        return first

    def _endless(self, place: int) -> EngineError:
        return EngineError(
            f"{self._events[place].origin}it triggers itself without end: its condition has come true "
            f"{MOST_AT_ONE_MOMENT} times at time {self._run.moment.time:.10g}, with no interaction in "
            "between, as events undo each other. Change a condition, or say `once: true`"
        )

    def _do(self, place: int) -> None:
        run, progress, event = self._run, self._run.progress, self._events[place]
        if len(progress.done) >= _limits.EVENTS:
            raise EngineError(f"{event.origin}the run has reached the limit of {_limits.EVENTS:,} events")
        repeat, before = progress.times_done[place], run.engine.counts()
        if self._calling:
            raise EngineError(
                f"{self._calling}an event's function cannot move the run, or ask about its past"
            )
        self._calling = event.origin if event.call else ""
        try:
            carry_out(run, place, repeat, new_stream(run.seed, EVENTS, len(progress.done)))
        finally:
            self._calling = ""
        begins_phase = not (repeat and event.written.every) or event.scrambled is True
        if self._follows_the_answer:
            counts = run.engine.counts()
            was, progress.answer = progress.answer, right_answer(run.blueprint, run.hooks, counts, counts)
            begins_phase |= progress.answer != was
        after = run.engine.counts() if begins_phase and run.blueprint.answer else None
        progress.done = progress.done.plus(
            DoneEvent(place, run.moment, before if begins_phase else None, after)
        )
        progress.times_done = (*progress.times_done[:place], repeat + 1, *progress.times_done[place + 1 :])
        progress.conditions_due = True
