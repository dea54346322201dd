"""Moves a model through time, as the page's controls ask."""

import math
from time import monotonic

from popsim._model.model import Model, session_of
from popsim._simulation.simulation import Goal

_UNKNOWN_SPAN = 20.0  # units of time on the slider, while a run's end is not known
_OPENING_SECONDS = 1.5
_FRAME_SECONDS = 0.5
_SECONDS_FOR_ALL = 20  # at the speed that is chosen at first
_FIRST_STRIDE = 1000  # interactions


class Player:
    def __init__(self, model: Model) -> None:
        self._model, self._session = model, session_of(model)
        self._plan = self._session.blueprint.scenario.run
        self._furthest = self._session.run.moment
        self._has_seen_the_end = False
        # Where playing last came to rest, and the time that it had asked for, which may lie between moments.
        self._playhead = self._session.run.moment, model.time

    @property
    def has_ended(self) -> bool:
        return bool(self._session.run.ending.has_come)

    def span(self) -> float:
        """The time up to which the slider goes."""
        self._furthest = max(self._furthest, self._session.run.moment)
        self._has_seen_the_end |= self.has_ended
        if self._plan.ends_at_fixed_time:
            return max(self._furthest.time, self._plan.horizon) or 1.0
        if self._has_seen_the_end:
            return self._furthest.time or 1.0
        return max(self._furthest.time, min(_UNKNOWN_SPAN, self._plan.horizon))

    def speeds(self) -> tuple[list[float], float]:
        """Round numbers of time units a second, and the one to begin with."""
        usual = self.span() / _SECONDS_FOR_ALL
        decade = math.floor(math.log10(usual))
        speeds = [float(f"{digit}e{power}") for power in range(decade - 2, decade + 2) for digit in (1, 2, 5)]
        return speeds, max(speed for speed in speeds if speed <= usual * 1.001)

    def open(self) -> None:
        """Go a part of the way, so that there is something to see."""
        time = self._plan.horizon / 3 if self._plan.ends_at_fixed_time else self.span() / 2
        self._run_towards(float(f"{time:.1g}"), _OPENING_SECONDS)

    def play(self, duration: float) -> None:
        rest, asked = self._playhead
        time = (asked if rest == self._session.run.moment else self._model.time) + duration
        has_arrived = self._run_towards(time, _FRAME_SECONDS)
        self._playhead = self._session.run.moment, time if has_arrived else self._model.time

    def go_to(self, time: float) -> None:
        if not math.isfinite(time) or time < 0:
            raise ValueError(f"expected a time from 0 on, not {time}")
        session = self._session
        target: Goal = self._place_to_rest(min(time, self.span()))
        if self.has_ended and session.simulation.moment_at(target) > self._furthest:
            target = self._furthest
        if (
            self._plan.ends_at_fixed_time
            or self.has_ended
            or session.simulation.moment_at(target) < session.run.moment
        ):
            session.seek(target)
        else:
            session.advance(target, to_end=True)

    def _run_towards(self, time: float, seconds: float) -> bool:
        """In growing strides, until the scenario ends or the seconds are up. Says if it has arrived."""
        session, deadline = self._session, math.inf
        goal = self._place_to_rest(time)
        stride = (
            self._plan.record_every
            if session.blueprint.keeps_time
            else _FIRST_STRIDE / session.run.clock.rate
        )
        while (
            session.run.moment < session.simulation.moment_at(goal)
            and not self.has_ended
            and monotonic() < deadline
        ):
            session.advance(min(goal, self._place_to_rest(self._model.time + stride)), to_end=True)
            deadline = min(deadline, monotonic() + seconds)  # not the first stride, which may compile
            stride *= 1.5
        return session.run.moment >= session.simulation.moment_at(goal)

    def _place_to_rest(self, time: float) -> float:
        """A pause between records puts counts on another path, so they go on to a record if one is near."""
        run = self._session.run
        moment = self._session.simulation.moment_at(time)
        if not time or (run.has_single_agents and not run.current_engine.goes_by_speed):
            return time
        _, record = run.recorder.schedule.after(0, moment._replace(time=math.nextafter(moment.time, 0)))
        is_near = record.time - time <= max(1.0, self.span() / 20)
        end = self._session.simulation.end_time
        return (min(record.time, end) if time <= end else record.time) if is_near else time
