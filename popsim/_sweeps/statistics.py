"""What a grid point's trials come to."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from popsim._config.stop import MAX_TIME, SILENT, Stop
from popsim._statistics.shares import share_of

COUNTS = ("trials", "finished", "max_time", "failed", "checks_failed", "fell_silent")
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
STATISTICS = ("count", "mean", "sd", "ci_low", "ci_high", *_QUANTILES)


def half_width(values: Sequence[float] | np.ndarray, confidence: float = 0.95) -> float:
    """Of Student's interval for the mean."""
    from scipy.special import stdtrit

    return float(
        stdtrit(len(values) - 1, 0.5 + confidence / 2) * np.std(values, ddof=1) / math.sqrt(len(values))
    )


def kind_of(row: Mapping[str, Any], until: Stop) -> str:
    """Which of COUNTS a trial belongs to."""
    if row["ended"] == SILENT.name and not until.is_reached_by(SILENT.name):
        return "fell_silent"
    return {"error": "failed", MAX_TIME.name: "max_time"}.get(row["ended"], "finished")


class PointStatistics:
    """Trials that did not get where `until` asks are counted, and kept out of the means.

    They do count for the `condition`, a column that says whether it held at a trial's end.
    """

    def __init__(self, until: Stop, condition: str | None) -> None:
        self._until, self._condition, self._successes = until, condition, 0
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
        self._successes += bool(self._condition and row.get(self._condition))
        for name, value in row.items() if kind == "finished" else ():
            if type(value) in (int, float):
                self._values[name].append(value)

    def statistics(self) -> dict[str, Mapping[str, float | None]]:
        found: dict[str, Mapping[str, float | None]]
        found = {name: _described(np.frombuffer(values)) for name, values in self._values.items()}
        if self._condition and (ended := self.counts["trials"] - self.counts["failed"]):
            found[self._condition] = share_of(self._successes, ended)
        return found


def _described(values: np.ndarray) -> dict[str, float | None]:
    mean, spread = float(values.mean()), list[float | None]([None] * 3)
    if len(values) > 1:
        half = half_width(values)
        spread = [values.std(ddof=1).item(), mean - half, mean + half]
    quantiles = np.quantile(values, list(_QUANTILES.values())).tolist()
    return dict(zip(STATISTICS, [len(values), mean, *spread, *quantiles], strict=True))
