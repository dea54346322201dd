"""What the names in an SBML model stand for, in terms of counts of molecules."""

import ast
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import libsbml
from scipy.constants import Avogadro

from popsim import _limits
from popsim._errors import ScenarioError
from popsim._formats.sbml.mathml import TIME, MathReader, combined, constant, value_of
from popsim._formats.translation import NAMES_ARE_OURS

_PER_UNIT = {"mole": Avogadro, "avogadro": Avogadro, "item": 1.0, "dimensionless": 1.0}


class Places:
    """Says where in a file an element is."""

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name

    def origin(self, element: Any) -> str:
        return f"{self._file_name}:{element.getLine()}"

    def error(self, element: Any, message: str) -> ScenarioError:
        name = f"{element.getElementName()} {element.getId()}".strip()
        return ScenarioError(f"{self.origin(element)}: {name}: {message}")

    @contextmanager
    def at(self, element: Any) -> Iterator[None]:
        """Inside, a ValueError is about this element."""
        try:
            yield
        except ScenarioError:
            raise
        except RecursionError:
            raise self.error(element, "its formula is defined by itself, or is nested too deep") from None
        except ValueError as error:
            raise self.error(element, str(error)) from None


def molecules_per_unit(model: Any, unit: str) -> float:
    """Amounts whose unit the file does not declare are counts."""
    if (definition := model.getUnitDefinition(unit)) is None:
        if unit not in ("", "substance", *_PER_UNIT):
            raise ValueError(f"its amounts are in {unit}, and popsim needs items or moles")
        return _PER_UNIT.get(unit, 1.0)
    factor = 1.0
    for each in definition.getListOfUnits():
        if (kind := libsbml.UnitKind_toString(each.getKind())) not in _PER_UNIT:
            raise ValueError(f"its amounts are in {kind}, and popsim needs items or moles")
        factor *= (
            each.getMultiplier() * 10.0 ** each.getScale() * _PER_UNIT[kind]
        ) ** each.getExponentAsDouble()
    return factor


