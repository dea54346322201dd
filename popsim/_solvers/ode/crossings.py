"""Finds a *crossing*: the time at which a condition turns true or false along the mean field's counts."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from popsim._arrays import Floats
from popsim._expressions.expression import Expression
from popsim._expressions.intervals import Interval, truth_in
from popsim._solvers.count_model import CountModel
from popsim._solvers.timeline import Timeline
from popsim._tables.network import Network, propensities

_NOISE = 1e-14  # the relative amount by which rounding errors may move a column back and forth

# Within one step of LSODA, the counts are polynomials in the time. Their values at the nodes determine them.
_HIGHEST_DEGREE = 12
_NODES = chebyshev.chebpts1(_HIGHEST_DEGREE + 1)  # from -1 for the step's start to 1 for its end
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _HIGHEST_DEGREE))

Curve = Callable[[Any], Floats]  # the counts within one step: [state] for a time, [state, time] for several


class ConditionCrossing:
    """Tests a condition on the columns, which are first rounded to whole agents."""

    def __init__(self, model: CountModel, condition: Expression, timeline: Timeline) -> None:
        self._model = model
        self._condition = condition
        self._timeline = timeline
        self._settled: dict[str, Floats] = {}  # each column's rounded value when the integrator last started

    def _columns(self, counts: Floats) -> dict[str, Floats]:
        """The number of agents and the counts that the condition names, for each row of `counts`."""
        counted = self._model.counted(counts)
        named = {name: counted[name] for name in self._condition.names if name in counted}
        return {"n": counts.sum(axis=1)} | named

    def _rounded_columns(self, counts: Floats) -> dict[str, Floats]:
        rounded = {}
        for name, column in self._columns(counts).items():
            rounded[name] = np.rint(column)
            if name in self._settled:
                settled = self._settled[name]
                has_stayed = np.abs(column - settled) <= 0.5 + np.minimum(_NOISE * settled, 0.25)
                rounded[name] = np.where(has_stayed, settled, rounded[name])
        return rounded

    def settle(self, counts: Floats) -> None:
        """Keep the columns' present rounded values for as long as only noise would change them.

        A crossing leaves a column half way between two whole numbers. If it were rounded back and forth from
        there, an event would come twice.
        """
        self._settled = self._rounded_columns(counts[None])

    def _values(self, times: Sequence[float], counts: Floats) -> dict[str, Floats]:
        """The value of each name at each of these times. `counts` has a row for each time."""
        interactions = [self._timeline.moment_at(time).interactions for time in times]
        clock = {"time": np.array(times), "interactions": np.array(interactions, float)}
        return clock | self._rounded_columns(counts)

    def holds(self, time: float, counts: Floats) -> bool:
        values = self._values([time], counts[None])
        return bool(np.all(self._condition(values, np.rint(counts.sum()))))

    def extremes(self, start: float, end: float, curve: Curve) -> list[float]:
        """The times within a step at which a column may have a peak or a trough, in ascending order."""
        half = (end - start) / 2
        columns = self._columns(curve(start + half * (_NODES + 1)).T)
        positions = [each for column in columns.values() for each in _extremes_of(_TO_COEFFICIENTS @ column)]
        times = (start + half * (position + 1) for position in positions)
        return sorted(time for time in times if start < time < end)

    def may_be(self, wanted: bool, start: float, end: float, curve: Curve) -> bool:
        """Whether the condition may have the `wanted` truth value between two times with no extreme between.

        Each column takes all values between those at the two times, so `A == 50` is not stepped over.
        """
        counts = np.array([curve(start), curve(end)])
        values = self._values([start, end], counts)
        box = {name: Interval(column.min(), column.max()) for name, column in values.items()}
        truth = truth_in(self._condition, box, round(counts[0].sum()))
        return bool(truth.high > 0 if wanted else truth.low < 1)


def _extremes_of(coefficients: Floats) -> list[float]:
    """Where a Chebyshev series may have an extreme between -1 and 1 that shows once it is rounded."""
    # No Chebyshev polynomial is above 1 in size there, so the first coefficient and the others bound a
    # series.
    mean = coefficients[0]
    swing = np.abs(coefficients[1:]).sum()
    if np.rint(mean - swing) == np.rint(mean + swing):
        return []
    slope = chebyshev.chebder(chebyshev.chebtrim(coefficients, _NOISE * (abs(mean) + swing)))
    if abs(slope[0]) >= np.abs(slope[1:]).sum():
        return []
    # Two extremes that are close may come out as complex roots, and a time too many does no harm.
    return list(set(chebyshev.chebroots(slope).real.tolist()))


class SilenceCrossing:
    """Tests for silence.

    The mean field never quite gets there, so it is enough that its rounded counts do.
    """

    def __init__(self, current_network: Callable[[], Network]) -> None:
        self._current_network = current_network

    def holds(self, time: float, counts: Floats) -> bool:
        return not (propensities(self._current_network(), np.rint(counts)) > 0).any()

    def may_be(self, wanted: bool, start: float, end: float, curve: Curve) -> bool:
        """Whether silence comes between two times. It is assumed to last, and is only ever wanted true."""
        return self.holds(end, curve(end))


Crossing = ConditionCrossing | SilenceCrossing


def crossing_time(crossing: Crossing, wanted: bool, start: float, end: float, curve: Curve) -> float:
    """The first time in the step from `start` to `end` with the `wanted` truth value, or else infinity."""
    extremes = crossing.extremes(start, end, curve) if isinstance(crossing, ConditionCrossing) else []
    for early, late in itertools.pairwise([start, *extremes, end]):
        time = _bisected(crossing, wanted, early, late, curve)
        if time < math.inf:
            return time
    return math.inf


def _bisected(crossing: Crossing, wanted: bool, start: float, end: float, curve: Curve) -> float:
    """The first time after `start`, up to `end`, with the `wanted` truth value, or else infinity.

    It goes down to single floating-point numbers, as `time == 3` holds at only one of them.
    """
    if not crossing.may_be(wanted, start, end, curve):
        return math.inf
    middle = _middle_float(start, end)
    if middle == start:
        return end if crossing.holds(end, curve(end)) == wanted else math.inf
    in_first_half = _bisected(crossing, wanted, start, middle, curve)
    if in_first_half < math.inf:
        return in_first_half
    return _bisected(crossing, wanted, middle, end, curve)


def _middle_float(start: float, end: float) -> float:
    """The median of the floating-point numbers between two times, so that 64 halvings do even next to 0."""
    low, high = np.array([start, end], np.float64).view(np.int64).tolist()
    return np.array((low + high) // 2).view(np.float64).item()
