"""The records that a run has taken."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from popsim import _limits
from popsim._arrays import Floats, Ints
from popsim._blueprint.columns import Columns
from popsim._engines.population import Counts
from popsim._errors import EngineError
from popsim._simulation.recording.record import Record, RecordRows
from popsim._states.space import Space


class History:
    """The records of a run, in order. The first `length` of them are in its past.

    After the run has gone back, the later records are kept beyond `length`, for when it goes forward again.
    """

    def __init__(self) -> None:
        self.length = 0
        self.owners: dict[str, int] = {}  # for each column of `popsim_measure`, the index of its plugin
        # An entry for each record: the `Record` itself, or the `RecordRows` of which it is one row.
        self._records: list[Record | RecordRows] = []
        self._state_rows = 0  # the number of occupied states, summed over all records

    def __iter__(self) -> Iterator[Record]:
        return iter(self.since(0))

    def copy(self) -> "History":
        other = History()
        other.length = self.length
        other.owners = dict(self.owners)
        other._records = list(self._records)
        other._state_rows = self._state_rows
        return other

    def since(self, start: int) -> list[Record]:
        return [self.at(index) for index in range(start, self.length)]

    def at(self, index: int) -> Record:
        entry = self._records[index]
        return entry if isinstance(entry, Record) else entry.record(index - entry.first)

    @property
    def last(self) -> Record:
        return self.at(self.length - 1)

    def upcoming(self) -> Record | None:
        """The next record, if the run has been there before."""
        return self.at(self.length) if self.length < len(self._records) else None

    def add(self, record: Record) -> None:
        self._extend([record], len(record.counts.codes))

    def add_rows(self, rows: RecordRows) -> None:
        """Add the records of a census, without making an object for each."""
        rows.first = self.length
        self._extend([rows] * len(rows.times), len(rows.counts.codes))

    def _extend(self, records: Sequence[Record | RecordRows], state_rows: int) -> None:
        """Put records at the present end, over any that an earlier pass has left there."""
        if self.length == len(self._records):
            self._state_rows += state_rows
            if self.length > _limits.RECORDS or self._state_rows > _limits.STATE_ROWS:
                raise EngineError(
                    f"the run has reached the limit of {_limits.RECORDS:,} records or "
                    f"{_limits.STATE_ROWS:,} rows of states; raise run.record_every"
                )
        self._records[self.length : self.length + len(records)] = records
        self.length += len(records)

    def drop_future(self) -> None:
        """Forget the records beyond `length`."""
        for index in range(self.length, len(self._records)):
            self._state_rows -= len(self.at(index).counts.codes)
        del self._records[self.length :]

    def clear(self) -> None:
        self.length = 0
        self.drop_future()

    def _stretches(self) -> Iterator[tuple[slice, Record | RecordRows, slice]]:
        """Goes through the past in stretches of records that one entry holds.

        Each item has the indexes of the records, the entry, and which rows they are if it is a `RecordRows`.
        """
        start = 0
        while start < self.length:
            entry = self._records[start]
            entry_start = start
            end = start + 1
            if isinstance(entry, RecordRows):
                entry_start = entry.first
                entry_end = min(self.length, entry_start + len(entry.times))
                while end < entry_end and self._records[end] is entry:  # a replay may have replaced some rows
                    end += 1
            yield slice(start, end), entry, slice(start - entry_start, end - entry_start)
            start = end

    def series(self, columns: list[int]) -> tuple[Ints, Floats, Ints]:
        """The interactions and times of all records, and for each of these columns a row of its values."""
        interactions = np.empty(self.length, np.int64)
        times = np.empty(self.length)
        values = np.empty((self.length, len(columns)), np.int64)
        for indexes, entry, rows in self._stretches():
            if isinstance(entry, Record):
                interactions[indexes], times[indexes] = entry.moment
                values[indexes] = [entry.columns[column] for column in columns]
            else:
                interactions[indexes] = entry.interactions[rows]
                times[indexes] = entry.times[rows]
                values[indexes] = entry.columns[rows, columns]
        return interactions, times, values.T

    def sizes(self) -> Ints:
        """The number of agents at each record."""
        sizes = np.empty(self.length, np.int64)
        for indexes, entry, rows in self._stretches():
            sizes[indexes] = entry.n if isinstance(entry, Record) else entry.sizes[rows]
        return sizes

    def frame(self, columns: Columns) -> pd.DataFrame:
        """The table of history.csv, with a row for each record."""
        interactions, times, values = self.series(list(range(len(columns.names))))
        table = {"time": times, "interactions": interactions}
        sizes = self.sizes()
        if columns.size.is_planned or (sizes != columns.size.at_start).any():
            table[columns.size.name] = sizes
        table |= dict(zip(columns.names, values, strict=True))
        if self.owners:
            table |= dict(pd.DataFrame([record.measures for record in self]).items())
        return pd.DataFrame(table | columns.formulas.over(table, self.length), pd.RangeIndex(self.length))

    def all_counts(self) -> tuple[Counts, Ints]:
        """The counts of all records end to end, and how many states each record has."""
        parts = []
        occupied = np.empty(self.length, np.int64)
        for indexes, entry, rows in self._stretches():
            if isinstance(entry, Record):
                parts.append(entry.counts)
                occupied[indexes] = len(entry.counts.codes)
            else:
                parts.append(entry.counts_in(rows))
                occupied[indexes] = np.diff(entry.starts)[rows]
        codes, numbers = zip(*parts, strict=True)
        return Counts(np.concatenate(codes), np.concatenate(numbers)), occupied

    def states(self, space: Space) -> pd.DataFrame:
        """The table of states.csv, with a row for each record and occupied state."""
        (codes, numbers), occupied = self.all_counts()
        fields = {name: space.column(codes, name) for name in space.names}
        _, times, _ = self.series([])
        return pd.DataFrame({"time": np.repeat(times, occupied), **fields, "count": numbers})
