"""What is in a record."""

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

Cell = int | float | str | None


class Record(NamedTuple):
    moment: Moment
    columns: list[int]
    measures: dict[str, Cell]
    counts: Counts
    n: int

    def row(self, columns: Columns) -> dict[str, Cell]:
        head: dict[str, Cell] = {"time": self.moment.time, "interactions": self.moment.interactions}
        head |= {columns.size.name: self.n} if columns.size.shows(self.n) else {}
        row = head | dict(zip(columns.names, self.columns, strict=True)) | self.measures
        return {**row, **columns.formulas.of_row(row)}

    def shows_the_same_as(self, other: "Record") -> bool:
        ours, theirs = self.counts, other.counts
        is_same = np.array_equal(ours.codes, theirs.codes) and np.array_equal(ours.numbers, theirs.numbers)
        return is_same and self.moment == other.moment


@dataclass(eq=False)
class RecordRows:
    """Records that an engine has taken in passing. They stay in arrays, as few are ever read singly."""

    interactions: Ints  # [row]
    times: Floats  # [row]
    columns: Ints  # [row, column]
    counts: Counts  # those of all rows, end to end
    starts: Ints  # [row]: where its counts begin, and then the length of `counts`
    sizes: Ints  # [row]: n
    first: int = 0  # the first row's place on the tape

    @classmethod
    def of(
        cls, interactions: Ints, times: Floats, codes: Codes, table: Ints, columns: Columns
    ) -> "RecordRows":
        """`table` has a row for each record, and a column for each of the `codes`."""
        rows, places = table.nonzero()
        counts = Counts(codes[places], table[rows, places])
        starts = rows.searchsorted(np.arange(len(table) + 1))
        return cls(interactions, times, columns.rows(codes, table), counts, starts, table.sum(axis=1))

    def counts_in(self, rows: slice) -> Counts:
        part = slice(self.starts[rows.start], self.starts[rows.stop])
        return Counts(self.counts.codes[part], self.counts.numbers[part])

    def record(self, row: int) -> Record:
        moment = Moment(self.interactions.item(row), self.times.item(row))
        return Record(
            moment, self.columns[row].tolist(), {}, self.counts_in(slice(row, row + 1)), self.sizes.item(row)
        )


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
            if str(name) in (*CLOCK_NAMES, *columns.names, *columns.formulas.names, *values):
                raise PluginError(f"plugin {hook.plugin_name}: there is already a column {name!r}")
            if not isinstance(value, numbers.Real | np.bool_ | str | None):
                raise PluginError(f"plugin {hook.plugin_name}: column {name!r} must be a number or text")
            plain = value.item() if isinstance(value, np.generic) else value
            owners[str(name)] = hook.place
            values[str(name)] = plain if isinstance(plain, int | str | None) else float(plain)
    return values
