"""What a figure is drawn from. A model gives it, and so do the files of a result folder."""

import bisect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from popsim._config.stop import MAX_TIME, SILENT
from popsim._errors import ScenarioError, fold, unknown, warn
from popsim._statistics.shares import RunColumns, TrialCondition, is_share, shares_by_point
from popsim._statistics.trial_columns import RESERVED, prefixed


def title_of(name: str, what: str) -> str:
    """A scenario from a mapping has no name of its own."""
    return what if name == "scenario" else f"{name}: {what}"


def spelled(kind: str, name: object, valid: Sequence[str]) -> str:
    """The one of the `valid` names that a user means, whatever its case."""
    alike = [each for each in valid if each == str(name)] or [
        each for each in valid if fold(each) == fold(name)
    ]
    if len(alike) != 1:
        raise ScenarioError(unknown(kind, name, valid))
    return alike[0]


def sizes_in(history: pd.DataFrame, counted: Sequence[str], n: int) -> pd.Series:
    """If n changes, it has the column after `interactions`."""
    name = str(history.columns[2]) if history.shape[1] > 2 else ""
    is_size = name.replace("present_", "") == "n" and name not in counted and history[name].iloc[0] == n
    return history[name] if is_size else pd.Series(n, history.index)


@dataclass
class RunData:
    name: str
    plugins: Sequence[str]  # the names of the protocol and the other plugins
    n: int
    history: pd.DataFrame
    read_states: Callable[[], pd.DataFrame]
    counted: Sequence[str]  # the columns that count agents
    event_times: Sequence[float]
    is_continuous: bool
    has_logarithmic_records: bool
    reference: str | None = None  # what its counts are, if they are expected ones and not those of a run
    is_open: bool = False  # a network whose molecules come and go, so that its first n says little
    ended: str | None = None  # the name of the run's ending, if it has come

    @property
    def notes(self) -> list[str]:
        """What any figure of the run must say."""
        return ["The run was cut by max_time."] if self.ended == MAX_TIME.name else []

    @property
    def title(self) -> str:
        return title_of(self.name, " + ".join(self.plugins) + f", n = {self.n:,}" * (not self.is_open))

    @property
    def time_label(self) -> str:
        return "time" if self.is_continuous else "parallel time"

    @property
    def columns(self) -> list[str]:
        """Those that can be drawn."""
        return [name for name in self.history.select_dtypes(["number", "bool"]) if name != "time"]

    @cached_property
    def states(self) -> pd.DataFrame:
        """With one record for each time. Where an event has led to a second, that is the one."""
        states = self.read_states()
        if self.reference or states.empty:
            return states
        later = states["count"][::-1].groupby(states["time"]).cumsum()[::-1]
        return states[later <= states["time"].map(self.sizes.groupby(self.history["time"]).last())]

    @property
    def sizes(self) -> pd.Series:
        """The number of agents at each record."""
        return sizes_in(self.history, self.counted, self.n)

    @property
    def fields(self) -> list[str]:
        return list(self.states.columns[1:-1])


@dataclass
class SweepData:
    name: str
    summary: Mapping[str, Any]  # as in summary.json
    sizes: Sequence[int]  # n at each grid point
    read_trials: Callable[..., pd.DataFrame]  # it may be given `columns` to read, or `texts` to read as text
    history: pd.DataFrame | None

    @cached_property
    def trials(self) -> pd.DataFrame:
        return self.read_trials()

    @property
    def counted(self) -> list[str]:
        """The columns that count agents.

        Summaries of the first release do not say, so it is those of integers.
        """
        if counted := self.summary.get("counted"):
            return counted
        whole = (
            self.trials.loc[:, "interactions":].iloc[:, 1:].select_dtypes("integer")
            if "interactions" in self.trials
            else ()
        )
        return list(whole)

    @property
    def grid_keys(self) -> list[str]:
        return list(self.points[0]["grid"])

    @property
    def run_columns(self) -> RunColumns:
        """The columns of the trials' runs. For an early summary, which has no list, it is those that show."""
        names = self.summary.get("columns")
        if names is None:
            with_statistics = {name for point in self.points for name in point["statistics"]}
            names = [*self.counted, *(name for name in RESERVED if prefixed(name) in with_statistics)]
        return RunColumns(names, self.counted)

    def shares(self, condition: str) -> list[dict[str, float] | None]:
        """For each grid point, the share of its trials in which the condition holds."""
        run_columns = self.run_columns
        trials = self.read_trials(texts=run_columns.texts)
        counts = [point["trials"] for point in self.points]
        return shares_by_point(condition, trials, counts, self.sizes, run_columns, self.grid_keys)

    def warn_of_its_condition(self) -> None:
        """Warn of likely slips in the sweep's `plot`, which an earlier release may have let through."""
        quantity = self.summary["quantity"]
        if not is_share(self.summary, quantity):
            return
        try:
            condition = TrialCondition(quantity, self.run_columns, self.sizes[0], forgives_slips=True)
            messages = condition.warnings
        except ValueError as error:
            messages = [str(error)]
        for message in messages:
            warn(f"{self.name}: sweep.plot: {message}")

    def point_of_row(self, row: int) -> Mapping[str, Any]:
        """The grid point of a row of trials.csv.

        In an interrupted sweep, the points differ in their trials.
        """
        rows_so_far = list(itertools.accumulate(point["trials"] for point in self.points))
        return self.points[bisect.bisect_right(rows_so_far, row)]

    def of_finished_trials(self, column: str) -> pd.Series:
        """Those that got where `until` asks. There may be millions, so it reads no other columns."""
        trials = self.read_trials([column])
        unfinished = ["error", MAX_TIME.name]
        if self.summary.get("fell_silent"):
            unfinished.append(SILENT.name)
        return trials[column][~trials["ended"].isin(unfinished)]

    @property
    def histories_by_point(self) -> list[pd.DataFrame]:
        assert self.history is not None
        ends = [0, *itertools.accumulate(point["records"] for point in self.points)]
        return [self.history.iloc[start:end] for start, end in itertools.pairwise(ends)]

    @property
    def points(self) -> list[dict[str, Any]]:
        return list(self.summary["points"])

    @property
    def title(self) -> str:
        what = f"{max(point['trials'] for point in self.points):,} trials"
        if len(self.points) > 1:
            what += " at each point"
        if len(set(self.sizes)) == 1:
            what += f", n = {self.sizes[0]:,}"
        return title_of(self.name, what)
