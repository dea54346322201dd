"""`popsim run`, which is also plain `popsim SCENARIO`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click

from popsim._cli import common
from popsim._cli.common import FAILED, INTERRUPTED, note

if TYPE_CHECKING:
    from popsim._simulation.simulation import Simulation


@click.command()
@common.scenario_argument
@common.out_option
@common.override_options
@common.json_option
@common.quiet_option
@common.plot_option
def run(
    scenario: str,
    out: Path | None,
    seed: str | None,
    assignments: tuple[str, ...],
    as_json: bool,
    quiet: bool,
    no_plot: bool,
) -> int:
    """Run a scenario and write its results."""
    document = common.open_document(scenario, seed, assignments)
    out = out or Path("results", document.name)

    from popsim._model.model import Model
    from popsim._results.run import begin

    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a plugin may print
        simulation = Model(document)._simulation  # type: ignore[arg-type]
    if earlier := begin(simulation, out):
        note(f"The earlier results in {out} are now in {earlier}")
    for remark in simulation.blueprint.notes:
        note(f"Note: {remark}")
    return run_to_end(simulation, out, as_json, quiet, no_plot)


def run_to_end(simulation: "Simulation", out: Path, as_json: bool, quiet: bool, no_plot: bool) -> int:
    from popsim._results import files
    from popsim._results.run import finish
    from popsim._results.summary import in_words

    blueprint = simulation.blueprint
    talk = not (quiet or as_json)
    if talk:
        names = " + ".join(entry.name for entry in blueprint.entries)
        states = f", {blueprint.catalog.size:,} states" if blueprint.catalog.size else ""
        click.echo(f"{names}: n = {blueprint.scenario.n:,}{states}, seed {simulation.seed}")
    until = blueprint.scenario.run.until
    with common.progress_bar("time", quiet) as update, redirect_stdout(sys.stderr if as_json else sys.stdout):
        summary, trouble = finish(
            simulation,
            out,
            plot=not no_plot,
            on_progress=lambda: update(simulation.moment.time, None if isinstance(until, str) else until),
        )
    failed = [check for check in summary["checks"] if not check["passed"]]
    if as_json:
        click.echo(files.as_json(summary))
    elif talk:
        speed = summary["speed"]
        click.echo("\n".join(in_words(summary)))
        click.echo(
            f"{summary['interactions']:,} interactions in {speed['seconds']:.2f} s "
            f"({speed['interactions_per_second'] / 1e6:,.1f} million a second) "
            f"on the {summary['engine']} engine: {summary['engine_reason']}."
        )
        click.echo(f"Results are in {out}")
    for check in () if talk else failed:
        note(f"popsim: check {check['name']} failed: {check['text']}")
    if isinstance(trouble, KeyboardInterrupt):
        note(f"popsim: interrupted; the records so far are in {out}")
        return INTERRUPTED
    if trouble:
        note(f"popsim: error: {trouble}")
    return FAILED if trouble or failed else 0
