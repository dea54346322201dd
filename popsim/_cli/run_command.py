"""`popsim run`, which is also plain `popsim SCENARIO`, and `popsim resume`."""

import re
import shlex
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click

from popsim._cli import common, sweep_command
from popsim._cli.common import FAILED, INTERRUPTED, note
from popsim._errors import EngineError, ScenarioError, warn

if TYPE_CHECKING:
    from popsim._inspection.life import Tracker
    from popsim._model.session import Session
    from popsim._results.job import Job
    from popsim._simulation.simulation import Simulation

_MOST_TRACED = 100_000


@click.command()
@common.scenario_argument
@common.out_option
@common.override_options
@common.json_option
@common.quiet_option
@common.plot_option
@click.option(
    "--trace", multiple=True, metavar="IDS", help="Write these agents' interactions to trace.csv: 7,10-19."
)
@click.option(
    "--checkpoint-every",
    type=click.FloatRange(0, 1e9),
    default=30.0,
    metavar="SECONDS",
    show_default=True,
    help="How often to save the run for `popsim resume`.",
)
@click.option("--no-checkpoint", is_flag=True, help="Save no checkpoint.")
@common.pool_options
def run(
    scenario: str,
    out: Path | None,
    seed: str | None,
    assignments: tuple[str, ...],
    as_json: bool,
    quiet: bool,
    no_plot: bool,
    trace: tuple[str, ...],
    checkpoint_every: float,
    no_checkpoint: bool,
    workers: int | None,
    scheduler: str | None,
) -> int:
    """Run a scenario and write its results."""
    document = common.open_document(scenario, seed, assignments)
    out = out or Path("results", document.name)
    if document.get("sweep") is not None:
        if trace:
            raise ScenarioError("--trace is for a single run, and this is a sweep; add --set sweep=null")
        return sweep_command.run_document(document, out, workers, scheduler, as_json, quiet, no_plot)
    if workers or scheduler:
        raise ScenarioError(
            f"--workers and --scheduler are for sweeps, and {document.label} has no `sweep` key"
        )

    from popsim._results.folder import locked

    with locked(out):  # first, since loading can take a while
        from popsim._model.model import open_model, session_of
        from popsim._results import run_folder as results
        from popsim._results.job import Job

        with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a plugin may print
            session = session_of(open_model(document, "--trace" if trace else None))
        simulation = session.simulation
        job = Job(not no_plot, _traced(session, ",".join(trace)), None if no_checkpoint else checkpoint_every)
        if earlier := results.begin(simulation, out, job):
            note(f"The earlier results in {out} are now in {earlier}")
        return _run_to_end(simulation, out, job, results.trace(simulation, job.trace), as_json, quiet)


def _traced(session: "Session", text: str) -> list[int]:
    has_labels, agents = session.run.nodes.labels, list[int]()
    for part in filter(None, map(str.strip, text.split(",") if has_labels else re.split(r"[,\s]", text))):
        try:
            agents += [session.checked_number(part)] if has_labels else _numbers_in(session, part)
        except (IndexError, EngineError) as error:
            raise ScenarioError(f"--trace: {error}") from None
        if len(agents) > _MOST_TRACED:
            raise ScenarioError(f"--trace: the limit is {_MOST_TRACED:,} agents")
    return agents


def _numbers_in(session: "Session", part: str) -> Sequence[int]:
    if not (match := re.fullmatch(r"(\d+)(?:-(\d+))?", part)) or int(match[1]) > int(match[2] or match[1]):
        raise ScenarioError(f"--trace: expected agents' numbers such as 7,10-19, not {part!r}")
    first, last, nodes = int(match[1]), int(match[2] or match[1]), session.run.nodes.numbers
    if nodes is not None and len(inside := nodes[(nodes >= first) & (nodes <= last)]):  # they may have gaps
        return inside.tolist()
    return range(first, session.checked_number(last, ever=True) + 1)[: _MOST_TRACED + 1]


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@common.json_option
@common.quiet_option
def resume(folder: Path, as_json: bool, quiet: bool) -> int:
    """Go on with a run that was interrupted or killed."""
    from popsim._results.folder import locked

    with locked(folder) if folder.is_dir() else nullcontext():
        return _resume(folder, as_json, quiet)


