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
from popsim._formats.sbml.drawings import DRAWING_PACKAGES, without_drawings
from popsim._formats.sbml.event_reader import SbmlEventReader
from popsim._formats.sbml.mass_action import Polynomial, in_pairs, polynomial, reactions_of
from popsim._formats.sbml.mathml import combined, constant, written
from popsim._formats.sbml.symbols import Locator, Symbols, molecules_per_unit
from popsim._formats.sbml.xml_limits import checked_text
from popsim._formats.translation import FileParameters, Translation, equation

_HARMLESS_PACKAGES = (*DRAWING_PACKAGES, "groups", "l3v2extendedmath")  # those that do not change a run
_OPTIONS = ("deterministic", "molecules_per_unit")


def read_sbml(
    file: DataFile, options: Mapping[Any, Any], counts: Mapping[Any, int], horizon: float
) -> Translation:
    """Translate an SBML file. `options` are the scenario's keys beside `file`.

    `counts` replace the file's initial amounts, and `horizon` is how long the run may be.
    """
    locator = Locator(file.name)
    document = _valid_document(file, locator)
    unsupported = next(_unsupported(document.getModel()), None)
    if unsupported is not None:
        element, feature = unsupported
        raise locator.error(element, f"popsim does not have {feature}")
    return _SbmlReader(document, locator, options).translation(counts, horizon)


def _valid_document(file: DataFile, locator: Locator) -> Any:
    """libsbml's document for a file that is valid SBML and has reactions."""
    document = libsbml.readSBMLFromString(without_drawings(checked_text(file)))
    if document.getLevel() == 1:
        raise ScenarioError(f"{file.name}: it is SBML level 1, and popsim reads levels 2 and 3")
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if document.getLevel() == 3 and plugin.getPackageName() not in _HARMLESS_PACKAGES:
            raise locator.error(document, f"popsim does not have the package {plugin.getPackageName()}")
    if not _errors(document):
        document.getErrorLog().clearLog()
        for check in ("GENERAL", "UNITS", "MATHML", "SBO"):
            document.setConsistencyChecks(getattr(libsbml, f"LIBSBML_CAT_{check}_CONSISTENCY"), False)
        document.setConsistencyChecks(libsbml.LIBSBML_CAT_OVERDETERMINED_MODEL, False)
        document.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
        document.checkConsistency()  # only the check of the identifiers is left switched on
    if errors := _errors(document):
        error = errors[0]
        detail = " ".join(error.getMessage().strip().splitlines()[-1].split())
        raise ScenarioError(
            f"{file.name}:{error.getLine()}: not valid SBML: {error.getShortMessage()}. {detail[:300]}"
        )
    if document.getModel() is None or not document.getModel().getNumReactions():
        raise ScenarioError(f"{file.name}: it has no reactions")
    return document


def _errors(document: Any) -> list[Any]:
    """The errors that libsbml has found, but for those in how a package for drawings is declared."""
    return [
        error
        for error in map(document.getError, range(document.getNumErrors()))
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getPackage() not in DRAWING_PACKAGES
    ]


def _unsupported(model: Any) -> Iterator[tuple[Any, str]]:
    """The elements that use a feature which popsim lacks, each with words for that feature."""
    for constraint in model.getListOfConstraints():
        yield constraint, "constraints"
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            yield element, "conversion factors"
    for rule in model.getListOfRules():
        if not rule.isAssignment():
            yield rule, "rate rules" if rule.isRate() else "algebraic rules"
    for assignment in (*model.getListOfRules(), *model.getListOfInitialAssignments()):
        name = assignment.getId()
        if not (model.getSpecies(name) or model.getParameter(name) or model.getCompartment(name)):
            yield assignment, "formulas for anything but species, parameters and compartments"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield reaction, "fast reactions"
        if not reaction.isSetKineticLaw():
            yield reaction, "reactions without a kinetic law"
        for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if each.isSetStoichiometryMath():
                yield reaction, f"a formula as a stoichiometry, as for {each.getSpecies()}"
            if not float(each.getStoichiometry()).is_integer():
                yield (
                    reaction,
                    f"a stoichiometry that is unset or no whole number, as for {each.getSpecies()}",
                )


