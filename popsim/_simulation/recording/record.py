"""A record: what a run notes of its population at one moment, for its history."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from popsim._arrays import Codes, Floats, Ints
from popsim._blueprint.columns import Columns
from popsim._engines.clock import Moment
from popsim._engines.population import Counts
from popsim._errors import PluginError
from popsim._expressions.binding import CLOCK_NAMES
from popsim._hooks.hookset import Hook

Cell = int | float | str | None  # a value in the history's table


class Record(NamedTuple):
    """The population at one moment, and the columns that were worked out from it."""

    moment: Moment
    columns: list[int]  # the value of each column that counts agents, in the order of `Columns.names`
    measures: dict[str, Cell]  # the columns of `popsim_measure`
    counts: Counts
    n: int

    def row(self, columns: Columns) -> dict[str, Cell]:
        """The record as a row of history.csv, with the scenario's formulas worked out."""
        row: dict[str, Cell] = {"time": self.moment.time, "interactions": self.moment.interactions}
        if columns.size.shows(self.n):
            row[columns.size.name] = self.n
        row.update(zip(columns.names, self.columns, strict=True))
        row.update(self.measures)
        return {**row, **columns.formulas.of_row(row)}

    def shows_the_same_as(self, other: "Record") -> bool:
        """Whether both records have the same moment and the same counts."""
        return (
            np.array_equal(self.counts.codes, other.counts.codes)
            and np.array_equal(self.counts.numbers, other.counts.numbers)
            and self.moment == other.moment
        )


@dataclass(eq=False)
class RecordRows:
    """Many records that an engine has taken in one call. They stay in arrays, as few are ever read singly."""

    interactions: Ints  # [row]
    times: Floats  # [row]
    columns: Ints  # [row, column]
    counts: Counts  # the occupied states of all rows, end to end
    starts: Ints  # [row]: where the row begins in `counts`; one more entry has the length of `counts`
    sizes: Ints  # [row]: the number of agents
    first: int = 0  # the index of the first row's record in the history

    @classmethod
    def of(
        cls, interactions: Ints, times: Floats, codes: Codes, table: Ints, columns: Columns
    ) -> "RecordRows":
        """The records for a `table` of counts, with a row for each record and a column for each code."""
        rows, states = table.nonzero()
        counts = Counts(codes[states], table[rows, states])
        starts = rows.searchsorted(np.arange(len(table) + 1))
        return cls(interactions, times, columns.rows(codes, table), counts, starts, table.sum(axis=1))

    def counts_in(self, rows: slice) -> Counts:
        """The counts of these rows, end to end."""
        part = slice(self.starts[rows.start], self.starts[rows.stop])
        return Counts(self.counts.codes[part], self.counts.numbers[part])

    def record(self, row: int) -> Record:
        """One row as a record of its own."""
        moment = Moment(self.interactions.item(row), self.times.item(row))
        counts = self.counts_in(slice(row, row + 1))
        return Record(moment, self.columns[row].tolist(), {}, counts, self.sizes.item(row))


def measured(
    hooks: Sequence[Hook], model: object, columns: Columns, owners: dict[str, int]
) -> dict[str, Cell]:
    """Call the `popsim_measure` hooks, and return their columns, checked.

    `owners` is filled in with the index of the plugin that gave each column.
    """
    values: dict[str, Cell] = {}
    for hook in hooks:
        answer = hook(model=model)
        if not isinstance(answer, dict | None):
            raise PluginError(f"plugin {hook.plugin_name}: popsim_measure must return a dict of columns")
        for name, value in (answer or {}).items():
            if str(name) in (*CLOCK_NAMES, *columns.names, *columns.formulas.names, *values):
                raise PluginError(f"plugin {hook.plugin_name}: there is already a column {name!r}")
            if not isinstance(value, numbers.Real | np.bool_ | str | None):
                raise PluginError(f"plugin {hook.plugin_name}: column {name!r} must be a number or text")
            plain = value.item() if isinstance(value, np.generic) else value
            owners[str(name)] = hook.plugin_index
            values[str(name)] = plain if isinstance(plain, int | str | None) else float(plain)
    return values
