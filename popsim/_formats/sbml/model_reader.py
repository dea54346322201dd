"""Reads SBML levels 2 and 3. What has no exact counterpart is refused, by its name and its line."""

import ast
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import libsbml

from popsim._config.data_files import DataFile
from popsim._config.document import key_in
from popsim._config.values import boolean, known_keys, within
from popsim._config.yaml_reader import Text, text
from popsim._errors import OptionError, ScenarioError, fold
from popsim._expressions.arithmetic import number
from popsim._formats.sbml.event_reader import Events
from popsim._formats.sbml.mass_action import Polynomial, polynomial, reactions_of
from popsim._formats.sbml.mathml import combined, constant, written
from popsim._formats.sbml.symbols import Places, Symbols, molecules_per_unit
from popsim._formats.sbml.xml_limits import checked_text
from popsim._formats.translation import Retuning, Translation, equation

_FOR_DISPLAY = ("layout", "render", "groups", "l3v2extendedmath")  # packages that do not change a run
_OPTIONS = ("deterministic", "molecules_per_unit")


def read_sbml(
    file: DataFile, options: Mapping[Any, Any], counts: Mapping[Any, int], horizon: float
) -> Translation:
    """`counts` take the place of the file's, and `horizon` is how long the run may be."""
    places = Places(file.name)
    document = _document(file, places)
    model = document.getModel()
    for element, reason in _unsupported(model):
        raise places.error(element, f"popsim does not have {reason}")
    return _SbmlReader(document, places, options).translation(counts, horizon)


def _document(file: DataFile, places: Places) -> Any:
    document = libsbml.readSBMLFromString(checked_text(file))
    if document.getLevel() == 1:
        raise ScenarioError(f"{file.name}: it is SBML level 1, and popsim reads levels 2 and 3")
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if document.getLevel() == 3 and plugin.getPackageName() not in _FOR_DISPLAY:
            raise places.error(document, f"popsim does not have the package {plugin.getPackageName()}")
    if not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR):
        for check in ("GENERAL", "UNITS", "MATHML", "SBO"):
            document.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{check}_CONSISTENCY"), False)
        document.setConsistencyChecks(libsbml.LIBSBML_CAT_OVERDETERMINED_MODEL, False)
        document.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
        document.checkConsistency()  # which leaves the check of the identifiers
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            detail = " ".join(error.getMessage().strip().splitlines()[-1].split())
            raise ScenarioError(
                f"{file.name}:{error.getLine()}: not valid SBML: {error.getShortMessage()}. {detail[:300]}"
            )
    if document.getModel() is None or not document.getModel().getNumReactions():
        raise ScenarioError(f"{file.name}: it has no reactions")
    return document


def _unsupported(model: Any) -> Iterator[tuple[Any, str]]:
    yield from ((each, "constraints") for each in model.getListOfConstraints())
    for each in (model, *model.getListOfSpecies()):
        yield from [(each, "conversion factors")] * each.isSetConversionFactor()
    for rule in model.getListOfRules():
        yield from [(rule, "rate rules" if rule.isRate() else "algebraic rules")] * (not rule.isAssignment())
    for each in (*model.getListOfRules(), *model.getListOfInitialAssignments()):
        if not (
            model.getSpecies(name := each.getId()) or model.getParameter(name) or model.getCompartment(name)
        ):
            yield each, "formulas for anything but species, parameters and compartments"
    for reaction in model.getListOfReactions():
        yield from [(reaction, "fast reactions")] * (reaction.isSetFast() and reaction.getFast())
        yield from [(reaction, "reactions without a kinetic law")] * (not reaction.isSetKineticLaw())
        for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if each.isSetStoichiometryMath():
                yield reaction, f"a formula as a stoichiometry, as for {each.getSpecies()}"
            if not float(each.getStoichiometry()).is_integer():
                yield (
                    reaction,
                    f"a stoichiometry that is unset or no whole number, as for {each.getSpecies()}",
                )


