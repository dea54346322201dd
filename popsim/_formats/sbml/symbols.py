"""What the names in an SBML model stand for, in terms of counts of molecules."""

import ast
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import libsbml
from scipy.constants import Avogadro

from popsim import _limits
from popsim._errors import ScenarioError
from popsim._formats.molecules import rounding_warning
from popsim._formats.sbml.mathml import SBML_AVOGADRO, TIME, MathReader, combined, constant, value_of
from popsim._formats.translation import NAMES_ARE_OURS

_MOLECULES_PER_UNIT = {"mole": Avogadro, "avogadro": SBML_AVOGADRO, "item": 1.0, "dimensionless": 1.0}


class Locator:
    """Says where in a file an element is, and collects the warnings about elements."""

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self.warnings: list[str] = []

    def origin(self, element: Any) -> str:
        return f"{self._file_name}:{element.getLine()}"

    def located(self, element: Any, message: str) -> str:
        name = f"{element.getElementName()} {element.getId()}".strip()
        return f"{self.origin(element)}: {name}: {message}"

    def error(self, element: Any, message: str) -> ScenarioError:
        return ScenarioError(self.located(element, message))

    def warn(self, element: Any, message: str) -> None:
        self.warnings.append(self.located(element, message))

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
    """The number of molecules in a unit of substance. It is 1 if the file does not declare the unit."""
    definition = model.getUnitDefinition(unit)
    if definition is None:
        if unit not in ("", "substance", *_MOLECULES_PER_UNIT):
            raise ValueError(f"its amounts are in {unit}, and popsim needs items or moles")
        return _MOLECULES_PER_UNIT.get(unit, 1.0)
    molecules = 1.0
    for factor in definition.getListOfUnits():
        kind = libsbml.UnitKind_toString(factor.getKind())
        if kind not in _MOLECULES_PER_UNIT:
            raise ValueError(f"its amounts are in {kind}, and popsim needs items or moles")
        base = factor.getMultiplier() * 10.0 ** factor.getScale() * _MOLECULES_PER_UNIT[kind]
        molecules *= base ** factor.getExponentAsDouble()
    return molecules


