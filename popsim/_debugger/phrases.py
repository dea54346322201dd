"""Reads what a user types: numbers, field values, and descriptions of states.

A state is described by a formula in its fields, as in a scenario's `outputs`. The debugger also takes short
forms, which it turns into such a formula: a state's name, and *terms* such as `level<3 color=X`.
"""

import re
from typing import Any, NamedTuple

from popsim._blueprint.blueprint import Blueprint
from popsim._config.keys import is_reference
from popsim._config.stop import AtFormula, AtTime, read_stop
from popsim._errors import fold, unknown
from popsim._expressions import syntax
from popsim._expressions.arithmetic import integer
from popsim._expressions.literals import literal
from popsim._states.state_tests import StatePredicate, condition_on_fields

# A field, a comparison and a value, and then any comma or `and` that leads to the next term.
_TERM = re.compile(r"(\w+)\s*(==|!=|<=|>=|=|<|>)\s*(\w*\(.*?\)|[^\s,]+)(?:\s*,|\s+and\b)?\s*")


class Term(NamedTuple):
    """A comparison of one field with a value, such as `level<3`."""

    field: str
    sign: str  # the comparison as a formula has it, such as `==`
    value: Any


def count_in(text: str, n: int, default: int) -> int:
    """The count that a number or a formula in n stands for. Without text, it is the default."""
    count = integer(text, n) if text else default
    if count < 0:
        raise ValueError(f"expected a count that is not negative, not {text}")
    return count


def field_named(blueprint: Blueprint, text: str) -> str:
    """The field that the user means, whatever the case."""
    space = blueprint.space
    for name in (*space.names, *space.slots):
        if text == name or fold(text) == fold(name):
            return name
    raise ValueError(unknown("field", text, space.names))


def _value(blueprint: Blueprint, field: str, text: str, must_exist: bool) -> Any:
    """The value of a field that the text stands for. With `must_exist`, the field must be able to have it."""
    slot = blueprint.space.slot(field)
    values = list(dict.fromkeys(blueprint.space.values(field)))
    for spelling in (str, fold):  # an exact match comes before one in another case
        for value in values:
            if spelling(text) in (spelling(value), spelling(getattr(value, "name", value))):
                return value
    value = literal(text, {name: kind for name, (_, kind) in _classes(blueprint).items()})
    if must_exist:
        has_known_type = type(value) in set(map(type, values))
        if not (has_known_type and (slot.field.open or value in values)):
            raise ValueError(unknown(field, text, values))
    return value


def _classes(blueprint: Blueprint) -> dict[str, tuple[str, type]]:
    """By name, the classes of the fields' values, each with a field that holds it."""
    space = blueprint.space
    return {
        kind.__name__: (field, kind) for field in space.slots for kind in set(map(type, space.values(field)))
    }


def _field_of_call(blueprint: Blueprint, text: str) -> str | None:
    """The field that a value such as `Runner(wins=2)` belongs to."""
    call = re.fullmatch(r"(\w+)\(.*\)", text)
    if call is None:
        return None
    field, _ = _classes(blueprint).get(call[1], (None, None))
    return field


def is_about_fields(blueprint: Blueprint, text: str) -> bool:
    """Whether this describes an agent's state, and is not a stop for the whole population."""
    if _field_of_call(blueprint, text):
        return True
    if not syntax.is_condition(text):
        is_formula_column = text in blueprint.columns.formulas.names
        is_word_for_a_stop = text.isalpha() and not isinstance(read_stop(text, 0), AtFormula | AtTime)
        return not (is_formula_column or is_word_for_a_stop or is_reference(text))
    # The first name in a condition decides. If it is both a column and a field, it means the column.
    term = _TERM.match(text)
    names = [term[1]] if term else syntax.names_in(syntax.parse(text))[:1]
    fields = set(map(fold, blueprint.space.slots))
    return any(name not in blueprint.columns.names and fold(name) in fields for name in names)


def _terms(blueprint: Blueprint, text: str) -> list[Term] | None:
    """The comparisons that a short form stands for. None if the text is no short form."""
    if field := _field_of_call(blueprint, text):
        return [Term(field, "==", _value(blueprint, field, text, must_exist=True))]
    if not syntax.is_condition(text):
        return [Term(name, "==", value) for name, value in blueprint.plugins.setup.fields_of(text).items()]
    if _TERM.sub("", text).strip():
        return None
    terms = []
    for name, written_sign, written_value in _TERM.findall(text):
        field = field_named(blueprint, name)
        sign = "==" if written_sign == "=" else written_sign
        if written_value in blueprint.space.slots and sign != "==":  # it compares two fields
            return None
        value = _value(blueprint, field, written_value, must_exist=sign in ("==", "!="))
        terms.append(Term(field, sign, value))
    return terms


def test_of(blueprint: Blueprint, text: str) -> StatePredicate:
    """The test that a formula in the fields stands for, or a short form of one."""
    terms = _terms(blueprint, text)
    if terms is None:
        return condition_on_fields(blueprint.space, text)
    constants = {f"value {index}": term.value for index, term in enumerate(terms)}
    comparisons = [
        f"`{term.field}` {term.sign} `{name}`" for term, name in zip(terms, constants, strict=True)
    ]
    return condition_on_fields(blueprint.space, " and ".join(comparisons), constants)


def changes_in(blueprint: Blueprint, text: str) -> dict[str, Any]:
    """The new values of fields, from a state's name or from terms such as `level=3 color=X`."""
    terms = _terms(blueprint, text)
    if terms is None or any(term.sign != "==" for term in terms):
        raise ValueError(f"cannot read {text!r}; expected FIELD=VALUE")
    return {term.field: term.value for term in terms}
