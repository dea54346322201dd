"""Writes a network as SBML level 3, version 2, with amounts in molecules and laws that are propensities."""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import libsbml

from popsim._expressions import syntax
from popsim._formats.sbml.mass_action import ElementaryReaction
from popsim._formats.translation import NAMES_ARE_OURS

_SIGNS: Mapping[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "^",
    ast.USub: "-",
    ast.UAdd: "+",
    ast.And: "&&",
    ast.Or: "||",
    ast.Not: "!",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
# A scenario's functions in libsbml's infix syntax, with gaps for their arguments.
_FUNCTIONS = {name: f"{name}({{0}})" for name in ("ln", "log10", "exp", "sqrt", "ceil", "floor", "abs")} | {
    "log2": "log(2, {0})",
    "min": "min({0}, {1})",
    "max": "max({0}, {1})",
    "mod": "({0} - {1} * floor({0} / {1}))",
}
# Words that cannot be identifiers, in upper or lower case: libsbml's parser or popsim gives them a meaning.
_RESERVED = {
    "time",
    "pi",
    "true",
    "false",
    "inf",
    "infinity",
    "nan",
    "notanumber",
    "exponentiale",
    "avogadro",
    "rest",
}


class SbmlEvent(NamedTuple):
    """An event to be written: when its trigger turns true, some species get new counts."""

    trigger: ast.expr
    counts: Mapping[str, ast.expr]  # by species: its new count, as a formula in the counts before the event


class SbmlWriter:
    """Builds an SBML model, piece by piece.

    Formulas are a scenario's syntax trees. They may name species, columns that were added before, and `time`.
    """

    def __init__(self, title: str, counts: Mapping[str, int]) -> None:
        self._document = libsbml.SBMLDocument(3, 2)
        model = self._document.createModel()
        self._model = model
        self._taken_ids: set[str] = set()
        self._ids = {name: self._new_id(name) for name in counts}
        model.setName(title)
        model.setAnnotation(f'<annotation><names xmlns="{NAMES_ARE_OURS}"/></annotation>')
        _set(model, SubstanceUnits="item", ExtentUnits="item", TimeUnits="second", VolumeUnits="litre")
        volume = self._new_id("volume")
        _set(model.createCompartment(), Id=volume, Size=1, SpatialDimensions=3, Constant=True)
        for name, count in counts.items():
            species = model.createSpecies()
            _set(species, Id=self._ids[name], Name=name, Compartment=volume, InitialAmount=float(count))
            _set(species, HasOnlySubstanceUnits=True, BoundaryCondition=False, Constant=False)

    def _new_id(self, name: str) -> str:
        """A valid SBML identifier that resembles the name, and is not in use yet."""
        identifier = re.sub(r"[^A-Za-z0-9_]", "_", name)
        if not re.match(r"[A-Za-z_]", identifier):
            identifier = f"_{identifier}"
        while identifier in self._taken_ids or identifier.lower() in _RESERVED:
            identifier += "_"
        self._taken_ids.add(identifier)
        return identifier

    def add_reaction(self, elementary: ElementaryReaction) -> None:
        """Add a reaction, and a parameter for its rate constant."""
        number = self._model.getNumReactions() + 1
        reaction = self._model.createReaction()
        _set(reaction, Id=self._new_id(f"reaction{number}"), Reversible=False)
        rate = self._new_id(f"k{number}")
        _set(self._model.createParameter(), Id=rate, Value=elementary.rate, Constant=True)
        for create, side in (
            (reaction.createReactant, elementary.left),
            (reaction.createProduct, elementary.right),
        ):
            for name, copies in side.items():
                _set(create(), Species=self._ids[name], Stoichiometry=float(copies), Constant=True)
        factors = [rate, *(self._ids[name] for name in elementary.left.elements())]
        if 2 in elementary.left.values():  # two like reactants fire at k * A * (A - 1)
            factors[-1] = f"({factors[-1]} - 1)"
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(" * ".join(factors)))

    def add_column(self, name: str, formula: ast.expr) -> None:
        """Add a column, as a parameter with an assignment rule."""
        math = self._math(formula)
        self._ids[name] = self._new_id(name)
        _set(self._model.createParameter(), Id=self._ids[name], Name=name, Constant=False)
        _set(self._model.createAssignmentRule(), Variable=self._ids[name], Math=math)

    def add_event(self, change: SbmlEvent) -> None:
        trigger = self._math(change.trigger)
        event = self._model.createEvent()
        _set(event, Id=self._new_id(f"event{self._model.getNumEvents()}"), UseValuesFromTriggerTime=False)
        _set(event.createTrigger(), Math=trigger, InitialValue=False, Persistent=False)
        for name, count in change.counts.items():
            _set(event.createEventAssignment(), Variable=self._ids[name], Math=self._math(count))

    def text(self) -> str:
        return str(libsbml.writeSBMLToString(self._document))

    def _math(self, formula: ast.expr) -> Any:
        return libsbml.parseL3Formula(self._infix(formula))

    def _infix(self, node: ast.expr) -> str:
        """A formula as text for libsbml's parser."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return repr(float(value))
            case ast.Name(id=name) if name in self._ids:
                return self._ids[name]
            case ast.Name(id="time"):
                return "time"
            case ast.Name(id=syntax.HUNDREDTH):
                return "0.01"
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _SIGNS:
                return f"({_SIGNS[type(op)]}{self._infix(operand)})"
            case ast.BinOp(left=left, op=ast.FloorDiv(), right=right):
                return f"floor({self._infix(left)} / {self._infix(right)})"
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _SIGNS:
                return f"({self._infix(left)} {_SIGNS[type(op)]} {self._infix(right)})"
            case ast.BoolOp(op=op, values=parts):
                separator = f" {_SIGNS[type(op)]} "
                return f"({separator.join(map(self._infix, parts))})"
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides: Sequence[str] = list(map(self._infix, (left, *rest)))
                tests = (
                    f"{a} {_SIGNS[type(op)]} {b}" for a, op, b in zip(sides, ops, sides[1:], strict=False)
                )
                return f"({' && '.join(tests)})"
            case ast.Call(func=ast.Name(id=name), args=arguments) if name.lower() in _FUNCTIONS:
                return _FUNCTIONS[name.lower()].format(*map(self._infix, arguments))
        raise ValueError(f"SBML has nothing for {ast.unparse(node)}")


def _set(element: Any, **values: Any) -> None:
    """Call the element's setters, as `setId` for `Id`. libsbml reports a failure only by a status."""
    for name, value in values.items():
        status = getattr(element, f"set{name}")(value)
        assert status == libsbml.LIBSBML_OPERATION_SUCCESS, f"libsbml refuses {name} = {value!r}"
