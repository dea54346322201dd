"""Trials' records, packed for the store, and their means over the trials of a grid point."""

import base64
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from popsim._arrays import Floats

KEY = "_history"  # the key under which a stored row has its trial's records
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


def mean_history(histories: Callable[[], Iterator[Packed]]) -> dict[str, Any]:
    """The `STATISTICS` of each column over the trials, at the times of the longest trial's records.

    A trial that has ended by some time counts there with its last values. `histories` goes through the trials
    anew at each call, as they need not fit into memory together.
    """
    times = np.zeros(0)
    names: dict[str, None] = {}  # a set that keeps its order
    trials = 0
    for trial_times, columns in map(_unpacked, histories()):
        if not trials or trial_times[-1] > times[-1]:
            times = np.unique(trial_times)
        names |= dict.fromkeys(columns)
        trials += 1
    table: dict[str, Any] = {
        "time": times,
        "trials": np.full(len(times), trials),
        "running": np.zeros(len(times), int),
    }
    for trial_times, _ in map(_unpacked, histories()):
        table["running"] += times <= trial_times[-1]
    parts: dict[str, list[Floats]] = {f"{name}_{each}": [] for name in names for each in STATISTICS}
    times_at_once = max(1, _MOST_VALUES // max(trials * len(names), 1))
    for first in range(0, len(times), times_at_once):
        values = _values_at(times[first : first + times_at_once], list(names), trials, histories())
        for statistic, by_column in zip(STATISTICS, _statistics_over_trials(values), strict=True):
            for name, part in zip(names, by_column, strict=True):
                parts[f"{name}_{statistic}"].append(part)
    return table | {name: np.concatenate(pieces) for name, pieces in parts.items()}


def _statistics_over_trials(values: Floats) -> tuple[Floats, ...]:
    """For values as [trial, column, time], each of the `STATISTICS` as [column, time]. NaN is left out."""
    # NumPy warns where all values are missing, and NaN is the right result there.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        quantile = np.nanquantile if np.isnan(values).any() else np.quantile
        low, high = quantile(values, [0.05, 0.95], axis=0)
        return np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1), low, high


def _values_at(times: Floats, names: list[str], trials: int, histories: Iterator[Packed]) -> Floats:
    """Each trial's latest values at these times, as [trial, column, time]. A missing column is NaN."""
    values = np.full((trials, len(names), len(times)), np.nan)
    for trial, (trial_times, columns) in enumerate(map(_unpacked, histories)):
        records = trial_times.searchsorted(times, "right") - 1
        for name, column in columns.items():
            values[trial, names.index(name)] = column[records]
    return values
