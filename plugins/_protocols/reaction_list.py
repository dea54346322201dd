"""Reads a list of reactions, with the units and parameters in their rates."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import popsim
from popsim import OptionError

from . import units
from .equations import Equation, blamed, number_after_at, parse
from .formula_names import names_in, names_of, refuse_what_changes, warnings_about_n
from .spelling import Spellings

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
        self._mentioned = set(map(str, setup.mentioned))
        self._species = set(self._mentioned)
        self._equations: list[Equation] = []

    def read(self, texts: Sequence[str]) -> list[Reaction]:
        spellings = Spellings()
        for index, text in enumerate(texts):
            with blamed("reactions", index, text):
                equation = parse(text, self._mentioned, spellings)
            self._equations.append(equation)
            self._species.update(equation.left, equation.right)
        reactions: list[Reaction] = []
        for index, text in enumerate(texts):
            with blamed("reactions", index, text):
                reactions += self._directions(index)
        named = {name for reaction in reactions for name in reaction.parameters}
        unused = [name for name in self._parameters if name not in named]
        if unused:
            reason = f"no rate names it as a parameter, and the others are {_OPTIONS}"
            raise OptionError(unused[0], f"unknown option {unused[0]!r}: {reason}")
        return reactions

    def warnings(self, n_changes: bool) -> Iterator[tuple[int, str]]:
        """Warnings of names in rates that may be meant otherwise, each with the index of its equation."""
        for index, equation in enumerate(self._equations):
            for rate in equation.numbers:
                yield from ((index, warning) for warning in self._warnings_about(rate, n_changes))

    def _warnings_about(self, rate: str, n_changes: bool) -> Iterator[str]:
        formula, unit = units.split(rate, self._parameters)
        others = []  # the names that are no parameters, also those in the parameters' values
        for name in names_of(formula):
            if name not in self._parameters:
                others.append(name)
                continue
            others += names_of(str(self._parameters[name]))
            if name in self._species:
                yield f"{name} after the @ is the parameter, and not the count of the species; rename one"
            elif units.named_unit(name) and re.search(rf"\s/{name}\b", formula):
                yield f"/{name} divides by the parameter {name}, and is no unit; if so meant, write / {name}"
        if unit.startswith("/") and self._species.issuperset(names_of(unit)):
            yield (
                f"{unit} is a unit, and does not divide by the count of a species. If that is meant, spell "
                "the unit out, as in `per second`"
            )
        if others:
            yield from warnings_about_n(others, self._species, f"{self._setup.n:,}", n_changes)

    def _directions(self, index: int) -> Iterator[Reaction]:
        """The one or two reactions of an equation."""
        left, right, reversible, rates = self._equations[index]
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
            named = [name for name in names_of(rate) if name in self._parameters]
            yield Reaction(index, reactants, products, self._rate_constant(rate, len(reactants)), named)

    def _rate_constant(self, written: str, reactants: int) -> float:
        """The value of what follows the @, in moles, litres and seconds if it has a unit."""
        written = str(self._parameters.get(written.strip(), written))  # a parameter alone may have a unit
        formula, written_unit = units.split(written, self._parameters)
        if not written_unit:
            return self._number(written)
        try:
            unit = units.read_unit(written_unit)
            if unit.dimension != units.RATE_DIMENSIONS[reactants]:
                expected = ("M/s", "/s", "/M/s")[reactants]
                raise ValueError(
                    f"with {reactants} reactants, the rate has a unit such as {expected}, not {written_unit}"
                )
        except ValueError as error:
            unknown = [name for name in names_of(written_unit) if not units.named_unit(name)]
            is_divisor = len(names_of(written_unit)) == 1 and written_unit.startswith("/")
            refuse_what_changes(written_unit if is_divisor else " ".join(unknown), self._species)
            if is_divisor:
                raise ValueError(f"{error}. Nor is there a parameter of that name") from None
            raise
        if reactants != 1 and not self._is_molar:
            raise ValueError("a molar rate needs a volume with a unit, as in `volume: 1 fL`")
        return self._number(formula) * unit.factor

    def _number(self, formula: str) -> float:
        """The value of a formula in n and the parameters."""
        refuse_what_changes(formula, self._species, self._parameters)
        for name in reversed(list(names_in(formula))):
            if name[0] in self._parameters:
                formula = f"{formula[: name.start()]}({self._value_of(name[0])!r}){formula[name.end() :]}"
        return number_after_at(formula, self._setup)

    def _value_of(self, parameter: str) -> float:
        """The value of a parameter that is part of a formula."""
        written = str(self._parameters[parameter])
        _, unit = units.split(written)
        if any(map(units.named_unit, names_of(unit))):
            raise ValueError(f"the parameter {parameter} has a unit, so it must be the whole rate")
        refuse_what_changes(written, self._species)
        return self._setup.number(written)
