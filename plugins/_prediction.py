"""The steady state that theory predicts for each phase of a run of PopComp."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import popsim

from . import formulas
from .boosting import Boosting
from .coin import Coin
from .leaks import Leaks
from .popcomp import OWN_ROLE


@dataclass(frozen=True)
class Prediction:
    agents: int  # those that run PopComp
    levels: np.ndarray  # r_0 .. r_s
    colors: dict[str, np.ndarray]  # the fraction at each level, by color
    outputs: dict[str, float] | None  # with boosting
    bias: float
    seeding: float  # chains that begin in a unit of time, at a source or a false positive
    loss: float  # the rate of false negatives


@dataclass(frozen=True)
class Phase:
    """The records between two events."""

    start: float
    end: float
    states: pd.DataFrame
    prediction: Prediction | str  # or why there is none


def phases(model: "popsim.Model") -> list[Phase]:
    states = model.state_history
    states = states[states.groupby("time")["count"].cumsum() <= model.n]  # a stop may add a second record
    edges = sorted({0.0, *(round(time * model.n) / model.n for time in model.setup.event_times), math.inf})
    found = []
    for start, end in zip(edges, edges[1:], strict=False):
        inside = states[(states["time"] > start) & (states["time"] <= end)]
        if len(inside):
            last = inside[inside["time"] == inside["time"].max()]
            found.append(Phase(start, last["time"].iloc[0], inside, predict(model.setup, last)))
    return found


def first_of(setup: "popsim.Setup", kind: type) -> Any:
    return next((plugin for plugin in setup.plugins if isinstance(plugin, kind)), None)


def strangers(setup: "popsim.Setup") -> list[str]:
    """The plugins that change what is predicted, in ways that the formulas do not know."""
    fields = [field for field in ("level", "color", "counter") if field in setup.fields]
    writers = [plugin for field in fields for plugin in setup.writers(field) if plugin is not setup.protocol]
    return sorted({type(each).__name__ for each in writers if not isinstance(each, Boosting | Coin | Leaks)})


def running(states: pd.DataFrame) -> pd.DataFrame:
    """The rows of agents that run PopComp."""
    return states[states["role"] == OWN_ROLE] if "role" in states else states


def outputs_at(share: float, boosting: Boosting) -> dict[str, float]:
    law = formulas.counter_law(share, boosting.bound)
    return {
        boosting.up: sum(p for c, p in law.items() if c > 0),
        boosting.down: sum(p for c, p in law.items() if c < 0),
        "undecided": law[0],
    }


def predict(setup: "popsim.Setup", record: pd.DataFrame) -> Prediction | str:
    protocol, coin, boosting = setup.protocol, first_of(setup, Coin), first_of(setup, Boosting)
    leaks = [plugin for plugin in setup.plugins if isinstance(plugin, Leaks) and plugin.rate]
    if len(leaks) > 1:
        return "there are several leaks"
    if leaks and leaks[0].kind in ("rule", "adversary"):
        return f"the leak is of kind {leaks[0].kind}"
    if leaks and coin and setup.plugins.index(coin) > setup.plugins.index(leaks[0]):
        return "the coin is listed after the leaks, and undoes some of them"
    rates = {leak.kind: leak.rate for leak in leaks}
    bias = coin.p if coin else 1.0
    if coin and coin.kind == "synthetic":
        bias = coin.real_bias(record.groupby("coin_level")["count"].sum().to_dict())
    agents = int(running(record)["count"].sum())
    if not bias or agents < 2:
        return "no agent runs PopComp" if bias else "the coin never comes up heads"
    sources = record[record["level"] == 0].groupby("color")["count"].sum() / agents
    r0, false_positive = float(sources.sum()), rates.get("false_positive", 0)
    levels = np.array(formulas.steady_levels(r0, protocol.levels, bias, coin and coin.ties, **rates))
    leaked = formulas.leaked_share(r0, false_positive)
    colors = {}
    for color in protocol.colors:
        share = (1 - leaked) * sources.get(color, 0) / (r0 or 1) + (
            leaked and leaked * (color == leaks[0].color)
        )
        colors[color] = np.r_[sources.get(color, 0), np.diff(levels) * share]
    outputs = (
        outputs_at(colors[boosting.up].sum() / levels[-1], boosting) if boosting and levels[-1] else None
    )
    seeding = 2 * agents * (r0 + false_positive) * agents / setup.n
    return Prediction(agents, levels, colors, outputs, bias, seeding, rates.get("false_negative", 0))
