"""What a worker does: tabulate a grid point once, and run trials of it."""

import json
import os
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple

from popsim import _interrupts
from popsim._config.document import Document
from popsim._errors import EngineError, PopsimError, describe
from popsim._model.model import Model
from popsim._results.convergence import convergence
from popsim._results.summary import findings, plain
from popsim._simulation.blueprint import Blueprint
from popsim._simulation.simulation import Simulation
from popsim._version import __version__

OUTCOMES = ("right_share", "majority_time", "convergence_time")
RESERVED = ("trial", "seed", "ended", "passed", "error", *OUTCOMES)
_LEARNED_VALUES = 1 << 16
_loading = threading.Lock()  # loading code changes sys.path
_kept = threading.local()  # plugins have state, so threads do not share them


class Recipe(NamedTuple):
    """All that a worker on another machine needs for a grid point."""

    identity: str
    version: str
    scenario: dict[str, Any]
    files: dict[str, bytes]
    modules: dict[str, str]


class Done(NamedTuple):
    rows: list[str]  # JSON, a row for each seed
    failed: list[bool]
    seconds: float


class _Workshop:
    def __init__(self, recipe: Recipe) -> None:
        if recipe.version != __version__:
            raise EngineError(f"a worker has popsim {__version__}, and the sweep needs {recipe.version}")
        self.identity, self._folder = recipe.identity, tempfile.TemporaryDirectory(prefix="popsim-")
        self.root = Path(self._folder.name).resolve()
        for name, source in recipe.files.items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_bytes(source)
        with _loading:
            self.blueprint = Blueprint(Document(recipe.scenario, "scenario", "scenario", self.root))
        for name, digest in self.blueprint.loader.module_digests.items():
            if recipe.modules.get(name, digest) != digest:
                raise EngineError(f"a worker has another version of the module {name}")
        hooks = self.blueprint.hooks
        self._needs_model = any(hooks[name] for name in ("measure", "restart", "steer", "report"))
        has_outputs = any(name.startswith("output_") for name in self.blueprint.columns.names)
        # Records change no run of explicit agents, so those that nobody reads can be left out.
        if not (self._needs_model or has_outputs or self.blueprint.engine == "counts"):
            run = self.blueprint.scenario.run.model_copy(
                update={"record_every": 1e100, "records_per_decade": None}
            )
            self.blueprint.scenario = self.blueprint.scenario.model_copy(update={"run": run})

    @property
    def is_worn(self) -> bool:
        slot = self.blueprint.space.open_slot
        return slot is not None and len(slot.values) > _LEARNED_VALUES

    def trial(self, seed: int) -> dict[str, Any]:
        if self._needs_model:
            simulation = Model(self.blueprint, seed)._simulation  # type: ignore[arg-type]
            simulation.timeline.spacing = None
        else:
            simulation = Simulation(self.blueprint, seed)
            simulation.start()
        simulation.advance(simulation.horizon, to_end=True)
        return _row(simulation)


def _row(simulation: Simulation) -> dict[str, Any]:
    last = simulation.tape.last
    record = last._replace(measures=plain(last.measures)).row(simulation.blueprint.columns.names)
    row = {f"record.{name}" if name in RESERVED else name: value for name, value in record.items()}
    row["ended"] = simulation.ended
    for phase in convergence(simulation)[-1:]:
        row |= dict(zip(OUTCOMES, (phase["right_share"], phase["majority_time"], phase["time"]), strict=True))
    for finding in findings(simulation):
        if finding.passed is not None:
            row["passed"] = row.get("passed", True) and bool(finding.passed)
        data = plain(finding.data).items()
        row |= {f"{finding.name}.{key}": value for key, value in data if not isinstance(value, list | dict)}
    return row


def failure(message: str) -> str:
    return json.dumps({"ended": "error", "error": message})


def run_trials(recipe: Recipe, seeds: list[int]) -> Done:
    rows, failed, seconds = [], [], 0.0
    for seed in seeds:
        workshop = getattr(_kept, "workshop", None)
        if workshop is None or workshop.identity != recipe.identity or workshop.is_worn:
            workshop = _kept.workshop = _Workshop(recipe)
        started = time.perf_counter()
        try:
            rows.append(json.dumps(workshop.trial(seed)))
            failed.append(False)
        except (Exception, SystemExit) as error:
            message = str(error) if isinstance(error, PopsimError) else describe(error)
            rows.append(failure(message.replace(f"{workshop.root}{os.sep}", "")))
            failed.append(True)
        seconds += time.perf_counter() - started
        _interrupts.raise_if_pending()
    return Done(rows, failed, seconds)


def forget() -> None:
    """Free this thread's tables and files."""
    _kept.workshop = None
