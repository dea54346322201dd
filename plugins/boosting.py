"""Boosting: a counter turns PopComp's constant majority into nearly everyone."""

import math
from collections.abc import Callable
from typing import Any, Literal

import popsim
from popsim import Field, OptionError, State, hookimpl

from .popcomp import Pair, Test, only_one, popcomp_of

__all__ = ["Boosting"]

MAX_BOUND = 1000
ROLE = "counter"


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
    def popsim_columns(self) -> dict[str, Test]:
        return {
            f"output_{self.up}": lambda state: state.counter > 0,
            f"output_{self.down}": lambda state: state.counter < 0,
            "output_undecided": lambda state: state.counter == 0 and self._counts(state),
        }

    @hookimpl
    def popsim_panels(self, model: "popsim.Model") -> list[Callable[[Any], None]]:
        from . import _panels

        return [lambda axes: _panels.outputs(model, axes)]
