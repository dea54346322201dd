"""Turns the events of an SBML model into those of a scenario."""

import ast
import copy
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from popsim import _limits
from popsim._config.yaml_reader import text
from popsim._expressions import syntax
from popsim._expressions.expression import Expression
from popsim._expressions.intervals import Interval, truth_in
from popsim._formats.sbml.mass_action import polynomial
from popsim._formats.sbml.mathml import TIME, combined, constant, value_of, written
from popsim._formats.sbml.symbols import Places, Symbols

_MIRRORED: Mapping[type, type] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}


class _Event(NamedTuple):
    element: Any
    trigger: ast.expr
    time: float | None  # if the trigger is just that
    actions: dict[str, dict[str, int]]  # `set`, `add` and `remove`
    values: dict[str, float]  # for parameters

    @property
    def changed(self) -> set[str]:
        return {name for counts in self.actions.values() for name in counts}


class _TimesMoved(ast.NodeTransformer):
    """A record comes before an event at its time, and in SBML after it.

    So the event comes one double sooner.
    """

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        if TIME not in syntax.names_in(node):
            return node
        left, relation, right = node.left, type(node.ops[0]), node.comparators[0]
        if value_of(left) is not None:
            left, relation, right = right, _MIRRORED.get(relation, relation), left
        if not isinstance(left, ast.Name) or (time := value_of(right)) is None:
            raise ValueError("its trigger may compare the time only with a constant, as in time >= 25")
        is_at_that_time = relation not in (ast.Gt, ast.LtE) and time > 0
        return ast.Compare(
            left, [relation()], [constant(math.nextafter(time, 0) if is_at_that_time else time)]
        )


