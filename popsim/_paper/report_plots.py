"""A claim's measurements, drawn beside what it predicts."""

import math
from collections.abc import Iterable, Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popsim._figures.canvas import new_figure
from popsim._figures.style import DASHES, GRAY, PALETTE, plain_ticks, styled
from popsim._paper.claims import Measurement, Panel

_SIZE = (4.6, 3.4)  # small enough to be read on a phone
_MARKERS = "osD"


def draw(panel: Panel, measurements: Sequence[Measurement]) -> Figure:
    groups = panel.groups(measurements)
    shown = [each for group in groups.values() for each in group]
    is_partial = any(each.least == -math.inf and each.most == math.inf for each in shown)
    with styled():
        figure = new_figure(*_SIZE)
        axes = figure.add_subplot(xscale=panel.x_scale, yscale=panel.y_scale)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        for place, (label, group) in enumerate(groups.items()):
            _means(axes, group, label, place)
            _predictions(axes, group, is_partial)
        if failed := [each for each in shown if not each.holds]:
            x, y = [each.x for each in failed], [each.mean for each in failed]
            axes.plot(x, y, "x", color="black", markersize=11, label="Not as predicted")
        _ticks(axes, sorted({each.x for each in shown}))
        _legend_below(figure, axes, groups)
    return figure


def cumulative(
    times: Mapping[str, Iterable[float]], runs: int, y_label: str, log_until: float | None = None
) -> Figure:
    """For each label, the share of the runs whose time has come. A run may have no time."""
    finite = {label: sorted(filter(math.isfinite, own)) for label, own in times.items()}
    everything = [time for own in finite.values() for time in own]
    start = min(filter(None, everything), default=1) / 2 if log_until else 0
    end = log_until or 1.15 * max(everything, default=1)
    with styled():
        figure = new_figure(*_SIZE)
        axes = figure.add_subplot(xscale="log" if log_until else "linear")
        for place, (label, own) in enumerate(finite.items()):
            shares = [count / runs for count in (*range(len(own) + 1), len(own))]
            axes.step([start, *own, end], shares, where="post", linestyle=DASHES[place], label=label)
        axes.set(xlabel="Parallel time", ylabel=y_label, xlim=(start, end), ylim=(-0.04, 1.04))
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)
        _legend_below(figure, axes, finite)
    return figure


def _means(axes: Axes, group: list[Measurement], label: str, place: int) -> None:
    points = list({each.x: each for each in group}.values())  # one may be held to two predictions
    has_prediction = any(each.predicted is not None for each in group)
    axes.errorbar(
        [each.x for each in points],
        [each.mean for each in points],
        [each.high - each.mean for each in points],
        color=PALETTE[place],
        linestyle="none" if has_prediction else "-",
        marker=_MARKERS[place % len(_MARKERS)],
        markerfacecolor="none",
        markersize=5,
        capsize=2,
        label=label,
    )


def _predictions(axes: Axes, group: list[Measurement], is_partial: bool) -> None:
    where = ", where it applies" if is_partial else ""
    exact = [(each.x, each.predicted) for each in group if each.predicted is not None]
    bounded = [each for each in group if each.predicted is None]
    upper = [(each.x, each.most) for each in bounded if math.isfinite(each.most)]
    lower = [(each.x, each.least) for each in bounded if math.isfinite(each.least)]
    for label, points, style, color in (
        ("Predicted", exact, "--", "black"),
        (f"Upper bound{where}", upper, ":v", GRAY),
        (f"Lower bound{where}", lower, ":^", GRAY),
    ):
        if points:
            x, y = zip(*points, strict=True)
            axes.plot(x, y, style, color=color, linewidth=0.9, markersize=4, zorder=1, label=label)


def _ticks(axes: Axes, x: list[float]) -> None:
    plain_ticks(axes.xaxis, whole=all(isinstance(each, int) for each in x))
    plain_ticks(axes.yaxis)
    # Over so short a range, powers of ten would give one or two ticks.
    if axes.get_xscale() == "log" and x[-1] < 1000:
        axes.set_xticks(x, [f"{each:g}" for each in x])
        axes.set_xticks([], minor=True)


def _legend_below(figure: Figure, axes: Axes, first: Iterable[str]) -> None:
    handles, labels = axes.get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    order = list(dict.fromkeys([*first, *labels]))
    figure.legend([named[label] for label in order], order, loc="outside lower center", ncols=2)
