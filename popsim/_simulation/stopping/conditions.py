"""Detects the interaction at which a condition on the columns *turns*: comes true, or ceases to be."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from popsim._arrays import Flags, Floats, Ints
from popsim._config.stop import AtCondition
from popsim._engines.agents import passes
from popsim._engines.clock import moment_at
from popsim._engines.interface import Fence, Log
from popsim._expressions import syntax
from popsim._expressions.binding import CLOCK_NAMES, Formula
from popsim._expressions.intervals import Interval, truth_in
from popsim._simulation.hook_calls import measure_aside
from popsim._simulation.replay.journal import Awaited
from popsim._simulation.run import Run
from popsim._simulation.stopping.detectors import Detector, StateTest
from popsim._simulation.stopping.silence import Silence
from popsim._states.functions import StateFunction


class KnownFence(NamedTuple):
    """Bounds on the counts within which some conditions cannot turn, as `fencing.py` has last found them."""

    # What it was found for: each condition's text, whether that was armed, and the largest possible count.
    key: list[tuple[str, bool, int]]
    cell: Mapping[str, Interval]  # a range for each count; the search gives this fence anywhere in there
    fence: Fence


def _formula_of(run: Run, condition: AtCondition) -> Formula:
    """The condition, checked against the run's columns, with those of `popsim_measure`."""
    blueprint = run.blueprint
    measured = tuple(run.history.last.measures)
    return condition.bound(blueprint.columns.scope(measured, blueprint.keeps_time, blueprint.is_continuous))


class Condition(Detector):
    """Hits when the condition is true. Columns that count agents are followed at compiled speed.

    It is *armed* once it may hit. With `anew`, that is only after the condition has been false.
    """

    needs_single_agents = False

    def __init__(self, run: Run, condition: AtCondition, anew: bool = False) -> None:
        blueprint = run.blueprint
        columns = blueprint.columns
        self._run = run
        self.formula = _formula_of(run, condition)
        names = self.formula.names
        self.is_armed = not anew
        self.reads_clock = any(name in CLOCK_NAMES for name in names)
        self.stepwise = any(name in run.history.last.measures for name in names)
        self.times = self._turning_times() if blueprint.is_continuous else []
        self.last_fence: KnownFence | None = None
        # For each count that the condition names, the test of whether a state belongs to it.
        self.tests = {name: columns.test(name) for name in columns.names if name in names}
        if blueprint.keeps_time and columns.size.name in names:
            self.tests[columns.size.name] = StateFunction(blueprint.space, lambda state: True)
        self._compiled_tests = {name: StateTest(blueprint.catalog, test) for name, test in self.tests.items()}
        self._counts: dict[str, int] = {}  # the value of each of those counts after the latest log
        if self.stepwise:
            # A measured column may hold text, which not every formula can use. One trial shows that now.
            self.formula({"n": run.n, columns.size.name: run.n} | run.history.last.row(columns), run.n)

    @property
    def needs_rests(self) -> bool:
        """Continuous time moves on between two interactions, so a condition on it is asked at each record."""
        return self.stepwise or (self.reads_clock and self._run.blueprint.is_continuous)

    def _turning_times(self) -> list[float]:
        """The times at which a comparison with `time` may turn.

        `time >= 2` comes true at 2, and `time > 2` at the very next floating-point number, so both are
        listed.
        """
        bounds = syntax.bounds_on("time", self.formula.tree)
        times = [float(self.formula({"n": self._run.n}, part=bound)) for bound in bounds]
        return [each for time in times if time >= 0 for each in (time, math.nextafter(time, math.inf))]

    def as_awaited(self) -> Awaited:
        return Awaited(self.formula.source, anew=not self.is_armed)

    def begin(self) -> bool:
        return self._first_hit(np.array([self.holds()])) == 0

    def holds(self) -> bool:
        """Whether the condition is true now, armed or not."""
        run = self._run
        if self.stepwise:
            row = measure_aside(run).row(run.blueprint.columns)
        else:
            self._counts = self.counted()
            row = run.moment._asdict() | self._counts
        return bool(self.formula({"n": run.n} | row, run.n))

    def counted(self) -> dict[str, int]:
        """The present value of each count that the condition names."""
        codes, numbers = self._run.engine.counts()
        return {name: int(numbers @ test.over(codes)) for name, test in self.tests.items()}

    def scan(self, log: Log) -> int:
        """Follow the counts through the log. If the detector is `stepwise`, the log has one interaction."""
        columns = {
            name: passes.running_count(*test.on(log), self._counts[name])
            for name, test in self._compiled_tests.items()
        }
        self._counts = {name: int(column[-1]) for name, column in columns.items()}
        return self.first_row(np.arange(log.first + 1, log.first + 1 + len(log.pairs)), columns)

    def first_row(self, positions: Ints, columns: Mapping[str, Floats], times: Floats | None = None) -> int:
        """The index of the first of some moments at which the detector hits, or -1.

        Each moment has its number of interactions in `positions`, and its counts in `columns`. Without
        `times`, the run's clock gives them.
        """
        n = self._run.n
        values = {"n": n, **columns, **self._clock_values(positions)}
        if times is not None:
            values["time"] = times
        return self._first_hit(np.broadcast_to(self.formula(values, n), positions.shape))

    def _clock_values(self, positions: Ints) -> dict[str, Floats]:
        """The values of `time` and `interactions` at these positions, as far as the formula names them."""
        values = {}
        if "interactions" in self.formula.names:
            values["interactions"] = positions.astype(np.float64)
        if "time" in self.formula.names:
            values["time"] = self._run.clock.times(positions)
        return values

    def _first_hit(self, truths: Flags) -> int:
        """Given the condition's truth at a series of moments, the index of the first hit, or -1.

        If the detector is not armed, the first moment at which the condition is false arms it.
        """
        start = 0
        if not self.is_armed:
            start = int(truths.argmin())
            self.is_armed = not truths[start]
        step = start + int(truths[start:].argmax())
        return step if self.is_armed and truths[step] else -1

    def can_turn(self, box: Mapping[str, Interval], first: int, last: Ints, times: Interval | None) -> Flags:
        """Whether the condition can come true within ranges of the counts, between two positions.

        `box` has a range for each count. It and `last` may hold arrays, to ask about many cases at once.
        While the detector is not armed, the question is whether the condition can come false. `times` is the
        span of time, for an engine that keeps time itself.
        """
        early = self._clock_values(np.array([first]))
        late = self._clock_values(last)
        spans = {name: Interval(early[name], late[name]) for name in early}
        if times:
            spans["time"] = times
        truth = truth_in(self.formula, {**box, **spans}, self._run.n)
        return np.asarray(truth.high > 0 if self.is_armed else truth.low < 1)


