"""Finds a *crossing*: the time at which a condition turns true or false along the mean field's counts."""

from collections.abc import Callable, Sequence

import numpy as np

from popsim._arrays import Floats
from popsim._expressions.expression import Expression
from popsim._expressions.intervals import Interval, truth_in
from popsim._solvers.count_model import CountModel
from popsim._solvers.timeline import Timeline
from popsim._tables.network import Network, propensities

_TIME_PRECISION = 4e-16  # the relative error to which the time of a crossing is found
_SAMPLES = 5  # the times at which the curve is looked at, to bound it in an interval

Curve = Callable[[float], Floats]  # the counts as a function of the time


class ConditionCrossing:
    """Tests a condition on the columns, which are first rounded to whole agents."""

    def __init__(self, model: CountModel, condition: Expression, timeline: Timeline) -> None:
        self._model = model
        self._condition = condition
        self._timeline = timeline

    def _values(self, times: Sequence[float], counts: Floats) -> dict[str, Floats]:
        """The value of each name at each of these times. `counts` has a row for each time."""
        interactions = [self._timeline.moment_at(time).interactions for time in times]
        rounded = {name: np.rint(column) for name, column in self._model.counted(counts).items()}
        return {
            "n": np.rint(counts.sum(axis=1)),
            "time": np.array(times),
            "interactions": np.array(interactions, float),
        } | rounded

    def holds(self, time: float, counts: Floats) -> bool:
        values = self._values([time], counts[None])
        return bool(np.all(self._condition(values, np.rint(counts.sum()))))

    def may_be(self, wanted: bool, start: float, end: float, curve: Curve) -> bool:
        """Whether the condition may have the `wanted` truth value somewhere between two times.

        Each column counts as taking all values between its samples, so that `A == 50` is not stepped over.
        """
        times = np.linspace(start, end, _SAMPLES).tolist()
        counts = np.array([curve(time) for time in times])
        box = {
            name: Interval(column.min(), column.max()) for name, column in self._values(times, counts).items()
        }
        truth = truth_in(self._condition, box, round(counts[0].sum()))
        return bool(truth.high > 0 if wanted else truth.low < 1)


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


def crossing_time(crossing: Crossing, wanted: bool, start: float, end: float, curve: Curve) -> float | None:
    """The first time after `start`, up to `end`, with the `wanted` truth value. It is found by bisection."""
    if not crossing.may_be(wanted, start, end, curve):
        return None
    if end - start <= _TIME_PRECISION * end:
        return end if crossing.holds(end, curve(end)) == wanted else None
    middle = (start + end) / 2
    in_first_half = crossing_time(crossing, wanted, start, middle, curve)
    return in_first_half or crossing_time(crossing, wanted, middle, end, curve)
