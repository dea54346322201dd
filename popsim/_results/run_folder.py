"""Takes a run to its end, and fills its result folder."""

import shlex
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from popsim import _interrupts
from popsim._config.modules import sha256
from popsim._errors import PopsimError, warn
from popsim._inspection.life import Tracker
from popsim._jit.compiling import running_time
from popsim._results import files, folder, pictures
from popsim._results.checkpoint import archive, checkpoint_file
from popsim._results.frames import agent_frame, event_frame
from popsim._results.job import SCENARIO, Job
from popsim._results.ownership import Ownership
from popsim._results.portable import SavedScenario
from popsim._results.record_files import RecordFiles
from popsim._results.summary import summarize
from popsim._schedulers.schedules import edges_of
from popsim._simulation.run import Run
from popsim._simulation.simulation import Simulation

# The first two go first, so that a kill never leaves them beside another run's files.
RESULT_FILES = (
    checkpoint_file.NAME,
    "scenario.yaml",
    "history.csv",
    "states.csv",
    "summary.json",
    "figure.png",
    "trace.csv",
    "endings.csv",
    "events.csv",
    "final_states.csv",
    "trials.csv",
    "summary.csv",
)
_REST = 10  # between two checkpoints, in units of the time that the first took


def files_of(job: Job, run: Run) -> list[str]:
    """Those that it will write."""
    optional = {
        checkpoint_file.NAME: job.checkpoint_every is not None,
        "figure.png": job.plot,
        "trace.csv": job.trace,
    }
    return [
        SCENARIO,
        "history.csv",
        "states.csv",
        "summary.json",
        *(name for name in optional if optional[name]),
        *_further_tables(run),
    ]


def _further_tables(run: Run) -> dict[str, Callable[[Run], pd.DataFrame]]:
    has_open_times = any(event.when or event.every for event in run.blueprint.scenario.events)
    tables = {"events.csv": event_frame} if has_open_times else {}
    return tables | ({"final_states.csv": _final_states} if edges_of(run.who_meets) else {})


def _final_states(run: Run) -> pd.DataFrame:
    return agent_frame(run).rename_axis("node").reset_index(allow_duplicates=True)


def _write_further_tables(run: Run, out: Path) -> None:
    for name, make in _further_tables(run).items():
        table = make(run)
        files.write_csv(out / name, list(table), table.itertuples(index=False, name=None))


def begin(simulation: Simulation, out: Path, job: Job, saved: SavedScenario | None = None) -> Path | None:
    """Make the folder ready. Returns where its earlier results went, if it had any."""
    blueprint, choice = simulation.blueprint, simulation.run.current_engine.first
    code = saved.code if saved else blueprint.loader.files
    scenario = saved.text if saved else files.as_yaml(blueprint.written_out(simulation.run.seed, choice))
    earlier = folder.set_aside(out, RESULT_FILES, files_of(job, simulation.run), Ownership(out), code)
    folder.write_code(out, code)
    job.note_files(blueprint.loader, out, scenario.encode())
    job.files |= {name: sha256(source) for name, (_, source) in code.items()}
    job.settled_scenario = sha256(_with_engine(scenario, choice.name).encode())
    job.engine_reason = choice.reason
    if job.checkpoint_every is not None:  # first, so that a folder with a scenario has the options too
        checkpoint_file.save(out, job, simulation, None)
    files.write_text(out / SCENARIO, scenario)
    return earlier


def save(simulation: Simulation, out: Path) -> None:
    """The files of the run as it is now."""
    from popsim._results.figure import draw

    run, blueprint, job = simulation.run, simulation.blueprint, Job()
    saved = SavedScenario(blueprint.written_out(run.seed, run.current_engine.first), blueprint.loader)
    summary, figure = summarize(simulation), draw(simulation)  # a plugin may fail, and then nothing is moved
    with folder.locked(out), _interrupts.deferred():
        begin(simulation, out, job, saved)
        RecordFiles(simulation, out).close()
        _write_further_tables(run, out)
        files.write_text(out / "summary.json", files.as_json(summary) + "\n")
        pictures.write(out / "figure.png", figure)
        if run.ending.has_come:
            _settle_the_engine(simulation, out, job)
            job.finished = True
            checkpoint_file.save(out, job, simulation, None)
    if saved.unsaved:
        warn(f"{saved.warning}. `popsim plot` can draw it all the same")
    elif run.journal.edits or run.journal.meetings:
        checkpoint = out / checkpoint_file.NAME
        warn(f"your changes to the run are in {checkpoint}, so {SCENARIO} alone does not repeat it")


