"""A finished sweep, opened from its folder."""

import numbers
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from popsim._config.document import Document
from popsim._errors import ScenarioError, warn
from popsim._figures.request import Request
from popsim._model.model import Model, open_model
from popsim._results.job import SCENARIO
from popsim._results.ownership import Ownership
from popsim._results.reading import read_sweep
from popsim._statistics.shares import is_share
from popsim._sweeps.plan import SweepPlan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SweepResults:
    """The results of a sweep. `popsim.load` gives this for a sweep's result folder.

    None of the folder's code is run, except by `model`. It prints as a table with a row for each grid point.

    Examples:
        >>> _ = popsim.sweep("tiny", trials=3, grid={"n": [20, 40]}, workers=1, out="results/small")
        >>> results = popsim.load("results/small")
        >>> len(results.trials), results.summary()["quantity"]
        (6, 'convergence_time')
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._data = read_sweep(folder)
        self._data.warn_of_its_condition()
        self._trials = self._data.trials  # The table is read at once, so that `load` reports a damaged file.

    @property
    def trials(self) -> pd.DataFrame:
        """A row for each trial, as in trials.csv and as `popsim.sweep` returns them."""
        return self._trials.copy()

    @property
    def history(self) -> pd.DataFrame | None:
        """The statistics of the trials' records over time, as in history.csv.

        There is a row for each grid point and time. It is None unless the sweep said `history: true`.
        """
        return None if self._data.history is None else self._data.history.copy()

    def summary(self) -> Mapping[str, Any]:
        """Give the statistics of each grid point, and the fitted curves.

        Returns:
            The contents of summary.json.
        """
        return self._data.summary

    def model(self, row: "int | pd.Series") -> Model:
        """Open one trial as a model at its start. Running it repeats the trial.

        The model has the trial's seed, grid values and engine. This runs the folder's code.

        Args:
            row: A row of `trials` or of the DataFrame that `popsim.sweep` has returned, or its number in
                trials.csv, counted from 0.

        Returns:
            The model at time 0.

        Raises:
            ScenarioError: If the sweep has no such row, or if it cannot be repeated from its folder.

        Examples:
            >>> trials = popsim.sweep("leader_election", trials=3, grid={"n": [10]}, workers=1, out="duels")
            >>> slowest = trials.loc[trials["time"].idxmax()]
            >>> model = popsim.load("duels").model(slowest)
            >>> model.run()
            >>> model.interactions == int(slowest["interactions"])
            True
        """
        number = self._number_of(row)
        trial = int(self._trials["trial"].iloc[number])
        seed = int(self._trials["seed"].iloc[number])
        point = next((each for each in self._plan.points if self._plan.seeds(each, [trial]) == [seed]), None)
        if point is None:
            raise ScenarioError(
                f"row {number} is not a trial of {self._folder / SCENARIO}, whose seed or grid has changed"
            )
        document = point.document.with_value("seed", seed)
        engine = self._data.point_of_row(number).get("engine")
        if engine:  # An earlier release may have chosen another engine than this one would.
            document = document.with_value("engine", engine)
        return open_model(document)

    @cached_property
    def _plan(self) -> SweepPlan:
        plan = SweepPlan(Document.open(self._folder / SCENARIO))
        if not Ownership(self._folder)(SCENARIO):
            warn(
                f"{self._folder / SCENARIO} has been edited since the sweep, so a trial may now run otherwise"
            )
        return plan

    def _number_of(self, row: object) -> int:
        """The position of a row in trials.csv. A row of a DataFrame is found by its seed."""
        if isinstance(row, numbers.Integral):
            if not 0 <= int(row) < len(self._trials):
                raise ScenarioError(
                    f"there is no row {row}; the sweep's are numbered 0 to {len(self._trials) - 1}"
                )
            return int(row)
        if not (isinstance(row, pd.Series) and "seed" in row):
            raise ScenarioError("expected one row of the trials, such as trials.loc[3], or its number")
        # Sweeps that differ in other keys than the grid's have the same seeds, so all values must agree.
        given = row[row.index.intersection(self._trials.columns)].dropna()
        for number in (self._trials["seed"] == row["seed"]).to_numpy().nonzero()[0]:
            if self._trials.iloc[number][given.index].tolist() == given.tolist():
                return int(number)
        raise ScenarioError(f"the sweep in {self._folder} has no such row; it may be from another sweep")

    def figure(self) -> "Figure":
        """Draw the default figure of the sweep.

        Returns:
            The Matplotlib figure that figure.png shows.
        """
        from popsim._figures.sheets import sweep_figure

        return sweep_figure(self._data)

    def plot(
        self,
        *columns: str,
        by: str | None = None,
        kind: str | None = None,
        log: str | None = None,
        label: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the trials' results against a key of the grid, or their mean records against time.

        popsim chooses whatever is left open.

        Args:
            *columns: Columns of `trials`, whose means are drawn, or conditions such as "time < 10", for which
                the share of the trials is drawn. With `kind="history"`, they are columns of the records.
            by: The key of the grid for the horizontal axis. Each combination of the other keys is a series.
            kind: "lines" against the grid, or "history" against time.
            log: The axes that are logarithmic: "x", "y", "xy" or "none".
            label: A name that tells this sweep from others on the same axes.
            ax: The Matplotlib axes to draw on. By default, a new pyplot figure is made.

        Returns:
            The axes that were drawn on.

        Raises:
            ScenarioError: If a column, the key or the kind is unknown, if the choices do not go together, or
                if the sweep has kept no histories to draw.
        """
        from popsim._figures.canvas import on_axes
        from popsim._figures.sweeps import plot_sweeps

        request = Request.checked(columns, by, kind, log, None)
        return on_axes(ax, lambda axes: plot_sweeps(axes, [self._data], request, label))

    def _table(self) -> pd.DataFrame:
        """A row for each grid point, with the mean of the quantity that the sweep plots."""
        quantity = self._data.summary["quantity"]
        statistic = "share with" if is_share(self._data.summary, quantity) else "mean"
        rows = []
        for point in self._data.points:
            statistics = point["statistics"].get(quantity, {})
            cells = {
                "trials": point["trials"],
                "trials with a value": statistics.get("count", 0),
                f"{statistic} {quantity}": statistics.get("mean"),
                "95% interval from": statistics.get("ci_low"),
                "to": statistics.get("ci_high"),
            }
            rows.append(point["labels"] | cells)
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return f"Sweep {self._data.title}\n{self._table().to_string(index=False, max_rows=40)}"

    def _repr_html_(self) -> str:
        return self._table().to_html(index=False, max_rows=40)
