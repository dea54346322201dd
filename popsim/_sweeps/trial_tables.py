"""A sweep's stored trials as trials.csv, summary.csv, summary.json and history.csv."""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from popsim._config.document import key_in
from popsim._config.stop import MAX_TIME, TIME
from popsim._errors import fold, unknown
from popsim._expressions.binding import CLOCK_NAMES
from popsim._figures import grid
from popsim._results import files
from popsim._results.summary import FORMAT_VERSION, plain, versions
from popsim._statistics.fits import FIT_KINDS, fitted
from popsim._statistics.trial_columns import HISTORY, column_meant, prefixed
from popsim._sweeps import histories
from popsim._sweeps.plan import Point, SweepPlan
from popsim._sweeps.statistics import COUNTS, STATISTICS, PointStatistics
from popsim._sweeps.store import Store

_LAST_COLUMNS = ("ended", "passed", "error")


class SweepTables:
    """Summarizes the stored trials of a sweep, and writes its tables."""

    def __init__(self, plan: SweepPlan, store: Store, scenario_ids: list[int]) -> None:
        """`scenario_ids` has, for each grid point, the number under which the store keeps its trials."""
        self._plan = plan
        self._store = store
        self._scenario_ids = scenario_ids
        # The columns of all rows, as a set that keeps its order.
        self._names: dict[str, None] = {"time": None}
        self._fills_in_sizes = False  # whether a trial whose n has not changed gets a `final_n` too
        self.points = self._summaries()
        if any(
            point.size_column in self._names and point.size_column not in point.columns
            for point in plan.points
        ):
            self._fills_in_sizes = True
            self.points = self._summaries()
        # The keys of the grid that have formulas among their values. Each gets a second column, for the
        # formula.
        self._formula_keys = [
            key
            for key in plan.keys
            if any(str(point.values[key]) != point.labels[key] for point in plan.points)
        ]
        self._grid_header = [*plan.keys, *(f"{key}:formula" for key in self._formula_keys)]
        # The figure shows the column `quantity` against the grid's key `against`.
        against = plan.settings.against
        self.against = str(key_in(plan.settings.grid, against)) if against else grid.usual_axis(self.points)
        self.quantity = self._quantity()

    def _summaries(self) -> list[dict[str, Any]]:
        """The summary of each grid point, as summary.json has it."""
        return list(map(self._summary, self._plan.points, self._scenario_ids))

    def _rows(self, point: Point, scenario_id: int) -> Iterator[tuple[int, dict[str, Any]]]:
        """The number and row of each stored trial, with a column for the sweep's condition and no history."""
        for trial, row in self._store.rows(scenario_id, self._plan.settings.trials):
            row.pop(HISTORY, None)
            if self._fills_in_sizes and row["ended"] != "error":
                row.setdefault(point.size_column, point.n)
            if point.condition and row["ended"] != "error":
                with self._plan.document.at("sweep", "plot"):
                    row[str(self._plan.settings.plot)] = point.condition(row)
            yield trial, row

    def _summary(self, point: Point, scenario_id: int) -> dict[str, Any]:
        """The summary of one grid point. It also adds the columns of its rows to `_names`."""
        tally = PointStatistics(point.run.until, self._plan.settings.plot if point.condition else None)
        for _, row in self._rows(point, scenario_id):
            tally.add(row)
        self._names |= tally.names
        described = {
            "grid": point.values,
            "labels": point.labels,
            "n": point.n,
            "engine": point.recipe.scenario["engine"],
        }
        return described | tally.counts | {"first_error": tally.first_error, "statistics": tally.statistics()}

    def _quantity(self) -> str:
        """The condition or the column to plot, which popsim chooses if the sweep names none."""
        first = self._plan.points[0]
        if self._plan.settings.plot:
            return column_meant(self._plan.settings.plot, self._names)
        if not first.run.ends_at_fixed_time:
            return "time"
        if "convergence_time" in self._names:
            return "convergence_time"
        own_columns = (name for name in first.stored_columns if name not in (*CLOCK_NAMES, first.size_column))
        return next(own_columns, "time")

    def _grid_cells(self, point: Point) -> list[Any]:
        return [*point.values.values(), *(point.labels[key] for key in self._formula_keys)]

    def write(self, out: Path) -> None:
        """Write trials.csv and summary.csv, and history.csv if the sweep asks for it."""
        self._write_trials(out / "trials.csv")
        self._write_summary(out / "summary.csv")
        if self._plan.settings.history:
            self._write_history(out / "history.csv")

    def _write_trials(self, path: Path) -> None:
        names = [name for name in self._names if name not in _LAST_COLUMNS]
        names.append("ended")
        if "passed" in self._names:
            names.append("passed")
        names.append("error")
        header = [prefixed(name) if name in self._grid_header else name for name in names]
        files.write_csv(path, [*self._grid_header, "trial", "seed", *header], self._trial_rows(names))

    def _write_summary(self, path: Path) -> None:
        names = dict.fromkeys(name for summary in self.points for name in summary["statistics"])
        columns = list(itertools.product(names, STATISTICS))
        rows = (
            [
                *self._grid_cells(point),
                *(summary[count] for count in COUNTS),
                *(summary["statistics"].get(name, {}).get(statistic) for name, statistic in columns),
            ]
            for point, summary in zip(self._plan.points, self.points, strict=True)
        )
        files.write_csv(path, [*self._grid_header, *COUNTS, *map("_".join, columns)], rows)

    def _trial_rows(self, names: list[str]) -> Iterator[list[Any]]:
        """The rows of trials.csv. They are read from the store in batches, as there may be very many."""
        for point, scenario_id in zip(self._plan.points, self._scenario_ids, strict=True):
            cells = self._grid_cells(point)
            stored = self._rows(point, scenario_id)
            while batch := dict(itertools.islice(stored, 1000)):
                seeds = self._plan.seeds(point, list(batch))
                for (trial, row), seed in zip(batch.items(), seeds, strict=True):
                    yield [*cells, trial, seed, *map(row.get, names)]

    def _histories(self, scenario_id: int) -> Iterator[histories.TrialHistory]:
        for _, row in self._store.rows(scenario_id, self._plan.settings.trials):
            if HISTORY in row:
                yield histories.TrialHistory(row[HISTORY], row["ended"] in (TIME.name, MAX_TIME.name))

    def _write_history(self, path: Path) -> None:
        """Write the trials' mean histories, and note in each point's summary how many rows it has."""
        means = [
            histories.mean_history(partial(self._histories, scenario_id), point.record_plan)
            for point, scenario_id in zip(self._plan.points, self._scenario_ids, strict=True)
        ]
        names = list(dict.fromkeys(name for table in means for name in table))
        rows = []
        for point, summary, table in zip(self._plan.points, self.points, means, strict=True):
            summary["records"] = len(table["time"])
            columns = [plain(table[name]) if name in table else [None] * summary["records"] for name in names]
            rows += [[*self._grid_cells(point), *row] for row in zip(*columns, strict=True)]
        files.write_csv(path, [*self._grid_header, *names], rows)

    def fits(self) -> list[dict[str, Any]]:
        """Laws in n, fitted to the means of each series of points, if the sweep plots means against n."""
        if fold(self.against) != "n" or self._plan.points[0].condition:
            return []
        found = []
        for name, series in grid.series_of(self.points, self.against).items():
            # The mean of a point where some trials gave no value is biased, so that point is left out.
            points = [
                point
                for point in series
                if point["statistics"].get(self.quantity, {}).get("count") == point["trials"]
            ]
            means = np.array([point["statistics"][self.quantity]["mean"] for point in points])
            if len(points) > 2 and np.ptp(means):  # any line fits two points
                sizes = np.array([float(point["grid"][self.against]) for point in points])
                highs = np.array([point["statistics"][self.quantity]["ci_high"] for point in points], float)
                half_widths = np.nan_to_num(highs - means)
                laws = {kind: fitted(kind, sizes, means, half_widths) for kind in FIT_KINDS}
                found.append({"series": name} | laws)
        return found

    def warnings(self) -> list[str]:
        """Warnings about trials that did not reach their goal, and about a `plot` that finds no values."""
        return [*self._unfinished_in_words(), *self._absent_columns_in_words()]

    def _absent_columns_in_words(self) -> list[str]:
        """Verdicts and findings are known only once a trial has ended, so the plan cannot check for them."""
        if all(point["failed"] == point["trials"] for point in self.points):
            return []
        return [
            f"no trial has the column that `plot` names: {unknown('column', name, self._names)}"
            for name in self._plan.plotted_columns
            if name not in self._names
        ]

    def _unfinished_in_words(self) -> list[str]:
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
        """The contents of summary.json, but for the running time and the warnings."""
        totals = {count: sum(point[count] for point in self.points) for count in COUNTS}
        run_columns = [point.run_columns for point in self._plan.points]
        return {
            "format_version": FORMAT_VERSION,
            "complete": totals["trials"] == self._plan.size,
            "seed": self._plan.seed,
            "versions": versions(),
            **totals,
            "quantity": self.quantity,
            "columns": list(dict.fromkeys(name for each in run_columns for name in each.names)),
            "counted": list(dict.fromkeys(name for each in run_columns for name in each.counted)),
            "against": self.against,
            "history": self._plan.settings.history,
            "has_logarithmic_records": bool(self._plan.points[0].run.records_per_decade),
            "fits": self.fits(),
            "points": self.points,
        }
