"""Finds the time at which a condition turns, on a curve of counts."""

from collections.abc import Callable, Sequence

import numpy as np

from popsim._arrays import Floats
from popsim._expressions.expression import Expression
from popsim._expressions.intervals import Interval, truth_in
from popsim._solvers.count_model import CountModel
from popsim._solvers.timeline import Timeline
from popsim._tables.network import Network, propensities

_FINEST = 4e-16  # the time to which a condition's turn is found, relative

Curve = Callable[[float], Floats]


class ConditionCrossing:
    """A condition, which is asked of the columns as they are when rounded to whole agents."""

    def __init__(self, subject: CountModel, condition: Expression, timeline: Timeline) -> None:
        self._subject, self._condition, self._timeline = subject, condition, timeline

    def _values(self, times: Sequence[float], counts: Floats) -> dict[str, Floats]:
        interactions = [self._timeline.moment_at(time).interactions for time in times]
        rounded = {name: np.rint(column) for name, column in self._subject.counted(counts).items()}
        return {
            "n": np.rint(counts.sum(axis=1)),
            "time": np.array(times),
            "interactions": np.array(interactions, float),
        } | rounded

    def holds(self, time: float, counts: Floats) -> bool:
        values = self._values([time], counts[None])
        return bool(np.all(self._condition(values, np.rint(counts.sum()))))

    def may_be(self, wanted: bool, early: float, late: float, curve: Curve) -> bool:
        """By the box around a few points, so that a count which passes through a value is seen to."""
        times = np.linspace(early, late, 5).tolist()
        counts = np.array(list(map(curve, times)))
        box = {
            name: Interval(column.min(), column.max()) for name, column in self._values(times, counts).items()
        }
        truth = truth_in(self._condition, box, round(counts[0].sum()))
        return bool(truth.high > 0 if wanted else truth.low < 1)


class SilenceCrossing:
    """Silence never quite comes in the limit. It is taken to, when it has for the rounded counts."""

    def __init__(self, network: Callable[[], Network]) -> None:
        self._network = network

    def holds(self, time: float, counts: Floats) -> bool:
        return not (propensities(self._network(), np.rint(counts)) > 0).any()

    def may_be(self, wanted: bool, early: float, late: float, curve: Curve) -> bool:
        return self.holds(late, curve(late))


def first_turn(
    watch: ConditionCrossing | SilenceCrossing, wanted: bool, early: float, late: float, curve: Curve
) -> float | None:
    """The first time after `early` at which the condition is as wanted."""
    if not watch.may_be(wanted, early, late, curve):
        return None
    if late - early <= _FINEST * late:
        return late if watch.holds(late, curve(late)) == wanted else None
    middle = (early + late) / 2
    return first_turn(watch, wanted, early, middle, curve) or first_turn(watch, wanted, middle, late, curve)
