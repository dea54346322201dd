"""Plots of runs: lines, a stack, a heatmap or bars."""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from popsim._errors import ScenarioError
from popsim._figures.data import RunData
from popsim._figures.notes import NO_TIME_ZERO, add_note, listed, note_values_below_log_axis
from popsim._figures.request import RUN_KINDS, Request
from popsim._figures.series import FEW, Series, chosen, record_at
from popsim._figures.style import (
    COLOR_MAP,
    DASHES,
    GRAY,
    PALETTE,
    legend_beside,
    line_style,
    literal,
    plain_ticks,
)

_MOST_EVENTS = 40  # more would hide the lines
_MOST_LINES = 14
_MOST_TICKS = 30
_SMALL_SHARE = 0.02


def kind_for(series: Series, request: Request) -> str:
    if request.kind not in (None, *RUN_KINDS):
        raise ScenarioError(
            f"the kind {request.kind} is for sweeps; for a run there are {', '.join(RUN_KINDS)}"
        )
    return request.kind or (
        "heatmap" if series.is_ordered and series.table.shape[1] > _MOST_LINES else "lines"
    )


def plot_runs(axes: Axes, runs: Sequence[RunData], request: Request, label: str | None = None) -> None:
    """Several runs can share lines or bars. `label` tells a single run from others that the axes have."""
    references = [run for run in runs if run.reference]
    if references and (len(references) < len(runs) or _drawn_runs(axes)):
        if samples := [run for run in runs if not run.reference]:
            plot_runs(axes, samples, request, label)
        for number, reference in enumerate(references):
            lay_over(axes, reference, request, DASHES[1 + number % (len(DASHES) - 1)])
        return
    each_series = [chosen(run, request) for run in runs]
    labels = [run.name for run in runs] if len(runs) > 1 else [label]
    draw(axes, runs, each_series, request, labels)
    for run, own_label in zip(runs, labels, strict=True):
        for note in run.notes:
            add_note(axes, note, own_label)
    titles = {run.title for run in runs} | {axes.get_title()} - {""}
    if len(titles) == 1 and not label:
        axes.set_title(literal(runs[0].title))
    elif len({(*run.plugins, run.n) for run in runs}) == 1 < len(runs):
        axes.set_title(literal(runs[0].title.removeprefix(f"{runs[0].name}: ")))
    elif len(runs) > 1:
        axes.set_title(literal(textwrap.shorten(", ".join(run.name for run in runs), 70, placeholder=" ...")))


def draw(
    axes: Axes,
    runs: Sequence[RunData],
    each_series: Sequence[Series],
    request: Request,
    labels: Sequence[str | None] = (None,),
) -> None:
    run, series = runs[0], each_series[0]
    kind = kind_for(series, request)
    log = _usual_scales(run, series, kind) if request.log is None else request.log
    if kind == "bars":
        _bars(
            axes,
            [record_at(*both, request.at) for both in zip(runs, each_series, strict=True)],
            series,
            labels,
            log,
        )
        return
    if "x" in log:
        each_series = [each._replace(table=each.table[each.table.index > 0]) for each in each_series]
        if any(each.table.empty for each in each_series):
            raise ScenarioError("a logarithmic axis of time needs a record after time 0")
        axes.set_xscale("log")
        add_note(axes, NO_TIME_ZERO)
    if kind == "heatmap":
        _heatmap(axes, each_series[0], log)
    elif kind == "stack":
        _stack(axes, each_series[0])
    else:
        for own, label in zip(each_series, labels, strict=True):
            _lines(axes, own, label, "y" in log)
    event_times = sorted({time for each in runs for time in each.event_times if time > 0})
    if len(event_times) > _MOST_EVENTS:
        add_note(axes, f"The {len(event_times):,} times of events are not marked.")
        event_times = []
    for time in event_times:
        axes.axvline(
            time, color="black", linestyle=":", linewidth=1, label=None if kind == "heatmap" else "event"
        )
    if kind != "heatmap":
        if "y" in log:
            axes.set_yscale("log")
        elif series.unit == "agents" and 0 < axes.get_ylim()[0] < 0.3 * axes.get_ylim()[1]:
            axes.set_ylim(bottom=0, auto=None)
        axes.set_ylabel(literal(series.label))
        plain_ticks(axes.yaxis, whole=series.unit == "agents")
        has_color_bar = series.is_ordered and series.table.shape[1] > FEW and not any(labels)
        if not has_color_bar:
            legend_beside(axes, series.field and literal(series.field))
    axes.margins(x=0)
    axes.set_xlabel(" or ".join(dict.fromkeys(each.time_label for each in runs)))
    plain_ticks(axes.xaxis)


