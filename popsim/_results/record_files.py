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
    def __init__(self, simulation: Simulation, folder: Path) -> None:
        self._history, self._written = simulation.run.history, 0
        self._tables = (
            _History(simulation, folder / "history.csv"),
            _States(simulation, folder / "states.csv"),
        )

    def catch_up(self) -> None:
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


class _Table:
    def __init__(self, simulation: Simulation, path: Path) -> None:
        self._simulation, self.path = simulation, path
        with files.naming(path):
            self._file = files.part_of(path).open("w", encoding="utf-8", newline="")

    def _write(self, rows: Iterable[Iterable[Any]]) -> None:
        csv.writer(self._file, lineterminator="\n").writerows(map(files.cell, row) for row in rows)

    def close(self) -> None:
        if not _interrupts.waited():
            self._file.flush()
            os.fsync(self._file.fileno())
        self._file.close()
        files.part_of(self.path).replace(self.path)

    def abandon(self) -> None:
        with suppress(OSError):
            self._file.close()
        files.part_of(self.path).unlink(missing_ok=True)


class _History(_Table):
    _measures: list[str] | None = None
    _shows_size = False

    def add(self, records: Sequence[Record]) -> None:
        columns = self._simulation.blueprint.columns
        names = (name for record in records for name in record.measures)
        measures = list(dict.fromkeys([*(self._measures or ()), *names]))
        shows_size = self._shows_size or any(columns.size.shows(record.n) for record in records)
        shows_size &= columns.size.name not in measures
        # A column that comes late needs a place in the rows before.
        if (measures, shows_size) != (self._measures, self._shows_size):
            self._measures, self._shows_size, records = (
                measures,
                shows_size,
                self._simulation.run.history.since(0),
            )
            self._file.seek(0)
            self._file.truncate()
            self._write(
                [
                    [
                        "time",
                        "interactions",
                        *[columns.size.name] * shows_size,
                        *columns.names,
                        *measures,
                        *columns.formulas.names,
                    ]
                ]
            )
        self._write(
            [
                r.moment.time,
                r.moment.interactions,
                *[r.n] * shows_size,
                *r.columns,
                *map(r.measures.get, measures),
                *self._formulas(r),
            ]
            for r in records
        )

    def _formulas(self, record: Record) -> Iterable[Any]:
        columns = self._simulation.blueprint.columns
        return map(record.row(columns).get, columns.formulas.names) if columns.formulas.names else ()


class _States(_Table):
    def __init__(self, simulation: Simulation, path: Path) -> None:
        super().__init__(simulation, path)
        self._fields: dict[int, str] = {}
        self._write([["time", *simulation.blueprint.space.names, "count"]])

    def add(self, records: Sequence[Record]) -> None:
        space, fields = self._simulation.blueprint.space, self._fields
        for record in records:
            counts = record.counts
            order = space.canonical_order(counts.codes)
            codes, numbers = (column[order].tolist() for column in counts)
            for code in set(codes).difference(fields):
                fields[code] = _line(space.state(code)._asdict().values())
            when = repr(record.moment.time)
            rows = [f"{when},{fields[code]},{count}\n" for code, count in zip(codes, numbers, strict=True)]
            self._file.write("".join(rows))


def _line(values: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(map(files.cell, values))
    return text.getvalue().removesuffix("\r\n")
