"""Meetings that were recorded, played back at their times."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

import popsim
from popsim import Contacts, DataFile, OptionError, hookimpl

from ._graphs.arrows import warn_if_unordered
from ._graphs.dates import times_in
from ._graphs.edge_lists import EdgeListTable, Names, Role
from ._graphs.unpacking import text_of

__all__ = ["ContactList"]


class ContactList:
    """Agents meet as a file says, which has a time and two nodes in each row.

    This is the scheduler `contacts`. Each row is one interaction, and the file gives n. The run's time is
    that of the file, less `start`, in units of `time_unit`. Dates such as 2024-05-31 17:00 become seconds
    since the first. A file with two columns is played at n rows in each unit of time.

    Args:
        file: The file. It may be packed with gzip, bzip2, xz, zip or tar.
        time_unit: The length of one unit of the run's time, in the file's units. For seconds, 3600 gives
            hours.
        start: The time in the file at which the run starts, or "first" for that of the first contact. Earlier
            contacts are left out.
        repeat: The period, in the run's time, after which the recording comes again. With True, the first
            contact follows the last after the shortest pause between any two contacts.
        directed: Whether the source of a row is always the initiator.
        columns: What each column holds: "source", "target", "time" or "skip". A date and its time of day may
            be two columns "time". By default, popsim goes by the header, or takes the first or the third
            column for the time.
        header: Whether the first row is a header. By default, popsim tells by its contents.
        names: With "text", the file may mix numbers and words as its nodes. With "auto", a word among numbers
            is taken for a fault.

    Raises:
        OptionError: If `time_unit` is not above 0, or if the file cannot be read as contacts.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("office.csv").write_text("time,source,target\\n20,ann,bob\\n60,bob,cy\\n")
        >>> scheduler = {"use": "contacts", "file": "office.csv", "time_unit": 20}
        >>> model = popsim.load("epidemic", n=None, scheduler=scheduler, placement={"I": ["ann"]})
        >>> last = model.run(until="I == n")
        >>> last.time, sorted(last.names)
        (3.0, ['bob', 'cy'])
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
        self.file = file
        self.time_unit = time_unit
        self.start = start
        self.repeat = repeat
        self.directed = directed
        self.columns = columns
        self.header = header
        self.names = names
        self._contacts: Contacts | None = None
        self._size = 0
        self._doubts: list[str] = []  # The warnings about the file.

    @hookimpl
    def popsim_size(self) -> int:
        if self._contacts is None:
            try:
                doubts: list[str] = []
                self._read(EdgeListTable(text_of(self.file, doubts), self.header, doubts))
            except OptionError:
                raise
            except ValueError as error:
                raise OptionError("file", f"{self.file.name}: {error}") from None
        return self._size

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        self._setup = setup

    @hookimpl
    def popsim_ready(self, setup: "popsim.Setup") -> None:
        if self.directed:
            warn_if_unordered(setup)

    @hookimpl
    def popsim_schedule(self, n: int) -> Contacts | None:
        if self.popsim_size() != n:
            raise ValueError(f"the contacts are among {self._size:,} agents, but n is {n:,}; leave out n")
        for doubt in self._doubts:
            self._setup.warn(self, f"{self.file.name}: {doubt}")
        return self._contacts

    def _read(self, table: EdgeListTable) -> None:
        """Turn the file's rows into `Contacts`, and note what is doubtful about them."""
        if self.columns is None:
            table.check_the_headings()
        roles = table.roles(self.columns) or table.on_data_columns(_guessed_roles(table))
        if "weight" in roles and self.columns is not None:
            raise OptionError("columns", "a contact has no weight, as each row is one interaction")
        if "time" not in roles and self.columns is None and len(table.data_columns) > 2:
            raise table.ambiguity("[time, source, target]", "[source, target, skip]")
        ends, names = table.nodes(roles, self.names)
        times = times_in(table, roles, len(names))
        self._size = len(names)
        self._doubts = table.doubts
        is_loop = ends[:, 0] == ends[:, 1]
        if is_loop.any():
            self._doubts.append(f"rows in which an agent meets itself are left out; it has {is_loop.sum():,}")
        falls = np.diff(times) < 0
        if falls.any():
            self._doubts.append(
                f"the time falls in line {table.line_of(int(falls.argmax()) + 1)}, so "
                "the rows are sorted by time"
            )
        start = times.min() if self.start == "first" else self.start
        order = np.flatnonzero(~is_loop)[np.argsort(times[~is_loop], kind="stable")]
        if start > times.min():
            self._doubts.append(f"the {(times[order] < start).sum():,} contacts before `start` are left out")
            order = order[times[order] >= start]
        times = _shifted_and_scaled(times[order], start, self.time_unit)
        self._contacts = Contacts(
            ends[order], times, period=self._period(times), directed=self.directed, names=names
        )

    def _period(self, times: NDArray[np.float64]) -> float | None:
        """The period for `Contacts`. With `repeat: true`, the pause at the end is the shortest gap."""
        if self.repeat is False:
            return None
        if self.repeat is not True or not len(times):
            return self.repeat
        gaps = np.diff(np.unique(times))
        return float(np.ptp(times) + gaps.min()) if len(gaps) else float(times[0])


def _shifted_and_scaled(times: NDArray[np.float64], start: float, unit: float) -> NDArray[np.float64]:
    """The ascending times of the file as times of the run.

    In floating point, 1.1 - 1 is a little more than 0.1, and would come after an event at 0.1. So a time that
    is within rounding of a short decimal becomes that decimal.
    """
    exact = (times - start) / unit
    if not len(times) or (start == 0 and unit == 1) or not times[-1]:
        return exact
    slack = 2 * np.spacing(times[-1]) / unit
    decimals = int(-np.log10(slack)) - 3  # so few that a time is seldom that close to one by chance
    if decimals < 0:
        return exact
    rounded = np.round(exact, decimals)
    return np.maximum.accumulate(np.where(np.abs(rounded - exact) <= slack, rounded, exact))


def _guessed_roles(table: EdgeListTable) -> Sequence[Role]:
    """Guess what the data columns of a file without a header hold.

    SocioPatterns has the time first, and SNAP has it last. The time ascends, and the other two columns share
    their values.
    """
    width = len(table.data_columns)
    if width <= 2:
        return ["source", "target"]
    if table.structure and width == 4:
        return ["source", "target", "skip", "time"]  # This is KONECT's format.
    first, middle, last = (table.frame.iloc[:, column] for column in table.data_columns[:3])
    with_first, with_last = (each.isin(middle).mean() for each in (first, last))
    time = first if with_first < with_last else last
    if (
        abs(with_first - with_last) < 0.25
        or not time.is_monotonic_increasing
        or (time is last and width > 3)
        or (table.structure and table.kind_of_weights)  # KONECT's third column has weights.
    ):
        raise table.ambiguity("[time, source, target]", "[source, target, time]")
    return ["time", "source", "target"] if time is first else ["source", "target", "time"]
