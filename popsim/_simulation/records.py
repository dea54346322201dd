"""When records are due, and what is in one."""

import functools
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from popsim import _limits
from popsim._engines.clock import NEVER, Clock, Moment, ParallelClock
from popsim._engines.population import Counts
from popsim._errors import PluginError
from popsim._simulation.columns import BUILT_IN, Columns
from popsim._simulation.hookset import Hook

if TYPE_CHECKING:
    from popsim._simulation.blueprint import Blueprint


class Record(NamedTuple):
    moment: Moment
    columns: list[int]
    measures: dict[str, Any]
    population: Counts | tuple[np.ndarray, np.ndarray, int]  # or all codes, rows of counts, and its row

    @property
    def counts(self) -> Counts:
        if len(self.population) == 2:
            return self.population
        codes, rows, row = self.population
        occupied = rows[row].nonzero()[0]
        return Counts(codes[occupied], rows[row, occupied].astype(np.int64))

    def row(self, names: Sequence[str]) -> dict[str, Any]:
        head = {"time": self.moment.time, "interactions": self.moment.interactions}
        return head | dict(zip(names, self.columns, strict=True)) | self.measures


def next_record(blueprint: "Blueprint", clock: Clock, number: int, now: Moment) -> tuple[int, Moment]:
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
        if (
            due := clock.at_time(float(f"{time:.14g}") if continuous else time)
        ) > now:  # 3 * 0.1 is to be 0.3
            return number, due


@functools.lru_cache(maxsize=16)
def next_records(
    every: float, n: int, number: int, limit: int
) -> tuple[np.ndarray, np.ndarray, list[Moment]]:
    """In parallel time, evenly spaced records from this `number` on, up to interaction `limit`.

    Their interactions, times and moments. Trials of one scenario ask for the same ones.
    """
    clock, moments = ParallelClock(n), list[Moment]()
    while (
        len(moments) < 1024
        and (moment := clock.at_time((number + len(moments)) * every)).interactions <= limit
    ):
        moments.append(moment)
    interactions = np.array([moment.interactions for moment in moments], np.int64)
    return interactions, np.array([moment.time for moment in moments]), moments


def measured(hooks: Sequence[Hook], model: Any, columns: Columns) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for hook in hooks:
        answer = hook(model=model)
        if not isinstance(answer, dict | None):
            raise PluginError(f"plugin {hook.entry.name}: popsim_measure must return a dict of columns")
        for name, value in (answer or {}).items():
            if str(name) in (*BUILT_IN, *columns.names, *values):
                raise PluginError(f"plugin {hook.entry.name}: there is already a column {name!r}")
            if not isinstance(value, numbers.Real | np.bool_ | str | None):
                raise PluginError(f"plugin {hook.entry.name}: column {name!r} must be a number or text")
            plain = value.item() if isinstance(value, np.generic) else value
            columns.owners[str(name)] = hook.entry
            values[str(name)] = plain if isinstance(plain, int | str | None) else float(plain)
    return values
