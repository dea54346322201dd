"""`popsim inspect` and `popsim view`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from popsim._cli import common
from popsim._errors import ScenarioError

if TYPE_CHECKING:
    from popsim._model.model import Model


@click.command()
@common.scenario_argument
@common.override_options
@click.option("--row", type=int, metavar="N", help="Open this row of a sweep's trials.csv, counted from 0.")
def inspect(scenario: str, seed: str | None, assignments: tuple[str, ...], row: int | None) -> None:
    """Step through a run, back and forth, and ask why.

    SCENARIO may also be the result folder of a run, which opens at its last moment. Commands are read
    from the terminal or from a pipe; type help for a list.
    """
    from popsim._debugger.debugger import Debugger

    debugger = Debugger(_model(scenario, seed, assignments, row))
    debugger.say(
        repr(debugger.model)[1:-1] + (". Type help for the commands." if debugger.interactive else "")
    )
    debugger.serve()


def _model(scenario: str, seed: str | None, assignments: tuple[str, ...], row: int | None) -> "Model":
    from popsim._model.model import open_model
    from popsim._model.reopen import model_at_last_moment
    from popsim._sweeps.plan import SweepPlan
    from popsim._sweeps.results import SweepResults

    is_folder = common.is_result_folder(scenario)
    if (
        is_folder
        and Path(scenario, "checkpoint.npz").exists()
        and not (seed or assignments or row is not None)
    ):
        return model_at_last_moment(Path(scenario))
    document = common.open_document(
        str(Path(scenario, "scenario.yaml")) if is_folder else scenario, seed, assignments
    )
    if document.get("sweep") is not None:
        if row is None and not seed:
            raise ScenarioError(
                f"{scenario} is a sweep; say which trial with --row N, or with --seed and --set"
            )
        if row is None:
            return open_model(document)
        if is_folder and Path(scenario, "summary.json").exists() and not (seed or assignments):
            return SweepResults(Path(scenario)).model(row)
        return open_model(SweepPlan(document).row_document(row))
    if row is not None:
        raise ScenarioError(f"--row is for sweeps, and {scenario} is a single run")
    if is_folder and not (seed or assignments):
        return model_at_last_moment(Path(scenario))
    return open_model(document, agents_preferred_by="the inspector")


@click.command()
@common.scenario_argument
@common.override_options
@click.option("--host", default="127.0.0.1", show_default=True, help="Whoever reaches it can use the page.")
@click.option(
    "--port", default=8765, type=click.IntRange(0, 65535), show_default=True, help="0 takes a free one."
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def view(
    scenario: str, seed: str | None, assignments: tuple[str, ...], host: str, port: int, no_browser: bool
) -> None:
    """Play a run in the browser, and pick agents to follow.

    SCENARIO may also be the result folder of a run, which opens at its last moment.
    """
    is_folder = common.is_result_folder(scenario)
    document = common.open_document(
        str(Path(scenario, "scenario.yaml")) if is_folder else scenario, seed, assignments
    )
    is_stored_run = is_folder and not (seed or assignments) and document.get("sweep") is None

    from popsim._page import extra, server
    from popsim._page.source import Source

    extra.require()
    source = Source(document, Path(scenario) if is_stored_run else None)
    source.open()  # bad input shows here, not in the browser

    def announce(address: str) -> None:
        click.echo(f"The page is at {address}. Ctrl-C ends it.")
        if not no_browser and sys.stdout.isatty():
            click.launch(address)

    server.serve(source, host, port, announce)
