"""Runs the experiments, and writes them up as one page with CSV files beside it."""

import base64
import io
import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import jinja2

from popsim._paper import dynamics, plots, steady
from popsim._paper.lab import CONFIDENCE, Claim, Lab, Measurement, TrialsFailed
from popsim._results import files, folder
from popsim._results.ownership import beginning_of
from popsim._results.summary import versions

REPORT = "report.html"
EXPERIMENTS: dict[str, Callable[[Lab], Claim]] = {
    each.__name__: each
    for each in (
        *(steady.figure_1, steady.levels, steady.fluctuations, steady.separation, steady.additive_gap),
        *(dynamics.convergence, dynamics.reset, steady.boosting, dynamics.coin, dynamics.synthetic_coin),
        *(steady.leaks, dynamics.coupling),
    )
}

# What each of the report's files holds near its beginning.
_MARKS = {REPORT: "<title>PopComp, reproduced", "verdicts.csv": "experiment,claim,holds"} | {
    f"{name}.csv": ",".join(Measurement._fields) for name in EXPERIMENTS
}


def _is_ours(out: Path, name: str) -> bool:
    return _MARKS[name].encode() in beginning_of(out / name)


def refuse_to_replace(out: Path) -> None:
    folder.refuse_to_replace(out, _MARKS, partial(_is_ours, out))


def examine(name: str, lab: Lab) -> Claim:
    try:
        return EXPERIMENTS[name](lab)
    except TrialsFailed as error:
        return Claim(name, "", "", "", [], conditions={f"A trial failed: {error}": False})


def write(lab: Lab, claims: Mapping[str, Claim]) -> Path | None:
    """Returns where an earlier report went, if there was one."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"figure": _figure, "number": _number, "expected": _expected}
    template = environment.from_string(Path(__file__).with_name(REPORT).read_text("utf-8"))
    page = template.render(lab=lab, claims=claims, versions=versions(), confidence=f"{CONFIDENCE:.1%}")
    earlier = folder.set_aside(lab.out, _MARKS, _MARKS, partial(_is_ours, lab.out), {})
    for name, claim in claims.items():
        files.write_csv(lab.out / f"{name}.csv", Measurement._fields, claim.measurements)
    verdicts = ([name, claim.title, claim.holds] for name, claim in claims.items())
    files.write_csv(lab.out / "verdicts.csv", ["experiment", "claim", "holds"], verdicts)
    files.write_text(lab.out / REPORT, page)
    return earlier


def _figure(claim: Claim) -> str:
    picture = io.BytesIO()
    (claim.figure or plots.draw(claim)).savefig(picture, format="png", dpi=150)
    return f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"


def _number(value: object) -> str:
    if isinstance(value, float):
        return "none" if math.isnan(value) else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _expected(measurement: Measurement) -> str:
    if predicted := measurement.predicted:
        return f"{predicted:.4g} ± {measurement.most / predicted - 1:.1%}"
    bounds = (("≥", measurement.least), ("≤", measurement.most))
    return ", ".join(f"{sign} {bound:.4g}" for sign, bound in bounds if math.isfinite(bound))
