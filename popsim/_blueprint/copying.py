"""Deep copies of what plugins hold, for going back in a run and for a second run."""

import copy
import types
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from popsim._tables.fingerprint import ABSENT, PLAIN, Fingerprints, attributes, cells

Key = TypeVar("Key")
_SEARCHED_ITEMS = 64


class Copier:
    """Copies several values as one, so that what they share stays shared.

    A reference to one of the `anchors`, such as a plugin or the model, is not followed. It becomes a
    reference to the object in the same place of `new_anchors`.
    """

    def __init__(self, anchors: Sequence[object], new_anchors: Sequence[object] | None = None) -> None:
        pairs = list(zip(anchors, anchors if new_anchors is None else new_anchors, strict=False))
        self._memo: dict[int, Any] = {id(old): new for old, new in pairs}
        self._named = dict.fromkeys(self._memo, 0)
        self._moved = {id(old) for old, new in pairs if old is not new}

    def __call__(self, value: Any) -> Any:
        if type(value) in PLAIN:
            return value
        search = Fingerprints(self._named, most_items=_SEARCHED_ITEMS)
        search.of(value)
        for each in search.met:
            if type(each) is object:  # a marker, which is of use only as the very same object
                self._memo[id(each)] = each
            elif isinstance(each, types.FunctionType) and not self._moved.isdisjoint(map(id, cells(each))):
                self._memo.setdefault(id(each), self._closed_anew(each))
        before = len(self._memo)
        try:
            return copy.deepcopy(value, self._memo)
        except (TypeError, copy.Error):  # an open file, say
            for half_made in list(self._memo)[before:]:
                del self._memo[half_made]
            return value

    def values(self, mapping: Mapping[Key, Any]) -> dict[Key, Any]:
        return {key: self(value) for key, value in mapping.items()}

    def _closed_anew(self, function: types.FunctionType) -> types.FunctionType:
        """`lambda: self.p` must come to mean the new plugin. Python's own copy would keep the function."""
        closure = tuple(
            types.CellType(self._memo[id(value)]) if id(value) in self._moved else cell
            for cell, value in zip(function.__closure__ or (), cells(function), strict=True)
        )
        made = types.FunctionType(
            function.__code__, function.__globals__, function.__name__, function.__defaults__, closure
        )
        made.__kwdefaults__ = function.__kwdefaults__
        vars(made).update(vars(function))
        return made


def blank_like(plugin: object) -> object:
    """Another object of the plugin's class, whose attributes are yet to be set. A module is its own."""
    if isinstance(plugin, types.ModuleType):
        return plugin
    try:
        return object.__new__(type(plugin))
    except TypeError:  # it has a base class that is written in C
        return copy.copy(plugin)


def put(holder: object, values: Iterable[tuple[str, Any]]) -> None:
    """Set attributes, or with ABSENT remove them, also on a frozen dataclass."""
    for name, value in values:
        if value is not ABSENT:
            object.__setattr__(holder, name, value)
        elif name in attributes(holder):
            object.__delattr__(holder, name)


def put_only(holder: object, values: Mapping[str, Any]) -> None:
    """Give an object these attributes and no others."""
    put(holder, (dict.fromkeys(attributes(holder), ABSENT) | dict(values)).items())