class Trigger(Condition):
    """Hits when the `when` of an event turns, either way, from what it was when the queue last asked."""

    def __init__(self, run: Run, condition: AtCondition, event: int) -> None:
        super().__init__(run, condition)
        self._event = event

    def _first_hit(self, truths: Flags) -> int:
        was_true = self._event in self._run.events.queue.true_conditions
        self.is_armed = not was_true
        has_turned = truths != was_true
        return int(has_turned.argmax()) if has_turned.any() else -1


class Unreachable(Silence):
    """Hits when the population is silent, and a condition can no longer come true by `last_time`."""

    def __init__(self, run: Run, condition: Condition, last_time: float) -> None:
        super().__init__(run, anew=False)
        self._condition = condition
        self._last_time = last_time

    def holds(self) -> bool:
        """Whether the run can give up on the condition now."""
        run = self._run
        if self._may_an_event_come() or not super().holds():
            return False
        box = {name: Interval(count, count) for name, count in self._condition.counted().items()}
        if run.blueprint.keeps_time:
            last = run.engine.position
            times = Interval(run.moment.time, self._last_time)
        else:
            last = moment_at(run.clock, self._last_time).interactions
            times = None
            if run.blueprint.rate:  # continuous time goes on after the last interaction
                last += 1
        return not self._condition.can_turn(box, run.engine.position, np.array([last]), times).any()

    def _may_an_event_come(self) -> bool:
        """Whether an event may yet break the silence.

        In a silent population, a `when` can turn only if it names something other than counts.
        """
        run = self._run
        if math.isfinite(run.events.queue.next_time):
            return True
        columns = run.blueprint.columns
        counts = {"n", columns.size.name, *columns.names}
        conditions = (run.blueprint.events[index].condition for index in run.events.queue.watched)
        return any(not counts.issuperset(_formula_of(run, each).names) for each in conditions if each)
