"""What files of reactions and scenarios share when they turn an amount into whole molecules."""

import re

from popsim._expressions import syntax

_TOLERATED_ROUNDING = 0.01  # as a share of the amount


def has_a_unit(quantity: object) -> bool:
    """Whether this is a number followed by a word, as `2 nM` and `1 litre` are, and so is no formula."""
    if not (isinstance(quantity, str) and re.search(r"[\d.)]\s*(?![nN]\b|[eE][-+]?\d)[^\W\d_]", quantity)):
        return False
    try:
        syntax.parse(quantity.strip())
    except ValueError:
        return "%" not in quantity
    return False


def rounding_warning(molecules: float, remedy: str) -> str | None:
    """The warning if rounding changes this number by more than 1%. `remedy` is the option that scales it."""
    change = abs(round(molecules) - molecules)
    if change <= _TOLERATED_ROUNDING * molecules:
        return None
    return (
        f"that is {molecules:.4g} molecules, and rounding to {round(molecules)} changes it by "
        f"{change / molecules:.1%}. For more molecules, raise protocol.{remedy}"
    )
