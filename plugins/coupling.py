"""The coupling behind PopComp's convergence bound, checked at every interaction."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

import popsim
from popsim import Finding, OptionError, hookimpl

from .coin import Coin
from .leaks import Leaks
from .popcomp import NEUTRAL, popcomp_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["Coupling"]

# The potential divided by its bound is a supermartingale, so at most one correct run in this many gets this
# high.
POTENTIAL_ALLOWANCE = 10_000


@dataclass
class _Countdown:
    """A number of agents, and the interaction count since which it has been 0."""

    count: int
    zero_since: int | None

    def update(self, first: int, before: np.ndarray, after: np.ndarray) -> None:
        """Take in the interactions from number `first` on.

        The two arrays say whether each agent of each pair is one of those counted, before and after they met.
        """
        steps = after.view(np.int8) - before.view(np.int8)
        counts = self.count + np.cumsum(steps[:, 0] + steps[:, 1])
        if counts[-1]:
            self.zero_since = None
        elif self.count or counts.any():
            self.zero_since = first + 1 + int(np.flatnonzero(np.r_[self.count, counts])[-1])
        self.count = int(counts[-1])


class Coupling:
    """Checks that level(u) = min(level(v), level(w)) for every agent, at every interaction.

    This is the plugin `coupling`, which checks the paper's proof that PopComp converges. u is the run itself,
    v has only its sources, and w has all but its sources. The three see the same pairs and flips, and v and w
    start afresh at each event.

    The plugin needs explicit agents. It adds the columns `w_strong` and `u_differs`, and a check to the
    summary. The only leaks that it allows are false negatives.

    Args:
        colors: With "strict", it also checks that an agent has the same color in u as in whichever of v and w
            has the strictly lower level. With "literal", it checks the paper's claim that this holds for each
            of the two that has u's level, which is wrong.
        potential: Whether to record the potential of w too, in the columns `potential` and `potential_bound`,
            and to check it against its bound. This needs uniformly random pairs.

    Examples:
        >>> model = popsim.load("tiny", plugins=["coupling"])
        >>> model.run()
        >>> [(check["name"], check["passed"]) for check in model.summary()["checks"]]
        [('coupling', True)]
    """

    def __init__(self, colors: Literal["strict", "literal"] = "strict", potential: bool = False) -> None:
        self.colors = colors
        self.potential = potential
        self._shadows: list[popsim.Shadow] = []
        self._violation: dict[str, Any] | None = None
        self._worst_potential = 0.0

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        self._protocol = popcomp_of(setup, "coupling")
        setup.require_agents("coupling")
        for plugin in setup.plugins:
            if not getattr(plugin, "pure", True):
                raise ValueError(f"coupling replays the rules, and {type(plugin).__name__} says pure = False")
            if isinstance(plugin, Leaks) and plugin.kind == "false_positive":
                raise ValueError("coupling needs w to die out, and false positives would keep it alive")
            if isinstance(plugin, Leaks) and plugin.kind != "false_negative":
                raise ValueError("coupling needs the same leaks in u, v and w, and these depend on the state")

    @hookimpl
    def popsim_ready(self, setup: "popsim.Setup") -> None:
        if self.potential and not setup.is_uniform:
            raise OptionError(
                "potential", "its bound is for uniformly random pairs, and the scheduler gives others"
            )

    @hookimpl
    def popsim_restart(self, model: "popsim.Model") -> None:
        self._catch_up(model)
        neutral = self._protocol.neutral
        self._start = model.interactions
        # The three shadows are u, v and w.
        self._shadows = [
            model.shadow(),
            model.shadow(lambda state: None if state.level == 0 else neutral),
            model.shadow(lambda state: neutral if state.level == 0 else None),
        ]
        # At the start, u differs from v just where w is strong.
        strong = int(np.count_nonzero(self._shadows[2].column("level") <= self._protocol.levels))
        zero_since = None if strong else self._start
        self._w_strong = _Countdown(strong, zero_since)
        self._differing = _Countdown(strong, zero_since)
        self._p = next((each.bias for each in model.setup.plugins if isinstance(each, Coin)), 1.0)
        self._first_potential = self._potential_of_w()
        running = model.counts("role")[self._protocol.roles[0]] if len(self._protocol.roles) > 1 else model.n
        self._decay = self._p / model.n * max(running - 1, 0) / (model.n - 1)

    def _catch_up(self, model: "popsim.Model") -> None:
        """Take u, v and w to the model's present interaction, and check every one on the way."""
        for u, v, w in popsim.Shadow.together(self._shadows, model.interactions):
            old_u, old_v, old_w = ((each.before("level"), each.before("color")) for each in (u, v, w))
            new_u, new_v, new_w = ((each.after("level"), each.after("color")) for each in (u, v, w))
            last_level = self._protocol.levels
            self._w_strong.update(u.first, old_w[0] <= last_level, new_w[0] <= last_level)
            self._differing.update(u.first, _differ(old_u, old_v), _differ(new_u, new_v))
            if self._violation is None:
                self._check(u, new_u, new_v, new_w)

    def _check(self, stretch: "popsim.Stretch", u: Any, v: Any, w: Any) -> None:
        """Note the first violation in a stretch. u, v and w are each a pair of arrays: levels and colors."""
        wrong_level = u[0] != np.minimum(v[0], w[0])
        wrong = wrong_level.copy()
        for one, other in ((v, w), (w, v)):
            leads = one[0] == u[0] if self.colors == "literal" else one[0] < other[0]
            wrong |= leads & (one[1] != u[1])
        if wrong.any():
            step, role = divmod(int(wrong.argmax()), 2)
            names = [_state_name(level[step, role], color[step, role]) for level, color in (u, v, w)]
            self._violation = {
                "interaction": stretch.first + step,
                "agent": int(stretch.agents[step, role]),
                "broken": "level" if wrong_level[step, role] else "color",
                **dict(zip("uvw", names, strict=True)),
            }

    def _potential_of_w(self) -> float:
        """The sum of d^-level over the strong agents of w, where d = 2 (1 + p) / p."""
        if not self.potential:
            return 0.0
        counts = np.bincount(self._shadows[2].column("level"))[: self._protocol.levels + 1]
        return float(counts @ (self._p / 2 / (1 + self._p)) ** np.arange(len(counts)))

    @hookimpl
    def popsim_measure(self, model: "popsim.Model") -> dict[str, float]:
        self._catch_up(model)
        columns: dict[str, float] = {"w_strong": self._w_strong.count, "u_differs": self._differing.count}
        if self.potential:
            potential = self._potential_of_w()
            bound = self._first_potential * math.exp(-self._decay * (model.interactions - self._start))
            self._worst_potential = max(self._worst_potential, potential and potential / max(bound, 1e-300))
            columns |= {"potential": potential, "potential_bound": bound}
        return columns

    @hookimpl
    def popsim_report(self, model: "popsim.Model") -> list[Finding]:
        self._catch_up(model)
        times = {
            name: None if each.zero_since is None else model.time_after(each.zero_since)
            for name, each in (("w_empty_time", self._w_strong), ("merged_time", self._differing))
        }
        if self._violation:
            text = "The {broken} claim broke at interaction {interaction}, for agent {agent}: "
            text = (text + "(u, v, w) = ({u}, {v}, {w}).").format(**self._violation)
        else:
            empty, merged = ("not yet" if time is None else f"at time {time:.6g}" for time in times.values())
            text = f"The invariant held throughout. w empty: {empty}. u merged with v: {merged}."
        found = [Finding("coupling", text, self._violation is None, times | (self._violation or {}))]
        if self.potential:
            ratio = self._worst_potential
            text = (
                f"w's potential was at most {ratio:.3g} times its bound; {POTENTIAL_ALLOWANCE:,} is allowed."
            )
            found.append(Finding("potential", text, ratio <= POTENTIAL_ALLOWANCE, {"ratio": ratio}))
        return found

    @hookimpl
    def popsim_panels(self, model: "popsim.Model") -> list[Callable[[Any], None]]:
        panels = [_draw_coupling]
        if self.potential:
            panels.append(_draw_potential)
        return [partial(panel, model) for panel in panels]


