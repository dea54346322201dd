"""Leaks: reactions that should not happen, and now and then do."""

from collections.abc import Callable, Hashable
from typing import Any, Literal

import pandas as pd

import popsim
from popsim import OptionError, State, hookimpl

from .popcomp import PopComp, popcomp_of, sources_by_color
from .steady_state import Assumptions

__all__ = ["Leaks"]

Pair = tuple[State, State]
Kind = Literal["auto", "false_positive", "false_negative", "rule", "adversary"]


class Leaks:
    """With probability `rate` per interaction, agents that are not sources end in a wrong state.

    false_positive: at level 1 of `color`. false_negative: neutral. rule: those in state `from` end in
    `to`. adversary: a rule from the majority's level 1 to the runner-up's, aimed anew at each record.
    """

    def __init__(
        self,
        kind: Kind = "auto",
        rate: float | Literal["auto"] = "auto",
        color: str = "auto",
        from_: str | Hashable = None,
        to: str | Hashable = None,
    ) -> None:
        ends = {"from": from_, "to": to}
        if kind == "auto":
            kind = "false_positive" if from_ is None and to is None else "rule"
        if rate != "auto" and not 0 <= rate <= 1:
            raise OptionError("rate", f"expected a probability from 0 to 1, not {rate:g}")
        for option, name in ends.items():
            if kind == "rule" and name is None:
                raise OptionError("kind", f"a leak of kind rule needs the option {option!r}")
            if kind != "rule" and name is not None:
                raise OptionError(option, f"only `kind: rule` takes {option!r}, and this leak is {kind}")
        if color != "auto" and kind != "false_positive":
            raise OptionError("color", f"only `kind: false_positive` takes a color, and this leak is {kind}")
        self.kind, self.color, self._ends = kind, color, ends
        self.rate: Any = rate
        self._victims: dict[str, Any] = {}  # field values; with none, every non-source is a victim
        self._fate: dict[str, Any] = {}
        if kind != "adversary":  # a run that nothing steers can take shortcuts
            self.popsim_steer = None  # type: ignore[assignment]

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        self._setup = setup
        self.rate = 1 / setup.n if self.rate == "auto" else self.rate
        if self.kind != "rule":
            colors = popcomp_of(setup, f"a leak of kind {self.kind}").colors
            if self.kind == "adversary" and len(colors) < 2:
                raise OptionError("kind", "the adversary turns one color into another, and there is only one")

    @hookimpl
    def popsim_ready(self, setup: "popsim.Setup") -> None:
        protocol = setup.protocol
        if self.kind == "rule":
            self._victims, self._fate = (self._end(option) for option in self._ends)
            if self._victims == self._fate:
                raise OptionError("to", "this leak would change nothing: `from` and `to` are the same state")
        elif self.kind == "false_negative":
            self._fate = protocol.neutral
        elif self.kind == "false_positive":
            self.color = self._chosen_color(protocol.colors)
            self._fate = {"level": 1, "color": self.color}
        else:
            self._aim(sources_by_color(setup.initial))

    def _end(self, option: str) -> dict[str, Any]:
        name = self._ends[option]
        try:
            state = self._setup.state(name)
        except ValueError as error:
            raise OptionError(option, str(error)) from None
        if self._setup.is_source(state):
            raise OptionError(
                option, f"{name} is a source, a catalytic state, and a leak never makes or changes one"
            )
        return self._setup.fields_of(name)

    def _chosen_color(self, colors: tuple[str, ...]) -> str:
        if self.color == "auto":
            return min(reversed(colors), key=sources_by_color(self._setup.initial).__getitem__)
        for color in colors:
            if color.casefold() == self.color.casefold():
                return color
        raise OptionError("color", f"unknown color {self.color!r}; expected one of {', '.join(colors)}")

    def _aim(self, by_color: Any) -> None:
        majority, runner_up = sorted(self._setup.protocol.colors, key=lambda color: -by_color[color])[:2]
        self._victims, self._fate = {"level": 1, "color": majority}, {"level": 1, "color": runner_up}

    @hookimpl
    def popsim_steer(self, model: "popsim.Model") -> None:
        self._aim(model.counts("color"))

    @hookimpl
    def popsim_transition(self, before: Pair, after: Pair, chance: Callable[[float], bool]) -> None:
        protocol = self._setup.protocol
        if isinstance(protocol, PopComp) and not protocol.runs_on(*before):
            return
        victims = [me for me in (0, 1) if self._is_victim(before[me])]
        if not isinstance(protocol, PopComp):  # a rule may hand a catalyst to the other agent
            victims = [me for me in victims if not self._setup.is_source(after[me])]
        if victims and chance(self.rate):
            for me in victims:
                for field, value in self._fate.items():
                    setattr(after[me], field, value)

    def _is_victim(self, state: State) -> bool:
        if not self._victims:
            return not self._setup.is_source(state)
        return all(getattr(state, field) == value for field, value in self._victims.items())

    def adjust_prediction(self, assumptions: Assumptions, record: pd.DataFrame) -> None:
        if not self.rate:
            return
        if assumptions.false_positive or assumptions.false_negative:
            assumptions.obstacle = "there are several leaks"
        elif self.kind == "false_positive":
            assumptions.false_positive, assumptions.leaked_color = self.rate, self.color
        elif self.kind == "false_negative":
            assumptions.false_negative = self.rate
        else:
            assumptions.obstacle = f"the leak is of kind {self.kind}"

    @hookimpl
    def popsim_origin(self) -> str:
        return "a leak"
