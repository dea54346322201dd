"""Stops at a formula in the columns."""

import ast
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from popsim._arrays import Flags, Floats, Ints
from popsim._blueprint.outputs import UNDECIDED
from popsim._engines.agents import passes
from popsim._engines.clock import moment_at
from popsim._engines.interface import Fence, Log
from popsim._errors import unknown
from popsim._expressions import syntax
from popsim._expressions.arithmetic import share_for_count
from popsim._expressions.expression import Expression
from popsim._expressions.intervals import Interval, truth_in
from popsim._simulation.run import Run
from popsim._simulation.stopping.detectors import Silence, StateTest, Stop
from popsim._states.functions import StateFunction


class KnownFence(NamedTuple):
    """The result of `fencing._fence_for`, kept for the next call."""

    purpose: list[tuple[str, bool, int]]  # each condition, whether it is armed, and the most agents
    cell: Mapping[str, Interval]  # all counts in here lead to this fence
    fence: Fence


class Condition(Stop):
    """Columns that count agents are followed at compiled speed.

    With `anew`, it must first have been false.
    """

    needs_single_agents = False

    def __init__(self, run: Run, source: str, anew: bool = False) -> None:
        columns, last = run.blueprint.columns, run.tape.last
        self._run, self.source = run, source
        self.last_fence: KnownFence | None = None
        # Where reactions change n, it is counted like any column.
        size = columns.size.name if run.blueprint.keeps_time else None
        self._expression = Expression(
            source, ["time", "interactions", *last.measures], _definitions(run, source), size
        )
        names = self._expression.names
        row = {"n": run.n, columns.size.name: run.n} | last.row(columns)
        if columns.size.name in names and columns.size.name not in ("n", size):
            raise ValueError(f"a condition cannot name {columns.size.name}; write 100% for all agents")
        for name in names:
            if name not in row:
                raise ValueError(unknown("column", name, row))
        if not self._expression.is_condition:
            raise ValueError(f"expected a condition such as {list(row)[-1]} > 0, not {source!r}")
        if not set(names) - ({"n"} - set(columns.names)) and not (names and columns.size.is_planned):
            raise ValueError(f"{source!r} names no column; put a name such as 0 in backticks: `0` == n")
        self._expression(row, run.n)
        self.is_timed = "time" in names or "interactions" in names
        self.stepwise = any(name in last.measures for name in names)
        self.tests = {name: columns.test(name) for name in columns.names if name in names}
        if size in names:
            self.tests[columns.size.name] = StateFunction(run.blueprint.space, lambda state: True)
        self._refuse_shares_for_counts()
        self._tests = {name: StateTest(run.blueprint.catalog, test) for name, test in self.tests.items()}
        self.times = self._turning_times() if run.blueprint.is_continuous else []
        self.is_armed = not anew
        self._counts: dict[str, int] = {}  # of the tests, after the last log

    @property
    def looks_at_rests(self) -> bool:
        """Continuous time moves on between two interactions."""
        return self.stepwise or (self.is_timed and self._run.blueprint.is_continuous)

    def _turning_times(self) -> list[float]:
        """`time >= 2` comes true at 2, and `time > 2` at the very next number."""
        bounds = syntax.bounds_on("time", self._expression.tree)
        times = [float(self._expression({"n": self._run.n}, part=bound)) for bound in bounds]
        return [each for time in times if time >= 0 for each in (time, math.nextafter(time, math.inf))]

    def _refuse_shares_for_counts(self) -> None:
        for count, number in syntax.compared_sides(self._expression.tree):
            names = syntax.names_in(count)
            is_count = (
                names
                and set(names) <= {*self.tests, "n"}
                and syntax.is_whole(count, ("abs", "min", "max", "mod"))
            )
            if is_count and not syntax.names_in(number) and not syntax.has_percentage(number):
                share = self._expression({}, part=number)
                if not isinstance(share, str) and 0 < share < 1:
                    raise ValueError(share_for_count(syntax.written(number), share))

    def begin(self) -> bool:
        return self._first(np.array([self.holds()])) == 0

    def holds(self) -> bool:
        run = self._run
        if self.stepwise:
            row = run.measure_aside().row(run.blueprint.columns)
        else:
            self._counts = self.counted()
            row = run.moment._asdict() | self._counts
        return bool(self._expression({"n": run.n} | row, run.n))

    def scan(self, log: Log) -> int:
        if self.stepwise:
            return 0 if self.begin() else -1
        columns = {
            name: passes.running_count(*test.on(log), self._counts[name])
            for name, test in self._tests.items()
        }
        self._counts = {name: int(column[-1]) for name, column in columns.items()}
        return self.first_row(np.arange(log.first + 1, log.first + 1 + len(log.pairs)), columns)

    def first_row(self, positions: Ints, columns: Mapping[str, Floats], times: Floats | None = None) -> int:
        """The first of these moments at which the condition holds, or -1. The clock may know their times."""
        n, moments = self._run.n, self._clock_values(positions) | ({} if times is None else {"time": times})
        truths = self._expression({"n": n, **columns, **moments}, n)
        return self._first(np.broadcast_to(truths, positions.shape))

    def _clock_values(self, positions: Ints) -> dict[str, Floats]:
        values = {}
        if "interactions" in self._expression.names:
            values["interactions"] = positions.astype(np.float64)
        if "time" in self._expression.names:
            values["time"] = self._run.clock.times(positions)
        return values

    def _first(self, truths: Flags) -> int:
        start = 0 if self.is_armed else int(truths.argmin())
        self.is_armed = self.is_armed or not truths[start]
        step = start + int(truths[start:].argmax())
        return step if self.is_armed and truths[step] else -1

    def counted(self) -> dict[str, int]:
        codes, numbers = self._run.engine.counts()
        return {name: int(numbers @ test.over(codes)) for name, test in self.tests.items()}

    def can_turn(self, box: Mapping[str, Interval], first: int, last: Ints, times: Interval | None) -> Flags:
        """Whether it can come true, or false if it waits for that, in these boxes and spans of positions.

        `times` are for an engine that keeps time itself.
        """
        early, late = self._clock_values(np.array([first])), self._clock_values(last)
        spans = {name: Interval(early[name], late[name]) for name in early}
        spans |= {"time": times} if times else {}
        truth = truth_in(self._expression, {**box, **spans}, self._run.n)
        return np.asarray(truth.high > 0 if self.is_armed else truth.low < 1)


