"""Converts between time and the number of interactions."""

from typing import NamedTuple, Protocol


class Moment(NamedTuple):
    interactions: int
    time: float


class Clock(Protocol):
    rate: float  # interactions per unit of time

    def at_time(self, time: float) -> Moment: ...

    def after(self, interactions: int) -> Moment: ...


class ParallelClock:
    """Parallel time: n interactions to the unit."""

    def __init__(self, n: int) -> None:
        self.rate: float = n

    def at_time(self, time: float) -> Moment:
        return self.after(round(time * self.rate))

    def after(self, interactions: int) -> Moment:
        return Moment(interactions, interactions / self.rate)
