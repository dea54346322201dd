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
    """A counter from -bound to bound goes up on meeting X and down on meeting Y; its sign is the output.

    This is the plugin `boosting`, for PopComp with two colors. It gives agents the field `counter`, which
    starts at 0, and redefines the columns `output_X`, `output_Y` and `output_undecided`. If the colors are in
    the ratio b to 1, the outputs settle in the ratio b^(bound + 1) to 1.

    Args:
        bound: The largest value of the counter, from 1 to 1,000. With "auto", it is ceil(log2 log2 n).
        layout: With "everyone", all agents run PopComp and count. With "split", an equal part of the
            non-sources is set aside to count, and only these agents have an output.

    Raises:
        OptionError: If the bound is out of range.

    Examples:
        >>> model = popsim.load("tiny", plugins=[{"use": "boosting", "bound": 2}])
        >>> [model.meet(0, 7).after[1].counter for _ in range(3)]
        [1, 2, 2]
    """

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
        """Whether an agent in this state uses its counter."""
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
        """Work out the shares of the outputs in the steady state.

        Args:
            color_shares: Each color's share of the strong agents.

        Returns:
            The share of each color's output, and that of "undecided".
        """
        law = counter_law(color_shares[self.up], self.bound)
        return {
            self.up: sum(p for counter, p in law.items() if counter > 0),
            self.down: sum(p for counter, p in law.items() if counter < 0),
            "undecided": law[0],
        }

    def adjust_prediction(self, assumptions: Assumptions, record: pd.DataFrame) -> None:
        """Have the predicted steady state include the boosted outputs.

        Args:
            assumptions: What the formulas are to assume, which this changes.
            record: The rows of `Model.state_history` for the last record of the phase.
        """
        assumptions.outputs = self.output_shares

    @hookimpl
    def popsim_panels(self, model: "popsim.Model") -> list[Callable[["Axes"], None]]:
        return [partial(_draw_outputs, model)]


def _draw_outputs(model: "popsim.Model", axes: "Axes") -> None:
    """Draw the share of each output over time, on a logarithmic scale."""
    from . import panels

    history = model.history
    shades = panels.palette(model) | {"undecided": panels.GRAY}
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
