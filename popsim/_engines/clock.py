"""The clocks, which convert between time and the number of interactions that are done.

Interactions are numbered from 0, so interaction k is the one that follows when k are done.
"""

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
from popsim._jit.random_bits import CLOCK, bits_at, stream_key
from popsim._jit.variates import gamma


class Moment(NamedTuple):
    """A point of a run: how many interactions are done, and the time."""

    interactions: int
    time: float


BEGINNING = Moment(0, 0.0)
NEVER = Moment(2**63, math.inf)


def earliest(*moments: Moment) -> Moment:
    """The least number of interactions and the least time, which may come from different moments.

    The two are compared separately because a `ReactionClock` knows only one part of each future moment.
    """
    interactions, times = zip(*moments, strict=True)
    return Moment(min(interactions), min(times))


class Era(NamedTuple):
    """A stretch of a run in which no agent joins or leaves."""

    first: int  # the number of its first interaction
    n: int  # how many agents there are
    changes: int  # how many times agents have joined or left before it, as in `Roster.changes`
    origin: Moment  # a moment since which each interaction has taken the time 1/n

    def position_at(self, time: float) -> int:
        """How many interactions are done at this time, rounded, if the era lasts until then."""
        return self.origin.interactions + round((time - self.origin.time) * self.n)

    def time_after(self, interactions: Any) -> Any:
        """The time at which this number of interactions is done. It takes a number or an array."""
        return self.origin.time + (interactions - self.origin.interactions) / self.n


_FIRST_INTERACTION = operator.attrgetter("first")


class Clock(Protocol):
    """Finds the whole `Moment` from either of its parts."""

    rate: float  # interactions per unit of time

    def at_time(self, time: float) -> Moment:
        """The moment at this time. In parallel time, it is rounded to a whole interaction."""

    def after(self, interactions: int) -> Moment:
        """The first moment at which this number of interactions is done."""

    def just_before(self, index: int) -> Moment:
        """The last moment at which just `index` interactions are done."""

    def corrected(self, moment: Moment) -> Moment:
        """Correct a moment that was computed earlier, for example before n changed."""

    def times(self, interactions: Ints) -> Floats:
        """The time of `after` for each of these numbers. None may lie before the latest change of n."""

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        """The two parts of `at_time` for each of these times. None may lie before the latest change of n."""


def moment_at(clock: Clock, time: float) -> Moment:
    """The clock's moment at this time, but no later than half way to the limit on interactions."""
    return clock.at_time(min(time, _limits.INTERACTIONS / 2 / clock.rate))


class ParallelClock:
    """The `Clock` of parallel time: each interaction takes 1/n. For the future, n is taken to stay as it is.

    `n` is the number of agents at the start, and `later` has an era for each change since. If several of them
    begin at the same interaction, the last one counts.
    """

    def __init__(self, n: int, later: Sequence[Era] = ()) -> None:
        self._start = Era(0, n, 0, BEGINNING)
        self._later = later
        self._present = later[-1] if later else self._start
        self.rate: float = self._present.n

    def era_of(self, interaction: int) -> Era:
        """The era that has the interaction with this number."""
        if interaction >= self._present.first:
            return self._present
        begun = bisect.bisect_right(self._later, interaction, key=_FIRST_INTERACTION)
        return self._later[begun - 1] if begun else self._start

    def new_era(self, first: int, n: int, changes: int) -> Era:
        """The era that begins when agents join or leave before interaction `first`, and there are then n.

        If as many join as leave, it keeps the previous origin, so that times gather no rounding errors.
        """
        previous = self.era_of(first - 1)
        origin = previous.origin if previous.n == n else self.after(first)
        return Era(first, n, changes, origin)

    def at_time(self, time: float) -> Moment:
        if not self._later:
            return self.after(round(time * self.rate))
        era = self._present
        if time < era.time_after(era.first):
            begun = bisect.bisect_right(self._later, time, key=lambda each: each.time_after(each.first))
            era = self._later[begun - 1] if begun else self._start
        # If the previous era rounds the time down to this era's beginning, that result must stand, even where
        # this era has more agents and would round more finely.
        while True:
            previous = self.era_of(era.first - 1)
            if previous is era or previous.position_at(time) > era.first:
                return self.after(era.position_at(time))
            era = previous

    def after(self, interactions: int) -> Moment:
        return Moment(interactions, self.era_of(interactions - 1).time_after(interactions))

    def just_before(self, index: int) -> Moment:
        return self.after(index)

    def corrected(self, moment: Moment) -> Moment:
        return self.after(moment.interactions)

    def times(self, interactions: Ints) -> Floats:
        return self._present.time_after(interactions)

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        era = self._present
        interactions = era.origin.interactions + np.rint((times - era.origin.time) * era.n).astype(np.int64)
        if self._later:  # a time that the previous era rounds down to this era's beginning stays there
            previous = self.era_of(era.first - 1)
            by_previous = np.rint((times - previous.origin.time) * previous.n) + previous.origin.interactions
            interactions[by_previous <= era.first] = era.first
        return interactions, self.times(interactions)


