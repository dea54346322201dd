"""Takes a sweep to its end, and fills its result folder."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from popsim import _interrupts, _progress
from popsim._config.document import Document, Source
from popsim._config.modules import sha256
from popsim._config.plugin_entries import names_a_plugin
from popsim._errors import PopsimError, warn
from popsim._results import files, folder, pictures
from popsim._results.job import SCENARIO
from popsim._results.ownership import Ownership
from popsim._results.portable import SavedScenario
from popsim._results.reading import read_sweep, read_table
from popsim._results.run_folder import RESULT_FILES
from popsim._simulation.simulation import fresh_seed
from popsim._sweeps import store
from popsim._sweeps.dispatch import Dispatcher
from popsim._sweeps.plan import SweepPlan
from popsim._sweeps.pools import Pool, pool_for
from popsim._sweeps.trial_tables import Tables

# The folders of interrupted sweeps that had no `out`.
_interrupted: dict[tuple[object, ...], Path] = {}


def sweep(
    scenario: Source,
    *,
    trials: int | None = None,
    grid: Mapping[str, Sequence[Any]] | None = None,
    plot: str | None = None,
    against: str | None = None,
    history: bool | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    client: Any = None,
    progress: bool | None = None,
    **overrides: Any,
) -> pd.DataFrame:
    """Run trials over a grid, and return the rows of trials.csv. A trial that fails has an `error` there.

    The first five keywords replace keys of `sweep`, and the overrides any others. With `out`, that folder
    gets the result files, and trials that it holds already are not run again. They run on `workers` local
    processes, by default one per core, or on Dask, given a `scheduler`'s address or a `client`.

    `progress` is as for `Model.run`. After an interrupt, the same call goes on from the finished trials.
    """
    if names_a_plugin(scheduler):
        overrides, scheduler = overrides | {"scheduler": scheduler}, None
    given = {"trials": trials, "grid": grid, "plot": plot, "against": against, "history": history}
    overrides |= {f"sweep.{key}": value for key, value in given.items() if value is not None}
    plan = SweepPlan(Document.open(scenario).with_values(overrides))
    identity = tuple(sorted(point.recipe.identity for point in plan.points))
    place = Path(out or _interrupted.pop(identity, None) or tempfile.mkdtemp(prefix="popsim-sweep-"))
    try:
        with (
            folder.locked(place),
            pool_for(workers, scheduler if client is None else client) as pool,
            _progress.shown("trials", progress) as report,
        ):
            summary, trouble = run_sweep(
                plan, place, pool, plot=bool(out), is_kept=bool(out), on_progress=report or _unheard
            )
        if isinstance(trouble, KeyboardInterrupt):
            if not out:
                _interrupted[identity] = place
            trouble.add_note(
                f"popsim has kept the {summary['trials']:,} trials that are finished. The same call goes on "
                f"from them, and popsim.load({str(place)!r}).trials has their rows."
            )
        if trouble:
            raise trouble
        return read_trials(place)
    finally:
        if not out and place not in _interrupted.values():
            shutil.rmtree(place, ignore_errors=True)


def _unheard(finished: int, total: int) -> None:
    pass


def read_trials(out: Path) -> pd.DataFrame:
    return read_table(out / "trials.csv")


def run_sweep(
    plan: SweepPlan,
    out: Path,
    pool: Pool,
    *,
    plot: bool,
    is_kept: bool = True,
    on_progress: Callable[[int, int], None] = _unheard,
    remark: Callable[[str], None] = lambda text: None,
) -> tuple[dict[str, Any], BaseException | None]:
    """The summary, and the error or Ctrl-C that cut the sweep short. The files are written either way.

    The caller has locked the folder. Unless it `is_kept`, no one will want to repeat the sweep from it.
    """
    folder.ensure_writable(out)
    wanted = [
        SCENARIO,
        "trials.csv",
        "summary.csv",
        "summary.json",
        *["figure.png"] * plot,
        *["history.csv"] * plan.settings.history,
    ]
    ownership = Ownership(out)
    folder.refuse_to_replace(out, wanted, ownership)
    trouble: BaseException | None = None
    with store.opened(out) as kept:
        if plan.seed is None:
            plan.seed = kept.note("seed", fresh_seed())
        saved = plan.saved()
        shelves = _begin(plan, saved, out, ownership, kept, remark)
        early_warnings = plan.warnings + [saved.warning] * bool(is_kept and saved.unsaved)
        for message in early_warnings:
            warn(message)
        dispatcher, started = Dispatcher(plan, kept, shelves, pool), time.perf_counter()
        try:
            with _interrupts.deferred():
                dispatcher.run(on_progress)
        except (KeyboardInterrupt, PopsimError) as error:
            trouble = error
        speed = {"seconds": time.perf_counter() - started, "reused": dispatcher.reused}
        tables = Tables(plan, kept, shelves)
        tables.write(out)
        summary = tables.summary() | speed | {"warnings": early_warnings + tables.warnings()}
        files.write_text(out / "summary.json", files.as_json(summary) + "\n")
        if plot and trouble is None:
            from popsim._figures.sheets import sweep_figure

            data = read_sweep(out)
            data.name = plan.document.title
            pictures.write(out / "figure.png", sweep_figure(data))
    for message in tables.warnings():
        warn(message)
    return summary, trouble


def _begin(
    plan: SweepPlan,
    saved: SavedScenario,
    out: Path,
    ownership: Ownership,
    kept: store.Store,
    remark: Callable[[str], None],
) -> list[int]:
    """Set the earlier files aside unless this sweep holds all that they do. Returns the shelves."""
    if stored := kept.identities():
        plan.go_on_with_stored_engines(stored)
    shelves = kept.shelves(list(map(plan.shelf_name, plan.points)))
    last, scenario = kept.note("last"), out / "scenario.yaml"
    is_ours = last and scenario.is_file() and last["scenario"] == sha256(scenario.read_bytes())
    if is_ours and set(last["shelves"]) <= set(shelves) and last["trials"] <= plan.settings.trials:
        folder.refuse_to_replace(out, folder.outdated_code(out, saved.code), ownership)
        if ownership("figure.png"):  # it would not show the new trials
            (out / "figure.png").unlink()
    elif earlier := folder.set_aside(out, RESULT_FILES, (), ownership, saved.code):
        remark(f"The earlier results in {out} are now in {earlier}")
    text = saved.text
    folder.write_code(out, saved.code)
    files.write_text(scenario, text)
    kept.set_note("seed", plan.seed)
    kept.set_note(
        "last",
        {
            "shelves": shelves,
            "trials": plan.settings.trials,
            "scenario": sha256(text.encode()),
        },
    )
    return shelves
