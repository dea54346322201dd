"""The columns of a protocol whose agents have the one field `state`.

They depend on the states alone, and not on whether these were listed ahead, which goes by n and the engine.
"""

import dataclasses
import enum
import functools
import inspect
import typing
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from popsim import State

_FEW = 8
Test = Callable[[State], bool]


def parts_of(states: Sequence[Any]) -> Sequence[str]:
    """The fields of the states, if all are of one dataclass or named tuple."""
    kind = type(states[0])
    is_dataclass = dataclasses.is_dataclass(kind)
    names = [each.name for each in dataclasses.fields(kind)] if is_dataclass else getattr(kind, "_fields", ())
    return names if all(type(state) is kind for state in states) and "state" not in names else ()


def columns_of(states: Sequence[Any], named: Sequence[Any], are_all: bool) -> dict[str, Test]:
    """`states` are those that are known, and with `are_all` there are no others.

    `named` are the scenario's.
    """
    parts = parts_of(states)
    by_part, by_property = _by(parts, states), _by(_properties(type(states[0])) if parts else (), states)
    listed = states if are_all else named
    if by_part and len(states) > _FEW:
        listed = []
    spell = str if len(set(map(str, listed))) == len(listed) else repr
    return (
        by_part
        | {spell(state): _is(state) for state in listed}
        | {name: test for name, test in by_property.items() if name not in by_part}
    )


def _properties(kind: type) -> list[str]:
    members = inspect.getmembers_static(
        kind, lambda each: isinstance(each, property | functools.cached_property)
    )
    return [name for name, _ in members if not name.startswith("_")]


def _by(parts: Sequence[str], states: Sequence[Any]) -> dict[str, Test]:
    return {
        part if value is True else f"{part}_{getattr(value, 'name', value)}": _has(part, value)
        for part in parts
        if part not in ("time", "interactions")
        for value in _few_values(states, part)
    }


def _few_values(states: Sequence[Any], part: str) -> list[Any]:
    """The values of a part that get a column: True for a flag, or each of a few names."""
    try:
        values = list(
            dict.fromkeys([*(getattr(state, part) for state in states), *_declared(states[0], part)])
        )
    except Exception:  # a property that does not suit every state, or whose values are lists
        return []
    if all(isinstance(value, bool) for value in values):
        return [True]
    if isinstance(values[0], enum.Enum):
        return list(type(values[0]))
    return values if all(isinstance(value, str) for value in values) and len(values) <= _FEW else []


def _declared(state: object, part: str) -> tuple[Any, ...]:
    """The names in an annotation such as Literal["chief", "member"]."""
    try:
        hint = typing.get_type_hints(type(state)).get(part)
    except NameError:
        return ()
    names = typing.get_args(hint) if typing.get_origin(hint) is typing.Literal else ()
    return names if len(names) <= _FEW else ()


def _has(part: str, value: Any) -> Test:
    return lambda state: getattr(state.state, part, None) == value


def _is(value: Hashable) -> Test:
    return lambda state: state.state == value
