"""`popsim export`: writes a scenario as SBML. Any protocol that can be tabulated is a reaction network."""

import ast
from collections import Counter
from collections.abc import Iterator

import numpy as np

from popsim._arrays import Flags
from popsim._blueprint.blueprint import Blueprint
from popsim._config.document import Document
from popsim._errors import ScenarioError, warn
from popsim._events.actions.base import NOT_IN_SBML, ActionError
from popsim._events.event import PlannedEvent
from popsim._events.queue import EventQueue
from popsim._expressions import syntax
from popsim._expressions.expression import Expression
from popsim._formats.sbml.mass_action import ElementaryReaction
from popsim._formats.sbml.mathml import written
from popsim._formats.sbml.model_writer import SbmlEvent, SbmlWriter
from popsim._solvers.count_model import CountModel, prepare_for_solver
from popsim._tables.network import NO_REACTANT, stoichiometry

_MOST_EVENTS = 1000  # The limit on events at a time, with each repeat counted.


def as_sbml(document: Document) -> tuple[str, list[str]]:
    """Return the scenario as SBML text, and notes for the user on how that differs from the scenario."""
    blueprint = prepare_for_solver(document, "export")
    for note in blueprint.warnings:
        warn(note)
    return _Export(CountModel(blueprint)).result()


class _Export:
    """Hands one scenario to an `SbmlWriter`. Each state of the scenario becomes a species."""

    def __init__(self, count_model: CountModel) -> None:
        self._count_model = count_model
        self._blueprint = count_model.blueprint
        self._species = [count_model.name_of(state) for state in range(count_model.size)]
        document = self._blueprint.document
        counts, placed_at_random = count_model.start()
        if placed_at_random:
            raise document.error(("initial", "rest"), "SBML needs the counts, and these are random")
        if len(set(self._species)) < len(self._species):
            raise ScenarioError(f"{document.label}: two of its states are written alike")
        self._writer = SbmlWriter(document.title, dict(zip(self._species, counts.tolist(), strict=True)))

        if self._blueprint.keeps_time:  # Without pairs, the number of molecules is free to change.
            population = self._sum_of_species(np.ones(count_model.size, bool))
        else:
            population = ast.Constant(int(counts.sum()))
        # What each name that a scenario's formula may use stands for, as a formula in the species.
        columns = self._blueprint.columns
        self._definitions = {"n": population, columns.size.name: population, syntax.EVERYONE: population}
        for index, name in enumerate(columns.names):
            self._definitions[name] = self._sum_of_species(count_model.tests[:, index] > 0)

    def result(self) -> tuple[str, list[str]]:
        """The SBML text, and notes for the user on how it differs from the scenario."""
        reactions = list(self._reactions())
        for reaction in reactions:
            self._writer.add_reaction(reaction)
        left_out = self._add_columns()
        self._add_conditional_events()
        self._add_timed_events()

        notes = [f"It has {len(self._species):,} species and {len(reactions):,} reactions."]
        if not self._blueprint.is_continuous:
            notes.append(
                "SBML has continuous time, so pairs meet there at random times, n in a unit on average."
            )
        conditional_events = [event for event in self._blueprint.events if event.condition]
        if len(conditional_events) > 1:
            notes.append("If two events with conditions come at one moment, SBML leaves their order open.")
        if left_out:
            notes.append(
                "These columns are left out, as SBML cannot hold them or they are too long: "
                f"{', '.join(left_out)}."
            )
        return self._writer.text(), notes

    def _reactions(self) -> Iterator[ElementaryReaction]:
        """The reactions of the scenario's network, with their species by name."""
        network = self._count_model.network(self._blueprint.scenario.n)
        changes = stoichiometry(
            network
        )  # A sparse matrix, with a row for each reaction and a column for each state.
        for reaction, rate in enumerate(network.rates.tolist()):
            states = sorted((network.first[reaction], network.second[reaction]))
            reactants = Counter(self._species[state] for state in states if state != NO_REACTANT)
            products = Counter(reactants)
            row = slice(changes.indptr[reaction], changes.indptr[reaction + 1])
            for state, change in zip(changes.indices[row], changes.data[row], strict=True):
                products[self._species[state]] += int(change)
            yield ElementaryReaction(
                reactants, +products, rate
            )  # The plus drops the species whose count is 0.

    def _sum_of_species(self, is_counted: Flags) -> ast.expr:
        """The formula that adds up the species whose flag is true."""
        return _balanced_sum([ast.Name(self._species[state]) for state in np.flatnonzero(is_counted)])

    def _in_species(self, formula: ast.expr) -> ast.expr:
        """Rewrite a formula in the scenario's columns as one in the species."""
        return syntax.substituted(syntax.as_definition(formula), self._definitions)

    def _add_columns(self) -> list[str]:
        """Write the columns that are not simply species. Returns the names of those that SBML cannot take."""
        columns = self._blueprint.columns
        formulas: dict[str, ast.expr] = {
            name: ast.Name(name) for name in columns.names if name not in self._species
        }
        formulas.update(columns.formulas.definitions)
        left_out = []
        for name, formula in formulas.items():
            tree = self._in_species(formula)
            try:
                Expression(
                    written(tree)
                )  # This raises if popsim could not read the formula back from the file.
                self._writer.add_column(name, tree)
            except ValueError:
                left_out.append(name)
        return left_out

    def _add_conditional_events(self) -> None:
        """Write the events that have a `when`, and refuse any event whose actions SBML cannot express."""
        for event in self._blueprint.events:
            assignments = _Assignments(self._blueprint)
            # Timed events go through this check too, as one that comes after the run's end is checked nowhere
            # else.
            assignments.include(event)
            if event.condition:
                path = ("events", event.position, "when")
                condition = self._count_model.condition(event.condition, path, "export", ("time",))
                self._writer.add_event(assignments.as_event(self._in_species(condition.tree)))

    def _add_timed_events(self) -> None:
        """Write the events that come at a time. Those of one time are merged, to keep their order."""
        blueprint = self._blueprint
        by_time: dict[float, _Assignments] = {}
        timetable = EventQueue(blueprint.events).timetable(blueprint.scenario.run.horizon)
        for number, (time, (event, _, _)) in enumerate(timetable):
            if number == _MOST_EVENTS:
                raise ScenarioError(
                    f"{event.origin}SBML needs an event for each repeat, and the limit is {_MOST_EVENTS:,}"
                )
            by_time.setdefault(time, _Assignments(blueprint)).include(event)
        for time, assignments in by_time.items():
            self._writer.add_event(assignments.as_event(_trigger_at(time)))