class _SbmlReader:
    def __init__(self, document: Any, places: Places, options: Mapping[Any, Any]) -> None:
        self._document = document  # which owns the model's memory
        self._model = model = document.getModel()
        self._places, self._outside_of_laws, self._has_timeline = places, set[str](), False
        given = known_keys(options, (*self._settable(), *_OPTIONS), "option or parameter")
        self._is_deterministic = within("deterministic", boolean, given.pop("deterministic", False))
        values = {name: float(within(name, number, value, None)) for name, value in given.items()}
        if (scale := values.pop("molecules_per_unit", None)) is not None and scale <= 0:
            raise OptionError("molecules_per_unit", "expected a number above 0")
        self._symbols = Symbols(model, scale or self._declared_scale(), values)
        self._species = [
            each for each in model.getListOfSpecies() if not self._symbols.has_rule(each.getId())
        ]

    def _settable(self) -> list[str]:
        """A local parameter is too, if no other has its name."""
        model, laws = self._model, [each.getKineticLaw() for each in self._model.getListOfReactions()]
        own = Counter(each.getId() for law in laws for each in _local_parameters(law))
        shared = [each.getId() for each in (*model.getListOfParameters(), *model.getListOfCompartments())]
        return [
            *(name for name in shared if not model.getRule(name)),
            *(name for name in own if own[name] == 1),
        ]

    def _declared_scale(self) -> float:
        model = self._model
        default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
        units = [(each, each.getSubstanceUnits() or default) for each in model.getListOfSpecies()]
        if extent := model.getExtentUnits() or (
            model.getUnitDefinition("substance") and model.getLevel() < 3 and default
        ):
            units.append((model, extent))
        scales = []
        for element, unit in units:
            with self._places.at(element):
                scales.append(molecules_per_unit(model, unit))
                if not math.isclose(scales[-1], scales[0]):
                    raise ValueError(
                        "its unit of substance is not that of the first species, and popsim needs one"
                    )
        return scales[0] if scales else 1.0

    def translation(self, given: Mapping[Any, int], horizon: float) -> Translation:
        counts = self._counts(given)
        self._take_fixed_species_into_rates(counts)
        self._symbols.used.clear()
        events, columns = Events(self._model, self._symbols, self._places), self._columns()
        self._outside_of_laws, self._has_timeline = set(self._symbols.used), bool(events.changed_parameters)
        for name, event in events.changed_parameters.items():
            if name in self._outside_of_laws:
                message = f"it changes {name}, and popsim can do that only if kinetic laws alone depend on it"
                raise self._places.error(event, message)
        keys = events.keys(counts, horizon, self._reactions)
        protocol = {"reactions": self._reactions(), "volume": 1, "species": list(counts)}
        for name in self._symbols.first_values.keys() - self._symbols.felt:
            raise OptionError(name, "nothing in the model depends on it, so a new value would have no effect")
        retuning = Retuning(self._settable(), self._reactions_with)
        return Translation(protocol | ({"open": True} if keys else {}), counts, keys, columns, retuning)

    def _reactions_with(self, values: Mapping[str, float]) -> list[Text]:
        symbols, before = self._symbols, self._symbols.values
        if self._has_timeline:
            raise ValueError("the file's own events change parameters, so the scenario's cannot")
        symbols.values, symbols.felt = before | dict(values), set()
        try:
            reactions = self._reactions()
        finally:
            symbols.values = before
        for name in (name for name in values if name in self._outside_of_laws or name not in symbols.felt):
            raise ValueError(
                f"an event can change {name} only if kinetic laws depend on it, and nothing else"
            )
        return reactions

    def _counts(self, given: Mapping[Any, int]) -> dict[str, int]:
        symbols, counts = self._symbols, dict[str, int]()
        identifiers = {symbols.name_of(each.getId()): each.getId() for each in self._species}
        symbols.first_counts = {
            identifiers[own]: count for name, count in given.items() if (own := key_in(identifiers, name))
        }
        for species in self._species:
            name = text(symbols.name_of(species.getId()), self._places.origin(species))
            with self._places.at(species):
                if fold(name) == "rest":
                    raise ValueError("that name has a meaning of its own in `initial`; give it another")
                counts[name] = symbols.whole(symbols.first_count(species.getId()))
        return counts

    def _take_fixed_species_into_rates(self, counts: dict[str, int]) -> None:
        """A species that never changes becomes a constant, if a law is not mass action without that."""
        symbols, events = self._symbols, self._model.getListOfEvents()
        changed = {each.getVariable() for event in events for each in event.getListOfEventAssignments()}
        fixed = {each.getId() for each in self._species if _is_boundary(each)} - changed
        for reaction in self._model.getListOfReactions() if fixed else ():
            symbols.used.clear()
            with self._places.at(reaction):
                try:
                    in_the_way = {name for term in self._law(reaction) if len(term) > 2 for name in term}
                except ValueError:  # it comes up again if this does not help
                    in_the_way = set(map(symbols.name_of, symbols.used))
            for name in sorted(in_the_way & set(map(symbols.name_of, fixed)) & counts.keys()):
                symbols.counts[name] = counts.pop(name)

    def _law(self, reaction: Any) -> Polynomial:
        """In molecules for a unit of time."""
        law = reaction.getKineticLaw()
        tree = self._symbols.tree(law.getMath(), _local_parameters(law))
        return polynomial(combined(ast.Mult, tree, constant(self._symbols.scale)))

    def _reactions(self) -> list[Text]:
        found = []
        for reaction in self._model.getListOfReactions():
            with self._places.at(reaction):
                parts = reactions_of(
                    self._law(reaction),
                    self._change(reaction),
                    reaction.getReversible(),
                    self._is_deterministic,
                )
                for left, right, rate in (each for each in parts if each.left or each.right):
                    constant_ = (
                        f"{rate * max(left.values(), default=1):.15g}"  # `reactions` halves that of 2 A
                    )
                    found.append(text(equation(left, right, constant_), self._places.origin(reaction)))
        return found

    def _change(self, reaction: Any) -> dict[str, int]:
        change = Counter[str]()
        for references, sign in ((reaction.getListOfReactants(), -1), (reaction.getListOfProducts(), 1)):
            for each in references:
                if (species := self._model.getSpecies(name := each.getSpecies())) is None:
                    raise ValueError(f"there is no species {name}")
                if self._symbols.has_rule(name) and not _is_boundary(species):
                    raise ValueError(f"it changes {name}, which a rule gives")
                change[self._symbols.name_of(name)] += (
                    0 if _is_boundary(species) else sign * int(each.getStoichiometry())
                )
        return {name: copies for name, copies in change.items() if copies}

    def _columns(self) -> dict[str, str]:
        """A species' column is its count, also where a rule gives it."""
        symbols = self._symbols
        columns: dict[str, str] = {name: f"{count:.0f}" for name, count in symbols.counts.items()}
        for rule in self._model.getListOfRules():
            with self._places.at(rule):
                name, tree = rule.getVariable(), symbols.tree(rule.getMath())
                if self._model.getSpecies(name):
                    tree = combined(ast.Mult, tree, symbols.molecules_in_one(name))
                columns[text(symbols.name_of(name), self._places.origin(rule))] = written(tree)
        return columns


def _is_boundary(species: Any) -> bool:
    return bool(species.getBoundaryCondition() or species.getConstant())


def _local_parameters(law: Any) -> Any:
    return law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
