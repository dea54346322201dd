"""The share of trials in which a condition holds."""

import functools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import pandas as pd

from popsim._errors import ScenarioError, unknown
from popsim._expressions.binding import Scope

FINAL_N = "final_n"  # the column of trials.csv with the number of agents at the end, if that can change
_TEXT_COLUMNS = ("winner", "right_answer", "ended")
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


class TrialCondition:
    """A condition on the columns of trials.csv. It is false where a value that it compares is missing."""

    def __init__(self, source: str, counted: Collection[str], n: int, forgives_slips: bool = False) -> None:
        """`counted` are the columns that count agents. The caller checks that the other names are columns."""
        texts = [name for name in _TEXT_COLUMNS if name not in counted]
        scope = Scope(counted, texts=texts, is_open_ended=True, forgives_slips=forgives_slips)
        self._formula = scope.formula(source)
        self._n = n
        self.names = [name for name in self._formula.names if name != "n" or name in counted]
        self.warnings = self._formula.warnings
        self._holds = functools.lru_cache(maxsize=4096)(self._evaluate)  # many trials end alike

    def __call__(self, row: Mapping[str, Any]) -> bool:
        n = row.get(FINAL_N)
        if n is None or math.isnan(n):
            n = self._n
        return self._holds(tuple(map(row.get, self.names)), n)

    def _evaluate(self, values: tuple[Any, ...], n: int) -> bool:
        known = {
            name: math.nan if value is None else value for name, value in zip(self.names, values, strict=True)
        }
        return bool(self._formula({"n": n} | known, n))


def shares_by_point(
    source: str, trials: pd.DataFrame, counts: Sequence[int], sizes: Sequence[int], counted: Collection[str]
) -> Iterator[dict[str, float] | None]:
    """For each point of a grid, the share of its trials in which the condition `source` holds.

    `trials` has `counts[i]` consecutive rows for point i, whose n is `sizes[i]`. Trials that ended in an
    error are left out, and a point with no others gets None.
    """
    first = 0
    for count, n in zip(counts, sizes, strict=True):
        rows = trials.iloc[first : first + count]
        first += count
        rows = rows[rows["ended"] != "error"]
        try:
            condition = TrialCondition(source, counted, n)
            for name in condition.names:
                if name not in trials:
                    raise ValueError(unknown("column", name, trials.columns))
            needed_columns = rows.columns.intersection([*condition.names, FINAL_N])
            holds = [condition(row) for row in rows[needed_columns].to_dict("records")]
        except ValueError as error:
            raise ScenarioError(f"in {source!r}: {error}") from None
        yield share_of(sum(holds), len(holds)) if holds else None
