"""The records that a run has taken."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from popsim import _limits
from popsim._arrays import Codes, Floats, Ints, States
from popsim._engines.clock import Moment
from popsim._errors import EngineError
from popsim._simulation.records import Record, RowOfCounts
from popsim._states.space import Space


@dataclass(eq=False)
class RecordRows:
    """Records taken in bulk, a row each. They stay rows until they are read, which in a sweep few are."""

    moments: list[Moment]
    times: Floats
    columns: Ints  # [record, column]
    codes: Codes  # all states
    counts: States  # [record, state]
    first: int = 0  # its place on the tape

    def record(self, place: int) -> Record:
        row = place - self.first
        return Record(
            self.moments[row], self.columns[row].tolist(), {}, RowOfCounts(self.codes, self.counts, row)
        )


class Tape:
    """The records. After a seek back, the later ones wait beyond `length` for a seek forward."""

    def __init__(self) -> None:
        self.length = 0
        self.owners: dict[str, int] = {}  # for each column of `popsim_measure`, the place of its plugin
        self._records: list[Record | RecordRows] = []  # in each place a Record, or the rows that hold it
        self._rows = 0

    def __iter__(self) -> Iterator[Record]:
        return iter(self.since(0))

    def copy(self) -> "Tape":
        twin = Tape()
        twin.length, twin._records, twin._rows = self.length, list(self._records), self._rows
        twin.owners = dict(self.owners)
        return twin

    def since(self, start: int) -> list[Record]:
        entries = enumerate(self._records[start : self.length], start)
        return [entry if isinstance(entry, Record) else self.at(place) for place, entry in entries]

    def at(self, place: int) -> Record:
        if isinstance(entry := self._records[place], RecordRows):
            entry = self._records[place] = entry.record(place)
        return entry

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
        self._extend([bulk] * len(bulk.moments), int(np.count_nonzero(bulk.counts)))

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

    def series(self, columns: list[int]) -> tuple[Floats, Ints]:
        """The times of all records, and for each of these columns a row of its values."""
        times, values = np.empty(self.length), np.empty((self.length, len(columns)), np.int64)
        place = 0
        while place < self.length:
            entry, end = self._records[place], place + 1
            if isinstance(entry, Record):
                times[place], values[place] = entry.moment.time, [entry.columns[column] for column in columns]
            else:
                last = min(self.length, entry.first + len(entry.moments))
                while end < last and self._records[end] is entry:
                    end += 1
                rows = slice(place - entry.first, end - entry.first)
                times[place:end], values[place:end] = entry.times[rows], entry.columns[rows, columns]
            place = end
        return times, values.T

    def history(self, names: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame([record.row(names) for record in self])

    def states(self, space: Space) -> pd.DataFrame:
        records = self.since(0)
        codes, counts = zip(*(record.counts for record in records), strict=True)
        times = np.repeat([record.moment.time for record in records], list(map(len, codes)))
        every = np.concatenate(codes)
        fields = {name: space.column(every, name) for name in space.names}
        return pd.DataFrame({"time": times, **fields, "count": np.concatenate(counts)})
