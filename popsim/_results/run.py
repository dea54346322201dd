"""Takes a run to its end, and fills its result folder."""

import csv
import io
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from popsim import _interrupts
from popsim._errors import PopsimError
from popsim._results import files, folder
from popsim._results.summary import summarize
from popsim._simulation.simulation import Simulation

RESULT_FILES = ("history.csv", "states.csv", "summary.json", "scenario.yaml", "figure.png")


def begin(simulation: Simulation, out: Path) -> Path | None:
    """Make the folder ready. Returns where its earlier results went, if it had any."""
    blueprint = simulation.blueprint
    folder.ensure_writable(out)
    earlier = folder.set_aside(out, [*RESULT_FILES, *blueprint.loader.files])
    folder.write_code(out, blueprint.loader.files)
    files.write_text(out / "scenario.yaml", files.as_yaml(blueprint.written_out(simulation.seed)))
    return earlier


class _StatesFile:
    """states.csv can be long, so it is written as the run goes and Ctrl-C need not wait for it."""

    def __init__(self, simulation: Simulation, path: Path) -> None:
        self._simulation, self._path = simulation, path
        self._written = 0
        self._fields: dict[int, str] = {}
        self._file = files.part_of(path).open("w", encoding="utf-8", newline="")
        self._file.write(_line(["time", *simulation.blueprint.space.names, "count"]) + "\n")

    def catch_up(self) -> None:
        space = self._simulation.blueprint.space
        for record in self._simulation.tape.since(self._written):
            order = space.canonical_order(record.counts.codes)
            codes, numbers = (column[order].tolist() for column in record.counts)
            for code in set(codes).difference(self._fields):
                self._fields[code] = _line(list(space.state(code)._asdict().values()))
            when, fields = repr(record.moment.time), self._fields
            rows = [f"{when},{fields[code]},{count}\n" for code, count in zip(codes, numbers, strict=True)]
            self._file.write("".join(rows))
            self._written += 1

    def close(self) -> None:
        self.catch_up()
        self._file.close()
        files.part_of(self._path).replace(self._path)


def _line(values: list[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(map(files.cell, values))
    return text.getvalue().removesuffix("\r\n")


def finish(
    simulation: Simulation, out: Path, *, plot: bool, on_progress: Callable[[], None]
) -> tuple[dict[str, Any], BaseException | None]:
    """The summary, and the error or Ctrl-C that cut the run short. The files are written either way."""
    states = _StatesFile(simulation, out / "states.csv")
    trouble: BaseException | None = None

    def progress() -> None:
        states.catch_up()
        on_progress()

    simulation.on_progress = progress
    started = time.perf_counter()
    with _interrupts.deferred():
        try:
            simulation.advance(simulation.horizon)
        except (KeyboardInterrupt, PopsimError) as error:
            trouble = error
        seconds = time.perf_counter() - started
        simulation.on_progress = None
        states.close()
        _write_history(simulation, out / "history.csv")
        try:
            summary = summarize(simulation, seconds, report=trouble is None)
        except PopsimError as error:
            summary, trouble = summarize(simulation, seconds, report=False), error
        if isinstance(trouble, PopsimError):
            summary["error"] = str(trouble)
        files.write_text(out / "summary.json", files.as_json(summary) + "\n")
    if plot and trouble is None:
        try:
            _write_figure(simulation, out / "figure.png")
        except PopsimError as error:
            trouble = error
    return summary, trouble


def _write_history(simulation: Simulation, path: Path) -> None:
    records = simulation.tape.since(0)
    measures = list(dict.fromkeys(name for record in records for name in record.measures))
    rows = (
        [r.moment.time, r.moment.interactions, *r.columns, *map(r.measures.get, measures)] for r in records
    )
    files.write_csv(path, ["time", "interactions", *simulation.blueprint.columns.names, *measures], rows)


def _write_figure(simulation: Simulation, path: Path) -> None:
    from popsim._results.figure import draw

    with files.atomic(path, binary=True) as file:
        draw(simulation).savefig(file, format="png", dpi=200)
