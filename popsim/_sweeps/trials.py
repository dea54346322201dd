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
from popsim._sweeps.fresh_start import PROCESS, BorrowedPlugins, ModuleSettings, adopt_settings
from popsim._sweeps.short_trials import ShortTrials, TrialRecords
from popsim._version import __version__

# An open field's values pile up from trial to trial. With more than so many, the grid point is prepared
# again.
_MOST_LEARNED_VALUES = 1 << 16
_SHORT_TRIALS_AT_ONCE = 1024
_loading = threading.Lock()  # loading code changes sys.path
_per_thread = threading.local()  # has each thread's `_PreparedPoint`, as threads cannot share plugins


class Recipe(NamedTuple):
    """All that a worker on another machine needs for a grid point."""

    identity: str  # a digest of all the rest
    version: str  # of popsim
    scenario: dict[str, Any]
    files: dict[str, bytes]  # the contents of the code and data files that the scenario names
    modules: dict[str, str]  # the digest of each module that it imports
    history: bool  # whether a trial's row is to hold its records
    settings: ModuleSettings  # the plain globals of the user's modules, as the sweep's own process has them
    process: str  # the `PROCESS` of the sweep


class Done(NamedTuple):
    """The results of one task, which has a trial for each of some seeds."""

    rows: list[str]  # JSON, a row for each seed
    failed: list[bool]  # for each seed, whether its trial has raised an error
    seconds: float  # the time that the trials took


class _PreparedPoint:
    """A grid point on a worker: its files in a temporary folder, and its blueprint with the tables."""

    def __init__(self, recipe: Recipe) -> None:
        if recipe.version != __version__:
            raise EngineError(f"a worker has popsim {__version__}, and the sweep needs {recipe.version}")
        self.identity = recipe.identity
        self._recipe = recipe
        self._folder = unpack(recipe.files)  # it is removed once this object is gone
        self.root = Path(self._folder.name).resolve()
        self.settings = recipe.settings
        if recipe.process != PROCESS:
            adopt_settings(recipe.settings)
        self._borrowed: BorrowedPlugins | None = None
        try:
            self.blueprint = self._new_blueprint(0)
        except BaseException:
            self.release()
            raise
        for name, digest in self.blueprint.loader.module_digests.items():
            if recipe.modules.get(name, digest) != digest:
                raise EngineError(f"a worker has another version of the module {name}")
        needs_model = _needs_model(self.blueprint)
        # Whether a trial's row depends on other records than its last.
        self._reads_records = needs_model or recipe.history or bool(self.blueprint.columns.outputs)
        self._short_trials: ShortTrials | None = None  # None while trials are to be run singly
        if not needs_model:
            short_trials = ShortTrials(self.blueprint, self._reads_records)
            if short_trials.is_suitable:
                self._short_trials = short_trials

    def release(self) -> None:
        """Leave any plugin objects of the user's as they were before this point's trials."""
        if self._borrowed:
            self._borrowed.give_back()

    def _new_blueprint(self, seed: int) -> Blueprint:
        self.release()
        self._borrowed = BorrowedPlugins(self._recipe.scenario)
        with _loading:
            document = Document(self._recipe.scenario, "scenario", "scenario", self.root, is_stored=True)
            return prepare(document, seed)

    @property
    def has_too_many_states(self) -> bool:
        slot = self.blueprint.space.open_slot
        return slot is not None and len(slot.values) > _MOST_LEARNED_VALUES

    def short_trials(self, seeds: list[int]) -> list[rows.Row | None]:
        """The rows of the trials that can be run many at a time, and None for the others."""
        found: list[rows.Row | None] = []
        with_history = self._recipe.history
        # If a column's test fails, the remaining trials are run singly, as only some of them may be to blame.
        with suppress(PopsimError):
            while self._short_trials and len(found) < len(seeds):
                short = self._short_trials
                codes, numbers = np.unique(short.start(), return_counts=True)
                start = Counts(codes.astype(np.uint32), numbers)
                next_seeds = seeds[len(found) : len(found) + short.at_once]
                batch = short.run_together(next_seeds)
                found += [
                    rows.of_short_trial(self.blueprint, records, start, with_history) if records else None
                    for records in batch
                ]
                if _were_mostly_too_long(batch):  # Later trials had better be run singly from the start.
                    self._short_trials = None
        return found + [None] * (len(seeds) - len(found))

    def trial(self, seed: int) -> dict[str, Any]:
        """Run one trial, and return its row.

        Trials come one after another, so each may use the blueprint's own plugin objects.
        """
        blueprint = self._new_blueprint(seed) if self.blueprint.is_single_use else self.blueprint
        if _needs_model(blueprint):
            simulation = session_of(model_of(blueprint, seed)).simulation
            simulation.run.snapshots.spacing = None
        else:
            simulation = Simulation(blueprint, seed, blueprint.plugins)
            simulation.run.recorder.may_skip = not self._reads_records
            simulation.start()
        simulation.advance(simulation.end_time, to_end=True)
        return rows.of_simulation(simulation, self._recipe.history)


