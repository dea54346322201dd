"""`popsim solve` and `popsim verify`."""

import shlex
import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from popsim import _limits
from popsim._cli import common

_STATUS = {"proved": 0, "refuted": 1, "unknown": 3}
_SHOWN_MEANS = 12


def _options(time_limit: float, folder: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    options = [
        common.scenario_argument,
        click.option(
            "--out", type=click.Path(path_type=Path), metavar="DIR", help=f"Default: results/NAME_{folder}."
        ),
        click.option(
            "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Override a key. Repeatable."
        ),
        click.option(
            "--time-limit", default=time_limit, metavar="SECONDS", show_default=True, help="When to give up."
        ),
        common.json_option,
        common.quiet_option,
    ]

    def decorated(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorated


@click.command()
@_options(_limits.SECONDS_TO_SOLVE, "solved")
@common.plot_option
@click.option(
    "--max-configurations",
    type=click.IntRange(1),
    default=_limits.CONFIGURATIONS,
    metavar="N",
    show_default=True,
    help="Give up if there are more.",
)
def solve(
    scenario: str,
    out: Path | None,
    assignments: tuple[str, ...],
    time_limit: float,
    as_json: bool,
    quiet: bool,
    no_plot: bool,
    max_configurations: int,
) -> None:
    """Work out exact probabilities and expected times, with no sampling."""
    document = common.open_document(scenario, None, assignments)

    from popsim._exact import solution
    from popsim._results import files

    out = out or Path("results", f"{document.name}_solved")
    with redirect_stdout(sys.stderr if as_json else sys.stdout):  # a plugin may print
        progress = False if quiet else None
        solved = solution.solve(
            document, time_limit=time_limit, max_configurations=max_configurations, progress=progress
        )
        summary = solved.summary()
        if earlier := solution.write(solved, out, summary, plot=not no_plot):
            common.note(f"The earlier results in {out} are now in {earlier}")
    if as_json:
        click.echo(files.as_json(summary))
    elif not quiet:
        click.echo(repr(solved))
        if last := summary["last_record"]:
            means = {name: mean for name, mean in last.items() if name not in ("time", "interactions")}
            click.echo(f"Expected at time {last['time']:.9g}: {_listed(means)}")
        click.echo(f"In the long run: {summary['why_no_long_run'] or _listed(summary['long_run'])}")
        click.echo(f"The numerical error is at most about {summary['error']:.1g}. Results are in {out}")


def _listed(means: Mapping[str, float | None]) -> str:
    shown = [f"{name} = {mean:.9g}" for name, mean in means.items() if mean]
    if len(shown) > _SHOWN_MEANS:
        shown[_SHOWN_MEANS:] = ["..."]
    return ", ".join(shown) or "all columns are 0"


@click.command()
@_options(_limits.SECONDS_TO_VERIFY, "counterexample")
@click.option("--up-to", type=click.IntRange(2), metavar="N", help="Search all starts with up to N agents.")
@click.option("--any-start", is_flag=True, help="Let agents start in any state: is it self-stabilizing?")
def verify(
    scenario: str,
    out: Path | None,
    assignments: tuple[str, ...],
    time_limit: float,
    as_json: bool,
    quiet: bool,
    up_to: int | None,
    any_start: bool,
) -> int:
    """Prove that a protocol gives its `answer` for every n, or find a run that does not.

    The exit status is 0 if it is proved, 1 if it is refuted, and 3 if that is unknown.
    """
    document = common.open_document(scenario, None, assignments)

    from popsim._exact import verification
    from popsim._results import files

    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        progress = False if quiet else None
        result = verification.verify(
            document, up_to=up_to, any_start=any_start, time_limit=time_limit, progress=progress
        )
    if not (quiet or as_json):
        click.echo(repr(result))
    out = (out or Path("results", f"{document.name}_counterexample")) if result.counterexample else None
    if out and result.counterexample:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "your changes to the run")  # the meetings are the point here
            result.counterexample.save(out)
    if as_json:
        click.echo(files.as_json({**result.summary(), "counterexample": out and str(out)}))
    elif out and not quiet:
        click.echo(f"To step through it: popsim inspect {shlex.quote(str(out))}")
    return _STATUS[result.verdict]
