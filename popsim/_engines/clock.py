"""Converts between time and the number of interactions."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy import uint64

from popsim._arrays import Floats, Ints, Stream
from popsim._engines.bits import CLOCK, bits, stream_key, uniform
from popsim._engines.compiling import helper, kernel

_SPAN = 1 << 62


class Moment(NamedTuple):
    interactions: int
    time: float


BEGINNING, NEVER = Moment(0, 0.0), Moment(2**63, math.inf)


class Clock(Protocol):
    rate: float  # interactions per unit of time

    def at_time(self, time: float) -> Moment: ...

    def after(self, interactions: int) -> Moment: ...

    def just_before(self, index: int) -> Moment:
        """The last moment with `index` interactions done."""

    def times(self, interactions: Ints) -> Floats: ...


class ParallelClock:
    """Parallel time: n interactions to the unit."""

    def __init__(self, n: int) -> None:
        self.rate: float = n

    def at_time(self, time: float) -> Moment:
        return self.after(round(time * self.rate))

    def after(self, interactions: int) -> Moment:
        return Moment(interactions, interactions / self.rate)

    def just_before(self, index: int) -> Moment:
        return self.after(index)

    def times(self, interactions: Ints) -> Floats:
        return interactions / self.rate


class PoissonClock:
    """Continuous time. The time of any interaction follows from the seed, without the ones before it.

    The middle one of the arrivals in a span divides it in a ratio of two gamma variates, so 62
    halvings lead to any arrival.
    """

    def __init__(self, rate: float, seed: int) -> None:
        self.rate, self._key = rate, stream_key(seed, CLOCK)

    def at_time(self, time: float) -> Moment:
        return Moment(_last_arrival(uint64(self._key), self.rate, _SPAN, float(time))[0], time)

    def after(self, interactions: int) -> Moment:
        return Moment(interactions, _last_arrival(uint64(self._key), self.rate, interactions, math.inf)[1])

    def just_before(self, index: int) -> Moment:
        """Records and events may lie between two interactions."""
        return Moment(index, self.after(index + 1).time)

    def times(self, interactions: Ints) -> Floats:
        return np.array([self.after(each).time for each in interactions.tolist()])


@helper
def _gamma(stream: Stream, shape: float) -> float:
    """Marsaglia and Tsang (2000), with a series where a large shape would cancel all digits."""
    d = shape - 1 / 3
    while True:
        normal = math.sqrt(-2 * math.log(uniform(stream))) * math.cos(2 * math.pi * uniform(stream))
        t = normal / math.sqrt(9 * d)
        if t <= -1:
            continue
        series = -(t**4) * (1 / 4 - t * (1 / 5 - t / 6))
        excess = series if abs(t) < 1e-3 else math.log1p(t) - t + t * t / 2 - t**3 / 3
        if math.log(uniform(stream)) < 3 * d * excess:
            return d * (1 + t) ** 3


@kernel(allocates=True)
def _last_arrival(key: uint64, rate: float, most: int, latest: float) -> tuple[int, float]:
    """The number and time of the last arrival that is within both bounds."""
    stream = np.full(1, bits(key, uint64(_SPAN)), np.uint64)
    number, time, half = 0, 0.0, _SPAN // 2
    length = _gamma(stream, float(_SPAN)) / rate
    while half:
        stream[0] = bits(key, uint64(number + half))
        first, second = _gamma(stream, float(half)), _gamma(stream, float(half))
        scale = length / (first + second)
        if number + half <= most and time + first * scale <= latest:
            number, time, length = number + half, time + first * scale, second * scale
        else:
            length = first * scale
        half //= 2
    return number, time
