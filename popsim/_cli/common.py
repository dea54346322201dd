"""What the commands share: options, output, progress."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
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


@contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[[float, float | None], None]]:
    """Gives a function of (done, total). The bar shows on a terminal only."""
    if quiet or not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

    text = TextColumn("{task.description}", markup=False)
    columns = (
        text,
        BarColumn(),
        TextColumn("{task.fields[count]}"),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task, shown = bar.add_task(label, total=None, count=""), 0.0

        def update(done: float, total: float | None) -> None:
            nonlocal shown
            if time.monotonic() - shown > 0.05:
                shown = time.monotonic()
                count = f"{done:,.6g}" + (f" of {total:,.6g}" if total else "")
                bar.update(task, completed=done, total=total, count=count)

        yield update
