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
def inspect(scenario: str, seed: str | None, assignments: tuple[str, ...]) -> None:
    """Step through a run, back and forth, and ask why.

    SCENARIO may also be the result folder of a run, which opens at its last moment. Commands are read
    from the terminal or from a pipe; type help for a list.
    """
    from popsim._debugger.debugger import Debugger

    debugger = Debugger(_model(scenario, seed, assignments))
    debugger.say(
        repr(debugger.model)[1:-1] + (". Type help for the commands." if debugger.interactive else "")
    )
    debugger.serve()


def _model(scenario: str, seed: str | None, assignments: tuple[str, ...]) -> "Model":
    from popsim._model.model import Model
    from popsim._results.reopen import model_at_last_moment
    from popsim._simulation.blueprint import Blueprint

    if not common.is_result_folder(scenario):
        document = common.open_document(scenario, seed, assignments)
        return Model(Blueprint(document, prefers_agents="the inspector"))  # type: ignore[arg-type]
    if seed or assignments:
        raise ScenarioError(
            f"a finished run cannot be changed; inspect {Path(scenario, 'scenario.yaml')} instead"
        )
    return model_at_last_moment(Path(scenario))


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
    """Play a run in the browser, and pick agents to follow."""
    if common.is_result_folder(scenario):
        scenario = str(Path(scenario, "scenario.yaml"))
    document = common.open_document(scenario, seed, assignments)

    from popsim._page import server
    from popsim._page.session import Session

    Session(document, {}).model._agents_engine()  # bad input shows here, not in the browser

    def announce(address: str) -> None:
        click.echo(f"The page is at {address}. Ctrl-C ends it.")
        if not no_browser and sys.stdout.isatty():
            click.launch(address)

    server.serve(document, host, port, announce)
