"""The share of trials in which a condition holds."""

import functools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import pandas as pd

from popsim._errors import ScenarioError, unknown
from popsim._expressions.binding import Scope

FINAL_N = "final_n"  # the column of trials whose n has changed
_TEXT_COLUMNS = ("winner", "right_answer", "ended")
_Z = NormalDist().inv_cdf(0.975)


def share_of(successes: int, count: int) -> dict[str, float]:
    """With Wilson's 95% interval, which stays honest where nearly all trials agree."""
    share, spread = successes / count, _Z**2 / count
    middle = (share + spread / 2) / (1 + spread)
    half = math.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    low, high = middle - half if successes else 0.0, middle + half if successes < count else 1.0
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
        return self._holds(tuple(map(row.get, self.names)), self._n if n is None or math.isnan(n) else n)

    def _evaluate(self, values: tuple[Any, ...], n: int) -> bool:
        known = {
            name: math.nan if value is None else value for name, value in zip(self.names, values, strict=True)
        }
        return bool(self._formula({"n": n} | known, n))


def shares_by_point(
    source: str, trials: pd.DataFrame, counts: Sequence[int], sizes: Sequence[int], counted: Collection[str]
) -> Iterator[dict[str, float] | None]:
    """From trials.csv, which has so many rows for each point, with these numbers of agents."""
    first = 0
    for count, n in zip(counts, sizes, strict=True):
        rows, first = trials.iloc[first : first + count], first + count
        rows = rows[rows["ended"] != "error"]
        try:
            condition = TrialCondition(source, counted, n)
            for stray in (name for name in condition.names if name not in trials):
                raise ValueError(unknown("column", stray, trials.columns))
            holds = [
                condition(row)
                for row in rows[rows.columns.intersection([*condition.names, FINAL_N])].to_dict("records")
            ]
        except ValueError as error:
            raise ScenarioError(f"in {source!r}: {error}") from None
        yield share_of(sum(holds), len(holds)) if holds else None