def _usual_scales(run: RunData, series: Series, kind: str) -> str:
    """Time is logarithmic if the records are.

    Counts are, if a linear axis would hide some beside larger ones.
    """
    if kind == "bars" or len(series.table) < 3:
        return ""
    values = series.table.to_numpy()
    is_small = (values > 0) & (values < _SMALL_SHARE * values.max())
    hides = is_small.mean(axis=0).max() > (0.3 if run.has_logarithmic_records else 0.95)
    scales = "x" if run.has_logarithmic_records else ""
    if kind == "lines" and series.unit == "agents" and hides:
        scales += "y"
    return scales


def _largest(table: pd.DataFrame, most: int) -> list[Any]:
    largest = set(table.abs().max().nlargest(most).index)
    return [name for name in table if name in largest]


def _shades(axes: Axes, series: Series) -> list[Any]:
    """For many values on a scale, with a color bar in place of a legend."""
    values = series.table.columns.to_numpy(float)
    scale = ScalarMappable(Normalize(values.min(), values.max()), COLOR_MAP)
    bar = axes.figure.colorbar(scale, ax=axes, label=literal(series.field))
    plain_ticks(bar.ax.yaxis, whole=bool((values % 1 == 0).all()))
    return list(scale.to_rgba(values))


def _drawn_runs(axes: Axes) -> list[list[str]]:
    """For each line of a run, that run's number and the column."""
    return [gid.split(":", 2)[1:] for line in axes.lines if (gid := line.get_gid() or "").startswith("run:")]


def lay_over(axes: Axes, reference: RunData, request: Request, dashes: str) -> None:
    """In black, for the columns that the axes show."""
    is_history = request.kind == "history"  # of a sweep
    if not is_history and (request.kind not in (None, "lines") or not axes.lines or axes.collections):
        raise ScenarioError(f"the {reference.reference} can be laid over lines only; give the kind lines")
    shown = [
        name for name in dict.fromkeys(name for _, name in _drawn_runs(axes)) if name in reference.columns
    ]
    table = chosen(
        reference, request if request.columns or request.by else request._replace(columns=tuple(shown))
    ).table
    table, (bottom, _), title = (
        table[table.index > 0] if axes.get_xscale() == "log" else table,
        axes.get_ylim(),
        axes.get_legend(),
    )
    for place, (_, column) in enumerate(table.items()):
        axes.plot(
            table.index,
            column,
            "k",
            linestyle=dashes,
            linewidth=0.9,
            label=None if place else reference.reference,
        )
    if axes.get_yscale() == "log":  # a mean may be far below one agent
        axes.set_ylim(bottom=bottom)
    legend_beside(axes, title.get_title().get_text() if title else None)


def _names_with(series: Series, flags: pd.DataFrame) -> list[str]:
    """The names, for a note, of the columns in which any flag is set."""
    columns = flags.columns[flags.any()]
    if series.field and len(columns):
        return [f"the count of {series.field} {listed(columns)}"]
    return list(columns)


def _lines(axes: Axes, series: Series, label: str | None, is_logarithmic: bool) -> None:
    """A column keeps its color from run to run, and the runs differ in their dashes."""
    table = series.table.where(series.table > 0) if is_logarithmic else series.table
    marker = "o" if len(table) == 1 else None
    if is_logarithmic:
        note_values_below_log_axis(axes, _names_with(series, series.table <= 0), label)
    earlier = _drawn_runs(axes)
    number = 1 + max((int(run) for run, _ in earlier), default=-1)
    if series.is_ordered and table.shape[1] > FEW and not label:
        for (_, column), shade in zip(table.items(), _shades(axes, series), strict=True):
            axes.plot(table.index, column, color=shade, marker=marker)
        return
    names = _largest(table, _MOST_LINES)
    known = list(dict.fromkeys([*(name for _, name in earlier), *map(str, names)]))
    for name in names:
        style = line_style(number if len(known) == 1 else known.index(str(name)))
        if len(known) > 1 and any(name_ == str(name) for _, name_ in earlier):
            style["linestyle"] = DASHES[number % len(DASHES)]
        text = f"{name}, {label}" if label else str(name)
        axes.plot(
            table.index, table[name], label=literal(text), marker=marker, gid=f"run:{number}:{name}", **style
        )
    if len(names) < table.shape[1]:
        axes.plot([], [], " ", label=f"and {table.shape[1] - len(names):,} smaller ones")


