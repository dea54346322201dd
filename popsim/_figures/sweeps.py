"""Plots of sweeps: a quantity against a key of the grid, or the mean of the trials' histories."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, StrMethodFormatter

from popsim._errors import ScenarioError, fold
from popsim._figures import grid
from popsim._figures.data import SweepData, spelled
from popsim._figures.notes import NO_TIME_ZERO, add_note, listed, note_values_below_log_axis
from popsim._figures.request import Request
from popsim._figures.series import FEW
from popsim._figures.style import DASHES, legend_beside, line_style, literal, plain_ticks
from popsim._statistics.fits import FIT_KINDS, formula
from popsim._statistics.shares import is_share
from popsim._statistics.trial_columns import column_meant

_MOST_SERIES = 14
_MARKERS = "osD^vx+"  # hollow and of different shapes, as series may coincide
_MOST_TICKS = 10
_SLANTED: Any = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_WIDE = 20  # a ratio of values from which on an axis is logarithmic

Statistics = Mapping[str, Any]


def kind_for(sweep: SweepData, request: Request) -> str:
    if request.kind not in (None, "lines", "history"):
        raise ScenarioError(
            f"the kind {request.kind} is for single runs; for a sweep there are lines and history"
        )
    return request.kind or (
        "history" if sweep.history is not None and not sweep.points[0]["grid"] else "lines"
    )


def plot_sweeps(axes: Axes, sweeps: Sequence[SweepData], request: Request, label: str | None = None) -> None:
    for sweep in sweeps:
        plot = plot_history if kind_for(sweep, request) == "history" else plot_quantities
        plot(axes, sweep, request, sweep.name if len(sweeps) > 1 else label)
    if len(sweeps) == 1 and not label:
        axes.set_title(literal(sweeps[0].title))


def laws_of(sweep: SweepData) -> list[str]:
    """The kinds of law that fit any of its series."""
    return [kind for kind in FIT_KINDS if any(_law(fit, kind) for fit in sweep.summary["fits"])]


def _law(fit: Mapping[str, Any], kind: str) -> Mapping[str, Any] | None:
    return fit[kind] if fit.get(kind) and fit[kind].get("fits") else None


def _statistics(sweep: SweepData, quantity: str) -> tuple[str, list[Statistics | None]]:
    """The quantity as the sweep spells it, and what is known of it at each point."""
    known = list(dict.fromkeys(name for point in sweep.points for name in point["statistics"]))
    if quantity not in known and is_share(sweep.summary, quantity):
        return quantity, list(sweep.shares(quantity))
    name = quantity if quantity == sweep.summary["quantity"] else spelled("column", quantity, known)
    return name, [point["statistics"].get(name) for point in sweep.points]


def _asked_quantities(sweep: SweepData, request: Request) -> list[str]:
    if not request.columns:
        return [sweep.summary["quantity"]]
    known = {name for point in sweep.points for name in point["statistics"]}
    return [column_meant(name, known) for name in request.columns]


def _total(sweep: SweepData, count: str) -> int:
    """The number of trials of one kind, such as `failed`, at all grid points."""
    return sum(point.get(count, 0) for point in sweep.points)


def _note_state_of_sweep(axes: Axes, sweep: SweepData, label: str | None) -> None:
    """Say what is missing from any plot of the sweep."""
    if not sweep.summary.get("complete", True):
        add_note(axes, "The sweep is not complete.", label)
    failed = _total(sweep, "failed")
    if failed:
        add_note(axes, f"{failed:,} of {_total(sweep, 'trials'):,} trials failed, and are left out.", label)


def _note_unfinished_trials(axes: Axes, sweep: SweepData, treatment: str, label: str | None) -> None:
    """Say how many trials did not reach their goal. `treatment` says what the plot does with them."""
    for count, how in (("max_time", "were cut by max_time"), ("fell_silent", "fell silent too early")):
        trials = _total(sweep, count)
        if trials:
            add_note(axes, f"{trials:,} of {_total(sweep, 'trials'):,} trials {how}, and {treatment}.", label)


def _note_missing_trials(
    axes: Axes, sweep: SweepData, quantities: Mapping[str, list[Statistics | None]], label: str | None
) -> None:
    """Say which trials and grid points a plot of these quantities leaves out."""
    _note_state_of_sweep(axes, sweep, label)
    for quantity, statistics in quantities.items():
        if is_share(sweep.summary, quantity):
            _note_unfinished_trials(axes, sweep, "are judged by their last records", label)
        else:
            _note_unfinished_trials(axes, sweep, "are left out", label)
            lacking = _total(sweep, "finished") - sum(found["count"] for found in statistics if found)
            if lacking:
                trials = f"{lacking:,} of {_total(sweep, 'trials'):,} trials"
                add_note(axes, f"{trials} have no {quantity}, and are left out.", label)
        empty = [
            grid.name_of(point) for point, found in zip(sweep.points, statistics, strict=True) if not found
        ]
        if empty and sweep.grid_keys:
            add_note(axes, f"No trial gave a value for {quantity} at {listed(empty, '; ')}.", label)


def _say_that_nothing_is_drawn(axes: Axes) -> None:
    axes.text(0.5, 0.5, "No trial gave a value", transform=axes.transAxes, ha="center")


def plot_quantities(axes: Axes, sweep: SweepData, request: Request, label: str | None = None) -> None:
    usual_axis = sweep.summary.get("against") or grid.usual_axis(sweep.points)
    axis = spelled("key of the grid", request.by, sweep.grid_keys) if request.by else usual_axis
    quantities = dict(_statistics(sweep, each) for each in _asked_quantities(sweep, request))
    _note_missing_trials(axes, sweep, quantities, label)
    if axis is None:
        _without_a_grid(axes, sweep, quantities, request.log or "")
        return
    laws = laws_of(sweep) if list(quantities) == [sweep.summary["quantity"]] and axis == usual_axis else []
    log = _usual_scales(sweep, axis, laws) if request.log is None else request.log
    kind = "log_log" if "y" in log and "log_log" in laws else (*laws, None)[0]
    fits = {fit["series"]: kind and _law(fit, kind) for fit in sweep.summary["fits"]}
    is_text = grid.positions(sweep.points, axis) is None
    for quantity, statistics in quantities.items():
        points = [
            point | {"found": found} for point, found in zip(sweep.points, statistics, strict=True) if found
        ]
        for name, own in list(grid.series_of(points, axis).items())[:_MOST_SERIES]:
            text = ", ".join(filter(None, [label, quantity * (len(quantities) > 1), name]))
            _series(axes, own, axis, is_text, text, kind, fits.get(name))
        too_low = [grid.name_of(point) for point in points if point["found"]["mean"] <= 0]
        if too_low and "y" in log:
            where = listed(too_low, "; ")
            add_note(
                axes, f"The logarithmic axis leaves out {quantity} at {where}, where it is 0 or less.", label
            )
    if (hidden := len(grid.series_of(sweep.points, axis)) - _MOST_SERIES) > 0:
        axes.plot([], [], " ", label=f"and {hidden:,} more series")
    if not axes.containers:
        _say_that_nothing_is_drawn(axes)
    _horizontal_axis(axes, sweep, axis, "x" in log)
    are_shares = all(is_share(sweep.summary, each) for each in quantities)
    if len(quantities) == 1:
        (what,) = quantities
    else:
        what = "the condition" if are_shares else "value"
    axes.set_ylabel(literal(f"share of trials with {what}" if are_shares else f"mean {what}"))
    if "y" in log:
        axes.set_yscale("log")
    elif are_shares:
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.02))
    plain_ticks(axes.yaxis)
    has_bands = not (are_shares or is_text)
    legend_beside(axes, "bars: 95% intervals" + "\nbands: 90% of trials" * has_bands, even_if_empty=True)


def _usual_scales(sweep: SweepData, axis: str, laws: list[str]) -> str:
    positive = [each for each in grid.positions(sweep.points, axis) or () if each > 0]
    is_wide = positive and max(positive) >= (_WIDE if fold(axis) != "n" else 4) * min(positive)
    return "xy" if laws == ["log_log"] else "x" if laws or is_wide else ""


def _series(
    axes: Axes, points: list[grid.Point], axis: str, is_text: bool, label: str, kind: str | None, law: Any
) -> None:
    places: Any = (
        [literal(point["labels"][axis]) for point in points] if is_text else grid.positions(points, axis)
    )
    order = np.arange(len(points)) if is_text else np.argsort(places)
    x, points = np.array(places)[order], [points[place] for place in order]
    mean, low, high, q05, q95 = (
        np.array([point["found"].get(each) for point in points], float)
        for each in ("mean", "ci_low", "ci_high", "q05", "q95")
    )
    number = len(axes.containers)
    style = line_style(number)
    if law and kind:
        line = law["intercept"] + law["slope"] * np.log(x)
        axes.plot(x, np.exp(line) if kind == "log_log" else line, linewidth=0.9, **style)
        label = f"{label}\n{formula(kind, law)}, R² = {law['r_squared']:.3f}".strip()
    style |= {"linestyle": "none"} if law or is_text else {}
    errors = np.maximum([mean - low, high - mean], 0)
    axes.errorbar(
        x,
        mean,
        errors,
        marker=_MARKERS[number % len(_MARKERS)],
        markersize=5,
        fillstyle="none",
        label=literal(label),
        **style,
    )
    if not is_text:
        axes.fill_between(x, q05, q95, color=style["color"], alpha=0.15, linewidth=0)
    for place, point in enumerate(points):
        if point["found"]["count"] < point["trials"]:
            text = f" only {point['found']['count']:,} of {point['trials']:,}"
            axes.annotate(text, (x[place], mean[place]), fontsize=7)


def _horizontal_axis(axes: Axes, sweep: SweepData, axis: str, is_logarithmic: bool) -> None:
    axes.set_xlabel(literal(axis))
    if (places := grid.positions(sweep.points, axis)) is None:
        axes.margins(x=0.2)
        return
    positive = [each for each in places if each > 0]
    if is_logarithmic and positive and len(positive) < len(places):
        axes.set_xscale("symlog", linthresh=min(positive), linscale=0.6)
    elif is_logarithmic and positive:
        axes.set_xscale("log")
    plain_ticks(axes.xaxis, whole=all(each % 1 == 0 for each in places))
    written = {(place, point["labels"][axis]) for place, point in zip(places, sweep.points, strict=True)}
    ticks = dict(sorted(written))
    is_percent = any(label.endswith("%") for label in ticks.values())
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_formatter(
            StrMethodFormatter("{x:g}%") if is_percent else axes.xaxis.get_major_formatter()
        )
    elif len(ticks) == len(written) <= _MOST_TICKS and (
        is_percent or any("n" in label for label in ticks.values()) or max(positive) < 100 * min(positive)
    ):
        axes.set_xticks(
            list(ticks), list(map(literal, ticks.values())), **(_SLANTED if len(ticks) > 5 else {})
        )
        axes.xaxis.set_minor_locator(NullLocator())


def _without_a_grid(
    axes: Axes, sweep: SweepData, quantities: Mapping[str, list[Statistics | None]], log: str
) -> None:
    """A histogram for each column, or a bar for each condition."""
    shares = [each for each in quantities if is_share(sweep.summary, each)]
    are_shares = len(shares) == len(quantities)
    if shares and not are_shares:
        raise ScenarioError("without a grid, a plot shows either columns or conditions, and not both")
    for number, (name, (found,)) in enumerate(quantities.items()):
        color = line_style(number)["color"]
        if found and are_shares:
            errors = [[found["mean"] - found["ci_low"]], [found["ci_high"] - found["mean"]]]
            axes.bar(literal(name), found["mean"], 0.5, yerr=errors, color=color, capsize=4)
        elif found:
            values = sweep.of_finished_trials(name).dropna().astype(float)
            if "x" in log and (values <= 0).any():
                trials = f"{(values <= 0).sum():,} trials"
                add_note(axes, f"The logarithmic axis leaves out {trials} whose {name} is 0 or less.")
                values = values[values > 0]
            axes.hist(values, 30, color=color, alpha=1 if len(quantities) == 1 else 0.6, label=literal(name))
    if not axes.containers:
        _say_that_nothing_is_drawn(axes)
    if are_shares:
        axes.set(ylabel="share of trials, with its 95% interval", ylim=(0, 1), xlim=(-1, len(quantities)))
        return
    axes.set(xlabel=literal(", ".join(quantities)), ylabel="trials")
    axes.set(xscale="log" if "x" in log else "linear", yscale="log" if "y" in log else "linear")
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis, whole=True)
    if len(quantities) > 1:
        legend_beside(axes)


def plot_history(axes: Axes, sweep: SweepData, request: Request, label: str | None = None) -> None:
    if sweep.history is None:
        raise ScenarioError(f"{sweep.name} has kept no histories; run it with `history: true` under `sweep`")
    if request.by:
        raise ScenarioError("a sweep's history is drawn against time, and takes no `by`")
    points = list(zip(sweep.points, sweep.histories_by_point, strict=True))[:_MOST_SERIES]
    _note_state_of_sweep(axes, sweep, label)
    if sweep.history.empty:
        _say_that_nothing_is_drawn(axes)
        return
    _note_unfinished_trials(axes, sweep, "count with their last values", label)
    known = _history_columns(sweep, sweep.history)
    names = [spelled("column", name, known) for name in request.columns]
    if not names:
        candidates = [name for name in known if not name.startswith("output_")] or known
        usual = [name for name in candidates if name in sweep.summary["counted"]] or candidates
        names = usual[: 1 if len(points) > 2 else FEW]
        undrawn = [name for name in candidates if name not in names]
        if undrawn:
            add_note(axes, f"Columns left out: {listed(undrawn)}.", label)
    log = _history_scales(sweep, sweep.history, request)
    if "x" in log:
        add_note(axes, NO_TIME_ZERO)
        points = [(point, table[table["time"] > 0]) for point, table in points]
    if "y" in log:
        too_low = [name for name in names if any((table[f"{name}_mean"] <= 0).any() for _, table in points)]
        note_values_below_log_axis(axes, too_low, label)
    for point, table in points:
        for number, name in enumerate(names):
            if len(names) == 1 or (len(points) == 1 and not label):
                style = line_style(len(axes.lines))
            else:  # Each column has its color, and each grid point or sweep its dashes.
                style = line_style(number) | {
                    "linestyle": DASHES[len(axes.lines) // len(names) % len(DASHES)]
                }
            shown_name = name if len(names) > 1 or len(points) == 1 else None
            text = ", ".join(filter(None, [shown_name, label, grid.name_of(point)]))
            _mean_with_band(axes, table, name, text, style, "y" in log)
    hidden = len(sweep.points) - len(points)
    if hidden:
        axes.plot([], [], " ", label=f"and {hidden:,} more grid points")
    axes.set(xscale="log" if "x" in log else "linear", yscale="log" if "y" in log else "linear")
    axes.set(xlabel="time", ylabel=literal(f"mean {names[0]}" if len(names) == 1 else "mean"))
    axes.margins(x=0)
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
    legend_beside(axes, "bands: 90% of trials")


def _history_columns(sweep: SweepData, history: pd.DataFrame) -> list[str]:
    """The columns of the records whose means can be drawn."""
    means = [name for name in history if name.endswith("_mean") and name not in sweep.grid_keys]
    return [name.removesuffix("_mean") for name in means if name != "interactions_mean"]


def _history_scales(sweep: SweepData, history: pd.DataFrame, request: Request) -> str:
    """The axes that are logarithmic. By default, time is if the records are, and go beyond time 0."""
    has_later_records = (history["time"] > 0).any()
    if request.log is None:
        return "x" if sweep.summary.get("has_logarithmic_records") and has_later_records else ""
    if "x" in request.log and not has_later_records:
        raise ScenarioError("a logarithmic axis of time needs a record after time 0")
    return request.log


def _mean_with_band(
    axes: Axes, table: pd.DataFrame, name: str, label: str, style: dict[str, Any], is_logarithmic: bool
) -> None:
    """Draw the mean history of one column, and the band between its 5% and 95% quantiles."""
    times = table["time"]
    means = table[f"{name}_mean"]
    if is_logarithmic:
        means = means.where(means > 0)
    marker = "o" if len(table) == 1 else None
    axes.plot(times, means, label=literal(label), marker=marker, gid=f"run:0:{name}", **style)
    axes.fill_between(
        times, table[f"{name}_q05"], table[f"{name}_q95"], color=style["color"], alpha=0.15, linewidth=0
    )