class Turning(Condition):
    """The `when` of an event is no longer as it was when it was last asked."""

    def __init__(self, run: Run, source: str, event: int) -> None:
        super().__init__(run, source)
        self.event = event

    def _first(self, truths: Flags) -> int:
        was_true = self.event in self._run.progress.true_conditions
        self.is_armed, turned = not was_true, truths != was_true
        return int(turned.argmax()) if turned.any() else -1


class Unreachable(Silence):
    """The population is silent, and the condition can no longer come true by the time `last`."""

    def __init__(self, run: Run, condition: Condition, last: float) -> None:
        super().__init__(run, anew=False)
        self._condition, self._last = condition, last

    def holds(self) -> bool:
        run = self._run
        if _may_be_stirred(run) or not super().holds():
            return False
        box = {name: Interval(count, count) for name, count in self._condition.counted().items()}
        # Continuous time goes on after the last interaction.
        last, times = moment_at(run.clock, self._last).interactions + bool(run.blueprint.rate), None
        if run.blueprint.keeps_time:
            last, times = run.engine.position, Interval(run.moment.time, self._last)
        return not self._condition.can_turn(box, run.engine.position, np.array([last]), times).any()


def _may_be_stirred(run: Run) -> bool:
    """Whether an event may yet come to a silent population. A `when` on its counts cannot turn."""
    counted = {"n", *run.blueprint.columns.names}
    for event, done in zip(run.blueprint.events, run.progress.times_done, strict=True):
        when = event.written.when
        if math.isfinite(event.time_of(done)):
            return True
        is_watched = when and not (event.written.once and done)
        if when and is_watched and set(Expression(when, (), _definitions(run, when)).names) - counted:
            return True
    return False


def _definitions(run: Run, source: str) -> Mapping[str, ast.expr]:
    columns = run.blueprint.columns
    if source != "consensus":
        return columns.formulas.definitions
    outputs = [columns.names[place] for name, place in columns.outputs.items() if name != UNDECIDED]
    if not outputs:
        raise ValueError("a consensus needs outputs; declare them, as in `outputs: {A: [A, a], B: [B, b]}`")
    return {source: syntax.any_is_everyone(outputs, run.blueprint.keeps_time)}


def stop_for(run: Run, until: str, anew: bool = False) -> Stop:
    if until.strip().lower() == "consensus":
        return Condition(run, "consensus", anew)
    if until.strip().lower() != "silent":
        return Condition(run, until, anew)
    if live := run.blueprint.workload.live_plugin:
        raise ValueError(f"silence cannot be known, as plugin {live} says pure = False")
    return Silence(run, anew)


def in_vain(run: Run, stop: Stop, last: float) -> list[Stop]:
    """A stop for when this one can no longer hit, if that can be known: a hook might yet stir things up."""
    is_known = not (run.blueprint.has_impure_plugin or run.hooks["steer"] or run.choosers)
    return (
        [Unreachable(run, stop, last)]
        if isinstance(stop, Condition) and is_known and not stop.stepwise
        else []
    )
