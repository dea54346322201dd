"""The panels of PopComp's figure, after Figure 1 of the paper."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

import popsim

from ._prediction import Phase, Prediction, phases, strangers
from .theory import Theory, Verdict

# Okabe and Ito's palette, which color-blind readers can tell apart.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000")
_GRAY = "#8a8a8a"


def palette(model: "popsim.Model") -> dict[str, str]:
    return {color: _PALETTE[at % len(_PALETTE)] for at, color in enumerate(model.setup.protocol.colors)}


def _predicted_phases(model: "popsim.Model") -> list[Phase]:
    """With plugins that the formulas do not know, predictions are drawn only if `theory` asks."""
    asked = any(isinstance(plugin, Theory) for plugin in model.setup.plugins)
    return phases(model) if asked or not strangers(model.setup) else []


def _label(name: str) -> str:
    return name.replace("$", r"\$").lstrip("_")


def _legend(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "columnspacing": 1.0}
    axes.legend(named.values(), named, ncols=min(len(named), 5), handlelength=1.6, **place)


def _over_time(model: "popsim.Model", axes: Axes, predicted: Callable[[Prediction], list[float]]) -> None:
    for phase in _predicted_phases(model):
        if isinstance(phase.prediction, Prediction):
            for value in predicted(phase.prediction):
                axes.plot([phase.start, phase.end], [value] * 2, "k--", linewidth=0.8, label="predicted")
    for time in model.setup.event_times:
        if time <= model.time:
            axes.axvline(time, color="black", linestyle=":", linewidth=1, label="event")
    axes.margins(x=0)
    axes.set_xlabel("parallel time")
    _legend(axes)


def colors(model: "popsim.Model", axes: Axes) -> None:
    history = model.history
    for color, shade in palette(model).items():
        axes.plot(history["time"], history[color], color=shade, label=_label(color))
    axes.plot(history["time"], history["strong"], color=_GRAY, label="strong", zorder=1)
    axes.set(title=f"Colors, n = {model.n:,}", ylabel="agents", ylim=(0, 1.04 * model.n))
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    _over_time(model, axes, lambda steady: [each.sum() * steady.agents for each in steady.colors.values()])


def levels(model: "popsim.Model", axes: Axes) -> None:
    counts, shades = model.counts("level", "color"), palette(model)
    steps, width = np.arange(model.setup.protocol.levels + 1), 0.84 / len(shades)
    last: Phase | None = next(reversed(_predicted_phases(model)), None)
    for at, (color, shade) in enumerate(shades.items()):
        places = steps + (at - (len(shades) - 1) / 2) * width
        axes.bar(places, [counts[level, color] for level in steps], width, color=shade, label=_label(color))
        if last and isinstance(last.prediction, Prediction):
            expected = last.prediction.colors[color] * last.prediction.agents
            axes.plot(places, expected, "k.", markersize=3, label="predicted")
    top = max((level for level, color in counts if color in shades), default=0)
    axes.set(ylim=(0.7, 1.5 * model.n), xlim=(-0.7, min(top + 3, steps[-1]) + 0.7), yscale="log")
    axes.set(title=f"Levels at time {model.time:g}", xlabel="level", ylabel="agents")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(axes)


def outputs(model: "popsim.Model", axes: Axes) -> None:
    history, shades = model.history, palette(model) | {"undecided": _GRAY}
    voters = sum(history[f"output_{name}"] for name in shades)
    shares = {name: history[f"output_{name}"] / voters for name in shades}
    for name, shade in shades.items():
        axes.plot(history["time"], shares[name].where(shares[name] > 0), color=shade, label=_label(name))
    settled = min((share.iloc[-1] for share in shares.values() if share.iloc[-1] > 0), default=1)
    axes.set(ylim=(max(min(settled / 20, 0.01), 0.5 / model.n), 1.6), yscale="log")
    axes.set(title="Boosted output", ylabel="share of agents")
    _over_time(model, axes, lambda steady: list((steady.outputs or {}).values()))


def coupling(model: "popsim.Model", axes: Axes) -> None:
    history = model.history
    axes.plot(history["time"], history["w_strong"], color=_PALETTE[2], label="strong in w")
    axes.plot(history["time"], history["u_differs"], color=_PALETTE[3], label="u differs from v")
    axes.set_yscale("symlog", linthresh=1)
    axes.set(title="Coupling", ylabel="agents", ylim=(0, 2 * model.n))
    _over_time(model, axes, lambda steady: [])


def potential(model: "popsim.Model", axes: Axes) -> None:
    history = model.history.query("potential > 0")
    axes.plot(history["time"], history["potential"], color=_PALETTE[2], label="measured")
    axes.plot(history["time"], history["potential_bound"], "k--", linewidth=0.8, label="bound on its mean")
    axes.set(title="Potential of w", yscale="log" if len(history) else "linear")
    _over_time(model, axes, lambda steady: [])


def theory(verdict: Verdict, axes: Axes) -> None:
    rows = [each for each in verdict.comparisons if each.quantity.startswith("r_")]
    _, predicted, measured, allowed = (np.array(column) for column in zip(*rows, strict=True))
    steps = np.arange(1, len(rows) + 1)
    axes.fill_between(steps, predicted - allowed, predicted + allowed, color="#cccccc", label="tolerance")
    axes.plot(steps, predicted, "k--", linewidth=0.8, label="predicted")
    axes.plot(steps, measured, "o", color=_PALETTE[2], markersize=3.5, label="measured")
    axes.set(
        title=f"Steady state, from time {verdict.since:g}", xlabel="level", ylabel="share at or below it"
    )
    axes.set_yscale("log" if predicted.all() else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(axes)