def _stack(axes: Axes, series: Series) -> None:
    table = series.table.fillna(0)
    missing = _names_with(series, series.table.isna())
    if missing:
        add_note(axes, f"Missing values of {listed(missing)} are drawn as 0.")
    if (table < 0).any(axis=None):
        raise ScenarioError(f"a stack cannot show {table.min().idxmin()}, which has values below 0")
    if series.is_ordered and table.shape[1] > FEW:
        axes.stackplot(table.index, table.to_numpy().T, colors=_shades(axes, series), linewidth=0)
    else:
        names = _largest(table, len(PALETTE))
        layers, colors = {literal(name): table[name] for name in names}, [*PALETTE[: len(names)], GRAY]
        if len(names) < table.shape[1]:
            layers[f"{table.shape[1] - len(names):,} others"] = table.drop(columns=names).sum(axis=1)
        axes.stackplot(table.index, *layers.values(), labels=list(layers), colors=colors, linewidth=0)
    axes.margins(y=0)


def _edges(middles: np.ndarray, is_logarithmic: bool) -> np.ndarray:
    """Halfway between each two.

    The first and last cells end at their own middles, unless there is just one.
    """
    if len(middles) == 1:
        return middles * [0.9, 1.1] if is_logarithmic else middles + [-0.5, 0.5]
    inner = np.sqrt(middles[1:] * middles[:-1]) if is_logarithmic else (middles[1:] + middles[:-1]) / 2
    return np.r_[middles[0], inner, middles[-1]]


def _evenly_spaced(table: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """With a column of zeros for each value on the scale that no agent ever has, and the scale's step."""
    values = table.columns.to_numpy(float)
    step = np.diff(values).min() if len(values) > 1 else 1.0
    step = min(step, 1.0) if values[-1] - values[0] <= 1000 and (values % 1 == 0).all() else step
    step = max(step, (values[-1] - values[0]) / 1000)
    places = np.rint((values - values[0]) / step).astype(int)
    spaced = table.T.groupby(places).sum().reindex(range(places[-1] + 1), fill_value=0).T
    return spaced.set_axis(values[0] + step * spaced.columns.to_numpy(), axis=1), step


def _heatmap(axes: Axes, series: Series, log: str) -> None:
    if "y" in log:
        raise ScenarioError("a heatmap has its colors on a logarithmic scale already, and takes log x alone")
    table, step = _evenly_spaced(series.table) if series.is_ordered else (series.table, 1.0)
    rows = table.columns.to_numpy(float) if series.is_ordered else np.arange(table.shape[1])
    values, are_counts = table.to_numpy().T, series.unit == "agents"
    mesh = axes.pcolormesh(
        _edges(table.index.to_numpy(), "x" in log),
        np.r_[rows - step / 2, rows[-1] + step / 2],
        np.ma.masked_equal(values, 0) if are_counts else values,
        norm=LogNorm(1, max(values.max(), 10)) if are_counts else None,
        cmap=matplotlib.colormaps[COLOR_MAP],
        rasterized=True,
    )
    plain_ticks(axes.figure.colorbar(mesh, ax=axes, label=literal(series.label)).ax.yaxis)
    if series.is_ordered:
        plain_ticks(axes.yaxis, whole=step >= 1)
    else:
        every = len(rows) // _MOST_TICKS + 1
        axes.set_yticks(rows[::every], list(map(literal, table.columns[::every])))
    axes.set_ylabel(literal(series.field or ""))


def _bars(
    axes: Axes, records: list[pd.Series], series: Series, labels: Sequence[str | None], log: str
) -> None:
    if "x" in log:
        raise ScenarioError("bars take log y alone")
    table = pd.concat(records, axis=1, ignore_index=True).fillna(0).T
    if log:
        note_values_below_log_axis(axes, _names_with(series, table < 0))
    if series.is_ordered:
        table = table.loc[:, table.any()]  # a value that had agents only at other times would widen the axis
    table, step = _evenly_spaced(table.sort_index(axis=1)) if series.is_ordered else (table, 1.0)
    places = table.columns.to_numpy(float) if series.is_ordered else np.arange(table.shape[1])
    width = 0.84 * step / len(records)
    for number, (record, label) in enumerate(zip(records, labels, strict=True)):
        text = f"{label}, " * bool(label) + f"time {record.name:.6g}"
        shift = (number - (len(records) - 1) / 2) * width
        color = PALETTE[len(axes.containers) % len(PALETTE)]
        axes.bar(places + shift, table.iloc[number], width, color=color, label=literal(text))
    if series.is_ordered:
        plain_ticks(axes.xaxis, whole=step >= 1)
    else:
        names, every = list(map(literal, table.columns)), len(places) // _MOST_TICKS + 1
        is_crowded = sum(map(len, names)) > 50
        axes.set_xticks(
            places[::every], names[::every], rotation=60 * is_crowded, ha="right" if is_crowded else "center"
        )
    axes.set(
        xlabel=literal(series.field or ""), ylabel=literal(series.label), yscale="log" if log else "linear"
    )
    plain_ticks(axes.yaxis, whole=series.unit == "agents")
    legend_beside(axes)