class RecordedClock:
    """The `Clock` of recorded meetings, which take place at the given `times`.

    With a `period`, the recording is played again and again, and each pass is a *lap*. Without one, all
    interactions after the last have an infinite time. Whatever is due at the time of a meeting comes after
    that meeting, except at time 0.
    """

    def __init__(self, times: Floats, period: float | None) -> None:
        self._times = times
        self._period = period
        self.rate = len(times) / (period or times.item(-1))

    def _time_of(self, interaction: int) -> float:
        lap, row = divmod(interaction, len(self._times))
        shift = lap * (self._period or math.inf) if lap else 0.0
        return self._times.item(row) + shift

    def at_time(self, time: float) -> Moment:
        if time <= 0:
            return Moment(0, time)
        lap = int((time - self._times[0]) / self._period) if self._period else 0
        # Rounding may have put the lap off by one, so the search takes in both of its neighbors.
        start = max(lap - 1, 0) * len(self._times)
        end = max(lap + 2, 1) * len(self._times)
        # A meeting's time in a later lap is a sum, and 0.1 + 0.2 must not come after the time 0.3.
        latest = time + 4 * math.ulp(time) if self._period else time
        return Moment(bisect.bisect_right(range(end), latest, start, end, key=self._time_of), time)

    def after(self, interactions: int) -> Moment:
        return Moment(interactions, self._time_of(interactions - 1) if interactions else 0.0)

    def just_before(self, index: int) -> Moment:
        return Moment(index, self._time_of(index))

    def corrected(self, moment: Moment) -> Moment:
        return moment

    def times(self, interactions: Ints) -> Floats:
        laps, rows = np.divmod(np.maximum(interactions - 1, 0), len(self._times))
        shifts = laps * self._period if self._period else np.where(laps, math.inf, 0)
        return np.where(interactions, self._times[rows] + shifts, 0)

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        return np.array([self.at_time(time).interactions for time in times.tolist()], np.int64), times


class ReactionClock:
    """The `Clock` for an engine that keeps time itself, and whose interactions are its reactions.

    Only the present moment, which `present` gives, is known in full. Any other has either a true time or a
    true number of interactions. Its other part is a stand-in, which only puts it before or after the present.
    So such a moment must be `corrected` once the run has moved.
    """

    rate = 1.0  # no rate is known ahead, and with this one `moment_at` in effect sets no limit to the time

    def __init__(self, present: Callable[[], Moment]) -> None:
        self._present = present

    def at_time(self, time: float) -> Moment:
        now = self._present()
        if time == now.time:
            return now
        stand_in = _limits.INTERACTIONS if time > now.time else 0
        return Moment(stand_in, time)

    def after(self, interactions: int) -> Moment:
        if not interactions:
            return BEGINNING
        now = self._present()
        return now if now.interactions == interactions else Moment(interactions, math.inf)

    def just_before(self, index: int) -> Moment:
        return self.after(index)

    def corrected(self, moment: Moment) -> Moment:
        return self.after(moment.interactions) if math.isinf(moment.time) else self.at_time(moment.time)

    def times(self, interactions: Ints) -> Floats:
        return np.full(len(interactions), math.inf)

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        return np.full(len(times), _limits.INTERACTIONS), times


