"""Copies of states, so that a protocol's function may change them in place, at any depth."""

import copy
import enum
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

_IMMUTABLE = frozenset({int, str, float, bool, type(None), frozenset, bytes})
# A class with any of these attributes has its own idea of what a copy is.
_SPECIAL = ("__copy__", "__reduce__", "__reduce_ex__", "__getstate__", "__setstate__", "__new__", "__slots__")


def copied(value: Any) -> Any:
    """A deep copy of a state, which shares what cannot change. It is several times as quick as `deepcopy`."""
    kind = type(value)
    if kind in _IMMUTABLE:
        return value
    if isinstance(value, tuple):
        is_flat = _IMMUTABLE.issuperset(map(type, value))
        return value if is_flat else tuple.__new__(kind, map(copied, value))
    # An object that is equal only to itself is not copied, as the copy would be another state.
    if isinstance(value, enum.Enum) or (kind.__eq__ is object.__eq__):
        return value
    if hasattr(value, "__dict__") and _are_immutable(vars(value).values()):
        return copy.copy(value)
    return copy.deepcopy(value)


def all_copied(values: Sequence[Any]) -> Sequence[Any]:
    """As `copied` for each value, but quicker for numbers, text, and flat tuples and dataclasses."""
    kinds = set(map(type, values))
    if kinds <= _IMMUTABLE:
        return values
    if all(issubclass(kind, tuple) for kind in kinds) and _are_immutable(chain.from_iterable(values)):
        return values
    if not all(map(_is_just_attributes, kinds)):
        return list(map(copied, values))
    attributes: list[dict[str, Any]] = [value.__dict__ for value in values]
    if not _are_immutable(chain.from_iterable(map(dict.values, attributes))):
        return list(map(copied, values))
    copies: list[Any] = list(map(object.__new__, map(type, values)))
    for new, original in zip(copies, attributes, strict=True):
        new.__dict__.update(original)
    return copies


def _are_immutable(values: Iterable[Any]) -> bool:
    return all(kind in _IMMUTABLE or issubclass(kind, enum.Enum) for kind in set(map(type, values)))


def _is_just_attributes(kind: type) -> bool:
    """Whether a class's objects are compared by value, and can be copied by copying their `__dict__`."""
    is_special = any(name in vars(base) for base in kind.__mro__[:-1] for name in _SPECIAL)
    return not is_special and kind.__eq__ is not object.__eq__
