"""Runs the trials of an experiment, at the sizes that the user asked for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from popsim._config.document import Document
from popsim._errors import EngineError
from popsim._sweeps.plan import SweepPlan
from popsim._sweeps.pools import Pool
from popsim._sweeps.sweep import read_trials, run_sweep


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
        plan = SweepPlan(
            Document.open(self.scenario(**keys) | {"sweep": {"trials": count, "grid": grid or {}}})
        )
        summary, trouble = run_sweep(plan, out, self.pool, plot=False, on_progress=self.on_progress)
        if trouble:
            raise trouble
        if summary["failed"]:
            raise TrialsFailed(next(point["first_error"] for point in summary["points"] if point["failed"]))
        rows = read_trials(out)
        return [rows.iloc[start : start + count] for start in range(0, len(rows), count)]


class TrialsFailed(EngineError):
    """An experiment has no result, which counts against its claim."""
