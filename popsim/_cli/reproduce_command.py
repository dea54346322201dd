"""`popsim reproduce`."""

from pathlib import Path

import click

from popsim._cli import common
from popsim._cli.common import FAILED, note
from popsim._errors import ScenarioError, unknown


@click.command()
@common.out_option
@click.option("--quick", is_flag=True, help="Small populations and few trials.")
@click.option("--max-n", metavar="N", help="How far the scaling plots go, such as 1e9. Default: 1e7.")
@click.option("--only", multiple=True, metavar="NAME", help="Just this experiment. Repeatable.")
@click.option(
    "--plugin", "plugins", multiple=True, metavar="USE", help="Add a plugin to every run. Repeatable."
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**64 - 1),
    default=1,
    metavar="N",
    show_default=True,
    help="Use this seed.",
)
@common.pool_options
@common.quiet_option
def reproduce(
    out: Path | None,
    quick: bool,
    max_n: str | None,
    only: tuple[str, ...],
    plugins: tuple[str, ...],
    seed: int,
    workers: int | None,
    scheduler: str | None,
    quiet: bool,
) -> int:
    """Test the claims of the PopComp paper, and write an HTML report."""
    from popsim._paper import report
    from popsim._paper.claims import tally
    from popsim._paper.lab import Lab
    from popsim._progress import shown_by_command
    from popsim._results.folder import locked
    from popsim._sweeps.pools import pool_for

    for name in set(only) - set(report.EXPERIMENTS):
        raise ScenarioError(f"--only: {unknown('experiment', name, report.EXPERIMENTS)}")
    out, largest, experiments = out or Path("results", "reproduce"), _largest_n(max_n, quick), {}
    with locked(out), pool_for(workers, scheduler) as pool:
        report.refuse_to_replace(out)
        for name in (name for name in report.EXPERIMENTS if name in only or not only):
            with shown_by_command(name, quiet) as show:
                lab = Lab(out, pool, quick, seed, largest, plugins, show)
                experiments[name] = report.examine(name, lab)
            for claim in experiments[name]:
                if claim.verdict == "fails" or not quiet:
                    click.echo(report.in_words(claim), err=quiet)
        earlier = report.write(lab, experiments)
    claims = [claim for own in experiments.values() for claim in own]
    if earlier:
        note(f"The earlier report in {out} is now in {earlier}")
    if not quiet:
        click.echo(f"{tally(claims)}.")
        click.echo(f"The report is {out / report.REPORT}")
    return FAILED if any(claim.verdict == "fails" for claim in claims) else 0


def _largest_n(text: str | None, quick: bool) -> int:
    from popsim._expressions.arithmetic import integer

    try:
        largest = integer(text, None) if text else 32_000 if quick else 10**7
    except ValueError as error:
        raise ScenarioError(f"--max-n: {error}") from None
    if not 10**4 <= largest <= 10**12:
        raise ScenarioError(f"--max-n: expected a number from 1e4 to 1e12, not {text}")
    return largest
