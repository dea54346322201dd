"""Takes a sweep to its end, and fills its result folder."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from popsim import _interrupts, _progress
from popsim._config.document import Document, Source
from popsim._config.modules import sha256
from popsim._config.plugin_entries import names_a_plugin
from popsim._errors import PopsimError, warn
from popsim._expressions.binding import CLOCK_NAMES
from popsim._results import files, folder, pictures
from popsim._results.job import SCENARIO
from popsim._results.ownership import Ownership
from popsim._results.portable import SavedScenario
from popsim._results.reading import read_sweep, read_table, with_texts_unguarded
from popsim._results.run_folder import RESULT_FILES
from popsim._simulation.simulation import fresh_seed
from popsim._sweeps import rows, store
from popsim._sweeps.dispatch import Dispatcher
from popsim._sweeps.plan import SweepPlan
from popsim._sweeps.pools import Pool, pool_for
from popsim._sweeps.rows import VERDICTS
from popsim._sweeps.trial_tables import SweepTables

# The temporary folder of each interrupted sweep that had no `out`, by the identities of its grid points.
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
    """Run a scenario many times with different seeds, at each point of a grid of its keys.

    A trial's seed comes from the scenario's seed, the grid point and the trial's number, so the results do
    not depend on the workers. The arguments from `trials` to `history` replace the keys under `sweep` in the
    scenario, and by default those keys hold.

    Args:
        scenario: The path of a scenario file, the name of a shipped scenario, or a mapping with a scenario's
            keys.
        trials: The number of trials at each grid point. If the scenario gives none, it is 1.
        grid: A list of values for each key that is to vary. Keys are written as for `--set`.
        plot: The column whose mean the summary and the figure show, or a condition whose share of the trials
            they show.
        against: The key of the grid for the figure's horizontal axis.
        history: Whether to keep the trials' records, and write their means to history.csv.
        out: A folder for the result files. Trials that it holds already are not run again. By default, no
            files are left.
        workers: The number of local processes. By default, there is one for each core. With 1, the trials run
            in this process.
        scheduler: The address of a Dask scheduler, on whose workers the trials are to run. A value that names
            a plugin or a graph replaces the scenario's key `scheduler` instead.
        client: A Dask client, in place of an address.
        progress: Whether to show how many trials are done. By default, that shows in a terminal or a notebook
            once the sweep has taken a second.
        **overrides: Values that replace other keys of the scenario, as for `load`.

    Returns:
        A row for each trial, as in trials.csv. It has the grid's values, `trial`, `seed`, the last record,
            any verdict, and `ended`. A trial that fails does not stop the sweep, and has its message in
            `error`. To repeat a trial, give `out`, and pass its row to `popsim.load(out).model`.

    Raises:
        ScenarioError: If the scenario is wrong at any grid point, if `workers` is given together with Dask,
            or if `out` cannot be used.
        KeyboardInterrupt: After Ctrl-C. The finished trials are kept, and the same call goes on from them.

    Warns:
        ScenarioWarning: If trials have failed, have failed a check, or have not reached their goal.

    Examples:
        >>> trials = popsim.sweep("leader_election", trials=3, grid={"n": [10, 20]}, workers=1)
        >>> trials["n"].tolist(), trials["L"].tolist()
        ([10, 10, 10, 20, 20, 20], [1, 1, 1, 1, 1, 1])
    """
    if names_a_plugin(scheduler):
        overrides["scheduler"] = scheduler
        scheduler = None
    given = {"trials": trials, "grid": grid, "plot": plot, "against": against, "history": history}
    overrides |= {f"sweep.{key}": value for key, value in given.items() if value is not None}
    plan = SweepPlan(Document.open(scenario).with_values(overrides))
    identity = tuple(sorted(point.recipe.identity for point in plan.points))
    result_folder = Path(out or _interrupted.pop(identity, None) or tempfile.mkdtemp(prefix="popsim-sweep-"))
    try:
        with (
            folder.locked(result_folder),
            pool_for(workers, scheduler if client is None else client) as pool,
            _progress.shown("trials", progress) as report,
        ):
            summary, trouble = run_sweep(
                plan,
                result_folder,
                pool,
                plot=bool(out),
                is_kept=bool(out),
                on_progress=report or _ignore_progress,
            )
        if isinstance(trouble, KeyboardInterrupt):
            if not out:
                _interrupted[identity] = result_folder
            trouble.add_note(
                f"popsim has kept the {summary['trials']:,} trials that are finished. The same call goes on "
                f"from them, and popsim.load({str(result_folder)!r}).trials has their rows."
            )
        if trouble:
            raise trouble
        for message in failures_in_words(summary, "the trials"):
            warn(message)
        return read_trials(result_folder)
    finally:
        if not out and result_folder not in _interrupted.values():
            shutil.rmtree(result_folder, ignore_errors=True)


def _ignore_progress(finished: int, total: int) -> None:
    pass


def failures_in_words(summary: Mapping[str, Any], table: str) -> list[str]:
    """Messages about the trials that have failed, or have failed a check. `table` says where the rows are."""
    messages = []
    if summary["failed"]:
        first = next(point["first_error"] for point in summary["points"] if point["failed"])
        messages.append(
            f"{summary['failed']:,} of {summary['trials']:,} trials failed, and the means and shares leave "
            f"them out; see `error` in {table}. The first: {first}"
        )
    if summary["checks_failed"]:
        messages.append(f"a check failed in {summary['checks_failed']:,} trials; see `passed` in {table}")
    return messages


def read_trials(out: Path) -> pd.DataFrame:
    """The rows of trials.csv in this result folder."""
    trials = read_table(out / "trials.csv")
    # Outputs such as 0 and 1 are read as numbers, but one such as 007 or true would lose its name that way.
    verdicts = [
        name for name in VERDICTS if name in trials and not pd.api.types.is_string_dtype(trials[name])
    ]
    if verdicts:
        written = read_table(out / "trials.csv", usecols=verdicts, dtype=str)
        for name in verdicts:
            if not written[name].dropna().str.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?").all():
                trials[name] = written[name]
    return with_texts_unguarded(trials)


def run_sweep(
    plan: SweepPlan,
    out: Path,
    pool: Pool,
    *,
    plot: bool,
    is_kept: bool = True,
    on_progress: Callable[[int, int], None] = _ignore_progress,
    remark: Callable[[str], None] = lambda text: None,
) -> tuple[dict[str, Any], BaseException | None]:
    """Run the missing trials, and write the result files to the folder `out`, which the caller has locked.

    It returns the summary, and the error or Ctrl-C that cut the sweep short, if any. The files are written
    either way. `is_kept` is false for a temporary folder, from which no one will repeat the sweep.
    """
    folder.ensure_writable(out)
    wanted = [SCENARIO, "trials.csv", "summary.csv", "summary.json"]
    if plot:
        wanted.append("figure.png")
    if plan.settings.history:
        wanted.append("history.csv")
    ownership = Ownership(out)
    folder.refuse_to_replace(out, wanted, ownership)
    trouble: BaseException | None = None
    with store.opened(out) as kept:
        if plan.seed is None:
            plan.seed = kept.note("seed", fresh_seed())
        saved = plan.saved()
        scenario_ids = _begin(plan, saved, out, ownership, kept, remark)
        early_warnings = list(plan.warnings)
        damaged = _drop_damaged_trials(plan, kept, scenario_ids)
        if damaged:
            early_warnings.append(
                f"{out / store.NAME} is damaged in {damaged:,} of its trials, which are run again"
            )
        if is_kept and saved.unsaved:
            early_warnings.append(saved.warning)
        for message in early_warnings:
            warn(message)
        dispatcher = Dispatcher(plan, kept, scenario_ids, pool)
        started = time.perf_counter()
        try:
            with _interrupts.deferred():
                dispatcher.run(on_progress)
        except (KeyboardInterrupt, PopsimError) as error:
            trouble = error
        speed = {"seconds": time.perf_counter() - started, "reused": dispatcher.reused}
        tables = SweepTables(plan, kept, scenario_ids)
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


def _drop_damaged_trials(plan: SweepPlan, kept: store.Store, scenario_ids: list[int]) -> int:
    """Remove this sweep's damaged trials from the store, so that they count as missing. Returns how many."""
    damaged = 0
    for point, scenario_id in zip(plan.points, scenario_ids, strict=True):
        # Measured columns may come and go, but every row has the clock, the counts and any planned size.
        always = {*CLOCK_NAMES, *point.run_columns.counted, point.size_column}
        needed = [
            stored for name, stored in zip(point.columns, point.stored_columns, strict=True) if name in always
        ]
        is_intact = partial(rows.is_intact, numeric=needed, with_history=plan.settings.history)
        damaged += kept.drop_damaged(scenario_id, plan.settings.trials, is_intact)
    return damaged


def _begin(
    plan: SweepPlan,
    saved: SavedScenario,
    out: Path,
    ownership: Ownership,
    kept: store.Store,
    remark: Callable[[str], None],
) -> list[int]:
    """Prepare the folder for this sweep, and return the number under which each grid point is stored.

    The earlier result files are set aside, unless this sweep includes all of their trials.
    """
    if stored := kept.identities():
        plan.go_on_with_stored_engines(stored)
    scenario_ids = kept.scenario_ids(list(map(plan.stored_identity, plan.points)))
    last = kept.note("last")  # What the previous sweep in this folder noted about itself.
    scenario = out / SCENARIO
    is_ours = last and scenario.is_file() and last["scenario"] == sha256(scenario.read_bytes())
    if is_ours and set(last["shelves"]) <= set(scenario_ids) and last["trials"] <= plan.settings.trials:
        folder.refuse_to_replace(out, folder.outdated_code(out, saved.code), ownership)
        if ownership("figure.png"):  # The old figure would not show the new trials.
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
            "shelves": scenario_ids,
            "trials": plan.settings.trials,
            "scenario": sha256(text.encode()),
        },
    )
    return scenario_ids