class _SbmlReader:
    """Translates one model. A *law* is a reaction's kinetic law, and a *rule* is an assignment rule."""

    def __init__(self, document: Any, locator: Locator, options: Mapping[Any, Any]) -> None:
        self._document = document  # kept alive, as it owns the model's memory
        model = document.getModel()
        self._model = model
        self._locator = locator
        self._used_outside_of_laws: set[str] = set()  # the names that events or rules depend on
        self._own_events_change_parameters = False
        self._rounded: dict[str, str] = {}  # as in `Translation`
        given = known_keys(options, (*self._settable(), *_OPTIONS), "option or parameter")
        self._is_deterministic = within("deterministic", boolean, given.pop("deterministic", False))
        values = {name: float(within(name, number, value, None)) for name, value in given.items()}
        scale = values.pop("molecules_per_unit", None)
        if scale is not None and scale <= 0:
            raise OptionError("molecules_per_unit", "expected a number above 0")
        self._symbols = Symbols(model, scale or self._declared_scale(), values)
        self._species = [
            each for each in model.getListOfSpecies() if not self._symbols.has_rule(each.getId())
        ]

    def _settable(self) -> list[str]:
        """The names of the parameters and compartments that a scenario may give new values.

        A law's local parameter is among them if no other local one has its name.
        """
        model = self._model
        laws = [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
        local_names = Counter(each.getId() for law in laws for each in _local_parameters(law))
        global_names = [
            each.getId() for each in (*model.getListOfParameters(), *model.getListOfCompartments())
        ]
        return [
            *(name for name in global_names if not model.getRule(name)),
            *(name for name, uses in local_names.items() if uses == 1),
        ]

    def _declared_scale(self) -> float:
        """The number of molecules in the file's unit of substance, which all species and laws must share."""
        model = self._model
        default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
        units = [(each, each.getSubstanceUnits() or default) for each in model.getListOfSpecies()]
        if model.getExtentUnits():
            units.append((model, model.getExtentUnits()))
        elif model.getLevel() < 3 and model.getUnitDefinition("substance"):
            units.append((model, "substance"))
        scales = []
        for element, unit in units:
            with self._locator.at(element):
                scales.append(molecules_per_unit(model, unit))
                if not math.isclose(scales[-1], scales[0]):
                    raise ValueError(
                        "its unit of substance is not that of the first species, and popsim needs one"
                    )
        return scales[0] if scales else 1.0

    def translation(self, given_counts: Mapping[Any, int], horizon: float) -> Translation:
        symbols = self._symbols
        counts = self._initial_counts(given_counts)
        self._take_fixed_species_into_rates(counts)

        symbols.used.clear()
        event_reader = SbmlEventReader(self._model, symbols, self._locator)
        columns = self._columns()
        self._used_outside_of_laws = set(symbols.used)
        self._own_events_change_parameters = bool(event_reader.changed_parameters)
        for name, element in event_reader.changed_parameters.items():
            if name in self._used_outside_of_laws:
                message = f"it changes {name}, and popsim can do that only if kinetic laws alone depend on it"
                raise self._locator.error(element, message)
        events = event_reader.scenario_events(counts, horizon, self._reactions)

        protocol = {"reactions": self._reactions(), "volume": 1, "species": list(counts)}
        if events:
            protocol["open"] = True
        without_effect = symbols.initial_values.keys() - symbols.used_values
        if without_effect:
            raise OptionError(
                next(iter(without_effect)),
                "nothing in the model depends on it, so a new value would have no effect",
            )
        parameters = FileParameters(self._settable(), self._reactions_with)
        return Translation(
            protocol, counts, events, columns, parameters, self._locator.warnings, self._rounded
        )

    def _reactions_with(self, values: Mapping[str, float]) -> list[Text]:
        """The reactions after an event of the scenario has given parameters these values."""
        if self._own_events_change_parameters:
            raise ValueError("the file's own events change parameters, so the scenario's cannot")
        symbols = self._symbols
        values_before = symbols.values
        symbols.values = values_before | dict(values)
        symbols.used_values = set()
        try:
            reactions = self._reactions()
        finally:
            symbols.values = values_before
        for name in values:
            if name in self._used_outside_of_laws or name not in symbols.used_values:
                raise ValueError(
                    f"an event can change {name} only if kinetic laws depend on it, and nothing else"
                )
        return reactions

    def _initial_counts(self, given_counts: Mapping[Any, int]) -> dict[str, int]:
        """The count of each species at time 0, by its name. The scenario's counts replace the file's."""
        symbols = self._symbols
        identifiers = {symbols.name_of(each.getId()): each.getId() for each in self._species}
        for given_name, count in given_counts.items():
            if own_name := key_in(identifiers, given_name):
                symbols.given_counts[identifiers[own_name]] = count
        counts: dict[str, int] = {}
        for species in self._species:
            name = text(symbols.name_of(species.getId()), self._locator.origin(species))
            with self._locator.at(species):
                if fold(name) == "rest":
                    raise ValueError("that name has a meaning of its own in `initial`; give it another")
                counts[name], warning = symbols.whole_count(symbols.initial_count(species.getId()))
            if warning:
                self._rounded[name] = self._locator.located(species, warning)
        return counts

    def _take_fixed_species_into_rates(self, counts: dict[str, int]) -> None:
        """Turn a species that never changes into a constant, where a law is not mass action without that.

        Such a species is taken out of `counts`.
        """
        symbols = self._symbols
        events = self._model.getListOfEvents()
        assigned = {each.getVariable() for event in events for each in event.getListOfEventAssignments()}
        fixed = {each.getId() for each in self._species if _is_boundary(each)} - assigned
        if not fixed:
            return
        fixed_names = set(map(symbols.name_of, fixed))
        for reaction in self._model.getListOfReactions():
            symbols.used.clear()
            with self._locator.at(reaction):
                try:
                    in_the_way = {name for term in self._law(reaction) if len(term) > 2 for name in term}
                except ValueError:  # if constants do not help, `_reactions` raises this again
                    in_the_way = set(map(symbols.name_of, symbols.used))
            for name in sorted(in_the_way & fixed_names & counts.keys()):
                symbols.constant_counts[name] = counts.pop(name)

    def _law(self, reaction: Any) -> Polynomial:
        """A reaction's law as a polynomial in the counts, in firings per unit of time."""
        law = reaction.getKineticLaw()
        tree = self._symbols.tree(law.getMath(), _local_parameters(law))
        return polynomial(combined(ast.Mult, tree, constant(self._symbols.scale)))

    def _reactions(self) -> list[Text]:
        """All reactions as the plugin `reactions` reads them, with the symbols' present values."""
        equations = []
        for reaction in self._model.getListOfReactions():
            with self._locator.at(reaction):
                law, warning = in_pairs(self._law(reaction), self._is_deterministic)
                if warning:
                    self._locator.warn(reaction, warning)
                change = self._change(reaction)
                is_reversible = reaction.getReversible()
                for left, right, rate in reactions_of(law, change, is_reversible, self._is_deterministic):
                    if left or right:
                        # The plugin halves the constant of a reaction with two like reactants.
                        rate_constant = f"{rate * max(left.values(), default=1):.15g}"
                        origin = self._locator.origin(reaction)
                        equations.append(text(equation(left, right, rate_constant), origin))
        return equations

    def _change(self, reaction: Any) -> dict[str, int]:
        """By how much one firing changes the count of each species, where that is not 0."""
        change = Counter[str]()
        for references, sign in ((reaction.getListOfReactants(), -1), (reaction.getListOfProducts(), 1)):
            for reference in references:
                name = reference.getSpecies()
                species = self._model.getSpecies(name)
                if species is None:
                    raise ValueError(f"there is no species {name}")
                if _is_boundary(species):
                    continue
                if self._symbols.has_rule(name):
                    raise ValueError(f"it changes {name}, which a rule gives")
                change[self._symbols.name_of(name)] += sign * int(reference.getStoichiometry())
        return {name: copies for name, copies in change.items() if copies}

    def _columns(self) -> dict[str, str]:
        """A formula column for each rule and each constant species. A species' column is always its count."""
        symbols = self._symbols
        columns: dict[str, str] = {name: f"{count:.0f}" for name, count in symbols.constant_counts.items()}
        for rule in self._model.getListOfRules():
            with self._locator.at(rule):
                name = rule.getVariable()
                tree = symbols.tree(rule.getMath())
                if self._model.getSpecies(name):
                    tree = combined(ast.Mult, tree, symbols.molecules_in_one(name))
                columns[text(symbols.name_of(name), self._locator.origin(rule))] = written(tree)
        return columns


def _is_boundary(species: Any) -> bool:
    """Whether reactions leave the amount of this species as it is."""
    return bool(species.getBoundaryCondition() or species.getConstant())


def _local_parameters(law: Any) -> Any:
    return law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
