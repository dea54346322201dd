"""Volumes, concentrations and rate constants with their units."""

import re
from typing import NamedTuple

from scipy.constants import Avogadro

_PREFIXES = {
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
_PREFIX = f"([{''.join(_PREFIXES)}]?)"
_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}
_TIME = "|".join(_SECONDS)
_QUANTITY = r"\s*(.*[\d.)])\s*"


def _factor(prefix: str, power: int = 1) -> float:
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
    """None if the volume has no unit."""
    if match := re.fullmatch(rf"{_QUANTITY}{_PREFIX}[lL]\s*", str(volume)):
        return _number(match[1]) * _factor(match[2]) * Avogadro
    if match := re.fullmatch(rf"{_QUANTITY}{_PREFIX}m(?:\^?3|³)\s*", str(volume)):
        return _number(match[1]) * _factor(match[2], 3) * 1000 * Avogadro
    return None


def molecules(amount: str, volume: object) -> float:
    """In a concentration such as 500 nM, or in so many moles."""
    if match := re.fullmatch(rf"{_QUANTITY}{_PREFIX}mol\s*", amount):
        return _number(match[1]) * _factor(match[2]) * Avogadro
    if not (match := re.fullmatch(rf"{_QUANTITY}{_PREFIX}(?:M|mol\s*/\s*[lL])\s*", amount)):
        raise ValueError(
            f"cannot read {amount!r}; the units are M, mM, µM, nM, pM, fM and aM, and mol likewise"
        )
    if (size := molecules_per_molar(volume)) is None:
        raise ValueError("a concentration needs a volume with a unit, as in `volume: 1 fL` under `protocol`")
    return _number(match[1]) * _factor(match[2]) * size


class RateUnit(NamedTuple):
    text: str
    factor: float  # to moles, litres and seconds
    reactants: int  # of the reactions that have it


def split_rate(text: str) -> tuple[str, RateUnit | None]:
    """The number as written, and a unit such as /nM/s, /s or M/s."""
    per_time = rf"/\s*({_TIME})\s*"
    if match := re.fullmatch(rf"(.*?)(/\s*{_PREFIX}M\s*{per_time})", text):
        return match[1], RateUnit(match[2], _factor(match[3], -1) / _SECONDS[match[4]], 2)
    if match := re.fullmatch(rf"(.*?[\d.)\s])({_PREFIX}M\s*{per_time})", text):
        return match[1], RateUnit(match[2], _factor(match[3]) / _SECONDS[match[4]], 0)
    if match := re.fullmatch(rf"(.*?)({per_time})", text):
        return match[1], RateUnit(match[2], 1 / _SECONDS[match[3]], 1)
    return text, None
