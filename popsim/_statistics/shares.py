"""The share of trials in which a condition holds."""

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import pandas as pd

from popsim._errors import ScenarioError, unknown, warn
from popsim._expressions.binding import Scope
from popsim._expressions.syntax import is_condition
from popsim._statistics.trial_columns import RESERVED, VERDICTS, column_meant, prefixed, size_column

_Z = NormalDist().inv_cdf(0.975)  # the normal quantile for a two-sided 95% interval


def share_of(successes: int, count: int) -> dict[str, float]:
    """The share of successes, with Wilson's 95% interval, which holds up when nearly all trials agree."""
    share = successes / count
    weight = _Z**2 / count  # with which the interval's middle is pulled towards 1/2
    middle = (share + weight / 2) / (1 + weight)
    half_width = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    low = middle - half_width if successes else 0.0
    high = middle + half_width if successes < count else 1.0
    return {"count": count, "mean": share, "ci_low": low, "ci_high": high}


def is_share(summary: Mapping[str, Any], quantity: str) -> bool:
    """Whether a quantity of the sweep with this summary is a condition, and not a column such as `x=1`."""
    has_median = any("median" in point["statistics"].get(quantity, ()) for point in summary["points"])
    is_column = has_median or quantity in summary.get("counted", ())
    return is_condition(quantity) and not is_column


class RunColumns(NamedTuple):
    """The columns of a trial's run, by the names that the run gives them."""

    names: Collection[str]
    counted: Collection[str]  # those that count agents

    @property
    def texts(self) -> list[str]:
        """The columns of text that popsim adds, as far as the run has not taken their names."""
        return [name for name in (*VERDICTS, "ended") if name not in self.names]


class TrialCondition:
    """A condition on the columns of trials.csv. Of all comparisons, only `!=` holds for a missing value."""

    def __init__(
        self,
        source: str,
        run_columns: RunColumns,
        n: int,
        grid_keys: Collection[str] = (),
        forgives_slips: bool = False,
    ) -> None:
        """The caller checks that the rows have the `columns`.

        `grid_keys` are needed if the rows have them.
        """
        renamed = [prefixed(name) for name in run_columns.names if name in RESERVED or name in grid_keys]
        counted = [
            *run_columns.counted,
            *(name for name in map(prefixed, run_columns.counted) if name in renamed),
        ]
        scope = Scope(counted, texts=run_columns.texts, is_open_ended=True, forgives_slips=forgives_slips)
        self._formula = scope.formula(source)
        self._n = n
        self.size_column = size_column(run_columns.names)
        self._names = [name for name in self._formula.names if name != "n" or name in counted]
        self.columns = [column_meant(name, renamed, grid_keys) for name in self._names]  # those that it reads
        self.warnings = self._formula.warnings
        self._holds = functools.lru_cache(maxsize=4096)(self._evaluate)  # many trials end alike

    def __call__(self, row: Mapping[str, Any]) -> bool:
        n = row.get(self.size_column)
        if n is None or math.isnan(n):
            n = self._n
        return self._holds(tuple(map(row.get, self.columns)), n)

    def _evaluate(self, values: tuple[Any, ...], n: int) -> bool:
        known = {
            name: math.nan if value is None else value
            for name, value in zip(self._names, values, strict=True)
        }
        return bool(self._formula({"n": n} | known, n))


def shares_by_point(
    source: str,
    trials: pd.DataFrame,
    counts: Sequence[int],
    sizes: Sequence[int],
    run_columns: RunColumns,
    grid_keys: Collection[str],
) -> list[dict[str, float] | None]:
    """For each point of a grid, the share of its trials in which the condition `source` holds.

    `trials` has `counts[i]` consecutive rows for point i, whose n is `sizes[i]`. Trials that ended in an
    error are left out, and a point with no others gets None.
    """
    shares = []
    warnings: list[str] = []
    first = 0
    for count, n in zip(counts, sizes, strict=True):
        rows = trials.iloc[first : first + count]
        first += count
        rows = rows[rows["ended"] != "error"]
        try:
            condition = TrialCondition(source, run_columns, n, grid_keys)
            for name in condition.columns:
                if name not in trials:
                    raise ValueError(unknown("column", name, trials.columns))
            needed_columns = rows.columns.intersection([*condition.columns, condition.size_column, "ended"])
            holds = [condition(row) for row in rows[needed_columns].to_dict("records")]
        except ValueError as error:
            raise ScenarioError(f"in {source!r}: {error}") from None
        warnings += condition.warnings
        shares.append(share_of(sum(holds), len(holds)) if holds else None)
    for message in dict.fromkeys(warnings):
        warn(message)
    return shares
