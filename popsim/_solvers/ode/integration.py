"""Integrates the *mean field*: the limit of large n, in which the counts follow differential equations."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import LSODA

from popsim import _limits
from popsim._arrays import Floats
from popsim._config.stop import AtSilence, AtTime, Stop
from popsim._engines.clock import Moment
from popsim._errors import EngineError, warn
from popsim._solvers.count_model import CountModel
from popsim._solvers.deadline import Deadline
from popsim._solvers.ode.average import Average
from popsim._solvers.ode.crossings import ConditionCrossing, Crossing, SilenceCrossing, crossing_time
from popsim._solvers.ode.rate_equations import ABSOLUTE_TOLERANCE, RateEquations, UnderflowCheck
from popsim._solvers.timeline import Timeline
from popsim._tables.network import Network

_RELATIVE_TOLERANCE = 1e-9
_FIRST_STEP = 1e-9  # of the integrator, as a part of the time in which the fastest reaction acts


class MeanFieldTrajectory(NamedTuple):
    """The records of the mean field."""

    history: pd.DataFrame  # the columns, with a row for each record
    counts: Floats  # [record, state]
    event_times: Sequence[float]


class _Reactions(NamedTuple):
    network: Network
    equations: RateEquations


class MeanField:
    """Follows the mean field of one scenario, through its events and to its stop."""

    def __init__(self, model: CountModel, deadline: Deadline) -> None:
        self._model = model
        self._blueprint = model.blueprint
        self._deadline = deadline
        self._timeline = Timeline(model)
        counts, agents_at_random = model.start()
        self._average = Average(counts.astype(np.float64))
        model.add_at_random(self._average, agents_at_random)
        self._recorded_clocks: list[dict[str, float]] = []
        self._recorded_counts: list[Floats] = []
        self._latest_reactions: dict[tuple[int, tuple[int, ...]], _Reactions] = {}  # by n and option events
        self._triggers = {  # the `when` of each event that has one, by the event's index
            index: self._crossing(event.condition, ("events", event.position, "when"))
            for index, event in enumerate(self._blueprint.events)
            if event.condition
        }
        self._underflow_check = UnderflowCheck(model)
        until = self._blueprint.scenario.run.until
        self._stop: Crossing | None = None  # stays None for a run to a time
        if isinstance(until, AtSilence):
            self._stop = SilenceCrossing(lambda: self._reactions().network)
        elif not isinstance(until, AtTime):
            self._stop = self._crossing(until, ("run", "until"))

    def _crossing(self, stop: Stop, path: tuple[Any, ...]) -> ConditionCrossing:
        """A test of the condition that the scenario has at `path`."""
        clock_names = ("time",) if self._blueprint.keeps_time else ("time", "interactions")
        condition = self._model.condition(stop, path, "the mean field", clock_names)
        return ConditionCrossing(self._model, condition, self._timeline)

    def _reactions(self) -> _Reactions:
        """The reactions, as the events so far have left them."""
        n = self._timeline.n
        key = n, self._timeline.queue.option_events
        if key not in self._latest_reactions:
            network = self._model.network(*key)
            equations = RateEquations(network, self._model.mean_field_scale(n))
            self._latest_reactions = {key: _Reactions(network, equations)}
        return self._latest_reactions[key]

    def follow(self, end: float | None = None) -> MeanFieldTrajectory:
        """Integrate to the scenario's stop. If an `end` is given, ignore the stop and go to that time."""
        timeline = self._timeline
        run = self._blueprint.scenario.run
        if end is None:
            end = run.horizon
        else:
            self._stop = None
        self._record()
        with self._deadline.task("time"):
            has_stopped = self._advance_to(end)
        if self._stop and not has_stopped:
            warn(run.until.cut_short_warning(timeline.time))
        # An event can meet the stop, and the record before it does not show that.
        have_counts_changed = not np.array_equal(self._recorded_counts[-1], self._average.counts)
        if self._recorded_clocks[-1]["time"] != timeline.time or have_counts_changed:
            self._record()
        counts = np.maximum(self._recorded_counts, 0)
        table = dict(pd.DataFrame(self._recorded_clocks).items()) | self._model.counted(counts)
        history = pd.DataFrame(table | self._model.formulas(table, len(counts)))
        return MeanFieldTrajectory(history, counts, timeline.event_times)

    def _record(self) -> None:
        if len(self._recorded_counts) > _limits.RECORDS:
            raise EngineError(
                f"the mean field has reached the limit of {_limits.RECORDS:,} records; raise run.record_every"
            )
        self._recorded_clocks.append(self._timeline.clock_columns())
        self._recorded_counts.append(self._average.counts.copy())

    def _advance_to(self, end: float) -> bool:
        """Go to the time `end`, or to the stop if that comes first. Returns whether it has come.

        As in a run, the events at the time `end` come after the last record, so they are left undone.
        """
        timeline = self._timeline
        while timeline.moment < timeline.moment_at(end):
            timeline.do_events(self._average)
            timeline.do_triggered_events(self._average, self._trigger_holds)
            if self._has_reached_stop():
                return True
            if moments := timeline.begin_stretch(end, self._average, is_recorded=True):
                self._integrate(moments, timeline.moment_at(end).time)
            # The stop comes before the events of this time, but after one whose condition turns with it.
            if self._has_reached_stop() and not self._has_a_trigger_turned():
                return True
        return False

    def _active_stop(self) -> Crossing | None:
        """The scenario's stop, once the last event that it waits for has come."""
        return None if self._timeline.queue.holds_back_the_stop else self._stop

    def _has_reached_stop(self) -> bool:
        stop = self._active_stop()
        return stop is not None and stop.holds(self._timeline.time, self._average.counts)

    def _trigger_holds(self, index: int) -> bool:
        return self._triggers[index].holds(self._timeline.time, self._average.counts)

    def _has_a_trigger_turned(self) -> bool:
        """Whether the condition of an event has turned, either way, since the queue last asked."""
        queue = self._timeline.queue
        return any(self._trigger_holds(index) != (index in queue.true_conditions) for index in queue.watched)

    def _awaited_crossings(self) -> list[tuple[Crossing, bool]]:
        """The conditions that interrupt the integration, each with the truth value at which it does.

        An event's condition that holds now is awaited to turn false, as only then can the event come again.
        """
        queue = self._timeline.queue
        awaited: list[tuple[Crossing, bool]] = [
            (self._triggers[index], index not in queue.true_conditions) for index in queue.watched
        ]
        if stop := self._active_stop():
            awaited.append((stop, True))
        return awaited

    def _integrator(self, equations: RateEquations, end: float) -> LSODA:
        """SciPy's integrator, set to go from the present counts to the time `end`."""
        now = self._timeline.time
        counts = self._average.counts
        fastest_rate = np.abs(equations.jacobian(now, counts)).max()
        return LSODA(
            equations.derivative,
            now,
            counts,
            end,
            rtol=_RELATIVE_TOLERANCE,
            atol=ABSOLUTE_TOLERANCE,
            jac=equations.jacobian,
            first_step=min(_FIRST_STEP / (1 + fastest_rate), end - now),
        )

    def _integrate(self, moments: Iterator[tuple[Moment, bool]], end: float) -> None:
        """Advance through these moments, and record at those that are marked. Stop early at a crossing."""
        timeline = self._timeline
        equations = self._reactions().equations
        self._average.counts[:] = np.maximum(self._average.counts, 0)  # a rounding error below 0 could grow
        self._underflow_check.check(equations, timeline.time, self._average.counts)
        integrator = self._integrator(equations, end)
        for trigger in self._triggers.values():
            trigger.settle(self._average.counts)
        awaited = self._awaited_crossings()
        first_crossing = np.inf  # its time, once one is found
        for moment, is_record in moments:
            while integrator.t < moment.time < first_crossing:
                failure = integrator.step()
                if failure or not np.abs(integrator.y).max() < _limits.MAGNITUDE:
                    raise EngineError(f"the mean field grows beyond all bounds at time {integrator.t:.10g}")
                curve = integrator.dense_output()
                self._underflow_check.after_step(equations, integrator.t, integrator.y)
                crossing_times = (
                    crossing_time(crossing, wanted, integrator.t_old, integrator.t, curve)
                    for crossing, wanted in awaited
                )
                first_crossing = min(crossing_times, default=np.inf)
                self._deadline.tick(min(integrator.t, moment.time))
                if first_crossing < np.inf:
                    break
            if first_crossing < moment.time:
                moment = timeline.moment_at(first_crossing)._replace(time=first_crossing)
                is_record = False
            has_stepped = integrator.t_old is not None
            self._average.counts[:] = curve(moment.time) if has_stepped else integrator.y
            timeline.moment = moment
            if is_record:
                self._record()
            if moment.time >= first_crossing:
                return
