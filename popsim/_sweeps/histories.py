"""Trials' records, packed for the store, and their means over the trials of a grid point."""

import base64
import itertools
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from popsim._arrays import Floats, Ints

STATISTICS = ("mean", "sd", "q05", "q95")
_MOST_VALUES = 30_000_000  # so many values are held in memory at once, to find the quantiles

Packed = dict[str, Any]  # a trial's records as JSON: the columns' names, and the compressed values


def packed(table: Mapping[str, Any]) -> Packed:
    """A table of records in its stored form. All its columns hold numbers, and the first is the time."""
    values = np.column_stack(list(table.values())).astype("<f8")
    return {
        "columns": list(table)[1:],
        "values": base64.b64encode(zlib.compress(values.tobytes(), 1)).decode(),
    }


def _unpacked(history: Packed) -> tuple[Floats, dict[str, Floats]]:
    """The times of a trial's records, and its other columns by name."""
    flat = np.frombuffer(zlib.decompress(base64.b64decode(history["values"])), "<f8")
    times, *columns = flat.reshape(-1, 1 + len(history["columns"])).T
    return times, dict(zip(history["columns"], columns, strict=True))


def is_intact(history: Any) -> bool:
    """Whether a stored value can be unpacked. The compressed values have a checksum."""
    try:
        times, _ = _unpacked(history)
    except (ValueError, LookupError, TypeError, zlib.error):
        return False
    return len(times) > 0


class TrialHistory(NamedTuple):
    """A trial's records, and how it has ended."""

    records: Packed
    has_reached_horizon: bool  # whether it went on to the time in `until`, or to `max_time`


class RecordPlan(NamedTuple):
    """What the trials of a grid point have in common."""

    time_asked_by: Callable[[int], float]  # gives the time that a record asks for, from number 1 on
    horizon: float  # the time at which a trial ends at the latest
    size_name: str  # the column for the number of agents, which a trial lacks if that number has not changed
    n: int  # the number of agents at the start


Histories = Callable[[], Iterator[TrialHistory]]


def mean_history(histories: Histories, plan: RecordPlan) -> dict[str, Any]:
    """The `STATISTICS` of each column over the trials, at each record up to the end of the longest trial.

    A trial that has ended by some time counts there with its last values. `histories` goes through the trials
    anew at each call, as they need not fit into memory together.
    """
    longest = np.zeros(0)  # the times of the longest trial's records
    names: dict[str, None] = {}  # a set that keeps its order
    ends: list[float] = []  # for each trial, the last time at which it counts as running
    for history in histories():
        trial_times, columns = _unpacked(history.records)
        if not ends or trial_times[-1] > longest[-1]:
            longest = np.unique(trial_times)
        names |= dict.fromkeys(columns)
        ends.append(np.inf if history.has_reached_horizon else trial_times[-1])
    trials = len(ends)
    if all(_has_times_of(longest, history) for history in histories()):
        times = longest
    else:
        times = _asked_times(plan, min(max(ends), plan.horizon))
    table: dict[str, Any] = {
        "time": times,
        "trials": np.full(len(times), trials),
        "running": trials - np.sort(ends).searchsorted(times),
    }
    read_at = np.append(times[:-1], np.inf)  # The last row has each trial's last record.
    parts: dict[str, list[Floats]] = {f"{name}_{each}": [] for name in names for each in STATISTICS}
    times_at_once = max(1, _MOST_VALUES // max(trials * len(names), 1))
    for first in range(0, len(times), times_at_once):
        values = _values_at(read_at[first : first + times_at_once], list(names), trials, histories(), plan)
        for statistic, by_column in zip(STATISTICS, _statistics_over_trials(values), strict=True):
            for name, part in zip(names, by_column, strict=True):
                parts[f"{name}_{statistic}"].append(part)
    return table | {name: np.concatenate(pieces) for name, pieces in parts.items()}


def _has_times_of(longest: Floats, history: TrialHistory) -> bool:
    """Whether a trial's scheduled records have the times of the longest trial's.

    In parallel time, a record is rounded to a whole interaction. So the times differ if n changes in
    different ways from trial to trial.
    """
    times = np.unique(_unpacked(history.records)[0])
    scheduled = times if history.has_reached_horizon else times[:-1]
    return np.array_equal(scheduled, longest[: len(scheduled)])


def _asked_times(plan: RecordPlan, end: float) -> Floats:
    """The times that the records before `end` ask for, and `end` itself."""
    asked = (float(f"{plan.time_asked_by(number):.14g}") for number in itertools.count(1))  # 3 * 0.1 is 0.3
    before_end = itertools.takewhile(lambda time: time < end * (1 - 1e-12), asked)
    return np.array([0.0, *before_end, end])


def _statistics_over_trials(values: Floats) -> tuple[Floats, ...]:
    """For values as [trial, column, time], each of the `STATISTICS` as [column, time]. NaN is left out."""
    # NumPy warns where all values are missing, and NaN is the right result there.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        quantile = np.nanquantile if np.isnan(values).any() else np.quantile
        low, high = quantile(values, [0.05, 0.95], axis=0)
        return np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1), low, high


def _values_at(
    times: Floats, names: list[str], trials: int, histories: Iterator[TrialHistory], plan: RecordPlan
) -> Floats:
    """Each trial's values at these times, as [trial, column, time]. A missing column is NaN."""
    values = np.full((trials, len(names), len(times)), np.nan)
    if plan.size_name in names:
        values[:, names.index(plan.size_name)] = plan.n
    for trial, history in enumerate(histories):
        trial_times, columns = _unpacked(history.records)
        records = _nearest_records(trial_times, times)
        for name, column in columns.items():
            values[trial, names.index(name)] = column[records]
    return values


def _nearest_records(record_times: Floats, times: Floats) -> Ints:
    """For each time, the index of the record that asks for it, or of the last if the trial has ended by then.

    That is the nearest record, as a time is rounded to the nearest interaction. Of two records at one time,
    it is the later.
    """
    distinct = np.unique(record_times)
    midpoints = (distinct[:-1] + distinct[1:]) / 2
    nearest_times = distinct[midpoints.searchsorted(times)]
    return record_times.searchsorted(nearest_times, "right") - 1
