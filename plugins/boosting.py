"""Boosting: a counter turns PopComp's constant majority into nearly everyone."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Literal

import pandas as pd

import popsim
from popsim import Field, OptionError, State, hookimpl

from .formulas import counter_law
from .popcomp import only_one, popcomp_of
from .steady_state import Assumptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Boosting"]

MAX_BOUND = 1000
ROLE = "counter"

Pair = tuple[State, State]


class Boosting:
    """A counter from -bound to bound goes up on meeting X and down on meeting Y; its sign is the output."""

    def __init__(
        self, bound: int | Literal["auto"] = "auto", layout: Literal["everyone", "split"] = "everyone"
    ) -> None:
        if bound != "auto" and not 1 <= bound <= MAX_BOUND:
            raise OptionError("bound", f"expected auto, or a bound from 1 to {MAX_BOUND}, not {bound}")
        self.bound = 0 if bound == "auto" else bound
        self.layout = layout

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        protocol = popcomp_of(setup, "boosting")
        only_one(setup, Boosting, "boosting")
        if self.layout == "split":
            protocol.set_aside(ROLE)
        colors = protocol.colors
        if len(colors) != 2:
            raise ValueError(f"the counter compares two colors, and this protocol has {len(colors)}")
        self.up, self.down = colors
        self.bound = self.bound or max(1, math.ceil(math.log2(math.log2(setup.n))))

    @hookimpl
    def popsim_fields(self) -> list[Field]:
        return [Field("counter", range(-self.bound, self.bound + 1), default=0)]

    def _counts(self, state: State) -> bool:
        return self.layout == "everyone" or state.role == ROLE

    @hookimpl
    def popsim_allows(self, state: State) -> bool:
        return self._counts(state) or state.counter == 0

    @hookimpl
    def popsim_transition(self, before: Pair, after: Pair) -> None:
        for me, partner in ((0, 1), (1, 0)):
            if self._counts(before[me]):
                vote = (before[partner].color == self.up) - (before[partner].color == self.down)
                after[me].counter = max(-self.bound, min(before[me].counter + vote, self.bound))

    @hookimpl
    def popsim_origin(self) -> str:
        return "self"

    @hookimpl
    def popsim_columns(self) -> dict[str, Callable[[State], bool]]:
        return {
            f"output_{self.up}": lambda state: state.counter > 0,
            f"output_{self.down}": lambda state: state.counter < 0,
            "output_undecided": lambda state: state.counter == 0 and self._counts(state),
        }

    def output_shares(self, color_shares: dict[str, float]) -> dict[str, float]:
        """In the steady state, where the colors have these shares of the strong agents."""
        law = counter_law(color_shares[self.up], self.bound)
        return {
            self.up: sum(p for counter, p in law.items() if counter > 0),
            self.down: sum(p for counter, p in law.items() if counter < 0),
            "undecided": law[0],
        }

    def adjust_prediction(self, assumptions: Assumptions, record: pd.DataFrame) -> None:
        assumptions.outputs = self.output_shares

    @hookimpl
    def popsim_panels(self, model: "popsim.Model") -> list[Callable[["Axes"], None]]:
        return [partial(_draw_outputs, model)]


def _draw_outputs(model: "popsim.Model", axes: "Axes") -> None:
    from . import panels

    history, shades = model.history, panels.palette(model) | {"undecided": panels.GRAY}
    voters = sum(history[f"output_{name}"] for name in shades)
    shares = {name: history[f"output_{name}"] / voters for name in shades}
    for name, shade in shades.items():
        axes.plot(
            history["time"], shares[name].where(shares[name] > 0), color=shade, label=panels.label(name)
        )
    settled = min((share.iloc[-1] for share in shares.values() if share.iloc[-1] > 0), default=1)
    axes.set(ylim=(max(min(settled / 20, 0.01), 0.5 / model.n), 1.6), yscale="log")
    axes.set(title="Boosted output", ylabel="share of agents")
    panels.over_time(model, axes, lambda steady: list((steady.outputs or {}).values()))