def _were_mostly_too_long(batch: list[TrialRecords | None]) -> bool:
    """Whether clearly more of these trials must be run again on their own than have ended.

    A lead of one is not enough, since a grid point's first batch is a single trial.
    """
    too_long = batch.count(None)
    ended = len(batch) - too_long
    return too_long > ended + 1


def _needs_model(blueprint: Blueprint) -> bool:
    """Whether a trial calls code that takes a `Model`, which is slow to make."""
    return bool(
        blueprint.scenario.run.until.needs_model
        or blueprint.calls_functions
        or blueprint.scheduling.is_adaptive
        or blueprint.plugins.hooks.plugins_with("measure", "restart", "steer", "report")
    )


def failure(message: str) -> str:
    """The stored row of a trial that has failed with this message."""
    return json.dumps({"ended": "error", "error": message})


def run_trials(recipe: Recipe, seeds: list[int]) -> Done:
    """Run a trial of a grid point for each seed. This is the task that a pool gives to a worker."""
    texts = []
    failed = []
    seconds = 0.0
    for first in range(0, len(seeds), _SHORT_TRIALS_AT_ONCE):
        batch = seeds[first : first + _SHORT_TRIALS_AT_ONCE]
        point = _prepared_point_for(recipe)
        started = time.perf_counter()
        for seed, row in zip(batch, point.short_trials(batch), strict=True):
            if row:
                text = json.dumps(row)
                has_failed = False
            else:
                text, has_failed = _run_trial(_prepared_point_for(recipe), seed)
            texts.append(text)
            failed.append(has_failed)
            _interrupts.raise_if_pending()
        seconds += time.perf_counter() - started
    return Done(texts, failed, seconds)


def _prepared_point_for(recipe: Recipe) -> _PreparedPoint:
    """This thread's prepared grid point, which is made anew unless the last one will do."""
    point = getattr(_per_thread, "point", None)
    is_other = point is None or (point.identity, point.settings) != (recipe.identity, recipe.settings)
    if point is None or is_other or point.has_too_many_states:
        forget()
        point = _per_thread.point = _PreparedPoint(recipe)
    return point


def _run_trial(point: _PreparedPoint, seed: int) -> tuple[str, bool]:
    """Run one trial. Returns its row as JSON, and whether it has failed."""
    try:
        return json.dumps(point.trial(seed)), False
    except (Exception, SystemExit) as error:
        message = str(error) if isinstance(error, PopsimError) else describe(error)
        return failure(message.replace(f"{point.root}{os.sep}", "")), True


def forget() -> None:
    """Free this thread's tables and files."""
    if point := getattr(_per_thread, "point", None):
        point.release()
    _per_thread.point = None
