"""`popsim plot`."""

import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from popsim._errors import ScenarioError, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from popsim._figures.data import RunData, SweepData
    from popsim._figures.request import Request


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--columns", multiple=True, metavar="X,Y", help="Columns to draw. For a sweep, conditions too.")
@click.option(
    "--by", metavar="FIELD", help="Count the agents by this field. For a sweep: the grid key to draw against."
)
@click.option("--kind", metavar="KIND", help="lines, stack, heatmap or bars. For a sweep: lines or history.")
@click.option("--log", metavar="x|y|xy|none", help="The axes that are logarithmic.")
@click.option("--at", type=float, metavar="TIME", help="The time that bars show. Default: the last record.")
@click.option("--panels", is_flag=True, help="Draw the plugins' panels. This runs the folder's code.")
@click.option(
    "--mean-field", is_flag=True, help="Lay the limit of large n over it. This runs the folder's code."
)
@click.option(
    "--out",
    "-o",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A .pdf, .svg or .png file. Default: plot.png in DIR.",
)
def plot(
    folders: tuple[Path, ...],
    columns: tuple[str, ...],
    by: str | None,
    kind: str | None,
    log: str | None,
    at: float | None,
    panels: bool,
    mean_field: bool,
    out: Path | None,
) -> None:
    """Draw the results of runs, or of sweeps, in one figure. An exact solution is laid over the runs."""
    from popsim._figures.request import Request
    from popsim._results import pictures

    request = Request.checked([name for each in columns for name in _split(each)], by, kind, log, at)
    out = out or (folders[0] if len(folders) == 1 else Path()) / "plot.png"
    pictures.check_target(out)
    if panels and mean_field:
        raise ScenarioError("--panels and --mean-field do not go together")
    pictures.write(out, _panels(folders, request) if panels else _from_files(folders, request, mean_field))
    click.echo(f"The figure is {out}")


def _split(text: str) -> list[str]:
    """At commas, but not at those of a state such as (0, 1) or of mod(A, 2)."""
    return [name.strip() for name in re.split(r",(?![^()]*\))", text) if name.strip()]


def _from_files(folders: tuple[Path, ...], request: "Request", mean_field: bool) -> "Figure":
    from popsim._figures.data import SweepData
    from popsim._figures.sheets import figure_of
    from popsim._results.reading import read_folder

    results = list(map(read_folder, folders))
    names = Counter(each.name for each in results)
    for folder, each in zip(folders, results, strict=True):
        if names[each.name] > 1:
            each.name = str(folder)
        if isinstance(each, SweepData):
            each.warn_of_its_condition()
    _name_strange_solutions(folders, results)
    return figure_of([*results, *([_mean_field(folders[0], results[0])] if mean_field else [])], request)


def _name_strange_solutions(folders: tuple[Path, ...], results: "list[RunData | SweepData]") -> None:
    """One that is of another scenario than the runs must not pass for their mean."""
    from popsim._figures.data import RunData
    from popsim._results.reading import differing_keys

    both = list(zip(folders, results, strict=True))
    solutions = [(folder, each) for folder, each in both if isinstance(each, RunData) and each.reference]
    runs = [folder for folder, each in both if isinstance(each, RunData) and not each.reference]
    for folder, solution in solutions:
        differences = [differing_keys(folder, run) for run in runs]
        if differences and all(differences):
            warn(
                f"{folder} solves another scenario than {runs[0]} ran: they differ in "
                f"{', '.join(differences[0])}"
            )
        if len(solutions) > 1 or not differences or any(differences):
            solution.reference = f"{solution.reference} of {solution.name}, n = {solution.n:,}"


def _mean_field(folder: Path, first: "RunData | SweepData") -> "RunData":
    from popsim._config.document import Document
    from popsim._figures.data import RunData
    from popsim._results.references import mean_field_beside
    from popsim._solvers.count_model import prepare_for_solver

    if not isinstance(first, RunData):
        raise ScenarioError(f"--mean-field is for runs, and {folder} holds a sweep")
    blueprint = prepare_for_solver(Document.open(folder / "scenario.yaml"), "the mean field")
    return mean_field_beside(blueprint, first.history["time"].iloc[-1])


def _panels(folders: tuple[Path, ...], request: "Request") -> "Figure":
    from popsim._model.reopen import model_at_last_moment

    if len(folders) > 1 or any(request):
        raise ScenarioError(
            "--panels draws the figure of one run as its plugins have it, and takes no other choices"
        )
    return model_at_last_moment(folders[0]).figure()
