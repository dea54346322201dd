"""A scenario as SBML. Any protocol that can be tabulated comes to a network."""

import ast
from collections import Counter
from collections.abc import Iterator, Mapping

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
from popsim._formats.sbml.mass_action import Elementary
from popsim._formats.sbml.mathml import written
from popsim._formats.sbml.model_writer import SbmlEvent, SbmlWriter
from popsim._solvers.count_model import CountModel, prepared
from popsim._tables.network import NONE, changes_of

_MOST_EVENTS = 1000


def as_sbml(document: Document) -> tuple[str, list[str]]:
    """The text, and what the user should know about it."""
    blueprint = prepared(document, "export")
    for note in blueprint.notes:
        warn(note)
    return _Export(CountModel(blueprint)).result()


class _Export:
    def __init__(self, subject: CountModel) -> None:
        self._subject, self._blueprint = subject, subject.blueprint
        self._names = list(map(subject.name_of, range(subject.size)))
        counts, at_random = subject.start()
        if at_random:
            raise self._blueprint.document.error(
                ("initial", "rest"), "SBML needs the counts, and these are random"
            )
        if len(set(self._names)) < len(self._names):
            raise ScenarioError(f"{self._blueprint.document.label}: two of its states are written alike")
        self._writer = SbmlWriter(
            self._blueprint.document.title, dict(zip(self._names, counts.tolist(), strict=True))
        )
        columns = self._blueprint.columns
        everyone = (
            self._sum(np.ones(subject.size, bool))
            if self._blueprint.keeps_time
            else ast.Constant(int(counts.sum()))
        )
        self._sums = {"n": everyone, columns.size.name: everyone, syntax.EVERYONE: everyone}
        self._sums |= {
            name: self._sum(subject.tests[:, place] > 0) for place, name in enumerate(columns.names)
        }

    def result(self) -> tuple[str, list[str]]:
        reactions = list(self._reactions())
        for reaction in reactions:
            self._writer.add_reaction(reaction)
        left_out = list(self._add_columns())
        are_unordered = self._add_events()
        notes = [f"It has {len(self._names):,} species and {len(reactions):,} reactions."]
        if not self._blueprint.is_continuous:
            notes.append(
                "SBML has continuous time, so pairs meet there at random times, n in a unit on average."
            )
        if are_unordered:
            notes.append("If two events with conditions come at one moment, SBML leaves their order open.")
        if left_out:
            notes.append(
                "These columns are left out, as SBML cannot hold them or they are too long: "
                f"{', '.join(left_out)}."
            )
        return self._writer.text(), notes

    def _reactions(self) -> Iterator[Elementary]:
        network, names = self._subject.network(self._blueprint.scenario.n), self._names
        changes = changes_of(network)
        for place, rate in enumerate(network.rates.tolist()):
            left = Counter(
                names[each] for each in sorted((network.first[place], network.second[place])) if each != NONE
            )
            right, entries = Counter(left), slice(*changes.indptr[place : place + 2])
            right.update(
                {
                    names[state]: int(by)
                    for state, by in zip(changes.indices[entries], changes.data[entries], strict=True)
                }
            )
            yield Elementary(left, +right, rate)

    def _sum(self, states: Flags) -> ast.expr:
        """In halves, so that the tree is shallow."""

        def of(terms: list[ast.expr]) -> ast.expr:
            middle = len(terms) // 2
            return ast.BinOp(of(terms[:middle]), ast.Add(), of(terms[middle:])) if middle else terms[0]

        return of([ast.Name(self._names[state]) for state in np.flatnonzero(states)] or [ast.Constant(0)])

    def _in_species(self, formula: ast.expr) -> ast.expr:
        return syntax.substituted(syntax.as_definition(formula), self._sums)

    def _add_columns(self) -> Iterator[str]:
        """Yields those that it cannot."""
        columns = self._blueprint.columns
        formulas: Mapping[str, ast.expr] = {
            name: ast.Name(name) for name in columns.names if name not in self._names
        }
        for name, formula in {**formulas, **columns.formulas.definitions}.items():
            tree = self._in_species(formula)
            try:
                Expression(written(tree))  # as it will be read back
                self._writer.add_column(name, tree)
            except ValueError:
                yield name

    def _add_events(self) -> bool:
        """Returns whether the order of some events is left open.

        Those of one time become one, to keep theirs.
        """
        blueprint = self._blueprint
        conditional = [event for event in blueprint.events if event.condition]
        for event in blueprint.events:
            assignments = _Assignments(blueprint)
            assignments.include(event)  # may refuse it, also if it comes at a time
            if event.condition:
                path = ("events", event.position, "when")
                condition = self._subject.condition(event.condition, path, "export", ("time",))
                self._writer.add_event(assignments.as_event(self._in_species(condition.tree)))
        by_time: dict[float, _Assignments] = {}
        timetable = EventQueue(blueprint.events).timetable(blueprint.scenario.run.horizon)
        for number, (time, (event, _, _)) in enumerate(timetable):
            if number == _MOST_EVENTS:
                raise ScenarioError(
                    f"{event.origin}SBML needs an event for each repeat, and the limit is {_MOST_EVENTS:,}"
                )
            by_time.setdefault(time, _Assignments(blueprint)).include(event)
        for time, assignments in by_time.items():
            self._writer.add_event(assignments.as_event(_at(time)))
        return len(conditional) > 1


class _Assignments:
    """What one or more events do to the counts, taken together. It is an `ExportTarget`."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.counts_molecules = blueprint.keeps_time
        self._amounts: dict[str, int] = {}  # by species
        self._assigned: set[str] = (
            set()
        )  # the species whose amount replaces their count, and is not added to it

    def add(self, species: str, amount: int) -> None:
        self._amounts[species] = self._amounts.get(species, 0) + amount

    def assign(self, species: str, count: int) -> None:
        self._amounts[species] = count
        self._assigned.add(species)

    def include(self, event: PlannedEvent) -> None:
        try:
            if event.written.once:
                raise ActionError(NOT_IN_SBML)
            for action in event.actions:
                action.export(self)
        except ActionError as error:
            raise ScenarioError(f"{event.origin}{error}") from None

    def as_event(self, trigger: ast.expr) -> SbmlEvent:
        formulas: dict[str, ast.expr] = {}
        for species, amount in self._amounts.items():
            formulas[species] = ast.Constant(amount)
            if species not in self._assigned:
                formulas[species] = ast.BinOp(ast.Name(species), ast.Add(), ast.Constant(amount))
        return SbmlEvent(trigger, formulas)


def _at(time: float) -> ast.expr:
    """SBML holds 15 digits. A record at this time comes before the event, and one just after it does not."""
    rounded = float(f"{time:.15g}")
    return ast.Compare(ast.Name("time"), [ast.GtE() if rounded > time else ast.Gt()], [ast.Constant(rounded)])