class _Assignments:
    """The joint effect of one or more events on the counts. Their actions use it as an `ExportTarget`."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.counts_molecules = blueprint.keeps_time
        # The amount for each species. It is added to the count, unless the species is in `_assigned`.
        self._amounts: dict[str, int] = {}
        self._assigned: set[str] = set()  # The species whose count is replaced by their amount.

    def add(self, species: str, amount: int) -> None:
        """Note that an amount is added to the count of a species."""
        self._amounts[species] = self._amounts.get(species, 0) + amount

    def assign(self, species: str, count: int) -> None:
        """Note that the count of a species is replaced."""
        self._amounts[species] = count
        self._assigned.add(species)

    def include(self, event: PlannedEvent) -> None:
        """Add the effect of an event, or raise ScenarioError if SBML cannot express it."""
        try:
            if event.written.once:
                raise ActionError(NOT_IN_SBML)
            for action in event.actions:
                action.export(self)
        except ActionError as error:
            raise ScenarioError(f"{event.origin}{error}") from None

    def as_event(self, trigger: ast.expr) -> SbmlEvent:
        """The SBML event that makes these assignments when the trigger turns true."""
        formulas: dict[str, ast.expr] = {}
        for species, amount in self._amounts.items():
            if species in self._assigned:
                formulas[species] = ast.Constant(amount)
            else:
                formulas[species] = ast.BinOp(ast.Name(species), ast.Add(), ast.Constant(amount))
        return SbmlEvent(trigger, formulas)


def _balanced_sum(terms: list[ast.expr]) -> ast.expr:
    """Add up the terms half by half, so that the formula is not deeply nested."""
    if not terms:
        return ast.Constant(0)
    if len(terms) == 1:
        return terms[0]
    middle = len(terms) // 2
    return ast.BinOp(_balanced_sum(terms[:middle]), ast.Add(), _balanced_sum(terms[middle:]))


def _trigger_at(time: float) -> ast.expr:
    """The condition that turns true just after this time, so that a record at the time precedes the event.

    SBML holds only 15 digits. If the time is rounded up, the rounded time itself is already after it.
    """
    rounded = float(f"{time:.15g}")
    comparison = ast.GtE() if rounded > time else ast.Gt()
    return ast.Compare(ast.Name("time"), [comparison], [ast.Constant(rounded)])
