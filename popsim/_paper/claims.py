"""Measurements with their intervals, and the verdict that they give on a claim.

Texts for the report have their mathematics between dollar signs, as Matplotlib's labels do.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from popsim._sweeps.statistics import half_width

CONFIDENCE = 0.999

Verdict = Literal["holds", "refuted", "fails"]


class Measurement(NamedTuple):
    """A mean over trials with its interval, and the range in which the claim puts it."""

    series: str
    x: Any
    mean: float
    low: float
    high: float
    predicted: float | None
    least: float
    most: float
    holds: bool


def _interval(samples: Iterable[float]) -> tuple[float, float, float]:
    values = np.array(list(samples), float)
    mean, half = float(values.mean()), half_width(values, CONFIDENCE)
    return mean, mean - half, mean + half


def near(series: str, x: Any, samples: Iterable[float], predicted: float, slack: float = 0.01) -> Measurement:
    """Holds if the interval reaches the prediction, give or take this share of it for finite n."""
    mean, low, high = _interval(samples)
    least, most = predicted * (1 - slack), predicted * (1 + slack)
    return Measurement(series, x, mean, low, high, predicted, least, most, low <= most and high >= least)


def between(
    series: str, x: Any, samples: Iterable[float], least: float = -math.inf, most: float = math.inf
) -> Measurement:
    """Holds if the whole interval is within the bounds. A trial with no value breaks it."""
    mean, low, high = _interval(samples)
    return Measurement(series, x, mean, low, high, None, least, most, least <= low and high <= most)


class Panel(NamedTuple):
    """A table and its plot."""

    x_label: str
    y_label: str
    series: Mapping[str, str]  # from the name in the CSV file to the label; series may share a label
    x_scale: str = "log"
    y_scale: str = "linear"

    def groups(self, measurements: Sequence[Measurement]) -> dict[str, list[Measurement]]:
        """The measurements that it shows, by label."""
        return {
            label: [each for each in measurements if self.series.get(each.series) == label]
            for label in self.series.values()
        }


class Refutation(NamedTuple):
    """What is expected of a claim that is wrong as written."""

    violations: Measurement  # the share of runs that contradict it; one of the claim's measurements
    counterexample: str
    correction: str  # also for the terminal, so it must read well without its dollar signs


@dataclass
class PaperClaim:
    source: str  # what the paper calls it
    title: str
    statement: str = ""
    experiment: str = ""
    prediction: str = ""
    measurements: Sequence[Measurement] = ()
    panels: Sequence[Panel] = ()
    figure: Figure | None = None  # in place of the panels' plots
    conditions: dict[str, bool] = field(default_factory=dict)  # across measurements
    refutation: Refutation | None = None
    error: str | None = None  # why there are no measurements; this may be a user's text

    @property
    def heading(self) -> str:
        return f"{self.source}: {self.title}" if self.source else self.title

    @property
    def verdict(self) -> Verdict:
        """A claim fails if its experiment did not show what was predicted, be that a refutation."""
        checks = [*(each.holds for each in self.measurements), *self.conditions.values()]
        if self.error is not None or not all(checks):
            return "fails"
        return "refuted" if any(map(self.is_refuted_by, self.measurements)) else "holds"

    def is_refuted_by(self, measurement: Measurement) -> bool:
        counts_violations = self.refutation is not None and measurement is self.refutation.violations
        return counts_violations and measurement.mean > 0

    @property
    def correction(self) -> str:
        """Empty unless the measurements bear it out."""
        return self.refutation.correction if self.refutation and self.verdict == "refuted" else ""


def tally(claims: Sequence[PaperClaim]) -> str:
    """Such as "12 of 14 claims hold, 2 are refuted as written"."""
    verdicts = [claim.verdict for claim in claims]
    held, refuted, failed = (verdicts.count(each) for each in ("holds", "refuted", "fails"))
    noun = "claim" if len(claims) == 1 else "claims"
    parts = [f"{held} of {len(claims)} {noun} {'holds' if held == 1 else 'hold'}"]
    if refuted:
        parts.append(f"{refuted} {'is' if refuted == 1 else 'are'} refuted as written")
    if failed:
        parts.append(f"{failed} did not come out as predicted")
    return ", ".join(parts)
