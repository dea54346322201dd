"""What the commands share: options and output."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from popsim._config.document import Document

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

scenario_argument = click.argument("scenario")
out_option = click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Where results go. Default: results/NAME."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
quiet_option = click.option("--quiet", "-q", is_flag=True, help="Print no summary and no progress.")
plot_option = click.option("--no-plot", is_flag=True, help="Draw no figure.")


def override_options(command: Callable[..., Any]) -> Callable[..., Any]:
    seed = click.option("--seed", metavar="N", help="Use this seed.")
    help = "Override a key, such as run.until=40 or plugins.boosting.bound=3. Repeatable."
    return seed(click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help=help)(command))


def pool_options(command: Callable[..., Any]) -> Callable[..., Any]:
    workers = click.option(
        "--workers", type=click.IntRange(1, 4096), metavar="N", help="Local processes. Default: one per core."
    )
    help = "Run the trials on this Dask scheduler."
    return workers(click.option("--scheduler", metavar="ADDRESS", callback=_address, help=help)(command))


def _address(context: click.Context, option: click.Parameter, value: str | None) -> str | None:
    if value is not None:
        from popsim._config.plugin_entries import names_a_plugin

        if names_a_plugin(value):
            raise click.BadParameter(
                f"this is for the address of Dask. For who meets whom: --set scheduler={value}"
            )
    return value


def open_document(scenario: str, seed: str | None, assignments: Sequence[str]) -> "Document":
    from popsim._config.document import Document
    from popsim._config.yaml_reader import text

    document = Document.open(scenario)
    if document.label in (f"{scenario}.yaml", f"{scenario}.yml"):
        note(f"Reading {document.label}")
    document = document.with_assignments(assignments)
    return document if seed is None else document.with_value(text("seed", "--seed"), text(seed, "--seed"))


def is_result_folder(scenario: str) -> bool:
    return Path(scenario, "scenario.yaml").is_file()


def note(message: str) -> None:
    click.echo(message, err=True)
