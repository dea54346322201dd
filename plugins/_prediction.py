"""The steady state that theory predicts for each phase of a run of PopComp."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

import popsim

from . import formulas
from .boosting import Boosting


@dataclass(frozen=True)
class Prediction:
    agents: int  # those that run PopComp
    levels: np.ndarray  # r_0 .. r_s
    colors: dict[str, np.ndarray]  # the fraction at each level, by color
    outputs: dict[str, float] | None  # with boosting


@dataclass(frozen=True)
class Phase:
    """The records between two events."""

    start: float
    end: float
    states: pd.DataFrame
    prediction: Prediction | str  # or why there is none


def phases(model: "popsim.Model") -> list[Phase]:
    states = model.state_history
    edges = sorted({0.0, *(round(time * model.n) / model.n for time in model.setup.event_times), math.inf})
    found = []
    for start, end in zip(edges, edges[1:], strict=False):
        inside = states[(states["time"] > start) & (states["time"] <= end)]
        if len(inside):
            last = inside[inside["time"] == inside["time"].max()]
            found.append(Phase(start, last["time"].iloc[0], inside, predict(model.setup, last)))
    return found


def predict(setup: "popsim.Setup", record: pd.DataFrame) -> Prediction | str:
    protocol = setup.protocol
    for plugin in (*setup.writers("level"), *setup.writers("color")):
        if plugin is not protocol:
            return f"{type(plugin).__name__} changes levels or colors"
    sources = record[record["level"] == 0].groupby("color")["count"].sum() / setup.n
    levels = np.array(formulas.plain_levels(sources.sum(), protocol.levels))
    shares = {color: sources.get(color, 0) / (sources.sum() or 1) for color in protocol.colors}
    colors = {color: np.diff(levels, prepend=0) * share for color, share in shares.items()}
    boosting = next((plugin for plugin in setup.plugins if isinstance(plugin, Boosting)), None)
    outputs = None
    if boosting and levels[-1] > 0 and setup.writers("counter") == [boosting]:
        law = formulas.counter_law(shares[boosting.up], boosting.bound)
        outputs = {
            boosting.up: sum(p for c, p in law.items() if c > 0),
            boosting.down: sum(p for c, p in law.items() if c < 0),
            "undecided": law[0],
        }
    return Prediction(setup.n, levels, colors, outputs)
