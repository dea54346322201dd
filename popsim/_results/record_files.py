"""history.csv and states.csv. They can be long, so they grow with the run, and Ctrl-C need not wait."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from popsim import _interrupts
from popsim._results import files
from popsim._simulation.recording.record import Record
from popsim._simulation.simulation import Simulation


class RecordFiles:
    """Writes a run's records to both files. These get their real names only on `close`."""

    def __init__(self, simulation: Simulation, folder: Path) -> None:
        self._history = simulation.run.history
        self._written = 0  # how many records are in the files
        self._tables = (
            _HistoryFile(simulation, folder / "history.csv"),
            _StatesFile(simulation, folder / "states.csv"),
        )

    def catch_up(self) -> None:
        """Write the records that the run has taken since the last call."""
        if records := self._history.since(self._written):
            for table in self._tables:
                with files.naming(table.path):
                    table.add(records)
            self._written += len(records)

    def close(self) -> None:
        self.catch_up()
        for table in self._tables:
            with files.naming(table.path):
                table.close()

    def abandon(self) -> None:
        """Give back the space that the unfinished files take."""
        for table in self._tables:
            table.abandon()


class _GrowingFile:
    """A CSV file that is written under a hidden name until it is closed."""

    def __init__(self, simulation: Simulation, path: Path) -> None:
        self._simulation = simulation
        self.path = path
        with files.naming(path):
            self._file = files.part_of(path).open("w", encoding="utf-8", newline="")

    def _write(self, rows: Iterable[Iterable[Any]]) -> None:
        csv.writer(self._file, lineterminator="\n").writerows(map(files.cell, row) for row in rows)

    def close(self) -> None:
        if not _interrupts.waited():  # after Ctrl-C, there is no time to wait for the disk
            self._file.flush()
            os.fsync(self._file.fileno())
        self._file.close()
        files.part_of(self.path).replace(self.path)

    def abandon(self) -> None:
        with suppress(OSError):
            self._file.close()
        files.part_of(self.path).unlink(missing_ok=True)


class _HistoryFile(_GrowingFile):
    """history.csv, with a row for each record."""

    _measures: list[str] | None = None  # the header's columns of `popsim_measure`; None before the header
    _shows_size = False  # whether the header has a column for the number of agents

    def add(self, records: Sequence[Record]) -> None:
        """Append these records, which are the run's latest."""
        size = self._simulation.blueprint.columns.size
        names = (name for record in records for name in record.measures)
        measures = list(dict.fromkeys([*(self._measures or ()), *names]))
        shows_size = self._shows_size or any(size.shows(record.n) for record in records)
        shows_size = shows_size and size.name not in measures
        if (measures, shows_size) != (self._measures, self._shows_size):
            # A new column needs a cell in the earlier rows too, so the file is written again.
            self._measures = measures
            self._shows_size = shows_size
            self._file.seek(0)
            self._file.truncate()
            self._write([self._header(measures)])
            records = self._simulation.run.history.since(0)
        self._write(self._row(record, measures) for record in records)

    def _header(self, measures: list[str]) -> list[str]:
        columns = self._simulation.blueprint.columns
        size = [columns.size.name] if self._shows_size else []
        return ["time", "interactions", *size, *columns.names, *measures, *columns.formulas.names]

    def _row(self, record: Record, measures: list[str]) -> list[Any]:
        columns = self._simulation.blueprint.columns
        row: list[Any] = [record.moment.time, record.moment.interactions]
        if self._shows_size:
            row.append(record.n)
        row += record.columns
        row += map(record.measures.get, measures)
        if columns.formulas.names:
            row += map(record.row(columns).get, columns.formulas.names)
        return row


class _StatesFile(_GrowingFile):
    """states.csv, with a row for each record and occupied state."""

    def __init__(self, simulation: Simulation, path: Path) -> None:
        super().__init__(simulation, path)
        self._fields: dict[int, str] = {}  # by a state's code, its fields as CSV text
        self._write([["time", *simulation.blueprint.space.names, "count"]])

    def add(self, records: Sequence[Record]) -> None:
        """Append these records, with the states of each in their canonical order."""
        space = self._simulation.blueprint.space
        fields = self._fields
        for record in records:
            counts = record.counts
            order = space.canonical_order(counts.codes)
            codes = counts.codes[order].tolist()
            numbers = counts.numbers[order].tolist()
            for code in set(codes).difference(fields):
                fields[code] = _csv_cells(space.state(code)._asdict().values())
            when = repr(record.moment.time)
            rows = [f"{when},{fields[code]},{count}\n" for code, count in zip(codes, numbers, strict=True)]
            self._file.write("".join(rows))


def _csv_cells(values: Iterable[Any]) -> str:
    """The values as a part of a line of CSV."""
    text = io.StringIO()
    csv.writer(text).writerow(map(files.cell, values))
    return text.getvalue().removesuffix("\r\n")
