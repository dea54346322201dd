"""What experiments are made of: trials, measurements with intervals, and claims with verdicts."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from popsim._config.document import Document
from popsim._errors import EngineError
from popsim._sweeps.plan import Plan
from popsim._sweeps.pools import Pool
from popsim._sweeps.statistics import half_width
from popsim._sweeps.sweep import read_trials, run_sweep

CONFIDENCE = 0.999


def probe(since: float | str, **options: Any) -> dict[str, Any]:
    return {"use": "popsim._paper.probe:Probe", "since": since, **options}


@dataclass
class Lab:
    out: Path
    pool: Pool
    quick: bool
    seed: int
    largest_n: int
    extra_plugins: Sequence[str]
    on_progress: Callable[[int, int], None]

    @property
    def n(self) -> int:
        """For the experiments at one size."""
        return 10**4 if self.quick else 10**5

    @property
    def repeats(self) -> int:
        return 8 if self.quick else 48

    def sizes(self, least: int, most: float = math.inf) -> list[int]:
        """For the experiments that scale: powers of ten, or of its root if those would be too few."""
        low, high = math.log10(least), math.log10(min(most, self.largest_n))
        step = 1 if high - low >= 3 else 0.5
        return [round(10**power) for power in np.arange(low, high + 1e-9, step).tolist()]

    def scenario(self, **keys: Any) -> dict[str, Any]:
        usual = {"n": self.n, "seed": self.seed, "protocol": "popcomp", "initial": {"X0": 300, "Y0": 100}}
        return usual | keys | {"plugins": [*keys.get("plugins", []), *self.extra_plugins]}

    def trials(
        self,
        name: str,
        grid: Mapping[str, Any] | None = None,
        repeats: int | None = None,
        **keys: Any,
    ) -> list[pd.DataFrame]:
        """A sweep, as a table for each grid point."""
        count, out = repeats or self.repeats, self.out / "trials" / name
        plan = Plan(Document.open(self.scenario(**keys) | {"sweep": {"trials": count, "grid": grid or {}}}))
        summary, trouble = run_sweep(plan, out, self.pool, plot=False, on_progress=self.on_progress)
        if trouble:
            raise trouble
        if summary["failed"]:
            raise TrialsFailed(next(point["first_error"] for point in summary["points"] if point["failed"]))
        rows = read_trials(out)
        return [rows.iloc[start : start + count] for start in range(0, len(rows), count)]


class TrialsFailed(EngineError):
    """An experiment has no result, which counts against its claim."""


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


@dataclass
class Claim:
    title: str
    claim: str
    experiment: str
    prediction: str
    measurements: list[Measurement]
    plots: Sequence["Plot"] = ()
    figure: Figure | None = None  # in place of the plots
    conditions: dict[str, bool] = field(default_factory=dict)  # across measurements

    @property
    def holds(self) -> bool:
        return all(each.holds for each in self.measurements) and all(self.conditions.values())


class Plot(NamedTuple):
    x_label: str
    y_label: str
    series: str = ""  # those whose names begin so
    x_scale: str = "log"
    y_scale: str = "linear"
