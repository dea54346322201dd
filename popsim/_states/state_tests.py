"""Tests of a single agent's state, written as formulas in its fields, for `outputs` and the debugger."""

import enum
from collections.abc import Callable, Mapping
from typing import Any

from popsim._errors import unknown
from popsim._expressions.expression import Expression
from popsim._states.space import Space
from popsim._states.views import State

StatePredicate = Callable[[State], bool]


def condition_on_fields(space: Space, source: str, constants: Mapping[str, Any] = {}) -> StatePredicate:
    """A test such as `level < 3 and color == 'X'`. `constants` name values that a formula cannot spell."""
    condition = Expression(source, uncounted=space.slots)
    fields = [name for name in condition.names if name not in constants]
    for name in fields:
        if name not in space.slots:
            raise ValueError(f"{unknown('field', name, space.names)}. Put text in quotes, as in color == 'X'")
    known = {name: comparable(value) for name, value in constants.items()}

    def holds(state: State) -> bool:
        return bool(condition(known | {name: comparable(getattr(state, name)) for name in fields}))

    return holds


def comparable(value: Any) -> Any:
    """A field's value as a formula sees it. A member of an enumeration goes by its name."""
    return value.name if isinstance(value, enum.Enum) and not isinstance(value, str | int | float) else value
