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

# All files that popsim may write. Earlier results are moved away in this order. The checkpoint and the
# scenario go first, so that a kill never leaves them beside another run's files.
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
_LEAST_GAP = 10  # the time between two checkpoints is at least so many times what the earlier one took


def files_of(job: Job, run: Run) -> list[str]:
    """The names of the files that this run will write."""
    names = [SCENARIO, "history.csv", "states.csv", "summary.json"]
    if job.checkpoint_every is not None:
        names.append(checkpoint_file.NAME)
    if job.plot:
        names.append("figure.png")
    if job.trace:
        names.append("trace.csv")
    return [*names, *_extra_tables(run)]


def _extra_tables(run: Run) -> dict[str, Callable[[Run], pd.DataFrame]]:
    """The files that only some scenarios get, each with the function that makes its table."""
    tables: dict[str, Callable[[Run], pd.DataFrame]] = {}
    if any(event.when or event.every for event in run.blueprint.scenario.events):
        tables["events.csv"] = event_frame
    if edges_of(run.who_meets):
        tables["final_states.csv"] = _final_states
    return tables


def _final_states(run: Run) -> pd.DataFrame:
    return agent_frame(run).rename_axis("node").reset_index(allow_duplicates=True)


def _write_extra_tables(run: Run, out: Path) -> None:
    for name, make in _extra_tables(run).items():
        table = make(run)
        files.write_csv(out / name, list(table), table.itertuples(index=False, name=None))


def begin(simulation: Simulation, out: Path, job: Job, saved: SavedScenario | None = None) -> Path | None:
    """Write the scenario, its code and a first checkpoint. Returns where any earlier results were moved.

    `saved` is for a scenario that was given from Python, and may hold objects.
    """
    blueprint = simulation.blueprint
    choice = simulation.run.current_engine.first
    code = saved.code if saved else blueprint.loader.files
    scenario = saved.text if saved else files.as_yaml(blueprint.written_out(simulation.run.seed, choice))
    earlier = folder.set_aside(out, RESULT_FILES, files_of(job, simulation.run), Ownership(out), code)
    folder.write_code(out, code)
    job.note_files(blueprint.loader, out, scenario.encode())
    job.files |= {name: sha256(source) for name, (_, source) in code.items()}
    job.settled_scenario = sha256(_with_engine(scenario, choice.name).encode())
    job.engine_reason = choice.reason
    job.warnings = list(blueprint.warnings)
    # The checkpoint comes first, so that a folder with a scenario always has the job's options too.
    if job.checkpoint_every is not None:
        checkpoint_file.save(out, job, simulation, None)
    files.write_text(out / SCENARIO, scenario)
    return earlier


def save(simulation: Simulation, out: Path) -> None:
    """Write a result folder for the run as it is now."""
    from popsim._results.figure import draw

    run = simulation.run
    blueprint = simulation.blueprint
    job = Job()
    saved = SavedScenario(blueprint.written_out(run.seed, run.current_engine.first), blueprint.loader)
    # These two call plugins, which may fail. So they come before any earlier results are moved.
    summary = summarize(simulation)
    figure = draw(simulation)
    with folder.locked(out), _interrupts.deferred():
        begin(simulation, out, job, saved)
        RecordFiles(simulation, out).close()
        _write_extra_tables(run, out)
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
    elif any(leg.awaited or not leg.to_end for leg in run.journal.legs[:-1]):
        warn(
            f"the path of a run without single agents depends on where you have paused it, so {SCENARIO} "
            "alone may give another run from the same distribution. The folder itself opens as this run"
        )


def _with_engine(scenario: str, name: str) -> str:
    """The text of a saved scenario with this engine in its last line, which is always the key `engine`."""
    return f"{scenario.rpartition('engine:')[0]}engine: {name}\n"


def _settle_the_engine(simulation: Simulation, out: Path, job: Job) -> None:
    """If one engine has done the whole run, have scenario.yaml name it.

    The file then repeats the run even under a later release, whose `auto` may choose otherwise.
    """
    run = simulation.run
    path = out / SCENARIO
    has_nothing_to_settle = job.settled_scenario in (None, job.files.get(SCENARIO))
    if run.current_engine.handovers or has_nothing_to_settle or not path.is_file():
        return
    text = path.read_bytes()
    if sha256(text) not in (job.files[SCENARIO], job.settled_scenario):
        return  # the user has edited the file
    settled = _with_engine(text.decode(), run.current_engine.first.name)
    files.write_text(path, settled)
    job.files[SCENARIO] = sha256(settled.encode())


def trace(simulation: Simulation, agents: list[int]) -> Tracker | None:
    """Follow these agents' interactions from the start, for trace.csv. None if there are no agents."""
    if not agents:
        return None
    tracker = Tracker(simulation.run, agents)
    simulation.run.listeners.append(tracker)
    simulation.start()  # once more, so that the tracker sees the events at time 0
    return tracker


class _CheckpointTimer:
    """Saves checkpoints as often as the job asks, but spends at most a tenth of the time on them."""

    def __init__(self, simulation: Simulation, out: Path, job: Job, tracker: Tracker | None) -> None:
        self._job = job
        self._save = partial(checkpoint_file.save, out, job, simulation, tracker)
        self._started = running_time() - job.seconds
        self._due = time.perf_counter() + (job.checkpoint_every or 0)

    def note_running_time(self) -> None:
        self._job.seconds = running_time() - self._started

    def save(self) -> None:
        if self._job.checkpoint_every is not None:
            with suppress(archive.Abandoned):  # resuming from the checkpoint before gives the same results
                self._save()

    def save_if_due(self) -> None:
        if self._job.checkpoint_every is None:
            return
        now = time.perf_counter()
        if now >= self._due:
            self.note_running_time()
            self.save()
            self._due = now + max(self._job.checkpoint_every, _LEAST_GAP * (time.perf_counter() - now))


def finish(
    simulation: Simulation, out: Path, job: Job, tracker: Tracker | None, on_progress: Callable[[], None]
) -> tuple[dict[str, Any], BaseException | None]:
    """Run to the scenario's end, and write the result files, even if the run is cut short.

    Returns the summary, and the error or Ctrl-C that cut the run short, if any.
    """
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
    """`finish`, without the handling of a file that cannot be written."""
    checkpoints = _CheckpointTimer(simulation, out, job, tracker)
    trouble: BaseException | None = None

    def progress() -> None:
        records.catch_up()
        checkpoints.save_if_due()
        on_progress()

    simulation.run.mode.on_progress = progress
    simulation.run.snapshots.spacing = None  # this run never goes back
    with _interrupts.deferred():
        try:
            simulation.advance(simulation.end_time, to_end=True)
        except (KeyboardInterrupt, PopsimError) as error:
            trouble = error
        checkpoints.note_running_time()
        simulation.run.mode.on_progress = None
        if _interrupts.is_at_rest(trouble):
            checkpoints.save()
        records.close()
        _write_extra_tables(simulation.run, out)
        if tracker:
            turns = tracker.turns()
            files.write_csv(out / "trace.csv", turns._header(), turns._rows())
        try:
            summary = summarize(simulation, job.seconds, report=trouble is None)
        except PopsimError as error:
            summary = summarize(simulation, job.seconds, report=False)
            trouble = error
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
        checkpoints.save()
    return summary, trouble
