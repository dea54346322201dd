"""Chooses the coin levels that realise a bias (junta levels: Gąsieniec and Stachowiak, SODA 2018)."""

import itertools
import math
from typing import NamedTuple

from popsim import OptionError

from .formulas import junta_fractions

_HIGHEST = 6  # The highest coin level that is considered. Fewer than one agent in 10^13 gets there.
_SMALLEST_JUNTA = 10  # At least this many agents must be expected to reach a coin level that is used.
# A junta of k agents varies by less than 1.3 sqrt(k) between runs; four of these deviations must fit.
_MARGIN = 4 * 1.3


class Design(NamedTuple):
    """A synthetic coin: its probability of heads, and the coin levels that give it."""

    bias: float
    levels: tuple[int, ...]  # The coin level that each of one or two flips needs. All must come up heads.


def design(p: float, n: int, share: float) -> Design:
    """The design with the largest bias that is safely in [p^2, p], if this share of n agents is the coin."""
    if p >= 0.5:
        raise OptionError("p", f"a synthetic coin needs p below 0.5, not {p:g}; use `kind: ideal`")
    fractions = [share * fraction for fraction in junta_fractions(_HIGHEST)]
    levels = range(1, _HIGHEST + 1)
    needs = {}  # For each design, the least n at which its bias is safely in range.
    for flips in (*itertools.combinations(levels, 1), *itertools.combinations_with_replacement(levels, 2)):
        bias = math.prod(fractions[level] for level in flips)
        if p * p < bias < p:
            room = min(math.log(p / bias), math.log(bias / p / p))
            spread = _MARGIN * sum(fractions[level] ** -0.5 for level in flips)
            needs[Design(bias, flips)] = max((spread / room) ** 2, _SMALLEST_JUNTA / fractions[max(flips)])
    if not needs:
        raise OptionError("p", f"no coin level gives a bias from {p * p:.3g} to {p:.3g}; use `kind: ideal`")
    least = min(needs.values())
    if least > n:
        raise OptionError(
            "p",
            f"n = {n:,} is too small to realise p = {p:.3g}: the synthetic coin would have too few agents "
            f"at its level. It needs n of about {float(f'{least * 1.05:.2g}'):,.0f}, or `kind: ideal`",
        )
    return max(each for each, needed in needs.items() if needed <= n)
