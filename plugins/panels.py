"""The panels of PopComp's figure, after Figure 1 of the paper, and their style for extensions.

Attributes:
    PALETTE: The eight shades of Okabe and Ito, which color-blind readers can tell apart.
    GRAY: The shade for what belongs to no color, such as undecided agents.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

import popsim

from .steady_state import Phase, Prediction, phases, strangers

__all__ = ["GRAY", "PALETTE", "label", "legend", "over_time", "palette"]

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000")
GRAY = "#8a8a8a"
_MOST_EVENTS = 40  # With more events than this, none is marked, as the marks would hide the lines.


def palette(model: "popsim.Model") -> dict[str, str]:
    """Choose a shade for each of PopComp's colors.

    Args:
        model: A model whose protocol is PopComp.

    Returns:
        A shade of `PALETTE` for the name of each color.
    """
    return {color: PALETTE[at % len(PALETTE)] for at, color in enumerate(model.setup.protocol.colors)}


def _predicted_phases(model: "popsim.Model") -> list[Phase]:
    """The phases whose prediction may be drawn, given the plugins that the formulas do not know."""
    all_are_known = not strangers(model.setup)
    return [phase for phase in phases(model) if all_are_known or phase.assumptions.despite_strangers]


def _phase_times(model: "popsim.Model") -> list[float]:
    """The times of the events that began a phase."""
    events = model.event_history
    return events["time"][events["begins_phase"]].unique().tolist()


def label(name: str) -> str:
    """Turn a user's name into a label that Matplotlib shows as plain text.

    Args:
        name: The name of a color or a column.

    Returns:
        The name with each dollar sign escaped, and without leading underscores, which would hide it from a
            legend.
    """
    return name.replace("$", r"\$").lstrip("_")


def legend(axes: Axes) -> None:
    """Put a legend below a panel, with each label once.

    Args:
        axes: The panel.
    """
    handles, labels = axes.get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    axes.legend(
        named.values(),
        named,
        ncols=len(named) if len(named) <= 5 else 4,
        handlelength=1.6,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        columnspacing=1.0,
    )


def over_time(
    model: "popsim.Model", axes: Axes, predicted: Callable[[Prediction], list[float]] | None = None
) -> None:
    """Finish a panel whose horizontal axis is time, with the events, the predictions and the legend.

    Args:
        model: A model whose protocol is PopComp.
        axes: The panel.
        predicted: A function from the `Prediction` of a phase to the heights at which dashed lines are drawn
            across that phase. By default, no prediction is drawn.
    """
    if predicted:
        for phase in _predicted_phases(model):
            if not phase.prediction:
                continue
            for value in predicted(phase.prediction):
                axes.plot([phase.start, phase.end], [value] * 2, "k--", linewidth=0.8, label="predicted")
    times = _phase_times(model)
    if len(times) <= _MOST_EVENTS:
        for time in times:
            axes.axvline(time, color="black", linestyle=":", linewidth=1, label="event")
    axes.margins(x=0)
    axes.set_xlabel("parallel time")
    legend(axes)


def colors(model: "popsim.Model", axes: Axes) -> None:
    """Draw the number of agents of each color over time."""
    history = model.history
    for color, shade in palette(model).items():
        axes.plot(history["time"], history[color], color=shade, label=label(color))
    if len(palette(model)) > 1:
        axes.plot(history["time"], history["strong"], color=GRAY, label="strong", zorder=1)
    most = history["strong"].max()
    n = np.max(history.get("n", model.n))
    axes.set(title="Colors", ylabel="agents", ylim=(0, 1.04 * (most if 0 < most < 0.3 * n else n)))
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    over_time(model, axes, lambda steady: [each.sum() * steady.agents for each in steady.colors.values()])


def _levels_to_show(model: "popsim.Model") -> tuple[float, Counter[Any]]:
    """A time, and the counts by level and color at that time.

    It is the present. If all agents are neutral by now, it is that of the last record before the last event.
    """
    counts = model.counts("level", "color")
    earlier = [time for time in _phase_times(model) if time < model.time]
    if not earlier or any(color in palette(model) for _, color in counts):
        return model.time, counts
    states = model.state_history
    time = states["time"][states["time"] <= earlier[-1]].max()
    return time, Counter(states[states["time"] == time].groupby(["level", "color"])["count"].sum().to_dict())


def levels(model: "popsim.Model", axes: Axes) -> None:
    """Draw the number of agents at each level as bars, by color, with their prediction."""
    time, counts = _levels_to_show(model)
    shades = palette(model)
    steps = np.arange(model.setup.protocol.levels + 1)
    width = 0.84 / len(shades)
    last: Phase | None = next(
        (each for each in reversed(_predicted_phases(model)) if each.start < time <= each.end), None
    )
    for at, (color, shade) in enumerate(shades.items()):
        centers = steps + (at - (len(shades) - 1) / 2) * width
        axes.bar(centers, [counts[level, color] for level in steps], width, color=shade, label=label(color))
        if last and last.prediction:
            expected = last.prediction.colors[color] * last.prediction.agents
            axes.plot(centers, expected, "k.", markersize=3, label="predicted")
    top = max((level for level, color in counts if color in shades), default=0)
    axes.set(ylim=(0.7, 1.5 * model.n), xlim=(-0.7, min(top + 3, steps[-1]) + 0.7), yscale="log")
    axes.set(title=f"Levels at time {time:g}", xlabel="level", ylabel="agents")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes)
