"""Volumes, concentrations and rate constants with their units."""

import re
from typing import NamedTuple

from scipy.constants import Avogadro

_PREFIXES = {  # the power of ten that each SI prefix stands for
    "": 0,
    "d": -1,
    "c": -2,
    "m": -3,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "n": -9,
    "p": -12,
    "f": -15,
    "a": -18,
    "z": -21,
}
_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}  # in each unit of time

# Pieces of regular expressions.
_PREFIX = f"([{''.join(_PREFIXES)}]?)"
_TIME = "|".join(_SECONDS)
_QUANTITY = r"\s*(.*[\d.)])\s*"  # what stands before a unit


def _factor(prefix: str, power: int = 1) -> float:
    """The factor of an SI prefix, on a unit that is raised to this power."""
    return 10.0 ** (_PREFIXES[prefix] * power)


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise ValueError(f"expected a plain number before the unit, not {text!r}") from None
    if not 0 <= value < 1e100:
        raise ValueError(f"expected a finite number that is not negative, not {text}")
    return value


def molecules_per_molar(volume: object) -> float | None:
    """How many molecules make a concentration of 1 M in a volume such as 1 fL. None if it has no unit."""
    if match := re.fullmatch(rf"{_QUANTITY}{_PREFIX}[lL]\s*", str(volume)):
        return _number(match[1]) * _factor(match[2]) * Avogadro
    if match := re.fullmatch(rf"{_QUANTITY}{_PREFIX}m(?:\^?3|³)\s*", str(volume)):
        return _number(match[1]) * _factor(match[2], 3) * 1000 * Avogadro
    return None


def molecules(amount: str, volume: object) -> float:
    """The number of molecules in an amount such as 2 amol, or in a concentration such as 500 nM."""
    if match := re.fullmatch(rf"{_QUANTITY}{_PREFIX}mol\s*", amount):
        return _number(match[1]) * _factor(match[2]) * Avogadro
    match = re.fullmatch(rf"{_QUANTITY}{_PREFIX}(?:M|mol\s*/\s*[lL])\s*", amount)
    if not match:
        raise ValueError(
            f"cannot read {amount!r}; the units are M, mM, µM, nM, pM, fM and aM, and mol likewise"
        )
    per_molar = molecules_per_molar(volume)
    if per_molar is None:
        raise ValueError("a concentration needs a volume with a unit, as in `volume: 1 fL` under `protocol`")
    return _number(match[1]) * _factor(match[2]) * per_molar


class RateUnit(NamedTuple):
    """The unit of a rate constant."""

    text: str  # as it was written
    factor: float  # converts a rate constant to moles, litres and seconds
    reactants: int  # how many reactants a reaction with this unit has


def split_rate(text: str) -> tuple[str, RateUnit | None]:
    """A rate constant, split into its number as written and any unit, such as /nM/s, /s or M/s."""
    per_time = rf"/\s*({_TIME})\s*"
    if match := re.fullmatch(rf"(.*?)(/\s*{_PREFIX}M\s*{per_time})", text):
        return match[1], RateUnit(match[2], _factor(match[3], -1) / _SECONDS[match[4]], 2)
    if match := re.fullmatch(rf"(.*?[\d.)\s])({_PREFIX}M\s*{per_time})", text):
        return match[1], RateUnit(match[2], _factor(match[3]) / _SECONDS[match[4]], 0)
    if match := re.fullmatch(rf"(.*?)({per_time})", text):
        return match[1], RateUnit(match[2], 1 / _SECONDS[match[3]], 1)
    return text, None
