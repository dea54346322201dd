"""Reads a list of reactions, with the units and parameters in their rates."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import popsim
from popsim import OptionError

from . import units
from .equations import blamed, number_after_at, parse
from .spelling import Spellings

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()")  # a name in a formula that is not a function's
_OPTIONS = "reactions, volume, constant, species and open"


class Reaction(NamedTuple):
    """A reaction in one direction. An equation that goes both ways makes two."""

    place: int  # the index of its equation in the option `reactions`
    left: tuple[str, ...]
    right: tuple[str, ...]
    constant: float  # its rate constant
    parameters: Sequence[str]  # those that the formula of its rate constant names

    @property
    def changed(self) -> list[str]:
        """The species whose counts it changes."""
        left, right = Counter(self.left), Counter(self.right)
        return [name for name in left | right if left[name] != right[name]]

    def rate_in(self, volume: float) -> float:
        """The number by which to multiply a b, a (a - 1), a or 1 to get its propensity in this volume."""
        are_alike = len(self.left) == 2 and self.left[0] == self.left[1]
        return self.constant * volume ** (1 - len(self.left)) / (2 if are_alike else 1)

    def sparing(self, held: Collection[str]) -> "Reaction":
        """A copy that leaves the `held` species unchanged, by giving back just as many as it takes."""
        given_back = [name for name in self.left if name in held]
        return self._replace(right=(*given_back, *(name for name in self.right if name not in held)))


class ReactionReader:
    """Reads equations whose rates may name these `parameters`. `is_molar` says that the volume has a unit."""

    def __init__(self, setup: "popsim.Setup", parameters: Mapping[str, Any], is_molar: bool) -> None:
        self._setup = setup
        self._parameters = parameters
        self._is_molar = is_molar
        self._spellings = Spellings()
        self._mentioned = set(map(str, setup.mentioned))

    def read(self, texts: Sequence[str]) -> list[Reaction]:
        reactions: list[Reaction] = []
        for index, text in enumerate(texts):
            with blamed("reactions", index, text):
                reactions += self._directions(index, text)
        named = {name for reaction in reactions for name in reaction.parameters}
        unused = [name for name in self._parameters if name not in named]
        if unused:
            reason = f"no rate names it as a parameter, and the others are {_OPTIONS}"
            raise OptionError(unused[0], f"unknown option {unused[0]!r}: {reason}")
        return reactions

    def _directions(self, index: int, text: str) -> Iterator[Reaction]:
        """The one or two reactions of an equation."""
        left, right, reversible, rates = parse(text, self._mentioned, self._spellings)
        directions = [(left, right), (right, left)] if reversible else [(left, right)]
        if not (left or right):
            raise ValueError("both sides are empty")
        if rates and len(rates) != len(directions):
            raise ValueError(
                "expected two rates, forward and back, as in @ 1, 2" if reversible else "expected one rate"
            )
        for (reactants, products), rate in zip(directions, rates or ["1"] * len(directions), strict=True):
            if len(reactants) > 2:
                raise ValueError(f"a reaction has none, one or two reactants, not {len(reactants)}")
            named = [name for name in _NAME.findall(rate) if name in self._parameters]
            yield Reaction(index, reactants, products, self._rate_constant(rate, len(reactants)), named)

    def _rate_constant(self, written: str, reactants: int) -> float:
        """The value of what follows the @, in moles, litres and seconds if it has a unit."""
        written = str(self._parameters.get(written.strip(), written))  # a parameter alone may have a unit
        formula, unit = units.split_rate(written)
        # In `k / h`, the h is no hour if there is a parameter of that name.
        if unit is None or not self._parameters.keys().isdisjoint(_NAME.findall(unit.text)):
            return self._number(written)
        if unit.reactants != reactants:
            expected = ("M/s", "/s", "/M/s")[reactants]
            raise ValueError(
                f"with {reactants} reactants, the rate has a unit such as {expected}, not {unit.text}"
            )
        if reactants != 1 and not self._is_molar:
            raise ValueError("a molar rate needs a volume with a unit, as in `volume: 1 fL`")
        return self._number(formula) * unit.factor

    def _number(self, formula: str) -> float:
        """The value of a formula in n and the parameters."""

        def value_of(match: re.Match[str]) -> str:
            value = self._parameters.get(match[0])
            return match[0] if value is None else f"({self._setup.number(str(value))!r})"

        return number_after_at(_NAME.sub(value_of, formula), self._setup)
