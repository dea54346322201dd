"""Converts between time and the number of interactions."""

import bisect
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy import uint64

from popsim import _limits
from popsim._arrays import Floats, Ints, Rows
from popsim._jit.compiling import kernel
from popsim._jit.random_bits import CLOCK, bits, stream_key
from popsim._jit.variates import gamma

_HALVINGS = 62
_SPAN = 1 << _HALVINGS
# The arrival in the middle of a span, and the two gamma variates in whose ratio it divides the span.
_HALVING = np.dtype([("middle", np.int64), ("first", np.float64), ("second", np.float64)])


class Moment(NamedTuple):
    interactions: int
    time: float


BEGINNING, NEVER = Moment(0, 0.0), Moment(2**63, math.inf)


def earliest(*moments: Moment) -> Moment:
    """Each part on its own, as of a `ReactionClock`'s moments to come, only one part is known."""
    interactions, times = zip(*moments, strict=True)
    return Moment(min(interactions), min(times))


class Era(NamedTuple):
    """From interaction number `first` on, there are n agents."""

    first: int
    n: int
    changes: int  # as the `Roster` counts them
    origin: Moment  # since which each interaction has taken 1/n

    def position_at(self, time: float) -> int:
        return self.origin.interactions + round((time - self.origin.time) * self.n)

    def time_after(self, interactions: Any) -> Any:
        """For a number, or an array."""
        return self.origin.time + (interactions - self.origin.interactions) / self.n


_FIRST = operator.attrgetter("first")


class Clock(Protocol):
    rate: float  # interactions per unit of time

    def at_time(self, time: float) -> Moment: ...

    def after(self, interactions: int) -> Moment: ...

    def just_before(self, index: int) -> Moment:
        """The last moment with `index` interactions done."""

    def renewed(self, moment: Moment) -> Moment:
        """A moment from a clock that did not know of all changes of n up to then."""

    def times(self, interactions: Ints) -> Floats:
        """The times of `after`, for many since the last change of n."""

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        """The interactions and times of `at_time`, for many since the last change of n."""


def moment_at(clock: Clock, time: float) -> Moment:
    """`at_time`, but no later than the number of interactions can go."""
    return clock.at_time(min(time, _limits.INTERACTIONS / 2 / clock.rate))


class ParallelClock:
    """Parallel time: each interaction takes 1/n. For the future, n is taken to stay as it is."""

    def __init__(self, n: int, later: Sequence[Era] = ()) -> None:
        """`later` has an era for each change of n. Of those with one `first`, the last counts."""
        self._start, self._later = Era(0, n, 0, BEGINNING), later
        self._present = later[-1] if later else self._start
        self.rate: float = self._present.n

    def era_of(self, interaction: int) -> Era:
        if interaction >= self._present.first:
            return self._present
        place = bisect.bisect_right(self._later, interaction, key=_FIRST)
        return self._later[place - 1] if place else self._start

    def new_era(self, first: int, n: int, changes: int) -> Era:
        """It keeps the origin if it can, so that times stay round where as many agents come as go."""
        before = self.era_of(first - 1)
        return Era(first, n, changes, before.origin if before.n == n else self.after(first))

    def at_time(self, time: float) -> Moment:
        if not self._later:
            return self.after(round(time * self.rate))
        era = self._present
        if time < era.time_after(era.first):
            place = bisect.bisect_right(self._later, time, key=lambda each: each.time_after(each.first))
            era = self._later[place - 1] if place else self._start
        # A time that was rounded down to a change of n must stay there, however fine the new n is.
        while (before := self.era_of(era.first - 1)) is not era and before.position_at(time) <= era.first:
            era = before
        return self.after(era.position_at(time))

    def after(self, interactions: int) -> Moment:
        return Moment(interactions, self.era_of(interactions - 1).time_after(interactions))

    def just_before(self, index: int) -> Moment:
        return self.after(index)

    def renewed(self, moment: Moment) -> Moment:
        return self.after(moment.interactions)

    def times(self, interactions: Ints) -> Floats:
        return self._present.time_after(interactions)

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        era = self._present
        interactions = era.origin.interactions + np.rint((times - era.origin.time) * era.n).astype(np.int64)
        if self._later:  # as in `at_time`
            before = self.era_of(era.first - 1)
            by_then = np.rint((times - before.origin.time) * before.n) + before.origin.interactions
            interactions[by_then <= era.first] = era.first
        return interactions, self.times(interactions)


