"""Volumes, concentrations and rate constants with their units, as chemists write them."""

import re
from collections.abc import Collection
from typing import NamedTuple

from scipy.constants import Avogadro

from .formula_names import names_in

KNOWN_UNITS = "the units are made of M, mol, L and m^3, with a prefix from d to z, and of s, min, h and day"


class Dimension(NamedTuple):
    """The exponents of a unit's amount of substance, length and time."""

    substance: int = 0
    length: int = 0
    time: int = 0


_AMOUNT = Dimension(substance=1)
_VOLUME = Dimension(length=3)
_CONCENTRATION = Dimension(substance=1, length=-3)
_TIME = Dimension(time=1)
# The dimensions of a rate constant, for none, one and two reactants.
RATE_DIMENSIONS = (Dimension(1, -3, -1), Dimension(0, 0, -1), Dimension(-1, 3, -1))


class Unit(NamedTuple):
    """A unit, whose `factor` converts a number to moles, litres and seconds."""

    factor: float
    dimension: Dimension

    def times(self, other: "Unit", exponent: int) -> "Unit":
        """The product of this unit and a power of the other."""
        exponents = (a + exponent * b for a, b in zip(self.dimension, other.dimension, strict=True))
        return Unit(self.factor * other.factor**exponent, Dimension(*exponents))


_PREFIXES = (  # the symbols of each SI prefix, its name, and the factor that it stands for
    ([""], "", 1.0),
    (["d"], "deci", 1e-1),
    (["c"], "centi", 1e-2),
    (["m"], "milli", 1e-3),
    (["u", "µ", "μ"], "micro", 1e-6),
    (["n"], "nano", 1e-9),
    (["p"], "pico", 1e-12),
    (["f"], "femto", 1e-15),
    (["a"], "atto", 1e-18),
    (["z"], "zepto", 1e-21),
)
_WITH_PREFIXES = (  # the symbols of each unit that takes a prefix, its names, and the unit
    (["mol"], ["mole", "mol"], Unit(1, _AMOUNT)),
    (["M"], ["molar"], Unit(1, _CONCENTRATION)),
    (["L", "l", "ℓ"], ["litre", "liter"], Unit(1, _VOLUME)),
    (["m"], ["metre", "meter"], Unit(10, Dimension(length=1))),  # a litre is a cubic decimetre
    (["s", "sec"], ["second"], Unit(1, _TIME)),
)
# Symbols are told apart by their case, as mM and mm are. Names may be in any case, and in the plural.
# A day has no symbol, as `k / d` is more likely to be about a parameter that was left out.
_BY_SYMBOL = {"h": Unit(3600, _TIME)} | {
    prefix + symbol: Unit(factor * unit.factor, unit.dimension)
    for prefixes, _, factor in _PREFIXES
    for symbols, _, unit in _WITH_PREFIXES
    for prefix in prefixes
    for symbol in symbols
}
_BY_NAME = {
    "sec": Unit(1, _TIME),
    "min": Unit(60, _TIME),
    "minute": Unit(60, _TIME),
    "hr": Unit(3600, _TIME),
    "hour": Unit(3600, _TIME),
    "day": Unit(86400, _TIME),
    "molecule": Unit(1 / Avogadro, _AMOUNT),
} | {
    prefix + name: Unit(factor * unit.factor, unit.dimension)
    for _, prefix, factor in _PREFIXES
    for _, names, unit in _WITH_PREFIXES
    for name in names
}

_PLAIN_SIGNS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−–·⋅×.", "0123456789-+--****")
# A part of a unit: a name or a closing parenthesis, with any exponent; or else `1/` or one character.
_PART = re.compile(
    r"([^\W\d]+|\))(?:\s*(?:\^|\*\*)\s*[({]([-+]?\d)[)}]|(?:\s*(?:\^|\*\*)\s*)?([-+]?\d))?|1/|\S"
)
# What may stand before the first name of a unit, as in `/s`, `/(M s)` and the `1/s` of `5 1/s`.
_UNIT_OPENING = re.compile(r"(?:(?<=[^\s*/^(+×·-])\s+\(?1\s*(?=/))?/?[\s(]*$")


def named_unit(name: str) -> Unit | None:
    """The unit with this symbol or name, such as nM or hours. None if there is none."""
    return _BY_SYMBOL.get(name) or _BY_NAME.get(name.lower().removesuffix("s"))


def read_unit(text: str) -> Unit:
    """A product of units, such as nmol/L, 1/(M s), M⁻¹s⁻¹ or `per hour`.

    All that follows a slash is a divisor, as in `L/mol s`, unless its own exponent is negative.
    """
    product = one = Unit(1, Dimension())
    is_divisor = False
    outer: list[tuple[Unit, bool]] = []  # the two values above, at each parenthesis that is open
    unreadable = ValueError(f"cannot read the unit {text!r}; write it as in nmol/L, /nM/s or M^-1 s^-1")
    for match in _PART.finditer(re.sub(r"\s+/", "/", text).translate(_PLAIN_SIGNS)):
        name = match[1]
        if match[0] in ("/", "1/", "per"):
            is_divisor = True
        elif match[0] == "(":
            outer.append((product, is_divisor))
            product = one
            is_divisor = False
        elif name:
            factor = named_unit(name)
            if name == ")":
                if not outer:
                    raise unreadable
                factor = product
                product, is_divisor = outer.pop()
            if factor is None:
                raise ValueError(f"unknown unit {name!r}; {KNOWN_UNITS}")
            exponent = int(match[2] or match[3] or 1)
            if abs(exponent) > 3 or len(outer) > 1:
                raise unreadable
            product = product.times(factor, -abs(exponent) if is_divisor else exponent)
        elif match[0] != "*":
            raise unreadable
    if outer or text.endswith(("/", "per")):
        raise unreadable
    return product


def split(text: str, parameters: Collection[str] = ()) -> tuple[str, str]:
    """A quantity, split into its number and its unit, which is empty if there is none.

    The number may be a formula in n and the parameters. The unit begins with the first other name.
    """
    others = (name for name in names_in(text) if name[0] not in ("n", "N", *parameters))
    first = next(others, None)
    if first is None:
        return text, ""
    opening = _UNIT_OPENING.search(text[: first.start()])
    assert opening is not None, "it matches the empty text"
    number = text[: opening.start()].strip()
    is_complete = re.search(r"[\w.)%]$", number) and number.count("(") == number.count(")")
    return (number, text[opening.start() :].strip()) if is_complete else (text, "")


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
    number, written_unit = split(str(volume))
    if not written_unit:
        return None
    unit = read_unit(written_unit)
    if unit.dimension != _VOLUME:
        raise ValueError(f"{written_unit} is no unit of volume, as fL, µL and µm^3 are")
    return _number(number) * unit.factor * Avogadro


def molecules(amount: str, volume: object) -> float:
    """The number of molecules in an amount such as 2 amol, or in a concentration such as 500 nM."""
    number, written_unit = split(amount)
    unit = read_unit(written_unit)
    if unit.dimension == _AMOUNT:
        return _number(number) * unit.factor * Avogadro
    if unit.dimension != _CONCENTRATION:
        raise ValueError(
            f"expected a count, a concentration such as 5 nM, or moles such as 2 amol, not {amount!r}"
        )
    try:
        per_molar = molecules_per_molar(volume)
    except ValueError as error:
        raise ValueError(f"in the volume {volume!r}: {error}") from None
    if per_molar is None:
        raise ValueError("a concentration needs a volume with a unit, as in `volume: 1 fL` under `protocol`")
    return _number(number) * unit.factor * per_molar
