"""Meetings that were recorded, played back at their times."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import popsim
from popsim import Contacts, DataFile, OptionError, hookimpl

from ._graphs.edge_lists import EdgeTable, Names, Role
from ._graphs.unpacking import text_of

__all__ = ["ContactList"]


class ContactList:
    """Agents meet as a file says, which has a time and two nodes in each row.

    The run's time is that of the file, less `start`, in units of `time_unit`. The file comes again and
    again with `repeat`, which is true or the period.
    """

    def __init__(
        self,
        file: DataFile,
        time_unit: float = 1.0,
        start: float | Literal["first"] = 0.0,
        repeat: bool | float = False,
        directed: bool = False,
        columns: Sequence[Role] | None = None,
        header: bool | None = None,
        names: Names = "auto",
    ) -> None:
        if time_unit <= 0:
            raise OptionError("time_unit", f"expected a length of time above 0, not {time_unit:g}")
        self.file, self.time_unit, self.start, self.repeat = file, time_unit, start, repeat
        self.directed, self.columns, self.header, self.names = directed, columns, header, names
        self._contacts: Contacts | None = None
        self._size, self._doubts = 0, list[str]()

    @hookimpl
    def popsim_size(self) -> int:
        if self._contacts is None:
            try:
                self._read(EdgeTable(text_of(self.file), self.header))
            except OptionError:
                raise
            except ValueError as error:
                raise OptionError("file", f"{self.file.name}: {error}") from None
        return self._size

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        self._setup = setup

    @hookimpl
    def popsim_schedule(self, n: int) -> Contacts | None:
        if self.popsim_size() != n:
            raise ValueError(f"the contacts are among {self._size:,} agents, but n is {n:,}; leave out n")
        for doubt in self._doubts:
            self._setup.warn(self, f"{self.file.name}: {doubt}")
        return self._contacts

    def _read(self, table: EdgeTable) -> None:
        roles = table.roles(self.columns) or _guessed_roles(table)
        if "weight" in roles and self.columns is not None:
            raise OptionError("columns", "a contact has no weight, as each row is one interaction")
        if "time" not in roles and self.columns is None and table.width > 2:
            raise table.ambiguity("[time, source, target]", "[source, target, skip]")
        ends, names = table.nodes(roles, self.names)
        times = (
            _times(table, roles.index("time"))
            if "time" in roles
            else np.arange(1, len(ends) + 1) / len(names)
        )
        self._size, self._doubts = len(names), table.doubts
        if (is_loop := ends[:, 0] == ends[:, 1]).any():
            self._doubts.append(f"rows in which an agent meets itself are left out; it has {is_loop.sum():,}")
        if (falls := np.diff(times) < 0).any():
            self._doubts.append(
                f"the time falls in line {table.line_of(int(falls.argmax()) + 1)}, so "
                "the rows are sorted by time"
            )
        start = times.min() if self.start == "first" else self.start
        order = np.flatnonzero(~is_loop)[np.argsort(times[~is_loop], kind="stable")]
        if start > times.min():
            self._doubts.append(f"the {(times[order] < start).sum():,} contacts before `start` are left out")
            order = order[times[order] >= start]
        times = (times[order] - start) / self.time_unit
        self._contacts = Contacts(
            ends[order], times, period=self._period(times), directed=self.directed, names=names
        )

    def _period(self, times: NDArray[np.float64]) -> float | None:
        """With `true`, the first contact follows the last by the shortest gap that there is."""
        if self.repeat is not True or not len(times):
            return None if self.repeat is False else self.repeat
        gaps = np.diff(np.unique(times))
        return float(np.ptp(times) + gaps.min()) if len(gaps) else float(times[0])


def _guessed_roles(table: EdgeTable) -> Sequence[Role]:
    """SocioPatterns has the time first, and SNAP last. It ascends, and the two other columns share nodes."""
    if table.width == 2:
        return ["source", "target"]
    if table.comments and table.width == 4 and table.comments[0].lstrip("% ").startswith(("sym", "asym")):
        return ["source", "target", "skip", "time"]  # KONECT
    first, middle, last = (table.frame.iloc[:, column] for column in range(3))
    with_first, with_last = (each.isin(middle).mean() for each in (first, last))
    time = first if with_first < with_last else last
    if (
        abs(with_first - with_last) < 0.25
        or not time.is_monotonic_increasing
        or (time is last and table.width > 3)
    ):
        raise table.ambiguity("[time, source, target]", "[source, target, time]")
    return ["time", "source", "target"] if time is first else ["source", "target", "time"]


def _times(table: EdgeTable, column: int) -> NDArray[np.float64]:
    """Dates become seconds since the first."""
    values = table.frame.iloc[:, column]
    if not str(values.iloc[0])[:5].endswith("-"):
        return table.numbers(column, "time")
    dates = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
    if dates.isna().any():
        row = int(dates.isna().argmax())
        raise ValueError(
            f"line {table.line_of(row)}: expected a date such as 2024-05-31 17:00, not {values.iloc[row]!r}"
        )
    return (dates - dates.min()).dt.total_seconds().to_numpy()
