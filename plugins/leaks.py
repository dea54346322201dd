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

    This is the plugin `leaks`. A leak never makes a source or changes one. The kind "rule" works with any
    protocol, and the others need PopComp. List this plugin after `coin`, or else tails will undo some of the
    leaks.

    Args:
        kind: What a leak does to the agents of the pair. With "false_positive", they end at level 1 with the
            `color`. With "false_negative", they end neutral. With "rule", those that were in the state `from`
            end in the state `to`. With "adversary", level 1 of the most common color turns into level 1 of
            the next, and these colors are chosen anew at each record. "auto" means "rule" if `from` or `to`
            is given, and otherwise "false_positive".
        rate: The probability that an interaction has a leak. With "auto", it is 1/n.
        color: The color of false positives. With "auto", it is the one with the fewest sources at the start.
        from_: For "rule", the name of the state that leaks. A scenario calls this option `from`.
        to: For "rule", the name of the state that it turns into.

    Raises:
        OptionError: If the rate is not a probability, if an option is missing or does not go with the kind,
            or if a state or the color is unknown, or a state is a source.

    Examples:
        >>> model = popsim.load("tiny", plugins=[{"use": "leaks", "rate": 1, "color": "Y"}])
        >>> model.meet(7, 8).after[0]
        State(level=1, color='Y')
        >>> model.why(7).origin
        'a leak'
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
        self.kind = kind
        self.color = color
        self._ends = ends
        self.rate: Any = rate
        # The field values of the agents that a leak strikes. If there are none, it strikes every non-source.
        self._victims: dict[str, Any] = {}
        self._fate: dict[str, Any] = {}  # The field values that a leak gives them.
        if kind != "adversary":  # Without this hook, the run can take shortcuts.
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
        """The field values of the state that the option `from` or `to` names."""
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
        """The color of false positives, as the protocol spells it. For `auto`, the last wins a tie."""
        if self.color == "auto":
            return min(reversed(colors), key=sources_by_color(self._setup.initial).__getitem__)
        for color in colors:
            if color.casefold() == self.color.casefold():
                return color
        raise OptionError("color", f"unknown color {self.color!r}; expected one of {', '.join(colors)}")

    def _aim(self, by_color: Any) -> None:
        """Turn the adversary against the most common color in these counts, in favor of the next."""
        majority, runner_up = sorted(self._setup.protocol.colors, key=lambda color: -by_color[color])[:2]
        self._victims = {"level": 1, "color": majority}
        self._fate = {"level": 1, "color": runner_up}

    @hookimpl
    def popsim_steer(self, model: "popsim.Model") -> None:
        self._aim(model.counts("color"))

    @hookimpl
    def popsim_transition(self, before: Pair, after: Pair, chance: Callable[[float], bool]) -> None:
        protocol = self._setup.protocol
        if isinstance(protocol, PopComp) and not protocol.runs_on(*before):
            return
        victims = [me for me in (0, 1) if self._is_victim(before[me])]
        if not isinstance(protocol, PopComp):  # A rule may just have made a source of the victim.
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
        """Have the predicted steady state take the leak into account, or say why it cannot.

        Args:
            assumptions: What the formulas are to assume, which this changes.
            record: The rows of `Model.state_history` for the last record of the phase.
        """
        if not self.rate:
            return
        if assumptions.false_positive or assumptions.false_negative:
            assumptions.obstacle = "there are several leaks"
        elif self.kind == "false_positive":
            assumptions.false_positive = self.rate
            assumptions.leaked_color = self.color
        elif self.kind == "false_negative":
            assumptions.false_negative = self.rate
        else:
            assumptions.obstacle = f"the leak is of kind {self.kind}"

    @hookimpl
    def popsim_origin(self) -> str:
        return "a leak"
