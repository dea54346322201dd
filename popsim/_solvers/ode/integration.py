"""The limit of large n, in which the counts follow differential equations."""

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
from popsim._solvers.ode.crossings import ConditionCrossing, SilenceCrossing, first_turn
from popsim._solvers.ode.rate_equations import RESOLUTION, Equations, Faded
from popsim._solvers.timeline import Timeline
from popsim._tables.network import Network

_TOLERANCE = 1e-9  # relative


class Path(NamedTuple):
    history: pd.DataFrame
    counts: Floats  # [record, state]
    event_times: Sequence[float]


class MeanField:
    def __init__(self, subject: CountModel, deadline: Deadline) -> None:
        self._subject, self._blueprint, self._deadline = subject, subject.blueprint, deadline
        self._timeline, run = Timeline(subject), subject.blueprint.scenario.run
        counts, at_random = subject.start()
        self._average = Average(counts.astype(np.float64))
        subject.add_at_random(self._average, at_random)
        self._heads: list[dict[str, float]] = []
        self._records: list[Floats] = []
        self._networks: dict[tuple[int, tuple[int, ...]], Network] = {}
        self._triggers = {
            index: self._crossing(event.condition, ("events", event.position, "when"))
            for index, event in enumerate(self._blueprint.events)
            if event.condition
        }
        self._faded = Faded(subject)
        self._stop: ConditionCrossing | SilenceCrossing | None = None
        if isinstance(run.until, AtSilence):
            self._stop = SilenceCrossing(self._network)
        elif not isinstance(run.until, AtTime):
            self._stop = self._crossing(run.until, ("run", "until"))

    def _crossing(self, stop: Stop, path: tuple[Any, ...]) -> ConditionCrossing:
        clock_names = ("time",) if self._blueprint.keeps_time else ("time", "interactions")
        condition = self._subject.condition(stop, path, "the mean field", clock_names)
        return ConditionCrossing(self._subject, condition, self._timeline)

    def _network(self) -> Network:
        key = self._timeline.n, self._timeline.queue.option_events
        if key not in self._networks:
            self._networks = {key: self._subject.network(*key)}
        return self._networks[key]

    def follow(self, end: float | None = None) -> Path:
        """To the scenario's stop, or else to this time."""
        timeline, run = self._timeline, self._blueprint.scenario.run
        self._stop, end = (self._stop, run.horizon) if end is None else (None, end)
        self._record()
        with self._deadline.task("time"):
            while timeline.moment < timeline.moment_at(end):
                timeline.do_events(self._average)
                timeline.do_triggered_events(self._average, self._trigger_holds)
                if self._is_over():
                    break
                moments = timeline.times_until(end, self._average, True) or iter(())
                self._integrate(moments, timeline.moment_at(end).time)
        if self._stop and not self._is_over():
            warn(run.until.cut_short_warning(timeline.time))
        if self._heads[-1]["time"] != timeline.time:
            self._record()
        counts = np.maximum(self._records, 0)
        table = dict(pd.DataFrame(self._heads).items()) | self._subject.counted(counts)
        return Path(
            pd.DataFrame(table | self._subject.formulas(table, len(counts))), counts, timeline.event_times
        )

    def _record(self) -> None:
        if len(self._records) > _limits.RECORDS:
            raise EngineError(
                f"the mean field has reached the limit of {_limits.RECORDS:,} records; raise run.record_every"
            )
        self._heads.append(self._timeline.head())
        self._records.append(self._average.rows[0].copy())

    def _awaited_stop(self) -> ConditionCrossing | SilenceCrossing | None:
        return (
            self._stop
            if self._timeline.moment >= self._timeline.moment_at(self._timeline.last_event)
            else None
        )

    def _is_over(self) -> bool:
        stop = self._awaited_stop()
        return bool(stop and stop.holds(self._timeline.time, self._average.rows[0]))

    def _trigger_holds(self, index: int) -> bool:
        return self._triggers[index].holds(self._timeline.time, self._average.rows[0])

    def _integrate(self, moments: Iterator[tuple[Moment, bool]], end: float) -> None:
        """Through these moments, or up to where a condition turns."""
        timeline, n = self._timeline, self._timeline.n
        equations = Equations(self._network(), self._subject.scale_in_the_limit(n))
        self._average.rows[0] = np.maximum(self._average.rows[0], 0)  # a trace below 0 could grow
        self._faded.look(equations, timeline.time, self._average.rows[0])
        solver = LSODA(
            equations.slope,
            timeline.time,
            self._average.rows[0],
            end,
            rtol=_TOLERANCE,
            atol=RESOLUTION,
            jac=equations.jacobian,
            first_step=min(
                1e-9 / (1 + np.abs(equations.jacobian(0, self._average.rows[0])).max()), end - timeline.time
            ),
        )
        watched: list[tuple[ConditionCrossing | SilenceCrossing, bool]] = [
            (self._triggers[index], index not in timeline.queue.true_conditions)
            for index in timeline.queue.watched
        ]
        watched += [(stop, True)] if (stop := self._awaited_stop()) else []
        turn = np.inf
        for moment, is_record in moments:
            while solver.t < moment.time < turn:
                if solver.step() or not np.abs(solver.y).max() < _limits.MAGNITUDE:
                    raise EngineError(f"the mean field grows beyond all bounds at time {solver.t:.10g}")
                curve = solver.dense_output()
                self._faded.follow(equations, solver.t, solver.y)
                turns = (first_turn(*each, solver.t_old, solver.t, curve) for each in watched)
                turn = min(filter(None, turns), default=np.inf)
                self._deadline.tick(min(solver.t, moment.time))
                if turn < np.inf:
                    break
            if turn < moment.time:
                moment, is_record = timeline.moment_at(turn)._replace(time=turn), False
            timeline.moment, self._average.rows[0] = (
                moment,
                curve(moment.time) if solver.t_old is not None else solver.y,
            )
            if is_record:
                self._record()
            if moment.time >= turn:
                return
