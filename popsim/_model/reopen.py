"""Opens the result folder of a run as a model again."""

from pathlib import Path

from popsim._config.document import Document
from popsim._errors import ScenarioError, warn
from popsim._model.model import Model, open_model, session_of
from popsim._results.checkpoint import checkpoint_file
from popsim._results.checkpoint.checkpoint_file import Checkpoint
from popsim._results.job import SCENARIO
from popsim._results.reading import is_solution


def reopen(folder: Path, check_originals: bool) -> tuple[Model, Checkpoint | None]:
    """Return the folder's model at its start, and its checkpoint if it has one.

    With `check_originals`, an unfinished run is also refused if the files from which its code was copied have
    changed.
    """
    if not (folder / SCENARIO).is_file():
        problem = f"it has no {SCENARIO}" if folder.is_dir() else "there is no such folder"
        raise ScenarioError(f"{folder} is not the result folder of a run: {problem}")
    if is_solution(folder):
        raise ScenarioError(
            f"{folder} holds an exact solution, and no run. Read its CSV files, draw it with `popsim plot`, "
            f"or give {folder / SCENARIO} to run or solve it"
        )
    checkpoint = None
    if (folder / checkpoint_file.NAME).exists():
        checkpoint = Checkpoint(folder)
        checkpoint.job.check_files(folder, check_originals and not checkpoint.job.finished)
    document = Document.open(folder / SCENARIO)
    if document.get("sweep") is not None:
        raise ScenarioError(f"{folder} holds a sweep; to go on with it, run the same sweep again")
    model = open_model(document, warnings=checkpoint.job.warnings if checkpoint else None)
    if checkpoint:
        run = session_of(model).run
        checkpoint.job.check_modules(run.blueprint.loader)
        # The saved scenario may name the engine, but the summary is to say why the first run chose it.
        run.current_engine.first = run.current_engine.first._replace(reason=checkpoint.job.engine_reason)
    return model, checkpoint


def model_at_last_moment(folder: Path) -> Model:
    """Open the folder's model where its run stopped, from the checkpoint or else by running it again."""
    model, checkpoint = reopen(folder, check_originals=False)
    session = session_of(model)
    if checkpoint is None:
        warn(f"{folder} has no checkpoint, so the run is repeated from its seed")
        model.run()
        return model
    checkpoint.restore(session.simulation)
    if model.interactions < checkpoint.interactions:
        warn(
            f"the checkpoint cannot hold a plugin's {checkpoint.unstorable}, "
            "so the run is repeated from its seed"
        )
        if checkpoint.job.finished:
            session.advance(session.simulation.end_time, to_end=True)
        else:
            session.advance(session.run.clock.after(checkpoint.interactions), to_end=True)
    model.running = not session.run.ending.has_come
    return model
