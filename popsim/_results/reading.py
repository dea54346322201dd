"""Reads a result folder for a figure. None of the folder's code is run."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from popsim._config.document import key_in
from popsim._config.yaml_reader import read_file
from popsim._errors import PopsimError, ScenarioError, fold
from popsim._expressions.arithmetic import integer, number
from popsim._figures.data import RunData, SweepData, sizes_in
from popsim._results import files
from popsim._results.job import SCENARIO
from popsim._results.summary import FORMAT_VERSION


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Inside, any error that unexpected contents can cause is reported as damage to this file."""
    try:
        yield
    except FileNotFoundError:
        raise ScenarioError(f"{path} is missing") from None
    except PopsimError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error).strip()
        raise ScenarioError(f"{path} is damaged: {reason}") from None


def read_table(path: Path, **options: Any) -> pd.DataFrame:
    """A CSV file of popsim's, with its header as it was before it was guarded against spreadsheets."""
    # From 3.1 on, pandas reads floats exactly without being asked.
    pandas_version = tuple(map(int, pd.__version__.split(".")[:2]))
    exact = {"float_precision": "round_trip"} if pandas_version < (3, 1) else {}
    read = partial(
        pd.read_csv, path, keep_default_na=False, na_values=[""], low_memory=False, **exact, **options
    )
    if options.get("usecols"):  # in parts, or pandas would hold the text of all the other columns too
        with read(chunksize=10_000) as parts:
            table = pd.concat(parts)
    else:
        table = read()
    return table.rename(columns=files.unguarded)