def _resume(folder: Path, as_json: bool, quiet: bool) -> int:
    from popsim._model.model import session_of
    from popsim._model.reopen import reopen
    from popsim._results import run_folder as results
    from popsim._results.folder import refuse_to_replace
    from popsim._results.job import Job
    from popsim._results.ownership import Ownership

    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        model, saved = reopen(folder, check_originals=True)
    simulation, job = session_of(model).simulation, saved.job if saved else Job()
    refuse_to_replace(
        folder, set(results.files_of(job, simulation.run)) - {"scenario.yaml"}, Ownership(folder)
    )
    tracker = results.trace(simulation, job.trace)
    if saved:
        saved.restore(simulation, tracker)
    else:
        job.note_files(simulation.blueprint.loader, folder, (folder / "scenario.yaml").read_bytes())
    if saved is None or saved.unstorable:
        reason = (
            f"the checkpoint cannot hold a plugin's {saved.unstorable}" if saved else "there is no checkpoint"
        )
        note(f"Note: {reason}, so the run is repeated from its beginning")
    elif not quiet:
        note("The run is complete already" if job.finished else f"Going on from time {model.time:.10g}")
    return _run_to_end(simulation, folder, job, tracker, as_json, quiet)


def _run_to_end(
    simulation: "Simulation", out: Path, job: "Job", tracker: "Tracker | None", as_json: bool, quiet: bool
) -> int:
    from popsim._progress import shown_by_command
    from popsim._results import files
    from popsim._results.run_folder import finish
    from popsim._results.summary import in_words
    from popsim._simulation.stopping.ending_warnings import of_an_ended_run

    blueprint = simulation.blueprint
    talk = not (quiet or as_json)
    if talk:
        names = " + ".join(entry.name for entry in blueprint.entries)
        size = blueprint.catalog.size
        states = f", {size:,} {'species' if blueprint.is_open else 'states'}" if size else ""
        click.echo(f"{names}: n = {blueprint.scenario.n:,}{states}, seed {simulation.run.seed}")
    total = blueprint.scenario.run.horizon if blueprint.scenario.run.ends_at_fixed_time else None
    with (
        shown_by_command("time", quiet) as update,
        redirect_stdout(sys.stderr if as_json else sys.stdout),
    ):
        summary, trouble = finish(
            simulation,
            out,
            job,
            tracker,
            on_progress=lambda: update(simulation.run.moment.time, total),
        )
    failed = [check for check in summary["checks"] if not check["passed"]]
    if as_json:
        click.echo(files.as_json(summary))
    elif talk:
        speed = summary["speed"]
        for line in in_words(summary, blueprint.scenario):
            click.echo(line)
        rate = speed["interactions_per_second"] / 1e6
        click.echo(
            f"{summary['interactions']:,} {'reactions' if blueprint.keeps_time else 'interactions'} in "
            f"{speed['seconds']:.2f} s ({rate:{',.0f' if rate >= 100 else '.3g'}} million a second) on the "
            f"{summary['engine']} engine: {summary['engine_reason']}."
        )
        click.echo(f"Results are in {out}")
    for message in of_an_ended_run(simulation.run):
        warn(message)
    for check in () if talk else failed:
        note(f"popsim: check {check['name']} failed: {check['text']}")
    if isinstance(trouble, KeyboardInterrupt):
        note(
            f"popsim: interrupted; the records so far are in {out}. To go on: popsim resume "
            f"{shlex.quote(str(out))}"
        )
        return INTERRUPTED
    if trouble:
        note(f"popsim: error: {trouble}")
    return FAILED if trouble or failed else 0