def _state_name(level: int, color: str) -> str:
    return NEUTRAL if color == NEUTRAL else f"{color}{level}"


def _differ(one: Any, other: Any) -> np.ndarray:
    """Where two populations differ. Each is given as a pair of arrays: levels and colors."""
    return (one[0] != other[0]) | (one[1] != other[1])


def _draw_coupling(model: "popsim.Model", axes: "Axes") -> None:
    from . import panels

    history = model.history
    axes.plot(history["time"], history["w_strong"], color=panels.PALETTE[2], label="strong in w")
    axes.plot(history["time"], history["u_differs"], color=panels.PALETTE[3], label="u differs from v")
    axes.set_yscale("symlog", linthresh=1)
    axes.set(title="Coupling", ylabel="agents", ylim=(0, 2 * np.max(history.get("n", model.n))))
    panels.over_time(model, axes)


def _draw_potential(model: "popsim.Model", axes: "Axes") -> None:
    from . import panels

    history = model.history.query("potential > 0")
    axes.plot(history["time"], history["potential"], color=panels.PALETTE[2], label="measured")
    axes.plot(history["time"], history["potential_bound"], "k--", linewidth=0.8, label="bound on its mean")
    axes.set(title="Potential of w", yscale="log" if len(history) else "linear")
    panels.over_time(model, axes)
