"""Runs the experiments, and writes the report with its CSV files."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from popsim._paper import coupled, dynamics, page, steady
from popsim._paper.claims import Measurement, PaperClaim
from popsim._paper.lab import Lab, TrialsFailed
from popsim._results import files, folder
from popsim._results.ownership import beginning_of

REPORT = "report.html"
EXPERIMENTS: dict[str, Callable[[Lab], list[PaperClaim]]] = {
    each.__name__: each
    for each in (
        *(steady.figure_1, steady.levels, steady.fluctuations, steady.separation),
        *(steady.small_populations, steady.additive_gap),
        *(dynamics.convergence, dynamics.reset, steady.boosting, dynamics.coin, dynamics.synthetic_coin),
        *(steady.leaks, coupled.coupling),
    )
}
_VERDICT_COLUMNS = ("experiment", "claim", "holds", "verdict", "source", "correction")

# What each of the report's files holds near its beginning. Earlier releases wrote the same.
_MARKS = {REPORT: "<title>PopComp, reproduced", "verdicts.csv": "experiment,claim,holds"} | {
    f"{name}.csv": ",".join(Measurement._fields) for name in EXPERIMENTS
}


def _is_ours(out: Path, name: str) -> bool:
    return _MARKS[name].encode() in beginning_of(out / name)


def refuse_to_replace(out: Path) -> None:
    folder.refuse_to_replace(out, _MARKS, partial(_is_ours, out))


def examine(name: str, lab: Lab) -> list[PaperClaim]:
    try:
        return EXPERIMENTS[name](lab)
    except TrialsFailed as error:
        return [PaperClaim("", name, error=str(error))]


def in_words(claim: PaperClaim) -> str:
    """The verdict, for the terminal."""
    if claim.verdict != "refuted":
        return f"{'holds' if claim.verdict == 'holds' else 'FAILS':<9}{claim.heading}"
    correction = textwrap.fill(f"Correction: {_plain_correction(claim)}", 70)
    return f"refuted  {claim.heading}, as written\n{textwrap.indent(correction, ' ' * 9)}"


def _plain_correction(claim: PaperClaim) -> str:
    return claim.correction.replace("$", "")


def write(lab: Lab, experiments: Mapping[str, Sequence[PaperClaim]]) -> Path | None:
    """Returns where an earlier report went, if there was one."""
    html = page.render(lab, experiments)
    earlier = folder.set_aside(lab.out, _MARKS, _MARKS, partial(_is_ours, lab.out), {})
    for name, claims in experiments.items():
        files.write_csv(lab.out / f"{name}.csv", Measurement._fields, _measurements(claims))
    verdicts = (
        [name, claim.title, claim.verdict == "holds", claim.verdict, claim.source, _plain_correction(claim)]
        for name, claims in experiments.items()
        for claim in claims
    )
    files.write_csv(lab.out / "verdicts.csv", _VERDICT_COLUMNS, verdicts)
    files.write_text(lab.out / REPORT, html)
    return earlier


def _measurements(claims: Sequence[PaperClaim]) -> list[Measurement]:
    """Each once, though two claims may rest on it."""
    return list(dict.fromkeys(each for claim in claims for each in claim.measurements))
