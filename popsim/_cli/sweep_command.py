"""`popsim sweep`."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from popsim._cli import common
from popsim._cli.common import FAILED, INTERRUPTED, note
from popsim._errors import ScenarioError

if TYPE_CHECKING:
    from popsim._config.document import Document

_SHOWN_POINTS = 40


@click.command()
@common.scenario_argument
@common.out_option
@common.override_options
@common.pool_options
@common.json_option
@common.quiet_option
@common.plot_option
def sweep(
    scenario: str, out: Path | None, seed: str | None, assignments: tuple[str, ...], **options: Any
) -> int:
    """Run many trials over a grid. Running it again does only what is missing."""
    document = common.open_document(scenario, seed, assignments)
    if document.get("sweep") is None:
        raise ScenarioError(
            f"{document.label} has no `sweep` key. Add one, as in "
            "sweep: {trials: 100, grid: {n: [1e3, 1e4]}}, or give --set sweep.trials=100"
        )
    return run_document(document, out or Path("results", document.name), **options)


def run_document(
    document: "Document",
    out: Path,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    quiet: bool,
    no_plot: bool,
) -> int:
    from popsim._progress import shown_by_command
    from popsim._results.folder import locked

    with locked(out), redirect_stdout(sys.stderr if as_json else sys.stdout):  # a plugin may print
        from popsim._results.files import as_json as json_text
        from popsim._sweeps.plan import SweepPlan
        from popsim._sweeps.pools import pool_for
        from popsim._sweeps.sweep import failures_in_words, run_sweep

        plan = SweepPlan(document)
        with pool_for(workers, scheduler) as pool, shown_by_command("trials", quiet) as show:
            summary, trouble = run_sweep(plan, out, pool, plot=not no_plot, on_progress=show, remark=note)
    if as_json:
        click.echo(json_text(summary))
    elif not quiet:
        click.echo("\n".join([*_in_words(summary), f"Results are in {out}"]))
    for message in failures_in_words(summary, "trials.csv"):
        note(f"popsim: {message}")
    if isinstance(trouble, KeyboardInterrupt):
        note("popsim: interrupted; the same command goes on from the trials so far")
        return INTERRUPTED
    if trouble:
        note(f"popsim: error: {trouble}")
    return FAILED if trouble or summary["failed"] or summary["checks_failed"] else 0


def _in_words(summary: Mapping[str, Any]) -> Iterator[str]:
    """The lines that the command prints: the totals, a table of the grid points, and the fits."""
    from popsim._inspection import text_columns
    from popsim._statistics.shares import is_share

    quantity = summary["quantity"]
    points = summary["points"]
    reused = f", of which {summary['reused']:,} were stored already" if summary["reused"] else ""
    yield f"{summary['trials']:,} trials{reused}, in {summary['seconds']:.1f} s; seed {summary['seed']}."
    shows_share = is_share(summary, quantity)
    if shows_share:
        header = [f"share with {quantity}", "95% interval", "", ""]
    else:
        header = [f"mean {quantity}", "95% interval", "median", ""]
    rows = [_cells_of(point, quantity, shows_share) for point in points[:_SHOWN_POINTS]]
    yield from text_columns.table([[*points[0]["labels"], *header], *rows])
    if len(points) > _SHOWN_POINTS:
        yield f"... and {len(points) - _SHOWN_POINTS:,} more grid points in summary.csv"
    for fit in summary["fits"][:_SHOWN_POINTS]:
        yield _fit_in_words(fit, quantity)


def _cells_of(point: Mapping[str, Any], quantity: str, shows_share: bool) -> list[str]:
    """A grid point's row in the printed table."""
    found = point["statistics"].get(quantity, {})
    mean, low, high, median = (
        "-" if found.get(name) is None else f"{found[name]:.4g}"
        for name in ("mean", "ci_low", "ci_high", "median")
    )
    if shows_share:
        median = ""
        left_out = {"failed": point["failed"]}  # The condition is asked of all other trials.
    else:
        absent = (
            "did not converge" if quantity in ("convergence_time", "majority_time") else f"had no {quantity}"
        )
        left_out = {
            "hit max_time": point["max_time"],
            "fell silent first": point["fell_silent"],
            "failed": point["failed"],
            absent: point["finished"] - found.get("count", 0),
        }
    reasons = ", ".join(f"{count:,} {why}" for why, count in left_out.items() if count)
    remark = f"left out: {reasons}" if reasons else ""
    return [*point["labels"].values(), mean, f"{low} to {high}", median, remark]


def _fit_in_words(fit: Mapping[str, Any], quantity: str) -> str:
    from popsim._statistics.fits import FIT_KINDS, formula

    title = f"Fit for {fit['series']}" if fit["series"] else "Fit"
    kinds = [kind for kind in FIT_KINDS if fit[kind] and fit[kind]["fits"]]
    if not kinds:
        return f"{title}: neither a + b ln n nor a power of n fits these means"
    laws = [f"{formula(kind, fit[kind])} (R^2 = {fit[kind]['r_squared']:.3f})" for kind in kinds]
    return f"{title}: {quantity} = {', or '.join(laws)}"
