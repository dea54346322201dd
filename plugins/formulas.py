"""The steady states of PopComp and its extensions, in the limit of many agents.

Throughout, r_i is the fraction of agents at level i or below, so that r_0 is the fraction of sources.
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
    """Work out the steady levels of PopComp with a coin, followed by a leak of either kind.

    As many agents leave an interaction at level i + 1 or below as enter it. With no leak, both do if either
    was at level i or below, and on tails so does one that was the lower at level i + 1.

    Args:
        r0: The fraction of the agents that are sources.
        levels: The last level, s.
        p: The bias of the coin. 1 is the same as having no coin.
        ties: Who stays on tails if both agents are at the lower level: the "initiator", or "both".
        false_positive: The probability that an interaction puts its non-sources at level 1.
        false_negative: The probability that an interaction makes its non-sources neutral.

    Returns:
        The list [r_0, ..., r_s], where r_i is the fraction of agents at level i or below.
    """
    sound = 1 - false_positive - false_negative  # The probability that an interaction has no leak.
    leaked = false_positive + false_negative * r0
    fractions = [r0]
    for level in range(1, levels + 1):
        lower = fractions[-1]
        either = lower * (2 - lower)  # The probability that either agent of a pair is below this level.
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
    """Work out the steady levels of plain PopComp, which are r_i = 1 - (1 - r_0)^(2^i).

    Args:
        r0: The fraction of the agents that are sources.
        levels: The last level, s.

    Returns:
        The list [r_0, ..., r_s], where r_i is the fraction of agents at level i or below.

    Examples:
        >>> from popsim.plugins import formulas
        >>> formulas.plain_levels(r0=0.5, levels=2)
        [0.5, 0.75, 0.9375]
    """
    return steady_levels(r0, levels)


def coin_levels(r0: float, levels: int, p: float, ties: str = "initiator") -> list[float]:
    """Work out the steady levels of PopComp with a coin. Low levels grow by the factor (1 + p) / p.

    Args:
        r0: The fraction of the agents that are sources.
        levels: The last level, s.
        p: The bias of the coin.
        ties: Who stays on tails if both agents are at the lower level: the "initiator", or "both".

    Returns:
        The list [r_0, ..., r_s], where r_i is the fraction of agents at level i or below.

    Examples:
        >>> from popsim.plugins import formulas
        >>> [round(r, 4) for r in formulas.coin_levels(r0=0.0008, levels=3, p=0.25)]
        [0.0008, 0.004, 0.0193, 0.0382]
    """
    return steady_levels(r0, levels, p, ties)


def false_positive_levels(r0: float, levels: int, rate: float) -> list[float]:
    """Work out the steady levels with false positives, for which 1 - r_{i+1} = (1 - rate)(1 - r_i)^2.

    Args:
        r0: The fraction of the agents that are sources.
        levels: The last level, s.
        rate: The probability that an interaction puts its non-sources at level 1.

    Returns:
        The list [r_0, ..., r_s], where r_i is the fraction of agents at level i or below.
    """
    return steady_levels(r0, levels, false_positive=rate)


def false_negative_levels(r0: float, levels: int, rate: float) -> list[float]:
    """Work out the steady levels with false negatives: r_{i+1} = r_0 + (1 - rate)(r_i (2 - r_i) - r_0).

    Args:
        r0: The fraction of the agents that are sources.
        levels: The last level, s.
        rate: The probability that an interaction makes its non-sources neutral.

    Returns:
        The list [r_0, ..., r_s], where r_i is the fraction of agents at level i or below.
    """
    return steady_levels(r0, levels, false_negative=rate)


def leaked_share(r0: float, rate: float) -> float:
    """Work out how much of the color in the steady state is due to false positives.

    Args:
        r0: The fraction of the agents that are sources.
        rate: The probability that an interaction is a false positive.

    Returns:
        Of the agents at any one level above 0, the share whose color goes back to a false positive.
    """
    return rate / (rate + (1 - rate) * r0) if rate else 0.0


def counter_law(share: float, bound: int) -> dict[int, float]:
    """Work out the steady distribution of boosting's counter.

    The probability of the value c is proportional to b^c, where b is the ratio of the color X to the color Y.

    Args:
        share: The share of the strong agents that have the color X.
        bound: The bound of the counter.

    Returns:
        The probability of each value from -bound to bound.

    Examples:
        >>> from popsim.plugins import formulas
        >>> law = formulas.counter_law(share=0.75, bound=1)
        >>> round(law[1] / law[-1], 6)
        9.0
    """
    largest = max(share, 1 - share)
    up, down = share / largest, (1 - share) / largest
    weights = {c: up ** (bound + c) * down ** (bound - c) for c in range(-bound, bound + 1)}
    total = sum(weights.values())
    return {c: weight / total for c, weight in weights.items()}


def junta_fractions(levels: int) -> list[float]:
    """Work out how far the agents of a synthetic coin climb.

    Args:
        levels: The highest coin level of interest.

    Returns:
        For each coin level from 0 to `levels`, the fraction of the coin's agents that reach it.

    Examples:
        >>> from popsim.plugins import formulas
        >>> [round(share, 3) for share in formulas.junta_fractions(3)]
        [1.0, 0.5, 0.208, 0.031]
    """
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
