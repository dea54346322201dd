"""What a worker does: tabulate a grid point once, and run trials of it."""

import json
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from popsim import _interrupts
from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.prepare import prepare
from popsim._config.code import unpack
from popsim._config.document import Document
from popsim._engines.population import Counts
from popsim._errors import EngineError, PopsimError, describe
from popsim._model.model import model_of, session_of
from popsim._simulation.simulation import Simulation
from popsim._sweeps import rows
from popsim._sweeps.short_trials import ShortTrials
from popsim._version import __version__

_LEARNED_VALUES = 1 << 16
_SHORT_TRIALS_AT_ONCE = 1024
_loading = threading.Lock()  # loading code changes sys.path
_kept = threading.local()  # plugins have state, so threads do not share them


class Recipe(NamedTuple):
    """All that a worker on another machine needs for a grid point."""

    identity: str
    version: str
    scenario: dict[str, Any]
    files: dict[str, bytes]
    modules: dict[str, str]
    history: bool  # whether a trial's row is to hold its records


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
        needs_model = _needs_model(self.blueprint)
        self._reads_records = needs_model or recipe.history or bool(self.blueprint.columns.outputs)
        self._short_trials = None if needs_model else ShortTrials(self.blueprint, self._reads_records)

    def _prepared(self, seed: int) -> Blueprint:
        with _loading:
            return prepare(
                Document(self._recipe.scenario, "scenario", "scenario", self.root, is_stored=True), seed
            )

    @property
    def is_worn(self) -> bool:
        slot = self.blueprint.space.open_slot
        return slot is not None and len(slot.values) > _LEARNED_VALUES

    def short_trials(self, seeds: list[int]) -> list[rows.Row | None]:
        """The rows of those that can be done many at a time, and None for the others."""
        found: list[rows.Row | None] = []
        short, blueprint = self._short_trials, self.blueprint
        with suppress(PopsimError):  # a column fails, and only some trials may be to blame
            while short and short.is_worthwhile and len(found) < len(seeds):
                codes, numbers = np.unique(short.start(), return_counts=True)
                start, courses = (
                    Counts(codes.astype(np.uint32), numbers),
                    short.courses(seeds[len(found) :][: short.at_once]),
                )
                found += [
                    each and rows.of_course(blueprint, each, start, self._recipe.history) for each in courses
                ]
        return found + [None] * (len(seeds) - len(found))

    def trial(self, seed: int) -> dict[str, Any]:
        """One trial after another may use the blueprint's own plugin objects."""
        blueprint = self._prepared(seed) if self.blueprint.is_single_use else self.blueprint
        if _needs_model(blueprint):
            simulation = session_of(model_of(blueprint, seed)).simulation
            simulation.run.snapshots.spacing = None
        else:
            simulation = Simulation(blueprint, seed, blueprint.plugins)
            simulation.run.recorder.may_skip = not self._reads_records
            simulation.start()
        simulation.advance(simulation.end_time, to_end=True)
        return rows.of_simulation(simulation, self._recipe.history)


def _needs_model(blueprint: Blueprint) -> bool:
    return bool(
        blueprint.scenario.run.until.needs_model
        or blueprint.calls_functions
        or blueprint.scheduling.is_adaptive
        or blueprint.plugins.hooks.places("measure", "restart", "steer", "report")
    )


def failure(message: str) -> str:
    return json.dumps({"ended": "error", "error": message})


def run_trials(recipe: Recipe, seeds: list[int]) -> Done:
    texts, failed, seconds = [], [], 0.0
    for first in range(0, len(seeds), _SHORT_TRIALS_AT_ONCE):
        some, workshop = seeds[first : first + _SHORT_TRIALS_AT_ONCE], _workshop_for(recipe)
        started = time.perf_counter()
        for seed, row in zip(some, workshop.short_trials(some), strict=True):
            text, has_failed = (json.dumps(row), False) if row else _run_trial(_workshop_for(recipe), seed)
            texts.append(text)
            failed.append(has_failed)
            _interrupts.raise_if_pending()
        seconds += time.perf_counter() - started
    return Done(texts, failed, seconds)


def _workshop_for(recipe: Recipe) -> _Workshop:
    workshop = getattr(_kept, "workshop", None)
    if workshop is None or workshop.identity != recipe.identity or workshop.is_worn:
        workshop = _kept.workshop = _Workshop(recipe)
    return workshop


def _run_trial(workshop: _Workshop, seed: int) -> tuple[str, bool]:
    """Its row as JSON, and whether it has failed."""
    try:
        return json.dumps(workshop.trial(seed)), False
    except (Exception, SystemExit) as error:
        message = str(error) if isinstance(error, PopsimError) else describe(error)
        return failure(message.replace(f"{workshop.root}{os.sep}", "")), True


def forget() -> None:
    """Free this thread's tables and files."""
    _kept.workshop = None
