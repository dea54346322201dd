"""The report as one page of HTML that needs no other file."""

import base64
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2

from popsim._figures.canvas import as_bytes
from popsim._paper import report_plots
from popsim._paper.claims import CONFIDENCE, Measurement, PaperClaim, tally
from popsim._paper.errata import ERRATA
from popsim._paper.lab import Lab
from popsim._paper.typeset import typeset
from popsim._results.summary import versions

_DPI = 200
_PIXELS_PER_INCH = 102  # on the page; two plots fit side by side


def render(lab: Lab, experiments: Mapping[str, Sequence[PaperClaim]]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"pictures": _pictures, "number": _number, "expected": _expected, "math": typeset}
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    entries = [
        (name, f"{name}-{place + 1}" if place else name, claim)
        for name, claims in experiments.items()
        for place, claim in enumerate(claims)
    ]
    return template.render(
        lab=lab,
        entries=entries,
        tally=tally([claim for _, _, claim in entries]),
        errata=ERRATA,
        versions=versions(),
        confidence=f"{CONFIDENCE:.1%}",
    )


def _pictures(claim: PaperClaim) -> list[tuple[str, int]]:
    """The address and the width of each."""
    figures = (
        [claim.figure]
        if claim.figure
        else [report_plots.draw(each, claim.measurements) for each in claim.panels]
    )
    return [
        (
            f"data:image/png;base64,{base64.b64encode(as_bytes(figure, dpi=_DPI)).decode()}",
            round(figure.get_figwidth() * _PIXELS_PER_INCH),
        )
        for figure in figures
    ]


def _number(value: object) -> str:
    if isinstance(value, float):
        return "none" if math.isnan(value) else f"{value:.4g}".replace("-", "−")
    return f"{value:,}" if isinstance(value, int) else str(value)


def _expected(measurement: Measurement) -> str:
    if predicted := measurement.predicted:
        return f"{_number(predicted)} ±\N{NO-BREAK SPACE}{measurement.most / predicted - 1:.1%}"
    bounds = (("≥", measurement.least), ("≤", measurement.most))
    return ", ".join(
        f"{sign}\N{NO-BREAK SPACE}{_number(bound)}" for sign, bound in bounds if math.isfinite(bound)
    )
