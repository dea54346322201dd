"""The steady state that theory predicts for each phase of a run of PopComp.

A plugin that changes it has a method `adjust_prediction(assumptions, record)`. That gets the `Assumptions`
as earlier plugins left them, and the rows of `model.state_history` for the last record of the phase.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import popsim

from . import formulas

__all__ = ["Assumptions", "Phase", "Prediction", "phases", "running", "strangers"]


@dataclass
class Assumptions:
    """What the formulas are to assume. The defaults are those of plain PopComp.

    A plugin changes these in its method `adjust_prediction`.

    Attributes:
        bias: The probability that the coin comes up heads.
        ties: Who stays on tails if both agents are at the lower level: the "initiator", or "both".
        false_positive: The rate of false positives, which come after the coin.
        false_negative: The rate of false negatives, which come after the coin.
        leaked_color: The color of false positives.
        outputs: A function from each color's share of the strong agents to the share of each output, or None
            if the outputs are not predicted.
        obstacle: A reason why no formula applies, or None if one does.
        despite_strangers: Whether the figure shows the prediction even if there are `strangers`, which are
            plugins that the formulas do not know.
    """

    bias: float = 1.0
    ties: str = "initiator"
    false_positive: float = 0.0
    false_negative: float = 0.0
    leaked_color: str | None = None
    outputs: Callable[[dict[str, float]], dict[str, float]] | None = None
    obstacle: str | None = None
    despite_strangers: bool = False


@dataclass(frozen=True)
class Prediction:
    """The steady state that the formulas predict for one phase.

    Attributes:
        agents: The number of agents that run PopComp. The fractions in `levels` and `colors` are of this
            number.
        levels: The fraction at or below each level, from 0 to the last.
        colors: For each color, the fraction that has it and is at just that level, for each level.
        outputs: The share of each output, or None if the outputs are not predicted.
        seeding: The number of chains of meetings that begin in a unit of time, at a source or a false
            positive.
    """

    agents: int
    levels: np.ndarray
    colors: dict[str, np.ndarray]
    outputs: dict[str, float] | None
    seeding: float


@dataclass(frozen=True)
class Phase:
    """The part of a run from its start or an event up to the next event.

    Attributes:
        start: The time at which it begins.
        end: The time of its last record.
        states: The rows of `Model.state_history` for its records, which are those after `start`.
        assumptions: What the plugins have said about it.
        prediction: Its steady state. If this is None, `assumptions.obstacle` says why.
    """

    start: float
    end: float
    states: pd.DataFrame
    assumptions: Assumptions
    prediction: Prediction | None


def phases(model: "popsim.Model") -> list[Phase]:
    """Divide the run so far into phases, and predict the steady state of each.

    Args:
        model: A model whose protocol is PopComp.

    Returns:
        The phases that have a record, in order.

    Examples:
        >>> from popsim.plugins import steady_state
        >>> model = popsim.load("tiny")
        >>> model.run()
        >>> (phase,) = steady_state.phases(model)
        >>> phase.prediction.levels[:3].round(2).tolist()
        [0.2, 0.36, 0.59]
    """
    states = _first_records(model)
    events = model.event_history
    found = []
    edges = sorted({0.0, *events["time"][events["begins_phase"]], math.inf})
    for start, end in zip(edges, edges[1:], strict=False):
        inside = states[(states["time"] > start) & (states["time"] <= end)]
        if len(inside):
            last = inside[inside["time"] == inside["time"].max()]
            with model.options_at(start):
                assumptions = _assumptions(model.setup, last)
            if events["time"].between(start, last["time"].iloc[0], inclusive="neither").any():
                assumptions.obstacle = "events keep disturbing the agents"
            elif inside.groupby("time")["count"].sum().nunique() > 1:
                assumptions.obstacle = "the number of agents changes"
            prediction = None if assumptions.obstacle else _predict(model.setup, last, assumptions)
            found.append(Phase(start, last["time"].iloc[0], inside, assumptions, prediction))
    return found


def _first_records(model: "popsim.Model") -> pd.DataFrame:
    """The rows of `state_history` for just the first record at each time, as a stop may add a second."""
    states = model.state_history
    history = model.history.drop_duplicates("time").set_index("time")
    sizes = states["time"].map(history["n"]) if "n" in history else model.setup.n
    return states[states.groupby("time")["count"].cumsum() <= sizes]


def strangers(setup: "popsim.Setup") -> list[str]:
    """Find the plugins that change what is predicted, and do not say how.

    Args:
        setup: The scenario, as `Model.setup`.

    Returns:
        The sorted class names of the plugins that write `level`, `color` or `counter`, and have no method
            `adjust_prediction`. The protocol is never among them.
    """
    fields = [field for field in ("level", "color", "counter") if field in setup.fields]
    writers = [plugin for field in fields for plugin in setup.writers(field) if plugin is not setup.protocol]
    return sorted({type(each).__name__ for each in writers if not hasattr(each, "adjust_prediction")})


def running(setup: "popsim.Setup", states: pd.DataFrame) -> pd.DataFrame:
    """Leave out the agents that are set aside.

    Args:
        setup: The scenario, whose protocol is PopComp.
        states: Rows of `Model.state_history`.

    Returns:
        Those of the rows whose agents run PopComp.
    """
    return states[states["role"] == setup.protocol.roles[0]] if "role" in states else states


def _assumptions(setup: "popsim.Setup", record: pd.DataFrame) -> Assumptions:
    """Ask each plugin what to assume for the phase that ends with this record."""
    assumptions = Assumptions()
    for plugin in setup.plugins:
        if hasattr(plugin, "adjust_prediction"):
            plugin.adjust_prediction(assumptions, record)
    if running(setup, record)["count"].sum() < 2:
        assumptions.obstacle = assumptions.obstacle or "no agent runs PopComp"
    if not setup.is_uniform:
        assumptions.obstacle = "the formulas are for uniformly random pairs, and the scheduler gives others"
    return assumptions


def _predict(setup: "popsim.Setup", record: pd.DataFrame, assumed: Assumptions) -> Prediction:
    """Apply the formulas to the sources that this record has."""
    agents = int(running(setup, record)["count"].sum())
    sources = record[record["level"] == 0].groupby("color")["count"].sum() / agents
    r0 = float(sources.sum())
    leaks = assumed.false_positive, assumed.false_negative
    levels = np.array(formulas.steady_levels(r0, setup.protocol.levels, assumed.bias, assumed.ties, *leaks))
    leaked = formulas.leaked_share(r0, assumed.false_positive)
    colors = {}
    for color in setup.protocol.colors:
        own_sources = sources.get(color, 0)
        share = (1 - leaked) * own_sources / (r0 or 1) + leaked * (color == assumed.leaked_color)
        colors[color] = np.r_[own_sources, np.diff(levels) * share]
    strong = levels[-1]
    outputs = None
    if assumed.outputs and strong:
        outputs = assumed.outputs({color: fractions.sum() / strong for color, fractions in colors.items()})
    seeding = 2 * agents * (r0 + assumed.false_positive) * agents / record["count"].sum()
    return Prediction(agents, levels, colors, outputs, seeding)
