"""Sets a run beside its predicted steady state."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

import popsim
from popsim import Finding, OptionError, hookimpl

from .boosting import Boosting
from .popcomp import popcomp_of
from .steady_state import Assumptions, Phase, Prediction, phases, running, strangers

__all__ = ["Theory"]

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEVIATIONS = 4  # A measurement may be off by this many standard deviations.
_USELESS = 0.25  # A tolerance above this would pass almost anything.


class Comparison(NamedTuple):
    """One quantity of the steady state, with the largest difference that is `allowed` for it."""

    quantity: str
    predicted: float
    measured: float
    allowed: float

    @property
    def strain(self) -> float:
        """The difference between measurement and prediction, divided by the one that is allowed."""
        return abs(self.measured - self.predicted) / max(self.allowed, 1e-12)


@dataclass(frozen=True)
class Verdict:
    """The comparisons for one phase, over its records from the time `since` on."""

    since: float
    tolerance: float
    comparisons: list[Comparison]


class Theory:
    """Checks the steady state between events against the formulas: levels, colors and boosted outputs.

    This is the plugin `theory`, for PopComp. In each phase of the run, it waits until any starting state is
    forgotten, and compares the time averages from then on with their predictions. It adds a check to the
    summary for each phase. If no formula applies, or the phase is too short, it adds a finding that says so.

    Args:
        tolerance: The relative difference that is allowed, between 0 and 1. With "auto", it follows from the
            fluctuations that the number of sources must cause, and a phase is not checked if that gives more
            than 25%.

    Raises:
        OptionError: If the tolerance is out of range.

    Examples:
        >>> keys = {"n": 2000, "initial": {"X0": 150, "Y0": 50}, "run": {"until": 60}, "engine": "agents"}
        >>> model = popsim.load("tiny", seed=1, plugins=["theory"], **keys)
        >>> model.run()
        >>> [(check["name"], check["passed"]) for check in model.summary()["checks"]]
        [('theory', True)]
    """

    def __init__(self, tolerance: float | Literal["auto"] = "auto") -> None:
        if tolerance != "auto" and not 0 < tolerance < 1:
            raise OptionError("tolerance", f"expected auto, or a number between 0 and 1, not {tolerance:g}")
        self.tolerance = tolerance

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        popcomp_of(setup, "theory")

    def adjust_prediction(self, assumptions: Assumptions, record: pd.DataFrame) -> None:
        """Have the figure show the prediction even beside plugins that the formulas do not know.

        Args:
            assumptions: What the formulas are to assume, which this changes.
            record: The rows of `Model.state_history` for the last record of the phase.
        """
        assumptions.despite_strangers = True

    @hookimpl
    def popsim_report(self, model: "popsim.Model") -> Iterator[Finding]:
        for phase in phases(model):
            verdict = self._verdict(model, phase)
            if isinstance(verdict, str):
                yield Finding("theory", f"Times {phase.start:g} to {phase.end:g} are not checked: {verdict}.")
                continue
            worst = max(verdict.comparisons, key=lambda each: each.strain)
            text = (
                f"Times {verdict.since:g} to {phase.end:g}, tolerance {verdict.tolerance:.1%}. Of "
                f"{len(verdict.comparisons)} quantities the furthest off is {worst.quantity}: "
                f"{worst.measured:.4g}, against {worst.predicted:.4g} ± {worst.allowed:.2g} predicted."
            )
            if worst.strain > 1 and (others := strangers(model.setup)):
                text += f" The formulas do not know {', '.join(others)}."
            data = {"from": verdict.since, "to": phase.end, "tolerance": verdict.tolerance}
            listed = [each._asdict() for each in verdict.comparisons]
            yield Finding("theory", text, bool(worst.strain <= 1), data | {"comparisons": listed})

    def _verdict(self, model: "popsim.Model", phase: Phase) -> Verdict | str:
        """The comparisons for a phase, or the reason why it cannot be checked."""
        steady = phase.prediction
        assumed = phase.assumptions
        if steady is None:
            return f"no formula applies, as {assumed.obstacle}"
        boosting = next((plugin for plugin in model.setup.plugins if isinstance(plugin, Boosting)), None)
        n = int(phase.states.groupby("time")["count"].sum().iloc[0])
        settling = _settling_time(steady, assumed, n, boosting)
        window = phase.states[phase.states["time"] >= phase.start + settling]
        if window.empty:
            return f"the steady state takes about {settling:.3g} time units to reach"
        times = window["time"].unique()
        memory = n / steady.agents / (2 * assumed.bias)  # The time for which an agent stays at a level.
        duration = memory + min(times[-1] - times[0], (len(times) - 1) * memory)
        tolerance = _tolerance(steady, assumed, duration) if self.tolerance == "auto" else self.tolerance
        if self.tolerance == "auto" and tolerance > _USELESS:
            return (
                f"with so few sources, chance alone could move the means by {tolerance:.0%}; run for longer"
            )
        shares = running(model.setup, window).groupby(["level", "color"])["count"].sum() / (
            len(times) * steady.agents
        )
        comparisons = list(_levels_and_colors(steady, shares, tolerance))
        if boosting and steady.outputs:
            comparisons += _outputs(model, steady, shares, times, boosting, tolerance)
        return Verdict(times[0], tolerance, comparisons)

    @hookimpl
    def popsim_panels(self, model: "popsim.Model") -> list[Callable[[Any], None]]:
        verdicts = [self._verdict(model, phase) for phase in phases(model)]
        checked = [verdict for verdict in verdicts if isinstance(verdict, Verdict)]
        # A phase in which no agent is to be strong has only zeros to show, so any other is preferred.
        shown = [each for each in checked if any(row.predicted for row in each.comparisons)] or checked
        return [lambda axes: _draw(shown[-1], axes)] if shown else []


def _settling_time(steady: Prediction, assumed: Assumptions, n: int, boosting: Boosting | None) -> float:
    """A time that is long enough for the population to forget even the worst start."""
    slowness = n / steady.agents
    levels = slowness * (1.2 * (len(steady.levels) - 1) + math.log(n)) / assumed.bias
    if boosting is None or steady.outputs is None:
        return levels
    strong = steady.levels[-1]
    share = steady.colors[boosting.up].sum() / strong
    gap = 1 - 2 * math.sqrt(max(share * (1 - share), 0)) * math.cos(math.pi / (2 * boosting.bound + 1))
    rarest = max(min(steady.outputs.values()), 1 / n)
    return max(levels, levels / 2 + slowness * (4 + boosting.bound - math.log(rarest)) / (2 * strong * gap))


def _tolerance(steady: Prediction, assumed: Assumptions, duration: float) -> float:
    """The relative tolerance for means that are taken over this duration.

    Every strong agent is on a chain from a source or a leak, so means vary as the number of chains does.
    Chains differ in size, by a factor that false negatives raise. The last terms allow for finite n.
    """
    if not steady.seeding:
        return 0.0
    survival = max(1 - 2 * assumed.false_negative, 0.1)
    deviation = math.sqrt(3 / (steady.seeding * duration * survival))
    return _DEVIATIONS * deviation + min(0.6 / steady.seeding, 0.1) + 0.002


def _levels_and_colors(steady: Prediction, shares: pd.Series, tolerance: float) -> Iterator[Comparison]:
    """Compare each r_i, and each color's share of the strong agents. `shares` is by level and color."""
    by_level = shares.groupby("level").sum()
    by_color = shares.groupby("color").sum()
    measured = by_level.reindex(range(len(steady.levels)), fill_value=0).cumsum().to_numpy()
    for level, predicted in enumerate(steady.levels[1:], 1):
        yield Comparison(f"r_{level}", predicted, measured[level], tolerance * predicted)
    if len(steady.colors) > 1 and steady.levels[-1] and measured[-1]:
        for color, fractions in steady.colors.items():
            share = fractions.sum() / steady.levels[-1]
            allowed = tolerance * math.sqrt(max(share * (1 - share), 1e-3))
            yield Comparison(f"{color}'s share", share, by_color.get(color, 0) / measured[-1], allowed)