class Events:
    def __init__(self, model: Any, symbols: Symbols, places: Places) -> None:
        self._model, self._symbols, self._places = model, symbols, places
        self._events = []
        for element in model.getListOfEvents():
            with places.at(element):
                self._events.append(self._read(element))
        for one, other in itertools.permutations(self._events, 2):
            self._refuse_a_race(one, other)

    def _read(self, element: Any) -> _Event:
        if element.isSetDelay() and value_of(self._symbols.tree(element.getDelay().getMath())) != 0:
            raise ValueError("it has a delay, which popsim does not have")
        if element.isSetPriority():
            raise ValueError("it has a priority, which popsim does not have")
        tree = self._symbols.tree(element.getTrigger() and element.getTrigger().getMath())
        trigger, time = _TimesMoved().visit(copy.deepcopy(tree)), None
        match trigger:
            case ast.Compare(left=ast.Name(id=name), ops=[ast.Gt() | ast.GtE() | ast.Eq()]) if name == TIME:
                time = value_of(trigger.comparators[0])
        event = _Event(element, trigger, time, {}, {})
        for assignment in element.getListOfEventAssignments():
            self._assign(event, assignment.getVariable(), self._symbols.tree(assignment.getMath()))
        return event

    def _assign(self, event: _Event, name: str, tree: ast.expr) -> None:
        symbols = self._symbols
        if symbols.has_rule(name) or not (self._model.getSpecies(name) or self._model.getParameter(name)):
            raise ValueError(f"it assigns to {name}, and popsim can change only species and parameters")
        if self._model.getParameter(name):
            if (value := value_of(tree)) is None or event.time is None:
                raise ValueError(
                    f"it changes the parameter {name}, which popsim does only at a time, to a constant"
                )
            event.values[name] = value
            return
        try:
            terms = polynomial(combined(ast.Mult, tree, symbols.molecules_in_one(name)))
        except ValueError:
            terms = {(): 0.0, (TIME,): 1.0}
        amount, own = terms.pop((), 0.0), terms.pop((symbols.name_of(name),), 0.0)
        if any(terms.values()) or not (own == 0 or math.isclose(own, 1)):
            raise ValueError(
                f"it gives {name} a formula; popsim can set a species to a constant, or add one to it"
            )
        key = "set" if not own else "add" if amount >= 0 else "remove"
        event.actions.setdefault(key, {})[symbols.name_of(name)] = symbols.whole(
            abs(amount) if own else amount
        )

    def _refuse_a_race(self, one: _Event, other: _Event) -> None:
        """In popsim, an event sees what those before it at the same moment have done. In SBML, it may not."""
        element, remedy = other.element, None
        is_persistent = element.getLevel() < 3 or element.getTrigger().getPersistent()
        if is_persistent and one.changed & set(syntax.names_in(other.trigger)):
            remedy = 'its trigger. popsim asks a trigger again after each event, as with persistent="false"'
        if element.getUseValuesFromTriggerTime() and one.changed & (
            other.changed - other.actions.get("set", {}).keys()
        ):
            remedy = (
                'what it adds to. popsim adds to the present count, as with useValuesFromTriggerTime="false"'
            )
        are_timed = one.time is not None and other.time is not None
        if remedy and (
            math.isclose(one.time or 0, other.time or 0)
            if are_timed
            else _may_turn_together(one.trigger, other.trigger)
        ):
            raise self._places.error(
                element, f"event {one.element.getId()} may come at the same moment and change {remedy}"
            )

    @property
    def changed_parameters(self) -> dict[str, Any]:
        """Each with an event that changes it."""
        return {name: event.element for event in self._events for name in event.values}

    def keys(
        self, counts: dict[str, int], horizon: float, reactions: Callable[[], Sequence[str]]
    ) -> list[dict[str, Any]]:
        """Those that come at time 0 are done to `counts` and to the symbols' values instead."""
        at_start = [each for each in self._events if _holds(each.trigger, counts)]
        for event in at_start:
            self._do_at_start(event, counts)
        before, found = dict(self._symbols.values), list[dict[str, Any]]()
        for event in sorted(self._events, key=lambda each: math.inf if each.time is None else each.time):
            is_over = event in at_start and event.time is not None
            if is_over or value_of(event.trigger) is not None or not (event.actions or event.values):
                continue
            self._symbols.values |= event.values
            actions = event.actions | (
                {"options": {"protocol.reactions": reactions()}} if event.values else {}
            )
            origin = self._places.origin(event.element)
            if event.time is not None and event.time <= horizon:
                found.append({text("at", origin): event.time, **actions})
            elif event.time is not None:  # for a run that is taken past its end
                found.append({text("when", origin): f"time >= {event.time!r}", **actions})
            else:
                found.append({text("when", origin): written(event.trigger), **actions})
        self._symbols.values = before
        return found

    def _do_at_start(self, event: _Event, counts: dict[str, int]) -> None:
        """A scenario's event would come at the start too, but after the first record."""
        fires = event.element.getLevel() > 2 and not event.element.getTrigger().getInitialValue()
        if fires:
            self._symbols.values |= event.values
            counts |= event.actions.get("set", {})
            for key, sign in (("add", 1), ("remove", -1)):
                counts |= {
                    name: counts[name] + sign * each for name, each in event.actions.get(key, {}).items()
                }
        is_repeated = event.time is None and value_of(event.trigger) is None and _holds(event.trigger, counts)
        if is_repeated and not (fires and event.actions.keys() <= {"set"}):
            raise self._places.error(
                event.element,
                "its trigger holds from the start, and popsim cannot wait for it to be false first",
            )


def _holds(trigger: ast.expr, counts: Mapping[str, int]) -> bool:
    return bool(Expression(written(trigger))({"time": 0.0} | dict(counts)))


def _may_turn_together(one: ast.expr, other: ast.expr) -> bool:
    """False only if that is plain: one is about the time alone, or they are two ranges of one count."""
    names, other_names = set(syntax.names_in(one)), set(syntax.names_in(other))
    if {TIME} in (names, other_names):
        return TIME in names & other_names
    if len(names | other_names) > 1:
        return True
    both = Expression(written(ast.BoolOp(ast.And(), [one, other])))
    bounds = {math.floor(value) for node in ast.walk(both.tree) if (value := _size(node)) is not None}
    edges = sorted({0, _limits.POPULATION, *bounds, *(each + 1 for each in bounds)})
    ranges = [Interval(each, each) for each in edges]
    ranges += [Interval(low + 1, high - 1) for low, high in itertools.pairwise(edges) if high > low + 1]
    return any(truth_in(both, dict.fromkeys(both.names, each), 0).high > 0 for each in ranges)


def _size(node: ast.AST) -> float | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, int | float) else None