def with_texts_unguarded(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the texts in its cells as they were before they were guarded against spreadsheets."""
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            originals = {text: files.unguarded(text) for text in table[name].dropna().unique()}
            guarded = {text: original for text, original in originals.items() if original != text}
            if guarded:
                table[name] = table[name].replace(guarded)
    return table


def _whole_table(path: Path, numeric: tuple[str, ...], **options: Any) -> pd.DataFrame:
    """A table that is checked not to be cut off, and to have only numbers in the `numeric` columns."""
    with _reading(path):
        with path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - 1, 0))
            if file.read() != b"\n":
                raise ValueError("it is empty, or is cut off in the middle of a line")
        table = read_table(path, **options)
        for name in numeric:
            if len(table) and (not pd.api.types.is_numeric_dtype(table[name]) or table[name].isna().any()):
                raise ValueError(f"its column {name} holds something that is not a number")
        return table


def is_solution(folder: Path) -> bool:
    """Whether the folder has the results of `popsim solve`."""
    return (folder / "endings.csv").exists() and _summary(folder).get("kind") == "solution"


def is_sweep(folder: Path) -> bool:
    return _get(_scenario(folder), "sweep") is not None


def differing_keys(one: Path, other: Path) -> list[str]:
    """The keys in which two folders' scenarios differ, among those that decide the law of a run."""
    ours = _scenario(one)
    theirs = _scenario(other)
    return [
        key
        for key in ("n", "protocol", "initial", "plugins", "scheduler", "events")
        if ours.get(key) != theirs.get(key)
    ]


def _scenario(folder: Path) -> Mapping[Any, Any]:
    """The folder's scenario.yaml, as written."""
    if not (folder / SCENARIO).is_file():
        if folder.is_dir():
            problem = f"it has no {SCENARIO}"
        elif folder.exists():
            problem = "it is a file"
        else:
            problem = "there is no such folder"
        raise ScenarioError(f"{folder} is not a result folder: {problem}")
    scenario = read_file(folder / SCENARIO)
    if not isinstance(scenario, Mapping):
        raise ScenarioError(f"{folder / SCENARIO} is damaged: it holds no scenario")
    return scenario


def _get(mapping: Any, name: str) -> Any:
    """The value of a scenario's key, however that is spelled."""
    return mapping.get(key_in(mapping, name))


def _summary(folder: Path) -> dict[str, Any]:
    """The folder's summary.json, checked to have a format that this release reads."""
    path = folder / "summary.json"
    if not path.exists():
        raise ScenarioError(
            f"{path} is missing. If the run or sweep was killed, let it go on to its end first"
        )
    with _reading(path):
        summary = json.loads(path.read_bytes())
        if summary["format_version"] != FORMAT_VERSION:
            raise ScenarioError(
                f"{path}: this popsim reads version {FORMAT_VERSION}, not {summary['format_version']}; try "
                "a newer popsim"
            )
        return summary


def read_folder(folder: Path) -> RunData | SweepData:
    return read_sweep(folder) if is_sweep(folder) else read_run(folder)


def read_run(folder: Path) -> RunData:
    """The results of a run, or of `popsim solve`. What an early release did not store is worked out."""
    scenario = _scenario(folder)
    summary = _summary(folder)
    is_exact = summary.get("kind") == "solution"
    if is_exact and not summary.get("last_record"):
        raise ScenarioError(
            f"{folder} has no expected history to draw; solve the scenario with a time as run.until"
        )
    with _reading(folder / "summary.json"):
        n = int(summary["n"])
        last_record_time = float(summary["last_record"]["time"])
        end_time = float(summary["time"])
    history = _records(folder / "history.csv", ("time", "interactions"), last_record_time)
    with _reading(folder / SCENARIO):
        entries = [scenario["protocol"], *scenario["plugins"]]
        if scenario.get("scheduler"):
            entries.append(scenario["scheduler"])
        plugins = [str(entry["use"]).rpartition(":")[2] for entry in entries]
        event_times = summary.get("phase_times")
        if event_times is None:
            event_times = [float(number(event["at"], n)) for event in scenario["events"]]
        formulas = scenario.get("columns", ())
        is_logarithmic = "records_per_decade" in scenario["run"]
    counted = summary.get("counted")
    if counted is None:  # a column is then taken to count agents if its values could be counts
        integers = history.iloc[:, 2:].select_dtypes("integer")
        counted = [name for name in integers if name not in formulas and integers[name].between(0, n).all()]
    seems_continuous = ((history["interactions"] / n - history["time"]).abs() > 1e-9 * history["time"]).any()
    sizes = sizes_in(history, counted, n).groupby(history["time"]).sum()
    return RunData(
        name=folder.resolve().name,
        plugins=plugins,
        n=n,
        history=history,
        read_states=partial(_states, folder / "states.csv", sizes),
        counted=counted,
        event_times=[time for time in event_times if time <= end_time],
        is_continuous=bool(summary.get("continuous_time", seems_continuous)),
        has_logarithmic_records=is_logarithmic,
        reference="exact mean" if is_exact else None,
        is_open=bool(summary.get("open_network")),
        ended=summary.get("ended"),
    )


def _records(path: Path, numeric: tuple[str, ...], end: float) -> pd.DataFrame:
    """A table of records, checked to be in order and to reach the time `end`."""
    table = _whole_table(path, numeric)
    with _reading(path):
        if not len(table) or table["time"].iloc[-1] != end or not table["time"].is_monotonic_increasing:
            raise ValueError(f"its records do not lead up to time {end:.10g}, as summary.json says they do")
    return table


def _states(path: Path, sizes: pd.Series) -> pd.DataFrame:
    """The table of states.csv, checked. `sizes` has the number of agents in all records of each time."""
    if sizes.any():
        # A record with no agents has no rows, so the table ends at the last time that has some.
        states = _records(path, ("time", "count"), sizes.index[sizes > 0].max())
    else:
        states = _whole_table(path, ())
    with _reading(path):
        totals = states["count"].groupby(states["time"]).sum().reindex(sizes.index, fill_value=0)
        if ((totals - sizes).abs() > 0.5).any():
            raise ValueError("its counts do not add up to n at each time")
    texts = states.columns[[not pd.api.types.is_numeric_dtype(each) for each in states.dtypes]]
    return states.assign(**{name: states[name].fillna("None").map(files.unguarded) for name in texts})


def read_sweep(folder: Path) -> SweepData:
    """The results of a sweep. trials.csv is read only when it is needed."""
    scenario = _scenario(folder)
    summary = _summary(folder)
    with _reading(folder / "summary.json"):
        sizes = [_size_at(point, scenario) for point in summary["points"]]
        if not sizes or not {"quantity", "fits", "trials"} <= summary.keys():
            raise ValueError("it is not the summary of a sweep")
        for point in summary["points"]:
            has_labels = point["grid"].keys() == point["labels"].keys()
            if not (has_labels and all(each.get("count") for each in point["statistics"].values())):
                raise ValueError("a grid point is incomplete")
        rows = sum(int(point["trials"]) for point in summary["points"])
    history = _whole_table(folder / "history.csv", ("time",)) if summary.get("history") else None
    if history is not None:
        with _reading(folder / "history.csv"):
            records = sum(point["records"] for point in summary["points"])
            if len(history) != records:
                raise ValueError(f"it has {len(history):,} rows, and summary.json says {records:,}")
    return SweepData(
        folder.resolve().name, summary, sizes, partial(_trials, folder / "trials.csv", rows), history
    )


def _size_at(point: Mapping[str, Any], scenario: Mapping[Any, Any]) -> int:
    """The n of a grid point. The first release did not store it, so the grid or the scenario must tell."""
    in_grid = [value for key, value in point["grid"].items() if fold(key) == "n"]
    written = in_grid[0] if in_grid else _get(scenario, "n")
    return integer(point.get("n", written), None)


def _trials(
    path: Path, rows: int, columns: Sequence[str] | None = None, texts: Sequence[str] = ()
) -> pd.DataFrame:
    """The table of trials.csv, or just these columns and `ended`. It must have so many rows.

    The columns in `texts` are read as text, even if they hold an output such as 1.
    """
    if columns:
        trials = _whole_table(path, (), usecols=lambda name: files.unguarded(name) in ("ended", *columns))
    else:
        trials = _whole_table(path, ("trial", "seed"), dtype=dict.fromkeys(texts, str))
    with _reading(path):
        if len(trials["ended"]) != rows:
            raise ValueError(f"it has {len(trials):,} trials, and summary.json says {rows:,}")
    return with_texts_unguarded(trials)
