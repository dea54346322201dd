"""A result folder, opened as a model again."""

from pathlib import Path

from popsim._config.document import Document
from popsim._errors import ScenarioError, warn
from popsim._model.model import Model, open_model, session_of
from popsim._results.checkpoint import checkpoint_file
from popsim._results.checkpoint.checkpoint_file import Checkpoint
from popsim._results.job import SCENARIO
from popsim._results.reading import is_solution


def reopen(folder: Path, check_originals: bool) -> tuple[Model, Checkpoint | None]:
    """The model at its start, and the checkpoint if there is one."""
    if not (folder / SCENARIO).is_file():
        problem = f"it has no {SCENARIO}" if folder.is_dir() else "there is no such folder"
        raise ScenarioError(f"{folder} is not the result folder of a run: {problem}")
    if is_solution(folder):
        raise ScenarioError(
            f"{folder} holds an exact solution, and no run. Read its CSV files, draw it with `popsim plot`, "
            f"or give {folder / SCENARIO} to run or solve it"
        )
    saved = Checkpoint(folder) if (folder / checkpoint_file.NAME).exists() else None
    if saved:
        saved.job.check_files(folder, check_originals and not saved.job.finished)
    document = Document.open(folder / SCENARIO)
    if document.get("sweep") is not None:
        raise ScenarioError(f"{folder} holds a sweep; to go on with it, run the same sweep again")
    model = open_model(document)
    if saved:
        run = session_of(model).run
        saved.job.check_modules(run.blueprint.loader)
        run.current_engine.first = run.current_engine.first._replace(reason=saved.job.engine_reason)
    return model, saved


def model_at_last_moment(folder: Path) -> Model:
    model, saved = reopen(folder, check_originals=False)
    session = session_of(model)
    simulation = session.simulation
    if saved is None:
        warn(f"{folder} has no checkpoint, so the run is repeated from its seed")
        model.run()
        return model
    saved.restore(simulation)
    if model.interactions < saved.interactions:
        warn(
            f"the checkpoint cannot hold a plugin's {saved.unstorable}, so the run is repeated from its seed"
        )
        session.advance(
            simulation.end_time if saved.job.finished else session.run.clock.after(saved.interactions),
            to_end=True,
        )
    model.running = not session.run.ending.has_come
    return model