def _with_engine(scenario: str, name: str) -> str:
    """The key is on the last line."""
    return f"{scenario.rpartition('engine:')[0]}engine: {name}\n"


def _settle_the_engine(simulation: Simulation, out: Path, job: Job) -> None:
    """If one engine has done the whole run, have the scenario name it.

    `auto` may choose otherwise one day.
    """
    run = simulation.run
    path = out / SCENARIO
    if (
        run.current_engine.handovers
        or job.settled_scenario in (None, job.files.get(SCENARIO))
        or not path.is_file()
    ):
        return
    if sha256(text := path.read_bytes()) in (job.files[SCENARIO], job.settled_scenario):  # or it was edited
        files.write_text(path, settled := _with_engine(text.decode(), run.current_engine.first.name))
        job.files[SCENARIO] = sha256(settled.encode())


def trace(simulation: Simulation, agents: list[int]) -> Tracker | None:
    if not agents:
        return None
    simulation.run.listeners.append(tracker := Tracker(simulation.run, agents))
    simulation.start()  # again, for it to see the events at time 0
    return tracker


class _Saver:
    """Saves when it is time, but never for more than a tenth of the time."""

    def __init__(self, simulation: Simulation, out: Path, job: Job, tracker: Tracker | None) -> None:
        self._job, self._save = job, partial(checkpoint_file.save, out, job, simulation, tracker)
        self._started = running_time() - job.seconds
        self._due = time.perf_counter() + (job.checkpoint_every or 0)

    def stop_the_clock(self) -> None:
        self._job.seconds = running_time() - self._started

    def save(self) -> None:
        if self._job.checkpoint_every is not None:
            with suppress(archive.Abandoned):  # the checkpoint before leads to the same files
                self._save()

    def save_if_due(self) -> None:
        if self._job.checkpoint_every is not None and (now := time.perf_counter()) >= self._due:
            self.stop_the_clock()
            self.save()
            self._due = now + max(self._job.checkpoint_every, _REST * (time.perf_counter() - now))


def finish(
    simulation: Simulation, out: Path, job: Job, tracker: Tracker | None, on_progress: Callable[[], None]
) -> tuple[dict[str, Any], BaseException | None]:
    """The summary, and the error or Ctrl-C that cut the run short. The files are written either way."""
    records = RecordFiles(simulation, out)
    try:
        return _finish(simulation, out, job, tracker, records, on_progress)
    except files.CannotWrite as error:
        records.abandon()
        raise files.CannotWrite(
            f"{error}. Once it can be written, go on with: popsim resume {shlex.quote(str(out))}"
        ) from error


def _finish(
    simulation: Simulation,
    out: Path,
    job: Job,
    tracker: Tracker | None,
    records: RecordFiles,
    on_progress: Callable[[], None],
) -> tuple[dict[str, Any], BaseException | None]:
    saver = _Saver(simulation, out, job, tracker)
    trouble: BaseException | None = None

    def progress() -> None:
        records.catch_up()
        saver.save_if_due()
        on_progress()

    simulation.run.mode.on_progress = progress
    simulation.run.snapshots.spacing = None
    with _interrupts.deferred():
        try:
            simulation.advance(simulation.end_time, to_end=True)
        except (KeyboardInterrupt, PopsimError) as error:
            trouble = error
        saver.stop_the_clock()
        simulation.run.mode.on_progress = None
        if _interrupts.is_at_rest(trouble):
            saver.save()
        records.close()
        _write_further_tables(simulation.run, out)
        if tracker:
            turns = tracker.turns()
            files.write_csv(out / "trace.csv", turns._header(), turns._rows())
        try:
            summary = summarize(simulation, job.seconds, report=trouble is None)
        except PopsimError as error:
            summary, trouble = summarize(simulation, job.seconds, report=False), error
        if isinstance(trouble, PopsimError):
            summary["error"] = str(trouble)
        files.write_text(out / "summary.json", files.as_json(summary) + "\n")
    if job.plot and trouble is None:
        from popsim._results.figure import draw

        try:
            pictures.write(out / "figure.png", draw(simulation))
        except PopsimError as error:
            trouble = error
    if trouble is None:
        _settle_the_engine(simulation, out, job)
        job.finished = True
        saver.save()
    return summary, trouble