class Symbols:
    """Resolves the identifiers in a model's formulas, during a run or at time 0.

    Parameters and compartments become constants, assignment rules are written out, and a species becomes a
    formula in its count. Methods take SBML's identifiers, and trees have the scenario's names.
    """

    def __init__(self, model: Any, scale: float, values: Mapping[str, float]) -> None:
        """`scale` is the number of molecules in one unit of substance.

        `values` replace those that the file gives to parameters and compartments.
        """
        self.scale = scale
        self.initial_values = values
        self.values = dict(values)  # the same, as events have changed them so far
        self.constant_counts: dict[str, float] = {}  # by name: the species that are taken to be constants
        self.given_counts: dict[str, int] = {}  # by identifier: initial counts that replace the file's
        self.used: set[str] = set()  # the identifiers that formulas have asked for during a run
        self.used_values: set[str] = set()  # the identifiers among `values` that some formula depends on
        self._model = model
        self._formulas = MathReader(model)
        self._names = _exported_names(model)
        self._rules = {rule.getVariable(): rule.getMath() for rule in model.getListOfRules()}
        self._initial_assignments = {
            each.getSymbol(): each.getMath() for each in model.getListOfInitialAssignments()
        }
        self._species = {each.getId(): each for each in model.getListOfSpecies()}
        sizes = {
            each.getId(): each.getSize() if each.isSetSize() else None
            for each in model.getListOfCompartments()
        }
        self._values_in_file = sizes | {each.getId(): _value(each) for each in model.getListOfParameters()}

    def name_of(self, identifier: str) -> str:
        """The name that a species or a parameter has in the scenario."""
        return self._names.get(identifier, identifier)

    def has_rule(self, identifier: str) -> bool:
        return identifier in self._rules

    def tree(self, formula: Any, local_parameters: Any = ()) -> ast.expr:
        """The tree for one of libsbml's formulas during a run. It names only counts of species and `TIME`."""
        local_values = {each.getId(): _value(each) for each in local_parameters}

        def lookup(identifier: str) -> ast.expr:
            if identifier not in local_values:
                return self._during_a_run(identifier)
            # If a global parameter has the same identifier, a new value is meant for that one.
            if identifier in self.values and identifier not in self._values_in_file:
                return self._use_value(identifier, self.values)
            return _required(identifier, local_values[identifier])

        return self._formulas.tree(formula, lookup)

    def _use_value(self, identifier: str, values: Mapping[str, float]) -> ast.expr:
        self.used_values.add(identifier)
        return constant(values[identifier])

    def _during_a_run(self, identifier: str) -> ast.expr:
        """What an identifier stands for at any time of a run."""
        self.used.add(identifier)
        if identifier in self._rules:
            return self.tree(self._rules[identifier])
        if identifier == TIME:
            return ast.Name(TIME, ast.Load())
        if identifier in self._species:
            name = self.name_of(identifier)
            is_constant = name in self.constant_counts
            count = constant(self.constant_counts[name]) if is_constant else ast.Name(name, ast.Load())
            return combined(ast.Div, count, self.molecules_in_one(identifier))
        if identifier in self.values:
            return self._use_value(identifier, self.values)
        return self._at_start(identifier)

    def molecules_in_one(self, identifier: str, is_at_start: bool = False) -> ast.expr:
        """The count of a species when its identifier, an amount or a concentration, has the value 1."""
        species = self._species[identifier]
        compartment = self._model.getCompartment(species.getCompartment())
        has_no_size = compartment and compartment.getSpatialDimensionsAsDouble() == 0
        if species.getHasOnlySubstanceUnits() or has_no_size:
            return constant(self.scale)
        lookup = self._at_start if is_at_start else self._during_a_run
        return combined(ast.Mult, lookup(species.getCompartment()), constant(self.scale))

    def _at_start(self, identifier: str) -> ast.expr:
        """The constant that an identifier stands for at time 0."""
        if identifier == TIME:
            return constant(0)
        if identifier in self.initial_values:
            return self._use_value(identifier, self.initial_values)
        if identifier not in self.given_counts:
            if identifier in self._initial_assignments:
                return self._formulas.tree(self._initial_assignments[identifier], self._at_start)
            if identifier in self._rules:
                return self._formulas.tree(self._rules[identifier], self._at_start)
        if identifier in self._species:
            count = self._written_count(identifier)
            return combined(ast.Div, count, self.molecules_in_one(identifier, is_at_start=True))
        if identifier not in self._values_in_file:
            raise ValueError(f"it names {identifier}, which is no species, parameter or compartment")
        return _required(identifier, self._values_in_file[identifier])

    def _written_count(self, identifier: str) -> ast.expr:
        """The initial count that the scenario or the species' own element gives, without any assignment."""
        if identifier in self.given_counts:
            return constant(self.given_counts[identifier])
        species = self._species[identifier]
        scale = constant(self.scale)
        if species.isSetInitialAmount():
            amount = constant(species.getInitialAmount())
        else:
            written = species.getInitialConcentration() if species.isSetInitialConcentration() else None
            concentration = _required(identifier, written)
            amount = combined(ast.Mult, concentration, self._at_start(species.getCompartment()))
        return combined(ast.Mult, scale, amount)

    def initial_count(self, identifier: str) -> float:
        """The number of molecules of a species at time 0, before it is rounded."""
        if identifier in self._initial_assignments and identifier not in self.given_counts:
            value = self._at_start(identifier)
            count = combined(ast.Mult, value, self.molecules_in_one(identifier, is_at_start=True))
        else:
            count = self._written_count(identifier)
        return value_of(count) or 0.0

    def whole_count(self, molecules: float) -> tuple[int, str | None]:
        """A number of molecules as an integer, and a warning if that changes it by much.

        It is rounded only if it comes from moles, and never to 0.
        """
        amount = molecules / self.scale  # in the file's unit
        if molecules < 0:
            raise ValueError(f"that is {molecules:g} molecules, which is negative")
        may_be_rounded = self.scale != 1 and molecules > 0.5
        if not (math.isclose(molecules, round(molecules)) or may_be_rounded):
            for_moles = ", or for moles, 6.022e23" if amount * Avogadro <= _limits.POPULATION else ""
            raise ValueError(
                f"that is {molecules:g} molecules. To say how many there are in one unit of substance, "
                f"write for example --set protocol.molecules_per_unit=1000{for_moles}"
            )
        if molecules > _limits.POPULATION:
            advice = "For a smaller model with the same rate equations, say for example"
            scale = 1000
            if math.isclose(amount, round(amount)):
                advice = "If the file's amounts are meant as counts, say so with"
                scale = 1
            raise ValueError(
                f"that is {molecules:.3g} molecules, and the limit is {_limits.POPULATION:.0e}. {advice} "
                f"--set protocol.molecules_per_unit={scale}"
            )
        return round(molecules), rounding_warning(molecules, "molecules_per_unit")


def _exported_names(model: Any) -> dict[str, str]:
    """The names by identifier, in a model that popsim has exported. Any other goes by its identifiers."""
    if NAMES_ARE_OURS not in model.getAnnotationString():
        return {}
    elements = (*model.getListOfSpecies(), *model.getListOfParameters())
    names = {each.getId(): each.getName() for each in elements if each.getName()}
    are_distinct = len(set(names.values())) == len(names)
    return names if are_distinct else {}


def _value(parameter: Any) -> float | None:
    return parameter.getValue() if parameter.isSetValue() else None


def _required(identifier: str, value: float | None) -> ast.expr:
    """A value from the file as a constant. Raises ValueError if the file has left it unset."""
    if value is None:
        raise ValueError(f"{identifier} has no value")
    return constant(value)
