"""Steady states of PopComp and its extensions, in the limit of many agents.

`r0` is the fraction of sources. The level formulas return [r_0, ..., r_s], where r_i is the fraction
of agents at level i or below.
"""

from collections.abc import Callable

__all__ = ["counter_law", "plain_levels"]


def _either(r: float) -> float:
    """The chance that at least one of two agents is in a fraction r."""
    return r * (2 - r)


def _iterated(r0: float, levels: int, following: Callable[[float], float]) -> list[float]:
    fractions = [r0]
    for _ in range(levels):
        fractions.append(following(fractions[-1]))
    return fractions


def plain_levels(r0: float, levels: int) -> list[float]:
    """r_i = 1 - (1 - r0)^(2^i)."""
    return _iterated(r0, levels, _either)


def counter_law(share: float, bound: int) -> dict[int, float]:
    """The boosting counter's law when `share` of the strong agents are X: proportional to (X/Y)^c."""
    largest = max(share, 1 - share)
    up, down = share / largest, (1 - share) / largest
    weights = {c: up ** (bound + c) * down ** (bound - c) for c in range(-bound, bound + 1)}
    total = sum(weights.values())
    return {c: weight / total for c, weight in weights.items()}
