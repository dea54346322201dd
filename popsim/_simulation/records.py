"""When records are due, and the records taken."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from popsim import _limits
from popsim._config.schema import Run
from popsim._engines.clock import Clock, Moment
from popsim._engines.population import Counts
from popsim._errors import EngineError, PluginError
from popsim._simulation.columns import BUILT_IN
from popsim._simulation.hookset import Hook
from popsim._states.space import Space


class Record(NamedTuple):
    moment: Moment
    columns: list[int]
    measures: dict[str, Any]
    counts: Counts

    def row(self, names: Sequence[str]) -> dict[str, Any]:
        head = {"time": self.moment.time, "interactions": self.moment.interactions}
        return head | dict(zip(names, self.columns, strict=True)) | self.measures


def record_time(run: Run, clock: Clock, number: int, continuous: bool) -> float:
    if run.records_per_decade and number:
        time = run.record_every * 10 ** ((number - 1) / run.records_per_decade)
    else:
        time = number * (run.record_every if continuous else max(run.record_every, 1 / clock.rate))
    return float(f"{time:.14g}") if continuous else time  # 3 * 0.1 is to be 0.3


def measured(hooks: Sequence[Hook], model: Any, taken: Sequence[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for hook in hooks:
        answer = hook(model=model)
        if not isinstance(answer, dict | None):
            raise PluginError(f"plugin {hook.entry.name}: popsim_measure must return a dict of columns")
        for name, value in (answer or {}).items():
            if str(name) in (*BUILT_IN, *taken, *values):
                raise PluginError(f"plugin {hook.entry.name}: there is already a column {name!r}")
            if not isinstance(value, numbers.Real | np.bool_ | str | None):
                raise PluginError(f"plugin {hook.entry.name}: column {name!r} must be a number or text")
            plain = value.item() if isinstance(value, np.generic) else value
            values[str(name)] = plain if isinstance(plain, int | str | None) else float(plain)
    return values


class Tape:
    """The records. After a seek back, the later ones wait beyond `length` for a seek forward."""

    def __init__(self) -> None:
        self.length = 0
        self._records: list[Record] = []
        self._rows = 0

    def __iter__(self) -> Iterator[Record]:
        return iter(self.since(0))

    def copy(self) -> "Tape":
        twin = Tape()
        twin.length, twin._records, twin._rows = self.length, list(self._records), self._rows
        return twin

    def since(self, start: int) -> list[Record]:
        return self._records[start : self.length]

    @property
    def last(self) -> Record:
        return self._records[self.length - 1]

    def add(self, record: Record) -> None:
        if self.length == len(self._records):
            self._rows += len(record.counts.codes)
            if self.length > _limits.RECORDS or self._rows > _limits.STATE_ROWS:
                raise EngineError(
                    f"the run has reached the limit of {_limits.RECORDS:,} records or "
                    f"{_limits.STATE_ROWS:,} rows of states; raise run.record_every"
                )
        self._records[self.length : self.length + 1] = [record]
        self.length += 1

    def drop_future(self) -> None:
        self._rows -= sum(len(record.counts.codes) for record in self._records[self.length :])
        del self._records[self.length :]

    def history(self, names: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame([record.row(names) for record in self])

    def states(self, space: Space) -> pd.DataFrame:
        records = self.since(0)
        codes = np.concatenate([record.counts.codes for record in records])
        times = np.repeat(
            [each.moment.time for each in records], [len(each.counts.codes) for each in records]
        )
        fields = {name: space.column(codes, name) for name in space.names}
        counts = np.concatenate([record.counts.numbers for record in records])
        return pd.DataFrame({"time": times, **fields, "count": counts})
