"""Runs a simulation in step with the scheduled events and observers of time that Mesa has from 3.5 on."""

import math
from collections.abc import Sequence

from popsim._engines.clock import Moment
from popsim._model import mesa_support
from popsim._simulation.host import Host
from popsim._simulation.listeners import Listener
from popsim._simulation.simulation import Goal, Simulation
from popsim._simulation.stopping.detectors import Detector


class MesaSchedule:
    """Pauses a simulation for each function that the user has scheduled with Mesa, and calls it.

    In this class, an event is such a function, and never one of the scenario's events.
    """

    def __init__(self, simulation: Simulation, model: Host) -> None:
        self._simulation = simulation
        self._run = simulation.run
        self._model = model
        # While an event is being carried out: the run's moment, and the time that the event was set for.
        self._current_event: tuple[Moment, float] | None = None

    @property
    def time(self) -> float:
        """The time that the model shows.

        An event sees the exact time that it was set for. If it saw the time of the nearest interaction, the
        rounding errors would add up as it repeats.
        """
        if self._current_event is not None:
            moment, scheduled_time = self._current_event
            if moment == self._run.moment:
                return scheduled_time
        return self._run.moment.time

    def has_event_by(self, time: float) -> bool:
        """Whether an event is waiting for this time or an earlier one."""
        return mesa_support.time_of_next_event(self._model) <= time

    def advance(
        self, goal: Goal, listeners: Sequence[Listener], detectors: Sequence[Detector], to_end: bool
    ) -> list[Detector]:
        """Do as `Simulation.advance` does, and carry out the events on the way."""
        moment_at = self._simulation.moment_at
        while True:
            pauses = self._plan_next_pauses(moment_at(goal))
            hits = self._simulation.advance(goal, listeners, detectors, to_end, pauses)
            # The moment of a time moves when n changes, so it is worked out again.
            target = moment_at(goal)
            has_stopped_early = self._run.moment < self._first_rest(target, pauses)
            if hits or has_stopped_early:
                return hits
            did_an_event = self._do_next_event_if_due(target)
            if not did_an_event and self._run.moment >= target:
                return []

    def _first_rest(self, target: Moment, pauses: Sequence[float]) -> Moment:
        """The earliest of the target and the moments of the pauses."""
        return min([target, *map(self._simulation.moment_at, pauses)])

    def _plan_next_pauses(self, target: Moment) -> list[float]:
        """The times at which to pause next: that of the next event, and a whole unit for observers of time.

        This also tells those observers of the move that is about to begin.
        """
        now = self._run.moment
        pauses = []
        event_time = mesa_support.time_of_next_event(self._model)
        if math.isfinite(event_time):
            pauses.append(event_time)
        if mesa_support.is_time_observed(self._model) and self._first_rest(target, pauses) > now:
            pauses.append(math.floor(now.time) + 1)
            mesa_support.announce_time(self._model, now.time, self._first_rest(target, pauses).time)
        return pauses

    def _do_next_event_if_due(self, target: Moment) -> bool:
        """Carry out the next event if the run has reached it, and say whether there was one."""
        time = mesa_support.time_of_next_event(self._model)
        if time > target.time or self._simulation.moment_at(time) > self._run.moment:
            return False
        self._current_event = self._run.moment, time
        try:
            mesa_support.take_next_event(self._model, time).execute()
        finally:
            self._current_event = None
        return True
