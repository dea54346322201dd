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
from popsim._formats.sbml.symbols import Locator, Symbols

# Each relation as it reads with its sides swapped.
_MIRRORED: Mapping[type, type] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_MOST_FIRINGS = 100  # of one event at time 0


class _Event(NamedTuple):
    """An SBML event, in a scenario's terms."""

    element: Any  # libsbml's object for it
    trigger: ast.expr
    time: float | None  # the time at which it comes, if its trigger says no more than that
    actions: dict[str, dict[str, int]]  # for `set`, `add` and `remove`: a count by the name of a species
    parameter_values: dict[str, float]  # the new values that it gives to parameters

    @property
    def changed_species(self) -> set[str]:
        return {name for counts in self.actions.values() for name in counts}

    @property
    def is_persistent(self) -> bool:
        """Whether it still comes if its trigger turns false while it waits for another event."""
        return bool(self.element.getLevel() < 3 or self.element.getTrigger().getPersistent())

    @property
    def may_fire_at_start(self) -> bool:
        """Whether its trigger counts as false before time 0."""
        return self.element.getLevel() > 2 and not self.element.getTrigger().getInitialValue()

    def new_counts(self, counts: Mapping[str, int]) -> dict[str, int]:
        """The counts that it gives to species, if they have these."""
        added = {name: counts[name] + amount for name, amount in self.actions.get("add", {}).items()}
        removed = {name: counts[name] - amount for name, amount in self.actions.get("remove", {}).items()}
        return self.actions.get("set", {}) | added | removed


class _TimeComparisons(ast.NodeTransformer):
    """Brings each comparison with the time into the form `time <relation> constant`.

    A record at an event's time comes before the event in popsim, and after it in SBML. To make up for that,
    the constant is lowered to the next floating-point number.
    """

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        if TIME not in syntax.names_in(node):
            return node
        left, right = node.left, node.comparators[0]
        relation = type(node.ops[0])
        if value_of(left) is not None:
            left, right = right, left
            relation = _MIRRORED.get(relation, relation)
        time = value_of(right)
        if not isinstance(left, ast.Name) or time is None:
            raise ValueError("its trigger may compare the time only with a constant, as in time >= 25")
        turns_just_after = relation in (ast.Gt, ast.LtE)
        if not turns_just_after and time > 0:
            time = math.nextafter(time, 0)
        return ast.Compare(left, [relation()], [constant(time)])


