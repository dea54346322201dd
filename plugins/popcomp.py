"""PopComp (Alistarh, Töpfer and Uznański, PODC 2021): which of two rare signals is more common?

Attributes:
    NEUTRAL: The color of a neutral agent, and the name of its state.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import popsim
from popsim import Field, OptionError, State, hookimpl

__all__ = ["NEUTRAL", "PopComp", "only_one", "popcomp_of", "sources_by_color"]

NEUTRAL = "N"
_LETTERS = "XYZWVUTSRQ"
MAX_LEVELS = 200
_OWN_ROLE = "popcomp"

Pair = tuple[State, State]
Test = Callable[[State], bool]


class PopComp:
    """Agents learn which color of source is more common.

    This is the protocol `popcomp`. An agent has the fields `level` and `color`. A source is at level 0, and
    never changes. If k is the lower level of a pair, each non-source goes to level k + 1. It keeps its color
    if it was at level k, and otherwise takes its partner's. An agent that would go past the last level
    becomes neutral. The states are named X0, Y0, X1 and so on, and N for neutral.

    Args:
        levels: The last level, from 1 to 200. With "auto", it is ceil(L) + ceil(log2 L), where L = log2 n, or
            fewer with a coin.
        colors: The names of the colors, or how many there are, up to 10. A name cannot end in a digit.

    Attributes:
        levels: The last level, as a number once the scenario is set up.
        colors: The names of the colors.
        roles: PopComp's own role, and after it those that were given to `set_aside`.

    Raises:
        OptionError: If `levels` is out of range, or if a color's name is repeated or reserved, or ends in a
            digit.

    Examples:
        >>> scenario = {"n": 100, "protocol": "popcomp", "initial": {"X0": 3, "Y0": 1}, "run": {"until": 9}}
        >>> model = popsim.load(scenario, seed=1)
        >>> model.meet(0, 7).after[1]
        State(level=1, color='X')
        >>> model.meet(7, 8).after[1]
        State(level=2, color='X')
    """

    main_field = "color"

    def __init__(
        self, levels: int | Literal["auto"] = "auto", colors: int | Sequence[str] = ("X", "Y")
    ) -> None:
        if levels != "auto" and not 1 <= levels <= MAX_LEVELS:
            raise OptionError("levels", f"expected auto, or from 1 to {MAX_LEVELS} levels, not {levels}")
        self.automatic = levels == "auto"
        self.levels = 0 if levels == "auto" else levels
        self.colors = _color_names(colors)
        self.roles = [_OWN_ROLE]

    def fit_levels(self, n: int, growth: float = 2.0) -> None:
        """With `levels: auto`, take enough levels for a signal to reach everyone. Otherwise do nothing.

        An extension that changes how fast the levels grow calls this in its `popsim_setup`.

        Args:
            n: The number of agents.
            growth: The factor by which the number of agents grows from each low level to the next.
        """
        if self.automatic:
            steps, margin = (math.ceil(math.log2(x) / math.log2(growth)) for x in (n, math.log2(n)))
            # However fast the low levels grow, the last ones only double.
            self.levels = steps + max(margin, 2 if growth > 2 else 0)

    def set_aside(self, role: str) -> None:
        """Give a role to an equal part of the non-sources. They stay neutral, and PopComp ignores them.

        An extension calls this in its `popsim_setup`. All agents then have the field `role`.

        Args:
            role: The value of that field for these agents.
        """
        self.roles.append(role)

    def runs_on(self, *states: State) -> bool:
        """Tell whether PopComp's rule applies to some agents.

        Args:
            *states: Their states.

        Returns:
            Whether none of them is set aside.
        """
        return len(self.roles) == 1 or all(state.role == _OWN_ROLE for state in states)

    @property
    def neutral(self) -> dict[str, Any]:
        """The `level` and the `color` of a neutral agent, as a mapping of fields to values."""
        return {"level": self.levels + 1, "color": NEUTRAL}

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        self.fit_levels(setup.n)

    @hookimpl
    def popsim_fields(self) -> list[Field]:
        fields = [
            Field("level", range(self.levels + 2), default=self.levels + 1),
            Field("color", [*self.colors, NEUTRAL], default=NEUTRAL),
        ]
        if len(self.roles) > 1:
            fields.append(Field("role", self.roles))
        return fields

    @hookimpl
    def popsim_states(self) -> dict[str, dict[str, Any]]:
        strong = [(color, level) for level in range(self.levels + 1) for color in self.colors]
        named = {f"{color}{level}": {"level": level, "color": color} for color, level in strong}
        return named | {NEUTRAL: self.neutral}

    @hookimpl
    def popsim_allows(self, state: State) -> bool:
        is_neutral = state.color not in self.colors
        return is_neutral == (state.level > self.levels) and (is_neutral or self.runs_on(state))

    @hookimpl
    def popsim_ready(self, setup: "popsim.Setup") -> None:
        if self.automatic and not setup.is_uniform:
            message = f"`auto` gives {self.levels} levels, as for uniform pairs. This scheduler may need more"
            setup.warn(self, message, "levels")
        # With one color the task is detection, for which having no source is a proper input.
        if len(self.colors) > 1 and not any(setup.is_source(setup.state(name)) for name in setup.mentioned):
            example = ", ".join(
                f"{color}0: {count}" for color, count in zip(self.colors, (30, 10), strict=False)
            )
            setup.warn(self, f"there are no sources to compare; give some, as in `initial: {{{example}}}`")

    @hookimpl
    def popsim_divide(self, state: State) -> list[dict[str, Any]] | None:
        if state.level == 0:
            return None
        set_aside = [self.neutral | {"role": role} for role in self.roles[1:]]
        return [{}, *set_aside]

    @hookimpl
    def popsim_is_source(self, state: State) -> bool:
        return state.level == 0

    @hookimpl
    def popsim_transition(self, before: Pair, after: Pair) -> None:
        if not self.runs_on(*before):
            return
        lowest = min(before[0].level, before[1].level)
        for me, partner in ((0, 1), (1, 0)):
            if before[me].level == 0:
                continue
            if lowest >= self.levels:
                after[me].level, after[me].color = self.levels + 1, NEUTRAL
            else:
                leader = me if before[me].level == lowest else partner
                after[me].level, after[me].color = lowest + 1, before[leader].color

    @hookimpl
    def popsim_origin(self, before: Pair, after: Pair, me: int) -> str:
        if after[me].color == NEUTRAL:
            return "self" if before[me].color == NEUTRAL else "the last level"
        return "self" if before[me].level <= before[1 - me].level else "partner"

    @hookimpl
    def popsim_columns(self) -> dict[str, Test]:
        by_color = {color: _has_color(color) for color in (*self.colors, NEUTRAL)}
        outputs = {f"output_{color}": by_color[color] for color in self.colors}
        strong: dict[str, Test] = {"strong": lambda state: state.color != NEUTRAL}
        outputs["output_undecided"] = lambda state: state.color == NEUTRAL and self.runs_on(state)
        return by_color | strong | outputs

    @hookimpl
    def popsim_answer(self, counts: Mapping[State, int]) -> str | None:
        ranked = sources_by_color(counts).most_common(2)
        if not ranked:
            return "undecided"
        is_tie = len(ranked) == 2 and ranked[0][1] == ranked[1][1]
        return None if is_tie else ranked[0][0]

    @hookimpl
    def popsim_panels(self, model: "popsim.Model") -> list[Callable[[Any], None]]:
        from . import panels  # It is imported only here, since it brings in Matplotlib.

        return [lambda axes: panels.colors(model, axes), lambda axes: panels.levels(model, axes)]


def sources_by_color(counts: Mapping[State, int]) -> Counter[str]:
    """Count the sources of each color.

    Args:
        counts: The number of agents in each state, such as `Setup.initial`.

    Returns:
        The number of sources for the name of each color that has any.

    Examples:
        >>> from popsim.plugins.popcomp import sources_by_color
        >>> sources_by_color(popsim.load("tiny").setup.initial)
        Counter({'X': 3, 'Y': 1})
    """
    sources: Counter[str] = Counter()
    for state, count in counts.items():
        if state.level == 0:
            sources[state.color] += count
    return sources


def popcomp_of(setup: "popsim.Setup", plugin: str) -> PopComp:
    """Get the scenario's protocol, for a plugin that makes sense only on top of PopComp.

    Args:
        setup: The scenario.
        plugin: The name of the plugin that asks, for the error message.

    Returns:
        The protocol.

    Raises:
        ValueError: If the protocol is not PopComp or a subclass. In `popsim_setup`, that refuses the
            scenario.
    """
    if not isinstance(setup.protocol, PopComp):
        raise ValueError(
            f"{plugin} works on levels and colors, so it needs the protocol popcomp or detection"
        )
    return setup.protocol


def only_one(setup: "popsim.Setup", kind: type, name: str) -> None:
    """Refuse a scenario that lists several plugins of one class.

    Args:
        setup: The scenario.
        kind: The class. Its subclasses count too.
        name: The name of the plugin, for the error message.

    Raises:
        ValueError: If there are several. In `popsim_setup`, that refuses the scenario.
    """
    if sum(isinstance(plugin, kind) for plugin in setup.plugins) > 1:
        raise ValueError(f"{name} is listed twice; a scenario can have only one")


def _has_color(color: str) -> Test:
    return lambda state: state.color == color


def _color_names(colors: int | Sequence[str]) -> tuple[str, ...]:
    """Check the option `colors`, and return the names that it stands for."""
    if isinstance(colors, int):
        if not 1 <= colors <= len(_LETTERS):
            raise OptionError("colors", f"expected a list of names, or a number from 1 to {len(_LETTERS)}")
        return tuple(_LETTERS[:colors])
    taken = {NEUTRAL.lower(), "strong", "undecided"}
    for index, color in enumerate(colors):
        if color.lower() in taken:
            raise OptionError(("colors", index), f"the name {color!r} is repeated, or means something else")
        if not color or re.search(r"\d$", color):
            raise OptionError(
                ("colors", index), f"a level follows a color's name, so {color!r} cannot be one"
            )
        taken.add(color.lower())
    if not colors:
        raise OptionError("colors", "expected at least one color")
    return tuple(colors)