_HALVINGS = 62
_ARRIVALS = 1 << _HALVINGS  # how many arrivals the Poisson process has in all
# One step of the search for an arrival: the number of the arrival in the middle of the span, and two gamma
# variates that are in proportion to the durations of the span's halves.
_HALVING = np.dtype([("middle", np.int64), ("first", np.float64), ("second", np.float64)])


class PoissonClock:
    """The `Clock` of continuous time, in which the interactions are the *arrivals* of a Poisson process.

    The time of any arrival follows from the seed, without those before it. The middle one of the arrivals in
    a span divides its duration in a ratio of two gamma variates, so 62 halvings lead to any of 2^62 arrivals.
    """

    def __init__(self, rate: float, seed: int) -> None:
        self.rate = rate
        self._key = uint64(stream_key(seed, CLOCK))
        # The steps of the latest search. They are kept because nearby arrivals share most of them.
        self._halvings = np.zeros(_HALVINGS, _HALVING)

    def at_time(self, time: float) -> Moment:
        interactions, _ = _last_arrival(self._key, self.rate, _ARRIVALS, float(time), self._halvings)
        return Moment(interactions, time)

    def after(self, interactions: int) -> Moment:
        _, time = _last_arrival(self._key, self.rate, interactions, math.inf, self._halvings)
        return Moment(interactions, time)

    def just_before(self, index: int) -> Moment:
        """The moment with the time of the next arrival, since records and events may lie between two."""
        return Moment(index, self.after(index + 1).time)

    def corrected(self, moment: Moment) -> Moment:
        return moment

    def times(self, interactions: Ints) -> Floats:
        any_time = np.full(len(interactions), math.inf)
        _, times = _last_arrivals(self._key, self.rate, interactions, any_time, self._halvings)
        return times

    def at_times(self, times: Floats) -> tuple[Ints, Floats]:
        any_number = np.full(len(times), _ARRIVALS)
        interactions, _ = _last_arrivals(self._key, self.rate, any_number, times, self._halvings)
        return interactions, times


@kernel(allocates=True)
def _last_arrival(
    key: uint64, rate: float, max_number: int, max_time: float, halvings: Rows
) -> tuple[int, float]:
    """The number and time of the last arrival that is within both bounds. Arrivals are counted from 1.

    `halvings` holds the steps of the previous search, and gets those of this one.
    """
    stream = np.full(1, bits_at(key, uint64(_ARRIVALS)), np.uint64)
    # The span begins with the arrival `number` at `time`, and has 2 * half further arrivals in `duration`.
    number = 0
    time = 0.0
    half = _ARRIVALS // 2
    duration = gamma(stream, float(_ARRIVALS)) / rate
    for halving in halvings:
        middle = number + half
        if halving.middle != middle:
            halving.middle = middle
            stream[0] = bits_at(key, uint64(middle))
            halving.first = gamma(stream, float(half))
            halving.second = gamma(stream, float(half))
        scale = duration / (halving.first + halving.second)
        if middle <= max_number and time + halving.first * scale <= max_time:
            number = middle
            time += halving.first * scale
            duration = halving.second * scale
        else:
            duration = halving.first * scale
        half //= 2
    return number, time


@kernel(allocates=True)
def _last_arrivals(
    key: uint64, rate: float, max_numbers: Ints, max_times: Floats, halvings: Rows
) -> tuple[Ints, Floats]:
    """The results of `_last_arrival` for many pairs of bounds."""
    numbers = np.empty(len(max_numbers), np.int64)
    times = np.empty(len(max_numbers))
    for index in range(len(max_numbers)):
        numbers[index], times[index] = _last_arrival(
            key, rate, max_numbers[index], max_times[index], halvings
        )
    return numbers, times
