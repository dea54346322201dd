"""A scenario as SBML. Any protocol that can be tabulated comes to a network."""

import ast
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from popsim._arrays import Flags
from popsim._blueprint.planned_events import PlannedEvent
from popsim._config.document import Document
from popsim._errors import ScenarioError, warn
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
        """Those of one time become one, as SBML has no order for them.

        Returns whether others may need one.
        """
        blueprint, by_time = self._blueprint, dict[float, dict[str, _NewCount]]()
        conditional = [event for event in blueprint.events if event.written.when]
        for event in blueprint.events:
            with blueprint.document.at("events", event.place):
                self._check(event)
                if when := event.written.when:
                    condition = self._subject.condition(when, ("events", event.place, "when"), ("time",))
                    self._writer.add_event(_change(self._in_species(condition.tree), _after({}, event)))
        for number, (time, _, event, _) in enumerate(self._subject.schedule(blueprint.scenario.run.horizon)):
            if number == _MOST_EVENTS:
                raise ScenarioError(
                    f"{event.origin}SBML needs an event for each repeat, and the limit is {_MOST_EVENTS:,}"
                )
            by_time[time] = _after(by_time.get(time, {}), event)
        for time, counts in by_time.items():
            self._writer.add_event(_change(_at(time), counts))
        return len(conditional) > 1

    def _check(self, event: PlannedEvent) -> None:
        is_named = None not in event.removed and all(each.name is not None for each in event.added)
        changes_counts = self._blueprint.is_open if event.targets else self._blueprint.keeps_time
        if event.scrambled or event.options or event.written.once or not (is_named and changes_counts):
            raise ValueError(
                "SBML can hold only events that `set`, `add` or `remove` named species of an open network, "
                "with no `once`. To leave the events out, write --set events=null"
            )


class _NewCount(NamedTuple):
    number: int
    is_added: bool  # to the count before, or else in its place


def _after(counts: Mapping[str, _NewCount], event: PlannedEvent) -> dict[str, _NewCount]:
    found = dict(counts)
    removed = [(named.name, -count) for named, count in event.removed.items() if named]
    for name, number in (*removed, *((each.name, each.agents) for each in event.added)):
        before = found.get(str(name), _NewCount(0, is_added=True))
        found[str(name)] = before._replace(number=before.number + number)
    return found | {
        str(named.name): _NewCount(count, is_added=False) for named, count in event.targets.items()
    }


def _change(trigger: ast.expr, counts: Mapping[str, _NewCount]) -> SbmlEvent:
    formulas = {
        name: ast.BinOp(ast.Name(name), ast.Add(), ast.Constant(number)) if is_added else ast.Constant(number)
        for name, (number, is_added) in counts.items()
    }
    return SbmlEvent(trigger, formulas)


def _at(time: float) -> ast.expr:
    """SBML holds 15 digits. A record at this time comes before the event, and one just after it does not."""
    rounded = float(f"{time:.15g}")
    return ast.Compare(ast.Name("time"), [ast.GtE() if rounded > time else ast.Gt()], [ast.Constant(rounded)])
