"""When records are due, and what is in one."""

import functools
import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popsim import _limits
from popsim._arrays import Codes, Floats, Ints, States
from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.columns import BUILT_IN, Columns
from popsim._blueprint.hookset import Hook
from popsim._engines.clock import NEVER, Clock, Moment, ParallelClock
from popsim._engines.population import Counts
from popsim._errors import PluginError

Cell = int | float | str | None


class RowOfCounts(NamedTuple):
    """Counts that are still part of a table of records, as most are never read."""

    codes: Codes  # all states
    table: States  # [record, state]
    row: int


class Record(NamedTuple):
    moment: Moment
    columns: list[int]
    measures: dict[str, Cell]
    population: Counts | RowOfCounts

    @property
    def counts(self) -> Counts:
        if isinstance(self.population, Counts):
            return self.population
        codes, table, row = self.population
        occupied = table[row].nonzero()[0]
        return Counts(codes[occupied], table[row, occupied].astype(np.int64))

    def row(self, names: Sequence[str]) -> dict[str, Cell]:
        head: dict[str, Cell] = {"time": self.moment.time, "interactions": self.moment.interactions}
        return head | dict(zip(names, self.columns, strict=True)) | self.measures

    def shows_the_same_as(self, other: "Record") -> bool:
        ours, theirs = self.counts, other.counts
        is_same = np.array_equal(ours.codes, theirs.codes) and np.array_equal(ours.numbers, theirs.numbers)
        return is_same and self.moment == other.moment


class DueRecords(NamedTuple):
    """The same moments in three forms."""

    moments: list[Moment]
    interactions: Ints
    times: Floats


def next_record(blueprint: Blueprint, clock: Clock, number: int, now: Moment) -> tuple[int, Moment]:
    """The first record after record `number` that is still to come: its number and its moment."""
    run, continuous = blueprint.scenario.run, bool(blueprint.rate)
    every = run.record_every if continuous else max(run.record_every, 1 / clock.rate)
    if not run.records_per_decade:
        number = max(number, int(now.time / every) - 1)
    while True:
        number += 1
        time = (
            run.record_every * 10 ** ((number - 1) / run.records_per_decade)
            if run.records_per_decade
            else number * every
        )
        if time * clock.rate > _limits.INTERACTIONS / 2:
            return number, NEVER
        due = clock.at_time(float(f"{time:.14g}") if continuous else time)  # 3 * 0.1 is to be 0.3
        if due > now:
            return number, due


def records_in_bulk(blueprint: Blueprint, n: int, number: int, limit: int) -> DueRecords | None:
    """The records from this `number` on, up to `limit` interactions, if they are evenly spaced and close."""
    run = blueprint.scenario.run
    if blueprint.rate or run.records_per_decade or not 2 <= run.record_every * n <= 1 << 14:
        return None
    due = _evenly_spaced(run.record_every, n, number, limit)
    return due if len(due.moments) >= 4 else None


@functools.lru_cache(maxsize=16)  # the trials of a sweep ask for the same ones
def _evenly_spaced(every: float, n: int, first: int, limit: int) -> DueRecords:
    clock, moments = ParallelClock(n), list[Moment]()
    for number in range(first, first + 1024):
        moment = clock.at_time(number * every)
        if moment.interactions > limit:
            break
        moments.append(moment)
    interactions = np.array([moment.interactions for moment in moments], np.int64)
    return DueRecords(moments, interactions, np.array([moment.time for moment in moments]))


def measured(
    hooks: Sequence[Hook], model: object, columns: Columns, owners: dict[str, int]
) -> dict[str, Cell]:
    """The columns of `popsim_measure`. `owners` gets the place of the plugin that gave each."""
    values: dict[str, Cell] = {}
    for hook in hooks:
        answer = hook(model=model)
        if not isinstance(answer, dict | None):
            raise PluginError(f"plugin {hook.plugin_name}: popsim_measure must return a dict of columns")
        for name, value in (answer or {}).items():
            if str(name) in (*BUILT_IN, *columns.names, *values):
                raise PluginError(f"plugin {hook.plugin_name}: there is already a column {name!r}")
            if not isinstance(value, numbers.Real | np.bool_ | str | None):
                raise PluginError(f"plugin {hook.plugin_name}: column {name!r} must be a number or text")
            plain = value.item() if isinstance(value, np.generic) else value
            owners[str(name)] = hook.place
            values[str(name)] = plain if isinstance(plain, int | str | None) else float(plain)
    return values