class RecordedClock:
    """The times of recorded meetings, which may come again with a period. Past the last, time is infinite.

    What is due at the time of a meeting comes after it, except at time 0.
    """

    def __init__(self, times: Floats, period: float | None) -> None:
        self._times, self._period = times, period
        self.rate = len(times) / (period or times.item(-1))

    def _time_of(self, index: int) -> float:
        laps, place = divmod(index, len(self._times))
        return self._times.item(place) + (laps and laps * (self._period or math.inf))

    def at_time(self, time: float) -> Moment:
        if time <= 0:
            return Moment(0, time)
        laps, size = int((time - self._times[0]) / self._period) if self._period else 0, len(self._times)
        nearby = max(laps - 1, 0) * size, max(laps + 2, 1) * size
        return Moment(bisect.bisect_right(range(nearby[1]), time, *nearby, key=self._time_of), time)

    def after(self, interactions: int) -> Moment:
        return Moment(interactions, self._time_of(interactions - 1) if interactions else 0.0)

    def just_before(self, index: int) -> Moment:
        return Moment(index, self._time_of(index))

    def renewed(self, moment: Moment) -> Moment:
        return moment

    def times(self, interactions: Ints) -> Floats:
        laps, places = np.divmod(np.maximum(interactions - 1, 0), len(self._times))
        shifts = laps * self._period if self._period else np.where(laps, math.inf, 0)
        return np.where(interactions, self._times[places] + shifts, 0)

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        return np.array([self.at_time(time).interactions for time in times.tolist()], np.int64), times


class ReactionClock:
    """For an engine that keeps time itself. Interactions are its reactions, and only the present is known.

    Any other moment has a time or a number of interactions, and its other part only puts it in order with the
    present. So such a moment must be `renewed` once the run has moved.
    """

    rate = 1.0  # no rate is known ahead, and this one sets no limit to the time

    def __init__(self, present: Callable[[], Moment]) -> None:
        self._present = present

    def at_time(self, time: float) -> Moment:
        now = self._present()
        return now if time == now.time else Moment(_limits.INTERACTIONS if time > now.time else 0, time)

    def after(self, interactions: int) -> Moment:
        if not interactions:
            return BEGINNING
        return (
            now if (now := self._present()).interactions == interactions else Moment(interactions, math.inf)
        )

    def just_before(self, index: int) -> Moment:
        return self.after(index)

    def renewed(self, moment: Moment) -> Moment:
        return self.after(moment.interactions) if math.isinf(moment.time) else self.at_time(moment.time)

    def times(self, interactions: Ints) -> Floats:
        return np.full(len(interactions), math.inf)

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        return np.full(len(times), _limits.INTERACTIONS), times


class PoissonClock:
    """Continuous time. The time of any interaction follows from the seed, without the ones before it.

    The middle one of the arrivals in a span divides it in a ratio of two gamma variates, so 62
    halvings lead to any arrival.
    """

    def __init__(self, rate: float, seed: int) -> None:
        self.rate, self._key = rate, uint64(stream_key(seed, CLOCK))
        self._halvings = np.zeros(_HALVINGS, _HALVING)  # the latest ones. Nearby arrivals share most.

    def at_time(self, time: float) -> Moment:
        return Moment(_last_arrival(self._key, self.rate, _SPAN, float(time), self._halvings)[0], time)

    def after(self, interactions: int) -> Moment:
        _, time = _last_arrival(self._key, self.rate, interactions, math.inf, self._halvings)
        return Moment(interactions, time)

    def just_before(self, index: int) -> Moment:
        """Records and events may lie between two interactions."""
        return Moment(index, self.after(index + 1).time)

    def renewed(self, moment: Moment) -> Moment:
        return moment

    def times(self, interactions: Ints) -> Floats:
        return _last_arrivals(
            self._key, self.rate, interactions, np.full(len(interactions), math.inf), self._halvings
        )[1]

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        return _last_arrivals(self._key, self.rate, np.full(len(times), _SPAN), times, self._halvings)[
            0
        ], times


@kernel(allocates=True)
def _last_arrival(key: uint64, rate: float, most: int, latest: float, halvings: Rows) -> tuple[int, float]:
    """The number and time of the last arrival that is within both bounds."""
    stream = np.full(1, bits(key, uint64(_SPAN)), np.uint64)
    number, time, half = 0, 0.0, _SPAN // 2
    length = gamma(stream, float(_SPAN)) / rate
    for halving in halvings:
        if halving.middle != number + half:
            halving.middle = number + half
            stream[0] = bits(key, uint64(number + half))
            halving.first = gamma(stream, float(half))
            halving.second = gamma(stream, float(half))
        scale = length / (halving.first + halving.second)
        if number + half <= most and time + halving.first * scale <= latest:
            number, time, length = number + half, time + halving.first * scale, halving.second * scale
        else:
            length = halving.first * scale
        half //= 2
    return number, time


@kernel(allocates=True)
def _last_arrivals(
    key: uint64, rate: float, most: Ints, latest: Floats, halvings: Rows
) -> tuple[Ints, Floats]:
    numbers, times = np.empty(len(most), np.int64), np.empty(len(most))
    for place in range(len(most)):
        numbers[place], times[place] = _last_arrival(key, rate, most[place], latest[place], halvings)
    return numbers, times
