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
    """What `popsim.load` gives for the result folder of a sweep. None of the folder's code is run."""

    def __init__(self, folder: Path) -> None:
        self._data = read_sweep(folder)
        self._trials = self._data.trials  # now, so that damage shows here

    @property
    def trials(self) -> pd.DataFrame:
        """The rows of trials.csv."""
        return self._trials.copy()

    @property
    def history(self) -> pd.DataFrame | None:
        """The trials' mean at each record, as in history.csv. None unless the sweep said `history: true`."""
        return None if self._data.history is None else self._data.history.copy()

    def summary(self) -> Mapping[str, Any]:
        """As in summary.json."""
        return self._data.summary

    def figure(self) -> "Figure":
        """As in figure.png."""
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
        """Draw the means of columns, or the shares of trials in which conditions hold, against the grid key
        `by`.

        With `kind="history"`, draw the mean of the trials' records against time. The rest is as for
        `Model.plot`.
        """
        from popsim._figures.canvas import on_axes
        from popsim._figures.sweeps import plot_sweeps

        request = Request.checked(columns, by, kind, log, None)
        return on_axes(ax, lambda axes: plot_sweeps(axes, [self._data], request, label))

    def _table(self) -> pd.DataFrame:
        quantity = self._data.summary["quantity"]
        rows = []
        for point in self._data.points:
            found = point["statistics"].get(quantity, {})
            numbers = {
                f"{'share with' if is_condition(quantity) else 'mean'} {quantity}": found.get("mean"),
                "95% interval from": found.get("ci_low"),
                "to": found.get("ci_high"),
            }
            rows.append(
                point["labels"]
                | {"trials": point["trials"], "trials with a value": found.get("count", 0)}
                | numbers
            )
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return f"Sweep {self._data.title}\n{self._table().to_string(index=False, max_rows=40)}"

    def _repr_html_(self) -> str:
        return self._table().to_html(index=False, max_rows=40)