def _outputs(
    model: "popsim.Model",
    steady: Prediction,
    shares: pd.Series,
    times: Any,
    boosting: Boosting,
    tolerance: float,
) -> Iterator[Comparison]:
    """Compare the boosted outputs with the counter's law at the measured share of X.

    That share has a comparison of its own.
    """
    up, down = (shares.groupby("color").sum().get(color, 0) for color in (boosting.up, boosting.down))
    share = up / (up + down) if up + down else 0.5
    law = boosting.output_shares({boosting.up: share})
    history = model.history
    means = history[history["time"].isin(times)][[f"output_{name}" for name in law]].mean()
    voters = means.sum()
    # The law is convex in the share, so the share's own fluctuations raise the rare outputs.
    convexity = (boosting.bound + 1) ** 2 / (4 * steady.seeding * max(share * (1 - share), 0.01))
    for name, predicted in law.items():
        rare = min(predicted, 1 - predicted)
        allowed = rare * (2 * tolerance + convexity) + _DEVIATIONS * (math.sqrt(rare * voters) + 1) / voters
        yield Comparison(f"output {name}", predicted, means[f"output_{name}"] / voters, allowed)


def _draw(verdict: Verdict, axes: "Axes") -> None:
    """Draw the measured levels of one phase, over their prediction and its tolerance."""
    from matplotlib.ticker import MaxNLocator

    from . import panels

    rows = [each for each in verdict.comparisons if each.quantity.startswith("r_")]
    _, predicted, measured, allowed = (np.array(column) for column in zip(*rows, strict=True))
    steps = np.arange(1, len(rows) + 1)
    axes.fill_between(steps, predicted - allowed, predicted + allowed, color="#cccccc", label="tolerance")
    axes.plot(steps, predicted, "k--", linewidth=0.8, label="predicted")
    axes.plot(steps, measured, "o", color=panels.PALETTE[2], markersize=3.5, label="measured")
    axes.set(
        title=f"Steady state, from time {verdict.since:g}", xlabel="level", ylabel="share at or below it"
    )
    axes.set_yscale("log" if predicted.all() else "linear")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    panels.legend(axes)
