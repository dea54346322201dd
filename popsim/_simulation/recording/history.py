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
    """The records. After a seek back, the later ones wait beyond `length` for a seek forward."""

    def __init__(self) -> None:
        self.length = 0
        self.owners: dict[str, int] = {}  # for each column of `popsim_measure`, the place of its plugin
        self._records: list[Record | RecordRows] = []  # in each place a Record, or the rows that hold it
        self._rows = 0

    def __iter__(self) -> Iterator[Record]:
        return iter(self.since(0))

    def copy(self) -> "History":
        twin = History()
        twin.length, twin._records, twin._rows = self.length, list(self._records), self._rows
        twin.owners = dict(self.owners)
        return twin

    def since(self, start: int) -> list[Record]:
        return [self.at(place) for place in range(start, self.length)]

    def at(self, place: int) -> Record:
        entry = self._records[place]
        return entry if isinstance(entry, Record) else entry.record(place - entry.first)

    @property
    def last(self) -> Record:
        return self.at(self.length - 1)

    def upcoming(self) -> Record | None:
        """The next record, if the run has been there before."""
        return self.at(self.length) if self.length < len(self._records) else None

    def add(self, record: Record) -> None:
        self._extend([record], len(record.counts.codes))

    def add_rows(self, bulk: RecordRows) -> None:
        bulk.first = self.length
        self._extend([bulk] * len(bulk.times), len(bulk.counts.codes))

    def _extend(self, records: Sequence[Record | RecordRows], rows: int) -> None:
        """Records that hold so many rows of states."""
        if self.length == len(self._records):
            self._rows += rows
            if self.length > _limits.RECORDS or self._rows > _limits.STATE_ROWS:
                raise EngineError(
                    f"the run has reached the limit of {_limits.RECORDS:,} records or "
                    f"{_limits.STATE_ROWS:,} rows of states; raise run.record_every"
                )
        self._records[self.length : self.length + len(records)] = records
        self.length += len(records)

    def drop_future(self) -> None:
        self._rows -= sum(
            len(self.at(place).counts.codes) for place in range(self.length, len(self._records))
        )
        del self._records[self.length :]

    def clear(self) -> None:
        self.length = 0
        self.drop_future()

    def _stretches(self) -> Iterator[tuple[slice, Record | RecordRows, slice]]:
        """Places on the tape, what holds their records, and if that is `RecordRows`, which of its rows."""
        place = 0
        while place < self.length:
            entry, end, first = self._records[place], place + 1, place
            if isinstance(entry, RecordRows):
                first, last = entry.first, min(self.length, entry.first + len(entry.times))
                while end < last and self._records[end] is entry:  # a replay may have replaced some
                    end += 1
            yield slice(place, end), entry, slice(place - first, end - first)
            place = end

    def series(self, columns: list[int]) -> tuple[Ints, Floats, Ints]:
        """The interactions and times of all records, and for each of these columns a row of its values."""
        interactions, times = np.empty(self.length, np.int64), np.empty(self.length)
        values = np.empty((self.length, len(columns)), np.int64)
        for places, entry, rows in self._stretches():
            if isinstance(entry, Record):
                interactions[places], times[places] = entry.moment
                values[places] = [entry.columns[column] for column in columns]
            else:
                interactions[places], times[places] = entry.interactions[rows], entry.times[rows]
                values[places] = entry.columns[rows, columns]
        return interactions, times, values.T

    def sizes(self) -> Ints:
        """The number of agents at each record."""
        sizes = np.empty(self.length, np.int64)
        for places, entry, rows in self._stretches():
            sizes[places] = entry.n if isinstance(entry, Record) else entry.sizes[rows]
        return sizes

    def frame(self, columns: Columns) -> pd.DataFrame:
        interactions, times, values = self.series(list(range(len(columns.names))))
        table, sizes = {"time": times, "interactions": interactions}, self.sizes()
        if columns.size.is_planned or (sizes != columns.size.at_start).any():
            table[columns.size.name] = sizes
        table |= dict(zip(columns.names, values, strict=True))
        if self.owners:
            table |= dict(pd.DataFrame([record.measures for record in self]).items())
        return pd.DataFrame(table | columns.formulas.over(table, self.length), pd.RangeIndex(self.length))

    def all_counts(self) -> tuple[Counts, Ints]:
        """The counts of all records end to end, and how many states each record has."""
        parts, sizes = [], np.empty(self.length, np.int64)
        for places, entry, rows in self._stretches():
            if isinstance(entry, Record):
                parts.append(entry.counts)
                sizes[places] = len(entry.counts.codes)
            else:
                parts.append(entry.counts_in(rows))
                sizes[places] = np.diff(entry.starts)[rows]
        codes, numbers = zip(*parts, strict=True)
        return Counts(np.concatenate(codes), np.concatenate(numbers)), sizes

    def states(self, space: Space) -> pd.DataFrame:
        (codes, numbers), sizes = self.all_counts()
        fields = {name: space.column(codes, name) for name in space.names}
        return pd.DataFrame({"time": np.repeat(self.series([])[1], sizes), **fields, "count": numbers})
