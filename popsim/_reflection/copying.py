"""Deep copies of what plugins hold, for going back in a run and for a second run."""

import copy
import types
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from popsim._config.modules import is_installed
from popsim._reflection.fingerprint import ABSENT, PLAIN, Fingerprints, attributes, cells

Key = TypeVar("Key")
_SEARCHED_ITEMS = 64  # larger containers are not searched for objects that need special care
# A built-in function that belongs to one of these is not a method of any data, and needs no copy.
_NOT_DATA = (types.ModuleType, type, types.NoneType)


class Copier:
    """Makes deep copies. What several values share is shared among their copies too.

    An *anchor* is an object that is not copied, such as a plugin or the model. A reference to one of the
    `anchors` stays as it is, or becomes a reference to the object with the same index in `new_anchors`.
    """

    def __init__(
        self,
        anchors: Sequence[object],
        new_anchors: Sequence[object] | None = None,
        memo: dict[int, Any] | None = None,
    ) -> None:
        """`memo` is that of a `copy.deepcopy` which this copy is a part of."""
        pairs = list(zip(anchors, anchors if new_anchors is None else new_anchors, strict=False))
        self._memo = {} if memo is None else memo
        self._memo.update({id(old): new for old, new in pairs})
        self._anchor_labels = {id(old): 0 for old, _ in pairs}  # these keep a search out of the anchors
        self._replaced_anchors = {id(old) for old, new in pairs if old is not new}
        self._failed: set[int] = set()  # the ids of values that `copy.deepcopy` has failed on

    def __call__(self, value: Any) -> Any:
        """A deep copy of the value."""
        if type(value) in PLAIN:
            return value
        self._copy_special_parts(value)
        if is_view(value) and id(value) not in self._memo:
            self._memo[id(value)] = view_into(self(value.base), *layout_in_base(value))
        if not self._try_to_copy(value):
            self._share_what_cannot_be_copied(value)
        return copy.deepcopy(value, self._memo)

    def _copy_special_parts(self, value: object) -> None:
        """Put into the memo those parts of the value that `copy.deepcopy` would get wrong."""
        search = Fingerprints(self._anchor_labels, most_items=_SEARCHED_ITEMS)
        search.of(value)
        for part in search.met:
            if type(part) is object:  # a sentinel, which is of use only as the very same object
                self._memo[id(part)] = part
            elif isinstance(part, types.FunctionType):
                if not self._replaced_anchors.isdisjoint(map(id, cells(part))):
                    self._memo.setdefault(id(part), self._with_new_closure(part))
            elif isinstance(part, types.BuiltinMethodType) and not isinstance(part.__self__, _NOT_DATA):
                # A method such as `self.log.append` must come to belong to the copy of the list.
                self._memo[id(part)] = getattr(self(part.__self__), part.__name__)

    def _try_to_copy(self, value: object) -> bool:
        """Whether the value can be copied. If so, the memo has the copy."""
        before = len(self._memo)
        try:
            copy.deepcopy(value, self._memo)
        except (TypeError, copy.Error):
            for half_made in list(self._memo)[before:]:
                del self._memo[half_made]
            return False
        return True

    def _share_what_cannot_be_copied(self, value: object) -> None:
        """Have the copy share the parts of a value that cannot be copied, such as an open file.

        A container or an object of the user's that holds such a part is copied all the same.
        """
        self._failed.add(id(value))
        parts: Iterable[object] = ()
        if isinstance(value, dict | list | tuple | set | deque):
            parts = value.values() if isinstance(value, dict) else value
        elif isinstance(value, types.SimpleNamespace) or not is_installed(type(value).__module__):
            parts = attributes(value).values()
        for part in parts:
            if id(part) not in self._failed and not self._try_to_copy(part):
                self._share_what_cannot_be_copied(part)
        if not self._try_to_copy(value):
            self._memo[id(value)] = value

    def values(self, mapping: Mapping[Key, Any]) -> dict[Key, Any]:
        """The mapping with a copy of each value."""
        return {key: self(value) for key, value in mapping.items()}

    def _with_new_closure(self, function: types.FunctionType) -> types.FunctionType:
        """A copy of a function whose closure refers to the new anchors.

        `lambda: self.p` must come to mean the new plugin, and Python's own copy would keep the old function.
        """
        closure = tuple(
            types.CellType(self._memo[id(value)]) if id(value) in self._replaced_anchors else cell
            for cell, value in zip(function.__closure__ or (), cells(function), strict=True)
        )
        made = types.FunctionType(
            function.__code__, function.__globals__, function.__name__, function.__defaults__, closure
        )
        made.__kwdefaults__ = function.__kwdefaults__
        vars(made).update(vars(function))
        return made


def is_view(value: object) -> bool:
    """Whether this array is a part of another, which a plain copy would no longer be."""
    base = getattr(value, "base", None) if type(value) is np.ndarray else None
    return type(base) is np.ndarray and base.flags.c_contiguous and not base.dtype.hasobject


def layout_in_base(view: Any) -> tuple[Any, ...]:
    """Where a view lies in its base array: its shape, type, offset and strides, for `view_into`."""
    return view.shape, view.dtype, view.ctypes.data - view.base.ctypes.data, view.strides


def view_into(base: np.ndarray, shape: Any, dtype: np.dtype, offset: int, strides: Any) -> np.ndarray:
    """The view that lies in this array as `layout_in_base` has described."""
    return np.ndarray(shape, dtype, base, offset, strides)


def blank_like(plugin: object) -> object:
    """Another object of the plugin's class, whose attributes are yet to be set.

    A module is returned as it is.
    """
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


def twins_of(plugins: Sequence[object]) -> dict[int, object]:
    """A *twin* of each plugin, by the id of the original. Twins are copies that refer to each other."""
    twins = [blank_like(each) for each in plugins]
    copier = Copier(plugins, twins)
    for plugin, twin in zip(plugins, twins, strict=True):
        if twin is not plugin:
            put_only(twin, copier.values(attributes(plugin)))
    return {id(plugin): twin for plugin, twin in zip(plugins, twins, strict=True)}
