"""A sweep's stored trials as trials.csv, summary.csv, summary.json and history.csv."""

import itertools
import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from popsim._config.document import key_in
from popsim._errors import fold
from popsim._figures import grid
from popsim._results import files
from popsim._results.summary import FORMAT_VERSION, plain, versions
from popsim._statistics.fits import FIT_KINDS, fitted
from popsim._statistics.shares import FINAL_N
from popsim._sweeps import histories
from popsim._sweeps.plan import Point, SweepPlan
from popsim._sweeps.statistics import COUNTS, STATISTICS, PointStatistics
from popsim._sweeps.store import Store

_LAST = ("ended", "passed", "error")


class Tables:
    def __init__(self, plan: SweepPlan, store: Store, shelves: list[int]) -> None:
        self._plan, self._store, self._shelves = plan, store, shelves
        self._names: dict[str, None] = {"time": None}
        self.points = [self._summary(point, shelf) for point, shelf in zip(plan.points, shelves, strict=True)]
        self._formulas = [
            key for key in plan.keys if any(str(p.values[key]) != p.labels[key] for p in plan.points)
        ]
        self._grid_header = [*plan.keys, *(f"{key}:formula" for key in self._formulas)]
        against = plan.settings.against
        self.against = str(key_in(plan.settings.grid, against)) if against else grid.usual_axis(self.points)
        self.quantity = plan.settings.plot or self._usual_quantity()

    def _rows(self, point: Point, shelf: int) -> Iterator[tuple[int, dict[str, Any]]]:
        """With whether the condition holds, and without the histories."""
        for trial, row in self._store.rows(shelf, self._plan.settings.trials):
            row.pop(histories.KEY, None)
            if point.condition and row["ended"] != "error":
                with self._plan.document.at("sweep", "plot"):
                    row[str(self._plan.settings.plot)] = point.condition(row)
            yield trial, row

    def _summary(self, point: Point, shelf: int) -> dict[str, Any]:
        tally = PointStatistics(point.run.until, self._plan.settings.plot if point.condition else None)
        for _, row in self._rows(point, shelf):
            tally.add(row)
        self._names |= tally.names
        described = {
            "grid": point.values,
            "labels": point.labels,
            "n": point.n,
            "engine": point.recipe.scenario["engine"],
        }
        return described | tally.counts | {"first_error": tally.first_error, "statistics": tally.statistics()}

    def _usual_quantity(self) -> str:
        first = self._plan.points[0]
        if not first.run.is_timed:
            return "time"
        columns = [name for name in first.columns[2:] if name != FINAL_N]
        return "convergence_time" if "convergence_time" in self._names else (*columns, "time")[0]

    def _grid_cells(self, point: Point) -> list[Any]:
        return [*point.values.values(), *(point.labels[key] for key in self._formulas)]

    def write(self, out: Path) -> None:
        names = [
            *(name for name in self._names if name not in _LAST),
            "ended",
            *(["passed"] * ("passed" in self._names)),
            "error",
        ]
        header = [f"record.{name}" if name in self._grid_header else name for name in names]
        files.write_csv(
            out / "trials.csv", [*self._grid_header, "trial", "seed", *header], self._trial_rows(names)
        )
        measured = list(
            itertools.product(
                dict.fromkeys(name for p in self.points for name in p["statistics"]), STATISTICS
            )
        )
        rows = (
            [
                *self._grid_cells(point),
                *(summary[count] for count in COUNTS),
                *(summary["statistics"].get(name, {}).get(statistic) for name, statistic in measured),
            ]
            for point, summary in zip(self._plan.points, self.points, strict=True)
        )
        files.write_csv(out / "summary.csv", [*self._grid_header, *COUNTS, *map("_".join, measured)], rows)
        if self._plan.settings.history:
            self._write_history(out / "history.csv")

    def _trial_rows(self, names: list[str]) -> Iterator[list[Any]]:
        for point, shelf in zip(self._plan.points, self._shelves, strict=True):
            cells, stored = self._grid_cells(point), self._rows(point, shelf)
            while some := dict(itertools.islice(stored, 1000)):
                for (trial, row), seed in zip(some.items(), self._plan.seeds(point, list(some)), strict=True):
                    yield [*cells, trial, seed, *map(row.get, names)]

    def _histories(self, shelf: int) -> Iterator[histories.Packed]:
        rows = self._store.rows(shelf, self._plan.settings.trials)
        return (row[histories.KEY] for _, row in rows if histories.KEY in row)

    def _write_history(self, path: Path) -> None:
        means = [histories.mean_history(partial(self._histories, shelf)) for shelf in self._shelves]
        names = list(dict.fromkeys(name for table in means for name in table))
        rows = []
        for point, summary, table in zip(self._plan.points, self.points, means, strict=True):
            summary["records"] = len(table["time"])
            columns = [plain(table[name]) if name in table else [None] * summary["records"] for name in names]
            rows += [[*self._grid_cells(point), *row] for row in zip(*columns, strict=True)]
        files.write_csv(path, [*self._grid_header, *names], rows)

    def fits(self) -> list[dict[str, Any]]:
        """Of the means against n. A point where some trials gave no value is biased, and left out."""
        found, is_against_n = [], fold(self.against) == "n" and not self._plan.points[0].condition
        for name, points in grid.series_of(self.points, self.against).items() if is_against_n else ():
            whole = [p for p in points if p["statistics"].get(self.quantity, {}).get("count") == p["trials"]]
            means = np.array([point["statistics"][self.quantity]["mean"] for point in whole])
            if len(whole) > 2 and np.ptp(means):  # any line fits two points
                sizes = np.array([float(point["grid"][self.against]) for point in whole])
                highs = np.array([point["statistics"][self.quantity]["ci_high"] for point in whole], float)
                half_widths = np.nan_to_num(highs - means)
                found.append(
                    {"series": name} | {kind: fitted(kind, sizes, means, half_widths) for kind in FIT_KINDS}
                )
        return found

    def warnings(self) -> list[str]:
        endings = {
            "max_time": "were cut by max_time",
            "fell_silent": "fell silent without reaching their condition",
        }
        counts = {how: sum(point[kind] for point in self.points) for kind, how in endings.items()}
        return [
            f"{count:,} of {self._plan.size:,} trials {how}, and the means leave them out; see "
            "`ended` in the trials"
            for how, count in counts.items()
            if count
        ]

    def summary(self) -> dict[str, Any]:
        totals = {count: sum(point[count] for point in self.points) for count in COUNTS}
        head = {
            "format_version": FORMAT_VERSION,
            "complete": totals["trials"] == self._plan.size,
            "seed": self._plan.seed,
        }
        return head | {
            "versions": versions(),
            **totals,
            "quantity": self.quantity,
            "counted": list(dict.fromkeys(name for point in self._plan.points for name in point.counted)),
            "against": self.against,
            "history": self._plan.settings.history,
            "has_logarithmic_records": bool(self._plan.points[0].run.records_per_decade),
            "fits": self.fits(),
            "points": self.points,
        }


def stored_engine(folder: Path, point: int) -> str | None:
    """The engine that a grid point's trials had.

    An earlier release may have chosen another than this one would.
    """
    with suppress(OSError, ValueError, LookupError, TypeError):
        return json.loads((folder / "summary.json").read_text(encoding="utf-8"))["points"][point]["engine"]
    return None
