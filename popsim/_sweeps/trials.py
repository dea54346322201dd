"""What a worker does: tabulate a grid point once, and run trials of it."""

import json
import os
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from popsim import _interrupts
from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.prepare import prepare
from popsim._config.code import unpack
from popsim._config.document import Document
from popsim._errors import EngineError, PopsimError, describe
from popsim._model.model import model_of, session_of
from popsim._results.convergence import convergence
from popsim._results.summary import findings, plain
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
        self.identity, self._recipe, self._folder = recipe.identity, recipe, unpack(recipe.files)
        self.root = Path(self._folder.name).resolve()
        self.blueprint = self._prepared(0)
        for name, digest in self.blueprint.loader.module_digests.items():
            if recipe.modules.get(name, digest) != digest:
                raise EngineError(f"a worker has another version of the module {name}")

    def _prepared(self, seed: int) -> Blueprint:
        with _loading:
            blueprint = prepare(Document(self._recipe.scenario, "scenario", "scenario", self.root), seed)
        has_outputs = any(name.startswith("output_") for name in blueprint.columns.names)
        if _needs_model(blueprint) or has_outputs or not blueprint.engine.kind.has_agents:
            return blueprint
        # Records change no run of explicit agents, so those that nobody reads can be left out.
        run = blueprint.scenario.run.model_copy(update={"record_every": 1e100, "records_per_decade": None})
        return replace(blueprint, scenario=blueprint.scenario.model_copy(update={"run": run}))

    @property
    def is_worn(self) -> bool:
        slot = self.blueprint.space.open_slot
        return slot is not None and len(slot.values) > _LEARNED_VALUES

    def trial(self, seed: int) -> dict[str, Any]:
        """One trial after another may use the blueprint's own plugin objects."""
        blueprint = self._prepared(seed) if self.blueprint.is_single_use else self.blueprint
        if _needs_model(blueprint):
            simulation = session_of(model_of(blueprint, seed)).simulation
            simulation.run.snapshots.spacing = None
        else:
            simulation = Simulation(blueprint, seed, blueprint.plugins)
            simulation.start()
        simulation.advance(simulation.horizon, to_end=True)
        return _row(simulation)


def _needs_model(blueprint: Blueprint) -> bool:
    return bool(
        blueprint.until_function or blueprint.plugins.hooks.places("measure", "restart", "steer", "report")
    )


def _row(simulation: Simulation) -> dict[str, Any]:
    last = simulation.run.tape.last
    record = last._replace(measures=plain(last.measures)).row(simulation.blueprint.columns.names)
    row = {f"record.{name}" if name in RESERVED else name: value for name, value in record.items()}
    row["ended"] = simulation.run.progress.ended
    for phase in [each for each in convergence(simulation) if each["winner_share"] is not None][-1:]:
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
