"""Steady states of PopComp and its extensions, in the limit of many agents.

`r0` is the fraction of sources. The level formulas return [r_0, ..., r_s], where r_i is the fraction
of agents at level i or below.
"""

import math

import numpy as np

__all__ = [
    "coin_levels",
    "counter_law",
    "false_negative_levels",
    "false_positive_levels",
    "junta_fractions",
    "leaked_share",
    "plain_levels",
    "steady_levels",
]


def steady_levels(
    r0: float,
    levels: int,
    p: float = 1.0,
    ties: str = "initiator",
    false_positive: float = 0.0,
    false_negative: float = 0.0,
) -> list[float]:
    """Levels under a coin of bias p, followed by a leak of either kind at the given rate.

    As many agents leave an interaction at level i + 1 or below as enter it. With no leak, both do if
    either was at level i or below, and on tails so does one that was the lower at level i + 1.
    """
    sound = 1 - false_positive - false_negative
    leaked = false_positive + false_negative * r0
    fractions = [r0]
    for level in range(1, levels + 1):
        lower = fractions[-1]
        either = lower * (2 - lower)
        stays = sound * (1 - p) if level < levels else 0.0
        inflow = sound * either + leaked
        if ties == "both":  # r = inflow + stays (r - lower)(1 - lower)
            held = stays * (1 - lower)
            fractions.append((inflow - held * lower) / (1 - held))
        else:  # r = inflow + stays (r (2 - r) - either) / 2
            constant = 2 * inflow - stays * either
            fractions.append(constant / (1 - stays + math.sqrt((1 - stays) ** 2 + stays * constant)))
    return fractions


def plain_levels(r0: float, levels: int) -> list[float]:
    """r_i = 1 - (1 - r0)^(2^i)."""
    return steady_levels(r0, levels)


def coin_levels(r0: float, levels: int, p: float, ties: str = "initiator") -> list[float]:
    """Low levels grow by the factor (1 + p) / p."""
    return steady_levels(r0, levels, p, ties)


def false_positive_levels(r0: float, levels: int, rate: float) -> list[float]:
    """1 - r_{i+1} = (1 - rate)(1 - r_i)^2."""
    return steady_levels(r0, levels, false_positive=rate)


def false_negative_levels(r0: float, levels: int, rate: float) -> list[float]:
    """r_{i+1} = r_0 + (1 - rate)(r_i (2 - r_i) - r_0)."""
    return steady_levels(r0, levels, false_negative=rate)


def leaked_share(r0: float, rate: float) -> float:
    """Of the agents at any level above 0, the share whose color goes back to a false positive."""
    return rate / (rate + (1 - rate) * r0) if rate else 0.0


def counter_law(share: float, bound: int) -> dict[int, float]:
    """The boosting counter's law when `share` of the strong agents are X: proportional to (X/Y)^c."""
    largest = max(share, 1 - share)
    up, down = share / largest, (1 - share) / largest
    weights = {c: up ** (bound + c) * down ** (bound - c) for c in range(-bound, bound + 1)}
    total = sum(weights.values())
    return {c: weight / total for c, weight in weights.items()}


def junta_fractions(levels: int) -> list[float]:
    """The fractions of a synthetic coin's agents that end at coin level 0, 1, ... `levels` or above."""
    time, step = np.linspace(0, 30, 15_001, retstep=True)

    def integral(rate: np.ndarray) -> np.ndarray:
        return (np.cumsum(rate) - (rate + rate[0]) / 2) * step

    # A climber's next turn as initiator comes at rate 1, and lifts it if the responder is as high.
    arriving, fractions = np.exp(-2 * time), [1.0]
    for _ in range(levels):
        reached, climbing = integral(arriving), np.exp(-time) * integral(np.exp(time) * arriving)
        fractions.append(float(reached[-1]))
        arriving = climbing * reached
    return fractions