class Symbols:
    """`values` take the place of those that the file gives to parameters and compartments."""

    def __init__(self, model: Any, scale: float, values: Mapping[str, float]) -> None:
        """`scale` is the number of molecules in one unit of substance."""
        self._model, self._formulas, self.scale = model, MathReader(model), scale
        self.first_values, self.values = values, dict(values)  # events change the second
        is_ours = NAMES_ARE_OURS in model.getAnnotationString()
        named = (*model.getListOfSpecies(), *model.getListOfParameters()) if is_ours else ()
        self._names = {each.getId(): each.getName() for each in named if each.getName()}
        self._names = self._names if len(set(self._names.values())) == len(self._names) else {}
        self.counts: dict[str, float] = {}  # of species that are taken to be constants
        self.first_counts: dict[str, int] = {}  # by identifier, those that take the place of the file's
        self.felt: set[str] = set()  # the names among `values` that some formula depends on
        self.used: set[str] = set()  # the names that formulas have asked for
        self._rules = {rule.getVariable(): rule.getMath() for rule in model.getListOfRules()}
        self._at_start = {each.getSymbol(): each.getMath() for each in model.getListOfInitialAssignments()}
        self._species = {each.getId(): each for each in model.getListOfSpecies()}
        self._sizes = {
            each.getId(): each.getSize() if each.isSetSize() else None
            for each in model.getListOfCompartments()
        }
        self._given = self._sizes | {each.getId(): _value(each) for each in model.getListOfParameters()}

    def name_of(self, identifier: str) -> str:
        """In the scenario. Trees and counts have these names."""
        return self._names.get(identifier, identifier)

    def has_rule(self, name: str) -> bool:
        return name in self._rules

    def tree(self, formula: Any, local_parameters: Any = ()) -> ast.expr:
        """Its names are the counts of species, and `TIME`."""
        own = {each.getId(): _value(each) for each in local_parameters}

        def lookup(name: str) -> ast.expr:
            if name not in own:
                return self._in_a_run(name)
            is_given = name in self.values and name not in self._given
            return self._felt(name, self.values) if is_given else _set(name, own[name])

        return self._formulas.tree(formula, lookup)

    def _felt(self, name: str, values: Mapping[str, float]) -> ast.expr:
        self.felt.add(name)
        return constant(values[name])

    def _in_a_run(self, name: str) -> ast.expr:
        self.used.add(name)
        if name in self._rules:
            return self.tree(self._rules[name])
        if name == TIME:
            return ast.Name(TIME, ast.Load())
        if name not in self._species:
            return self._felt(name, self.values) if name in self.values else self._first(name)
        own = self.name_of(name)
        count = constant(self.counts[own]) if own in self.counts else ast.Name(own, ast.Load())
        return combined(ast.Div, count, self.molecules_in_one(name))

    def molecules_in_one(self, name: str, is_at_start: bool = False) -> ast.expr:
        """In a species whose name has the value 1. That is an amount or a concentration."""
        species = self._species[name]
        compartment = self._model.getCompartment(species.getCompartment())
        if species.getHasOnlySubstanceUnits() or (
            compartment and compartment.getSpatialDimensionsAsDouble() == 0
        ):
            return constant(self.scale)
        size = (self._first if is_at_start else self._in_a_run)(species.getCompartment())
        return combined(ast.Mult, size, constant(self.scale))

    def _first(self, name: str) -> ast.expr:
        """Its value at time 0."""
        if name == TIME:
            return constant(0)
        if name in self.first_values:
            return self._felt(name, self.first_values)
        if name not in self.first_counts and (name in self._rules or name in self._at_start):
            return self._formulas.tree(
                (self._at_start if name in self._at_start else self._rules)[name], self._first
            )
        if name in self._species:
            return combined(ast.Div, self._written_count(name), self.molecules_in_one(name, is_at_start=True))
        if name not in self._given:
            raise ValueError(f"it names {name}, which is no species, parameter or compartment")
        return _set(name, self._given[name])

    def _written_count(self, name: str) -> ast.expr:
        species, times = self._species[name], partial(combined, ast.Mult, constant(self.scale))
        if name in self.first_counts:
            return constant(self.first_counts[name])
        if species.isSetInitialAmount():
            return times(constant(species.getInitialAmount()))
        concentration = _set(
            name, species.getInitialConcentration() if species.isSetInitialConcentration() else None
        )
        return times(combined(ast.Mult, concentration, self._first(species.getCompartment())))

    def first_count(self, name: str) -> float:
        if name in self._at_start and name not in self.first_counts:
            count = combined(ast.Mult, self._first(name), self.molecules_in_one(name, is_at_start=True))
        else:
            count = self._written_count(name)
        return value_of(count) or 0.0

    def whole(self, molecules: float) -> int:
        """Moles are rounded to molecules, and a count must be whole as it is."""
        if molecules < 0 or (
            not math.isclose(molecules, round(molecules)) and (self.scale == 1 or molecules <= 0.5)
        ):
            raise ValueError(
                f"that is {molecules:g} molecules. To say how many there are in one unit of substance, "
                "write for example --set protocol.molecules_per_unit=1000, or for moles, 6.022e23"
            )
        if molecules > _limits.POPULATION:
            raise ValueError(
                f"that is {molecules:.3g} molecules, and the limit is {_limits.POPULATION:.0e}. If the "
                "file's amounts are meant as counts, say so with --set protocol.molecules_per_unit=1"
            )
        return round(molecules)


def _value(parameter: Any) -> float | None:
    return parameter.getValue() if parameter.isSetValue() else None


def _set(name: str, value: float | None) -> ast.expr:
    if value is None:
        raise ValueError(f"{name} has no value")
    return constant(value)
