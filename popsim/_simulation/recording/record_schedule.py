"""When records are due."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from popsim import _limits
from popsim._arrays import Floats, Ints
from popsim._blueprint.blueprint import Blueprint
from popsim._engines.clock import BEGINNING, NEVER, Moment

# How many records have their moments worked out together, as one *page*.
_SHORTEST_PAGE = 128
_LONGEST_PAGE = 1024


class _Spacing(NamedTuple):
    """The times at which a scenario asks for records. Record 0 is at the start."""

    every: float  # the time between two records, or with `per_decade` the time of record 1
    per_decade: float | None  # the number of records for each factor of 10, if they are spaced so
    is_continuous: bool
    latest: float  # the last time that the count of interactions can reach

    def time_of(self, number: int) -> float:
        """The time that the record with this number asks for, from number 1 on."""
        time = self.every * 10 ** ((number - 1) / self.per_decade) if self.per_decade else number * self.every
        if self.is_continuous:
            return float(f"{time:.14g}")  # so that 3 * 0.1 is 0.3
        return time


@functools.lru_cache(maxsize=64)  # the trials of a sweep ask for the same ones
def _asked_times(spacing: _Spacing, first: int, end: int) -> Floats:
    """The times of the records with numbers from `first` up to `end`, as far as the run can reach them."""
    times = map(spacing.time_of, range(first, end))
    return np.array(list(itertools.takewhile(lambda time: time <= spacing.latest, times)), np.float64)


class DueRecords(NamedTuple):
    """Records that are still to come, in order. Each array has an entry for each record."""

    numbers: Ints  # as `RecordSchedule` numbers the records
    interactions: Ints
    times: Floats

    def moment(self, index: int) -> Moment:
        return Moment(self.interactions.item(index), self.times.item(index))

    def from_number(self, number: int) -> "DueRecords":
        """These records without those that have a lower number."""
        first = self.numbers.searchsorted(number)
        return DueRecords(self.numbers[first:], self.interactions[first:], self.times[first:])


class RecordSchedule:
    """The moments of a run's records, which are numbered by the times that they ask for.

    In parallel time, several of these times may round to one interaction. Only the first of them gets a
    record.
    """

    def __init__(self, blueprint: Blueprint, clock: Any) -> None:
        """`clock` is a `Clock`. For the method `after`, it needs only `rate` and `at_time`."""
        run = blueprint.scenario.run
        every = run.record_every
        if not (blueprint.is_continuous or run.records_per_decade):
            every = max(every, 1 / blueprint.scenario.n)
        latest = _limits.INTERACTIONS / 2 / clock.rate
        self._spacing = _Spacing(every, run.records_per_decade, blueprint.is_continuous, latest)
        self.time_asked_by = self._spacing.time_of  # gives a record's time before rounding, from its number
        self._clock = clock
        # The latest page that was asked for: its first and last numbers, and its records.
        self._page: tuple[tuple[int, int], DueRecords] | None = None
        # A short run's page is cut off at this number, just after the run's end, since each record's moment
        # takes some work in continuous time.
        self._past_the_end = 0
        if not run.records_per_decade:
            self._past_the_end = int(min(run.horizon / every, _LONGEST_PAGE)) + 2

    def after(self, number: int, now: Moment) -> tuple[int, Moment]:
        """The first record after record `number` that is still to come: its number and its moment."""
        if not self._spacing.per_decade:
            number = max(number, int(now.time / self._spacing.every) - 1)
        while True:
            number += 1
            time = self._spacing.time_of(number)
            if time > self._spacing.latest:
                return number, NEVER
            due = self._clock.at_time(time)
            if due > now:
                return number, due

    def from_number(self, number: int) -> DueRecords:
        """The record with this number, and the rest of its page.

        Pages begin at fixed numbers, so that a resumed run halts its engine where an unbroken one does.
        """
        power_of_two = 1 << (number.bit_length() - 1)
        length = min(max(power_of_two, _SHORTEST_PAGE), _LONGEST_PAGE)
        first = number - number % length
        last = first + length
        if number < self._past_the_end:
            last = min(last, self._past_the_end)
        if self._page is None or self._page[0] != (first, last):
            self._page = (first, last), self._records(max(first, 1), last + 1)
        _, records = self._page
        return records.from_number(number)

    def positions_before(self, end: int) -> Ints:
        """The number of interactions at each record up to `end`, for a run in parallel time."""
        parts = [np.zeros(1, np.int64)]
        number, due = self.after(0, BEGINNING)
        while due.interactions < end:
            page = self.from_number(number)
            parts.append(page.interactions)
            number, due = self.after(page.numbers.item(-1), page.moment(-1))
        positions = np.concatenate(parts)
        return positions[positions < end]

    def _records(self, first: int, end: int) -> DueRecords:
        """The records with numbers from `first` up to `end`, less those that repeat a moment."""
        interactions, times = self._clock.at_times(_asked_times(self._spacing, first, end))
        is_new = np.ones(len(times), bool)
        is_new[1:] = (interactions[1:] > interactions[:-1]) | (times[1:] > times[:-1])
        kept = is_new.nonzero()[0]
        return DueRecords(first + kept, interactions[kept], times[kept])