class SbmlEventReader:
    """Reads all events of a model, and refuses those that popsim would treat otherwise than SBML does."""

    def __init__(self, model: Any, symbols: Symbols, locator: Locator) -> None:
        self._model = model
        self._symbols = symbols
        self._locator = locator
        self._events = []
        for element in model.getListOfEvents():
            with locator.at(element):
                self._events.append(self._read(element))
        for one, other in itertools.permutations(self._events, 2):
            self._refuse_a_race(one, other)

    def _read(self, element: Any) -> _Event:
        if element.isSetDelay() and value_of(self._symbols.tree(element.getDelay().getMath())) != 0:
            raise ValueError("it has a delay, which popsim does not have")
        if element.isSetPriority():
            raise ValueError("it has a priority, which popsim does not have")
        tree = self._symbols.tree(element.getTrigger() and element.getTrigger().getMath())
        trigger = _TimeComparisons().visit(copy.deepcopy(tree))
        time = None
        match trigger:
            case ast.Compare(left=ast.Name(id=name), ops=[ast.Gt() | ast.GtE() | ast.Eq()]) if name == TIME:
                time = value_of(trigger.comparators[0])
        event = _Event(element, trigger, time, {}, {})
        for assignment in element.getListOfEventAssignments():
            self._assign(event, assignment.getVariable(), self._symbols.tree(assignment.getMath()))
        return event

    def _assign(self, event: _Event, name: str, tree: ast.expr) -> None:
        """Add to the event its assignment of the formula `tree` to a species or a parameter."""
        symbols = self._symbols
        if symbols.has_rule(name) or not (self._model.getSpecies(name) or self._model.getParameter(name)):
            raise ValueError(f"it assigns to {name}, and popsim can change only species and parameters")
        if self._model.getParameter(name):
            value = value_of(tree)
            if value is None or event.time is None:
                raise ValueError(
                    f"it changes the parameter {name}, which popsim does only at a time, to a constant"
                )
            event.parameter_values[name] = value
            return

        # The new count must be a constant, or the old count plus a constant.
        species = symbols.name_of(name)
        refusal = f"it gives {name} a formula; popsim can set a species to a constant, or add one to it"
        try:
            terms = polynomial(combined(ast.Mult, tree, symbols.molecules_in_one(name)))
        except ValueError:
            raise ValueError(refusal) from None
        amount = terms.pop((), 0.0)
        own_coefficient = terms.pop((species,), 0.0)
        if any(terms.values()) or not (own_coefficient == 0 or math.isclose(own_coefficient, 1)):
            raise ValueError(refusal)
        if own_coefficient == 0:
            action = "set"
        else:
            action = "add" if amount >= 0 else "remove"
            amount = abs(amount)
        count, warning = symbols.whole_count(amount)
        event.actions.setdefault(action, {})[species] = count
        if warning:
            self._locator.warn(event.element, f"for {name}, {warning}")

    def _refuse_a_race(self, one: _Event, other: _Event) -> None:
        """Refuse two events if `one` may come at the same moment as the `other`, and change what that reads.

        In popsim, an event sees what those before it at the same moment have done. In SBML, it may not.
        """
        element = other.element
        conflict = None
        if other.is_persistent and one.changed_species & set(syntax.names_in(other.trigger)):
            conflict = 'its trigger. popsim asks a trigger again after each event, as with persistent="false"'
        added_to = other.changed_species - other.actions.get("set", {}).keys()
        if element.getUseValuesFromTriggerTime() and one.changed_species & added_to:
            conflict = (
                'what it adds to. popsim adds to the present count, as with useValuesFromTriggerTime="false"'
            )
        if conflict and _may_coincide(one, other):
            raise self._locator.error(
                element, f"event {one.element.getId()} may come at the same moment and change {conflict}"
            )

    @property
    def changed_parameters(self) -> dict[str, Any]:
        """The parameters that events change, each with the element of one such event."""
        return {name: event.element for event in self._events for name in event.parameter_values}

    def scenario_events(
        self, counts: dict[str, int], horizon: float, reactions: Callable[[], Sequence[str]]
    ) -> list[dict[str, Any]]:
        """The entries for a scenario's `events`, for a run that may last until the time `horizon`.

        Events that come at time 0 are instead applied to `counts` and to the symbols' values. `reactions`
        gives the reactions for the values that the symbols have when it is called.
        """
        at_start = [event for event in self._events if _holds_at_start(event.trigger, counts)]
        self._do_the_start(at_start, counts)
        starting_values = dict(self._symbols.values)
        entries: list[dict[str, Any]] = []
        for event in sorted(self._events, key=lambda each: math.inf if each.time is None else each.time):
            is_over = event in at_start and event.time is not None
            never_turns = value_of(event.trigger) is not None
            if is_over or never_turns or not (event.actions or event.parameter_values):
                continue
            actions: dict[str, Any] = dict(event.actions)
            if event.parameter_values:
                self._symbols.values |= event.parameter_values
                actions["options"] = {"protocol.reactions": reactions()}
            origin = self._locator.origin(event.element)
            if event.time is None:
                entries.append({text("when", origin): written(event.trigger), **actions})
            elif event.time <= horizon:
                entries.append({text("at", origin): event.time, **actions})
            else:  # `at` may not lie past the run's end, but the user may still take the run there
                entries.append({text("when", origin): f"time >= {event.time!r}", **actions})
        self._symbols.values = starting_values
        return entries

    def _do_the_start(self, holding: list[_Event], counts: dict[str, int]) -> None:
        """Apply the events that fire at time 0, and those that they set off. The triggers of `holding` hold.

        As events of the scenario they would come too late, after the first record.
        """
        # The events that are about to fire, each with the counts at the moment when it was triggered.
        waiting = [(event, dict(counts)) for event in holding if event.may_fire_at_start]
        held_at_first = holding
        fired: list[_Event] = []
        left_to_the_run: list[_Event] = []
        while waiting:
            event, counts_then = waiting.pop(0)
            changes = event.new_counts(counts_then if event.element.getUseValuesFromTriggerTime() else counts)
            stays_true = _holds_at_start(event.trigger, counts | changes)
            if event not in held_at_first and stays_true and not event.actions.keys() <= {"set"}:
                left_to_the_run.append(event)  # the run would add once more, as its `when` holds
                self._locator.warn(event.element, "it fires at time 0, but the first record comes before it")
                continue
            fired.append(event)
            if fired.count(event) > _MOST_FIRINGS:
                raise self._locator.error(event.element, "at time 0, events set each other off without end")
            counts |= changes
            self._symbols.values |= event.parameter_values
            held_before = holding
            holding = [each for each in self._events if _holds_at_start(each.trigger, counts)]
            waiting = [(each, then) for each, then in waiting if each.is_persistent or each in holding]
            waiting += [(each, dict(counts)) for each in holding if each not in held_before]

        # If its `when` still holds, popsim does an event at once. That is harmless if it changes nothing.
        for event in holding:
            is_conditional = event.time is None and value_of(event.trigger) is None
            is_harmless = event in fired and event.new_counts(counts).items() <= counts.items()
            if is_conditional and not is_harmless and event not in left_to_the_run:
                raise self._locator.error(
                    event.element,
                    "its trigger holds from the start, and popsim cannot wait for it to be false first",
                )


def _holds_at_start(trigger: ast.expr, counts: Mapping[str, int]) -> bool:
    return bool(Expression(written(trigger))({"time": 0.0} | dict(counts)))


def _may_coincide(one: _Event, other: _Event) -> bool:
    if one.time is not None and other.time is not None:
        return math.isclose(one.time, other.time)
    return _may_turn_together(one.trigger, other.trigger)


def _may_turn_together(one: ast.expr, other: ast.expr) -> bool:
    """Whether two triggers may turn true at one moment.

    Only two cases are ruled out: one trigger is about the time alone and the other is not about the time, or
    they are disjoint ranges of the same count.
    """
    names, other_names = set(syntax.names_in(one)), set(syntax.names_in(other))
    if {TIME} in (names, other_names):
        return TIME in names & other_names
    if len(names | other_names) > 1:
        return True
    both = Expression(written(ast.BoolOp(ast.And(), [one, other])))
    # The count's range is cut at the numbers in the triggers, and each piece is tested.
    bounds = {math.floor(value) for value in _numbers_in(both.tree)}
    edges = sorted({0, _limits.POPULATION, *bounds, *(each + 1 for each in bounds)})
    ranges = [Interval(each, each) for each in edges]
    ranges += [Interval(low + 1, high - 1) for low, high in itertools.pairwise(edges) if high > low + 1]
    return any(truth_in(both, dict.fromkeys(both.names, each), 0).high > 0 for each in ranges)


def _numbers_in(tree: ast.AST) -> list[float]:
    constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [value for value in constants if isinstance(value, int | float)]
