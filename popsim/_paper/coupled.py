"""Claims about coupled populations, two of which are wrong as written."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from popsim._paper import report_plots
from popsim._paper.claims import Measurement, Panel, PaperClaim, Refutation, between
from popsim._paper.lab import Lab

_UNTIL = 80
_VIOLATIONS, _EMPTY, _MERGED = "runs with a violation", "time until w is empty", "time until u = v"
_VIOLATION_PANEL = Panel("Variant", "Share of runs", {_VIOLATIONS: "Share of runs with a violation"})
_TIME_PANEL = Panel(
    "Variant", "Parallel time", {_EMPTY: "Time until $w$ is all neutral", _MERGED: "Time until $u = v$"}
)
_EXPECTED = "At least 5% of the runs violate the claim as written, each in the way of the counterexample. "


class Violation(NamedTuple):
    """The first in a run: when it came, and the agent's states, such as X3, in the three populations."""

    time: float
    u: str
    v: str
    w: str

    @property
    def levels(self) -> list[float]:
        return [int(state[1:]) if state[1:] else math.inf for state in (self.u, self.v, self.w)]


def is_a_tie_of_colors(violation: Violation) -> bool:
    u, v, w = violation.levels
    return u == v == w and violation.v != violation.w


def is_one_level_too_high(violation: Violation) -> bool:
    u, v, w = violation.levels
    return u == min(v, w) + 1


class _Variant(NamedTuple):
    name: str
    rows: pd.DataFrame
    violations: list[Violation]

    def share_violated(self, least: float = -math.inf, most: float = math.inf) -> Measurement:
        violated = [place < len(self.violations) for place in range(len(self.rows))]
        return between(_VIOLATIONS, self.name, violated, least, most)

    def times(self) -> list[Measurement]:
        return [
            between(_EMPTY, self.name, self.rows["coupling.w_empty_time"], most=_UNTIL),
            between(_MERGED, self.name, self.rows["coupling.merged_time"], most=_UNTIL),
        ]

    def violates_only_so(self, is_known: Callable[[Violation], bool], way: str) -> dict[str, bool]:
        known, total = sum(map(is_known, self.violations)), len(self.violations)
        return {f"In {known} of the {total} runs with a violation, the first is {way}.": 0 < known == total}


def coupling(lab: Lab) -> list[PaperClaim]:
    n, initial = lab.n // 10, {"X0": 30, "Y0": 10, "rest": "random"}

    def variant(place: int, name: str, ties: str | None, colors: str) -> _Variant:
        coin = [{"use": "coin", "p": 0.5, "ties": ties}] if ties else []
        plugins, run = [*coin, {"use": "coupling", "colors": colors}], {"until": _UNTIL, "record_every": 4}
        (rows,) = lab.trials(f"coupling_{place}", n=n, initial=initial, plugins=plugins, run=run)
        # These columns are missing if no run has a violation.
        firsts = rows.reindex(columns=[f"coupling.{key}" for key in ("interaction", "u", "v", "w")]).dropna()
        return _Variant(name, rows, [Violation(step / n, *states) for step, *states in firsts.to_numpy()])

    plain = variant(0, "plain", None, "strict")
    both_stay = variant(1, "coin, both stay", "both", "strict")
    initiator_stays = variant(2, "the paper's coin ties", "initiator", "strict")
    literal = variant(3, "the paper's color claim", None, "literal")
    runs = f"{lab.repeats} runs of {n:,} agents from a random start, checked at every interaction."
    return [_levels(plain, runs), _colors(literal, plain, runs), _coin(initiator_stays, both_stay, runs)]


def _levels(plain: _Variant, runs: str) -> PaperClaim:
    times = {
        "$u = v$": plain.rows["coupling.merged_time"],
        "$w$ is all neutral": plain.rows["coupling.w_empty_time"],
    }
    return PaperClaim(
        "Observation 3",
        "Levels in the coupling",
        "Split a population $u$ into its sources $v$ and the rest $w$, and let the same pairs meet in all "
        r"three. Then each agent keeps $\mathrm{level}(u) = \min(\mathrm{level}(v), \mathrm{level}(w))$. So "
        "once $w$ has died out, $u$ equals $v$ and the start is forgotten.",
        f"{runs} The check includes the corrected claim about colors, which is the next one.",
        f"No run has a violation. By time {_UNTIL}, $w$ is all neutral and $u$ has merged with $v$.",
        [plain.share_violated(most=0), *plain.times()],
        [_VIOLATION_PANEL, _TIME_PANEL],
        report_plots.cumulative(times, len(plain.rows), "Share of runs that have got there"),
    )


def _colors(written: _Variant, corrected: _Variant, runs: str) -> PaperClaim:
    violations = written.share_violated(least=0.05)
    return PaperClaim(
        "Observation 3",
        "Colors in the coupling",
        "An agent has the same color in $u$ as in $v$ whenever its levels there are equal, and likewise "
        "for $u$ and $w$.",
        f"{runs} One variant checks the paper's color claim, and the plain one checks the correction.",
        _EXPECTED + "No run violates the correction.",
        [violations, corrected.share_violated(most=0)],
        [_VIOLATION_PANEL],
        _first_violations(written, corrected),
        written.violates_only_so(
            is_a_tie_of_colors, "an agent with equal levels but two colors in $v$ and $w$"
        ),
        Refutation(
            violations,
            "Agents with $(u, v, w) = (X_1, X_1, X_1)$ and $(Y_1, Y_1, X_2)$ meet, and the second becomes "
            "$(Y_2, Y_2, X_2)$. It has the same level in $u$ and $w$, but not the same color.",
            "In $u$, an agent has its color from whichever of $v$ and $w$ gives it the strictly lower level. "
            "At equal levels it may have either color.",
        ),
    )


def _coin(written: _Variant, corrected: _Variant, runs: str) -> PaperClaim:
    violations = written.share_violated(least=0.05)
    return PaperClaim(
        "Section 5.5",
        "The coupling under a coin",
        "Observation 3 carries over to the protocol with a coin, if all three populations see the same "
        "flips. In that protocol, when two agents of equal level flip tails, only one of them stays.",
        f"{runs} The coin has the bias $p = 1/2$. One variant has the paper's rule for ties, and in the "
        "other both agents stay.",
        _EXPECTED + "If both agents stay, no run has a violation, $w$ dies out, and $u$ merges with $v$.",
        [violations, corrected.share_violated(most=0), *corrected.times()],
        [_VIOLATION_PANEL, _TIME_PANEL],
        _first_violations(written, corrected),
        written.violates_only_so(is_one_level_too_high, "an agent that is one level too high in $u$"),
        Refutation(
            violations,
            "Agents with $(u, v, w) = (X_1, X_1, X_2)$ and $(X_1, X_1, X_1)$ meet and flip tails, and the "
            "second becomes $(X_2, X_2, X_1)$. Its level in $u$ is not the lower of the other two.",
            "The coupling holds if, on tails, two agents of equal level both stay (the coin's option "
            "ties: both).",
        ),
    )


def _first_violations(written: _Variant, corrected: _Variant) -> Figure:
    times = {
        label: [each.time for each in variant.violations]
        for label, variant in (("As written", written), ("Corrected", corrected))
    }
    return report_plots.cumulative(times, len(written.rows), "Share of runs with a violation so far", _UNTIL)
