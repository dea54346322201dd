"""Does a run's events when the queue says that they are due, and notes which of them begin a phase.

A *phase* is a stretch of the run that gets a verdict of its own on who won.
"""

import math
from functools import cached_property

from popsim._engines.clock import NEVER, Moment, moment_at
from popsim._errors import EngineError
from popsim._events.queue import Occurrence
from popsim._simulation.event_log import DoneEvent
from popsim._simulation.event_target import carry_out
from popsim._simulation.run import Run
from popsim._simulation.stopping.conditions import Trigger


class Agenda:
    """Carries out the events of one run. The run's `EventLog` keeps track of which are done."""

    def __init__(self, run: Run) -> None:
        self._run = run
        blueprint = run.blueprint
        # A repeated event begins a phase if it changes the right answer, so that is asked after each event.
        has_repeats = any(event.written.every for event in blueprint.events)
        self._follows_the_answer = has_repeats and bool(blueprint.columns.outputs)
        self._under_way: Occurrence | None = None

    @cached_property
    def conditions(self) -> dict[int, Trigger]:
        """A detector for each event with `when`, by the event's index.

        Do not ask before the first record, which tells what columns `popsim_measure` adds.
        """
        triggers = {}
        for index, event in enumerate(self._run.blueprint.events):
            if event.condition:
                with self._run.blueprint.document.at("events", event.position, "when"):
                    triggers[index] = Trigger(self._run, event.condition, index)
        return triggers

    def watched_conditions(self) -> list[Trigger]:
        """The detectors of those events with `when` that may yet come."""
        return [self.conditions[index] for index in self._run.events.queue.watched]

    def next_moment(self) -> Moment:
        """The moment of the next event that comes at a time."""
        time = self._run.events.queue.next_time
        return moment_at(self._run.clock, time) if math.isfinite(time) else NEVER

    def do_what_is_due(self) -> None:
        """Do the events of this time, and then those whose conditions have turned true."""
        run = self._run
        while self.next_moment() <= run.moment:
            self._do(run.events.queue.next_timed())
        while run.events.take_conditions_due() and self.conditions:
            for occurrence in run.events.queue.triggered(self._holds, run.moment.time):
                self._do(occurrence)

    def _holds(self, index: int) -> bool:
        return self.conditions[index].holds()

    def _do(self, occurrence: Occurrence) -> None:
        """Carry out one occurrence of an event, and write it in the run's event log."""
        run = self._run
        if self._under_way and self._under_way.event.calls_users_code:
            origin = self._under_way.event.origin
            raise EngineError(f"{origin}an event's function cannot move the run, or ask about its past")
        before = run.engine.counts()
        self._under_way = occurrence
        try:
            carry_out(run, occurrence)
        finally:
            self._under_way = None

        begins_phase = occurrence.event.begins_phase(occurrence.repeat)
        answer = run.events.answer
        if self._follows_the_answer:
            counts = run.engine.counts()
            answer = run.blueprint.answer.of_phase(run.hooks, counts, counts)
            begins_phase |= answer != run.events.answer
        done = DoneEvent(occurrence.event_index, run.moment, before=None, after=None)
        if begins_phase:
            after = run.engine.counts() if run.blueprint.answer.is_given else None
            done = done._replace(before=before, after=after)
        run.events.note_done(occurrence, done, answer)
