"""A result folder, opened as a model again."""

from pathlib import Path

from popsim._config.document import Document
from popsim._errors import ScenarioError
from popsim._model.model import Model
from popsim._results import checkpoint
from popsim._results.checkpoint import Checkpoint


def reopen(folder: Path, check_originals: bool) -> tuple[Model, Checkpoint | None]:
    """The model at its start, and the checkpoint if there is one."""
    if not (folder / checkpoint.SCENARIO).is_file():
        problem = f"it has no {checkpoint.SCENARIO}" if folder.is_dir() else "there is no such folder"
        raise ScenarioError(f"{folder} is not the result folder of a run: {problem}")
    saved = Checkpoint(folder) if (folder / checkpoint.NAME).exists() else None
    if saved:
        saved.job.check_files(folder, check_originals and not saved.job.finished)
    document = Document.open(folder / checkpoint.SCENARIO)
    if document.get("sweep") is not None:
        raise ScenarioError(f"{folder} holds a sweep; to go on with it, run the same sweep again")
    model = Model(document)  # type: ignore[arg-type]
    if saved:
        saved.job.check_modules(model._simulation)
        model._blueprint.engine_reason = saved.job.engine_reason
    return model, saved


def model_at_last_moment(folder: Path) -> Model:
    model, saved = reopen(folder, check_originals=False)
    simulation = model._simulation
    if saved is None:
        model.run()
        return model
    saved.restore(simulation)
    if simulation.moment.interactions < saved.interactions:
        model._advance(
            simulation.horizon if saved.job.finished else simulation.clock.after(saved.interactions),
            to_end=True,
        )
    model.running = not simulation.ended
    return model
