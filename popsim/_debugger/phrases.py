"""Reads what a user types: numbers, field values, and descriptions of states."""

import operator
import re
from collections.abc import Callable
from typing import Any

from popsim._blueprint.blueprint import Blueprint
from popsim._errors import fold, unknown
from popsim._expressions.arithmetic import integer
from popsim._expressions.literals import literal
from popsim._states.views import State

_SIGNS = {"==": operator.eq, "!=": operator.ne, "<=": operator.le, ">=": operator.ge}
_SIGNS |= {"=": operator.eq, "<": operator.lt, ">": operator.gt}
_TERM = re.compile(r"(\w+)\s*(==|!=|<=|>=|=|<|>)\s*(\w*\(.*?\)|[^\s,]+)(?:\s*,|\s+and\b)?\s*")

Term = tuple[str, Callable[[Any, Any], Any], Any]


def count_in(text: str, n: int, default: int) -> int:
    count = integer(text, n) if text else default
    if count < 0:
        raise ValueError(f"expected a count that is not negative, not {text}")
    return count


def field_named(blueprint: Blueprint, text: str) -> str:
    names = blueprint.space.names
    name = next(
        (each for each in (*names, *blueprint.space.slots) if text == each or fold(text) == fold(each)), None
    )
    if name is None:
        raise ValueError(unknown("field", text, names))
    return name


def _value(blueprint: Blueprint, field: str, text: str, must_exist: bool) -> Any:
    slot, values = blueprint.space.slot(field), list(dict.fromkeys(blueprint.space.values(field)))
    for spelling in (str, fold):
        for value in values:
            if spelling(text) in (spelling(value), spelling(getattr(value, "name", value))):
                return value
    value = literal(text, {name: kind for name, (_, kind) in _classes(blueprint).items()})
    if must_exist and not (type(value) in set(map(type, values)) and (slot.field.open or value in values)):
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
    found = call and _classes(blueprint).get(call[1])
    return found[0] if found else None


def is_about_fields(blueprint: Blueprint, text: str) -> bool:
    """Whether this describes a state, and is not a condition on the columns."""
    term = _TERM.match(text)
    if term is None:
        return bool(_field_of_call(blueprint, text)) or not re.search("[<>=≤≥≠]", text)
    return term[1] not in blueprint.columns.names and fold(term[1]) in map(fold, blueprint.space.slots)


def terms(blueprint: Blueprint, text: str) -> list[Term]:
    """From a state's name, or from comparisons such as `level<3 color=X`."""
    if whole := _field_of_call(blueprint, text):
        return [(whole, operator.eq, _value(blueprint, whole, text, must_exist=True))]
    if not _TERM.match(text):
        return [
            (field, operator.eq, value) for field, value in blueprint.plugins.setup.fields_of(text).items()
        ]
    if leftover := _TERM.sub("", text).strip():
        raise ValueError(f"cannot read {leftover!r}; expected FIELD=VALUE")
    found = []
    for name, sign, value in _TERM.findall(text):
        field = field_named(blueprint, name)
        found.append((field, _SIGNS[sign], _value(blueprint, field, value, sign in ("=", "==", "!="))))
    return found


def test_of(blueprint: Blueprint, text: str) -> Callable[[State], bool]:
    wanted = terms(blueprint, text)
    return lambda state: all(compare(getattr(state, field), value) for field, compare, value in wanted)


def changes_in(blueprint: Blueprint, text: str) -> dict[str, Any]:
    wanted = terms(blueprint, text)
    if any(compare is not operator.eq for _, compare, _ in wanted):
        raise ValueError("expected FIELD=VALUE")
    return {field: value for field, _, value in wanted}
