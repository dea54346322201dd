"""When records are due."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from popsim import _limits
from popsim._arrays import Floats, Ints
from popsim._blueprint.blueprint import Blueprint
from popsim._engines.clock import BEGINNING, NEVER, Moment

_SHORTEST_SHEET, _LONGEST_SHEET = 128, 1024


class _Spacing(NamedTuple):
    """Record 0 is at the start, and this gives the time that each later one asks for."""

    every: float
    per_decade: float | None
    is_continuous: bool
    latest: float

    def time_of(self, number: int) -> float:
        time = self.every * 10 ** ((number - 1) / self.per_decade) if self.per_decade else number * self.every
        return float(f"{time:.14g}") if self.is_continuous else time  # 3 * 0.1 is to be 0.3


@functools.lru_cache(maxsize=64)  # the trials of a sweep ask for the same ones
def _asked_times(spacing: _Spacing, first: int, end: int) -> Floats:
    times = map(spacing.time_of, range(first, end))
    return np.array(list(itertools.takewhile(lambda time: time <= spacing.latest, times)), np.float64)


class DueRecords(NamedTuple):
    """Records to come, in order. Each array has a place for each of them."""

    numbers: Ints
    interactions: Ints
    times: Floats

    def moment(self, place: int) -> Moment:
        return Moment(self.interactions.item(place), self.times.item(place))

    def from_number(self, number: int) -> "DueRecords":
        first = self.numbers.searchsorted(number)
        return DueRecords(self.numbers[first:], self.interactions[first:], self.times[first:])


class RecordSchedule:
    """Records are numbered by the times that they ask for.

    Of those that round to one moment, the first counts.
    """

    def __init__(self, blueprint: Blueprint, clock: Any) -> None:
        """`clock` is a `Clock`, of which `after` needs only `rate` and `at_time`."""
        run, is_continuous = blueprint.scenario.run, blueprint.is_continuous
        every = run.record_every
        if not (is_continuous or run.records_per_decade):
            every = max(every, 1 / blueprint.scenario.n)
        latest = _limits.INTERACTIONS / 2 / clock.rate
        self._spacing, self._clock = _Spacing(every, run.records_per_decade, is_continuous, latest), clock
        self._sheet: tuple[tuple[int, int], DueRecords] | None = None  # the latest one, and its numbers
        # A sheet ends soon after the run does, as each record's moment takes some work in continuous time.
        self._past_the_end = (
            0 if run.records_per_decade else int(min(run.horizon / every, _LONGEST_SHEET)) + 2
        )

    def after(self, number: int, now: Moment) -> tuple[int, Moment]:
        """The first record after record `number` that is still to come: its number and its moment."""
        if not self._spacing.per_decade:
            number = max(number, int(now.time / self._spacing.every) - 1)
        while True:
            number += 1
            if (time := self._spacing.time_of(number)) > self._spacing.latest:
                return number, NEVER
            if (due := self._clock.at_time(time)) > now:
                return number, due

    def from_number(self, number: int) -> DueRecords:
        """This record, and the rest of its *sheet*.

        Sheets begin at fixed numbers, so that a resumed run pauses where an unbroken one does.
        """
        length = min(max(1 << number.bit_length() - 1, _SHORTEST_SHEET), _LONGEST_SHEET)
        first = number - number % length
        last = min(first + length, self._past_the_end) if number < self._past_the_end else first + length
        if self._sheet is None or self._sheet[0] != (first, last):
            self._sheet = (first, last), self._records(max(first, 1), last + 1)
        return self._sheet[1].from_number(number)

    def positions_before(self, end: int) -> Ints:
        """Of all records from the start on, in parallel time."""
        parts, (number, due) = [np.zeros(1, np.int64)], self.after(0, BEGINNING)
        while due.interactions < end:
            parts.append((sheet := self.from_number(number)).interactions)
            number, due = self.after(sheet.numbers.item(-1), sheet.moment(-1))
        positions = np.concatenate(parts)
        return positions[positions < end]

    def _records(self, first: int, end: int) -> DueRecords:
        interactions, times = self._clock.at_times(_asked_times(self._spacing, first, end))
        is_new = np.ones(len(times), bool)
        is_new[1:] = (interactions[1:] > interactions[:-1]) | (times[1:] > times[:-1])
        places = is_new.nonzero()[0]
        return DueRecords(first + places, interactions[places], times[places])
