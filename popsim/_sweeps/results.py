"""A finished sweep, opened from its folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from popsim._expressions.syntax import is_condition
from popsim._figures.request import Request
from popsim._results.reading import read_sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class SweepResults:
    """The results of a sweep. `popsim.load` gives this for a sweep's result folder.

    None of the folder's code is run. It prints as a table with a row for each grid point.

    Examples:
        >>> _ = popsim.sweep("tiny", trials=3, grid={"n": [20, 40]}, workers=1, out="results/small")
        >>> results = popsim.load("results/small")
        >>> len(results.trials), results.summary()["quantity"]
        (6, 'convergence_time')
    """

    def __init__(self, folder: Path) -> None:
        self._data = read_sweep(folder)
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
        statistic = "share with" if is_condition(quantity) else "mean"
        rows = []
        for point in self._data.points:
            statistics = point["statistics"].get(quantity, {})
            numbers = {
                "trials": point["trials"],
                "trials with a value": statistics.get("count", 0),
                f"{statistic} {quantity}": statistics.get("mean"),
                "95% interval from": statistics.get("ci_low"),
                "to": statistics.get("ci_high"),
            }
            rows.append(point["labels"] | numbers)
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return f"Sweep {self._data.title}\n{self._table().to_string(index=False, max_rows=40)}"

    def _repr_html_(self) -> str:
        return self._table().to_html(index=False, max_rows=40)
