"""The statistics of a grid point's trials, for a sweep's summary."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from popsim._config.stop import MAX_TIME, SILENT, Stop
from popsim._statistics.shares import share_of

# What the summary counts of each grid point's trials.
COUNTS = ("trials", "finished", "max_time", "failed", "checks_failed", "fell_silent")
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
STATISTICS = ("count", "mean", "sd", "ci_low", "ci_high", *_QUANTILES)


def half_width(values: Sequence[float] | np.ndarray, confidence: float = 0.95) -> float:
    """Half the width of Student's confidence interval for the mean of these values."""
    from scipy.special import stdtrit

    quantile = stdtrit(len(values) - 1, 0.5 + confidence / 2)
    return float(quantile * np.std(values, ddof=1) / math.sqrt(len(values)))


def kind_of(row: Mapping[str, Any], until: Stop) -> str:
    """How a trial counts: as `finished`, `max_time`, `fell_silent` short of its goal, or `failed`."""
    if row["ended"] == SILENT.name and not until.is_reached_by(SILENT.name):
        return "fell_silent"
    return {"error": "failed", MAX_TIME.name: "max_time"}.get(row["ended"], "finished")


class PointStatistics:
    """Collects the rows of one grid point's trials.

    Trials that did not get where `until` asks are counted, and kept out of the means. They do count for the
    `condition`, which is the name of a column that says whether the sweep's condition held at a trial's end.
    """

    def __init__(self, until: Stop, condition: str | None) -> None:
        self._until = until
        self._condition = condition
        self._successes = 0  # the trials in which the condition held
        self.counts = Counter(dict.fromkeys(COUNTS, 0))
        self.names: dict[str, None] = {}  # the columns of all rows, as a set that keeps its order
        self.first_error: str | None = None
        self._values: dict[str, array[float]] = defaultdict(lambda: array("d"))

    def add(self, row: Mapping[str, Any]) -> None:
        """Count one trial, and keep its numbers if it has finished."""
        kind = kind_of(row, self._until)
        self.counts["trials"] += 1
        self.counts[kind] += 1
        if row.get("passed") is False:
            self.counts["checks_failed"] += 1
        if row.keys() != self.names.keys():
            self.names.update(dict.fromkeys(row))
        self.first_error = self.first_error or row.get("error")
        if self._condition and row.get(self._condition):
            self._successes += 1
        if kind == "finished":
            for name, value in row.items():
                if type(value) in (int, float):
                    self._values[name].append(value)

    def statistics(self) -> dict[str, Mapping[str, float | None]]:
        """The `STATISTICS` of each numeric column, and the share of trials in which the condition held."""
        found: dict[str, Mapping[str, float | None]]
        found = {name: _described(np.frombuffer(values)) for name, values in self._values.items()}
        ended = self.counts["trials"] - self.counts["failed"]
        if self._condition and ended:
            found[self._condition] = share_of(self._successes, ended)
        return found


def _described(values: np.ndarray) -> dict[str, float | None]:
    """The `STATISTICS` of one column. A single value has no standard deviation and no interval."""
    mean = float(values.mean())
    spread: list[float | None] = [None, None, None]
    if len(values) > 1:
        half = half_width(values)
        spread = [values.std(ddof=1).item(), mean - half, mean + half]
    quantiles = np.quantile(values, list(_QUANTILES.values())).tolist()
    return dict(zip(STATISTICS, [len(values), mean, *spread, *quantiles], strict=True))
