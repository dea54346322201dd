"""What a grid point's trials come to, and fits across grid points."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

COUNTS = ("trials", "finished", "max_time", "failed", "checks_failed", "fell_silent")
FIT_KINDS = ("against_ln_n", "log_log")
_LEAST_R_SQUARED = 0.9
_SLACK = 0.1  # of a mean, by which a fit may miss its interval
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
STATISTICS = ("count", "mean", "sd", "ci_low", "ci_high", *_QUANTILES)


def half_width(values: Sequence[float] | np.ndarray, confidence: float = 0.95) -> float:
    """Of Student's interval for the mean."""
    from scipy.special import stdtrit

    return float(
        stdtrit(len(values) - 1, 0.5 + confidence / 2) * np.std(values, ddof=1) / math.sqrt(len(values))
    )


def kind_of(row: Mapping[str, Any], until: object) -> str:
    """Which of COUNTS a trial belongs to."""
    if row["ended"] == "silent" and until != "silent":
        return "fell_silent"
    return {"error": "failed", "max_time": "max_time"}.get(row["ended"], "finished")


class Tally:
    """Trials that did not get where `until` asks are counted, and kept out of every statistic."""

    def __init__(self, until: object) -> None:
        self._until = until
        self.counts = Counter(dict.fromkeys(COUNTS, 0))
        self.names: dict[str, None] = {}
        self.first_error: str | None = None
        self._values: dict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, row: Mapping[str, Any]) -> None:
        kind = kind_of(row, self._until)
        self.counts["trials"] += 1
        self.counts[kind] += 1
        self.counts["checks_failed"] += row.get("passed") is False
        if row.keys() != self.names.keys():
            self.names.update(dict.fromkeys(row))
        self.first_error = self.first_error or row.get("error")
        for name, value in row.items() if kind == "finished" else ():
            if type(value) in (int, float):
                self._values[name].append(value)

    def statistics(self) -> dict[str, dict[str, float | None]]:
        return {name: _described(np.frombuffer(values)) for name, values in self._values.items()}


def _described(values: np.ndarray) -> dict[str, float | None]:
    mean, spread = float(values.mean()), list[float | None]([None] * 3)
    if len(values) > 1:
        half = half_width(values)
        spread = [values.std(ddof=1).item(), mean - half, mean + half]
    quantiles = np.quantile(values, list(_QUANTILES.values())).tolist()
    return dict(zip(STATISTICS, [len(values), mean, *spread, *quantiles], strict=True))


def line_through(x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """By least squares."""
    slope, intercept = np.polyfit(x, y, 1).tolist()
    explained = 1 - np.var(y - slope * x) / np.var(y) if np.ptp(y) else 1.0
    return {"intercept": intercept, "slope": slope, "r_squared": float(explained)}


def fitted(kind: str, sizes: np.ndarray, means: np.ndarray, half_widths: np.ndarray) -> dict[str, Any] | None:
    """A line through the means, with `fits` true only if it comes close to every one of them."""
    is_power = kind == "log_log"
    if is_power and not (means > 0).all():
        return None
    line = line_through(np.log(sizes), np.log(means) if is_power else means)
    predicted = line["intercept"] + line["slope"] * np.log(sizes)
    predicted = np.exp(predicted) if is_power else predicted
    is_close = np.abs(predicted - means) <= half_widths + _SLACK * np.abs(means)
    return line | {"fits": bool(is_close.all() and line["r_squared"] >= _LEAST_R_SQUARED)}


def formula(kind: str, line: Mapping[str, float]) -> str:
    if kind == "log_log":
        return f"{math.exp(line['intercept']):.3g} n^{line['slope']:.3g}"
    return f"{line['intercept']:.3g} {line['slope']:+.3g} ln n"
