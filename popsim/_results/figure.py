"""The figure: the plugins' panels, side by side."""

import math
from functools import partial
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popsim._simulation.simulation import Simulation

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.4,
}
_MOST_LINES = 10


def literal(text: object) -> str:
    """A user's name for a label: no mathematics, and not hidden from the legend by a leading `_`."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def draw(simulation: Simulation) -> Figure:
    blueprint = simulation.blueprint
    hooks = blueprint.hooks["panels"]
    panels: list[tuple[Any, Any]] = [
        (hook, each) for hook in hooks for each in hook.listed(model=simulation.model)
    ]
    if not any(hook.entry is blueprint.entries[0] for hook, _ in panels):
        panels.insert(0, (None, partial(columns_over_time, simulation)))
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(max(6.0, 4.2 * across), 3.4 * down), layout="constrained")
        for place, (hook, panel) in enumerate(panels, 1):
            try:
                panel(figure.add_subplot(down, across, place))
            except Exception as error:
                if hook is None:
                    raise
                raise hook.failure(error) from error
    return figure


def columns_over_time(simulation: Simulation, axes: Axes) -> None:
    blueprint = simulation.blueprint
    history = simulation.tape.history(blueprint.columns.names)
    values = history.iloc[:, 2:].select_dtypes("number")
    if values.empty:  # a protocol with no columns of its own still has states
        states = simulation.tape.states(blueprint.space)
        values = states.pivot_table("count", "time", list(blueprint.space.names), fill_value=0)
    largest = set(values.abs().max().nlargest(_MOST_LINES).index)
    for name in (name for name in values if name in largest):
        axes.plot(history["time"], values[name], label=literal(name))
    for moment in simulation.event_moments[: simulation.events_done]:
        axes.axvline(moment.time, color="black", linestyle=":", linewidth=1)
    if blueprint.scenario.run.records_per_decade:
        axes.set_xscale("symlog", linthresh=blueprint.scenario.run.record_every)
    cut = f", the {_MOST_LINES} largest of {values.shape[1]} columns" if values.shape[1] > _MOST_LINES else ""
    axes.set(xlabel="time" if blueprint.rate else "parallel time", title=f"n = {blueprint.scenario.n:,}{cut}")
    axes.set_ylabel("value" if simulation.tape.last.measures else "agents")
    axes.margins(x=0)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
