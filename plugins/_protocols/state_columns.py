"""The columns of a protocol whose agents have the one field `state`.

A column counts the agents in one state, or those whose state has a certain value in one *part*, which is a
field or a property of a dataclass or named tuple. The columns depend on the states alone, and not on whether
these were listed ahead, which goes by n and the engine.
"""

import dataclasses
import enum
import functools
import inspect
import typing
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from popsim import State

_FEW = 8  # the most values of a part, or states with parts, that get a column each
Test = Callable[[State], bool]  # says whether a column counts an agent


def parts_of(states: Sequence[Any]) -> Sequence[str]:
    """The fields of the states, if all are of one dataclass or named tuple."""
    kind = type(states[0])
    names: Sequence[str]
    if dataclasses.is_dataclass(kind):
        names = [each.name for each in dataclasses.fields(kind)]
    else:
        names = getattr(kind, "_fields", ())
    return names if all(type(state) is kind for state in states) and "state" not in names else ()


def columns_of(states: Sequence[Any], named: Sequence[Any], are_all: bool) -> dict[str, Test]:
    """The columns, by name, for the `states` that are known. `are_all` says that there are no others.

    If there may be others, only the states that the scenario has `named` get a column of their own.
    """
    fields = parts_of(states)
    properties = _properties(type(states[0])) if fields else ()
    by_field = _columns_of_parts(fields, states)
    by_property = _columns_of_parts(properties, states)
    with_own_column = states if are_all else named
    if by_field and len(states) > _FEW:
        with_own_column = []
    are_distinct_as_text = len(set(map(str, with_own_column))) == len(with_own_column)
    spell = str if are_distinct_as_text else repr
    return (
        by_field
        | {spell(state): _state_is(state) for state in with_own_column}
        | {name: test for name, test in by_property.items() if name not in by_field}
    )


def _properties(kind: type) -> list[str]:
    """The names of a class's public properties."""
    members = inspect.getmembers_static(
        kind, lambda each: isinstance(each, property | functools.cached_property)
    )
    return [name for name, _ in members if not name.startswith("_")]


def _columns_of_parts(parts: Sequence[str], states: Sequence[Any]) -> dict[str, Test]:
    """A column such as `is_leader` for each flag, and such as `role_chief` for each of a few names."""
    return {
        part if value is True else f"{part}_{getattr(value, 'name', value)}": _part_is(part, value)
        for part in parts
        if part not in ("time", "interactions")
        for value in _few_values(states, part)
    }


def _few_values(states: Sequence[Any], part: str) -> list[Any]:
    """The values of a part that get a column: True for a flag, or each of a few names."""
    try:
        seen = [getattr(state, part) for state in states]
        values = list(dict.fromkeys([*seen, *_declared(states[0], part)]))
    except Exception:  # a property that does not suit every state, or whose values are lists
        return []
    if all(isinstance(value, bool) for value in values):
        return [True]
    if isinstance(values[0], enum.Enum):
        return list(type(values[0]))
    return values if all(isinstance(value, str) for value in values) and len(values) <= _FEW else []


def _declared(state: object, part: str) -> tuple[Any, ...]:
    """The values of a part that is annotated as, for example, Literal["chief", "member"], if they are few."""
    try:
        hint = typing.get_type_hints(type(state)).get(part)
    except NameError:
        return ()
    names = typing.get_args(hint) if typing.get_origin(hint) is typing.Literal else ()
    return names if len(names) <= _FEW else ()


def _part_is(part: str, value: Any) -> Test:
    return lambda state: getattr(state.state, part, None) == value


def _state_is(value: Hashable) -> Test:
    return lambda state: state.state == value
