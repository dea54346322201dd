"""Fingerprints of users' values, to find out whether one has changed.

A *fingerprint* is a hashable summary of all that a value holds.
"""

import enum
import functools
import hashlib
import io
import logging
import marshal
import math
import pickle
import random
import types
from collections import deque
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from popsim._config.data_files import DataFile
from popsim._states.views import State

# The types whose values cannot change, and hold no other objects.
PLAIN = frozenset({int, float, complex, str, bytes, bool, type(None), range})
_LIBRARIES = {"builtins", "numpy", "pandas", "scipy", "mesa", "typing", "abc", "pathlib"}
_MAX_NESTING_DEPTH = 50  # what is nested more deeply does not count
_PLAIN_VALUES_PER_OBJECT = 160  # how many numbers or strings take as long as one object


class Absent(enum.Enum):
    """Stands for the value of an attribute that an object does not have."""

    ABSENT = 0


ABSENT = Absent.ABSENT


@functools.lru_cache(maxsize=1024)
def _slots(kind: type) -> list[types.MemberDescriptorType]:
    """The descriptors of the `__slots__` of a class and of its bases."""
    members = (each for owner in kind.__mro__ for each in vars(owner).values())
    return [each for each in members if isinstance(each, types.MemberDescriptorType)]


def attributes(thing: object) -> dict[str, Any]:
    """An object's own attributes, without Python's such as `__doc__`. No code of its class is called."""
    try:
        found = dict(object.__getattribute__(thing, "__dict__"))
    except AttributeError:
        found = {}
    for slot in _slots(type(thing)):  # type: ignore[arg-type]
        with suppress(AttributeError):
            found[slot.__name__] = slot.__get__(thing)
    return {name: value for name, value in found.items() if name[:2] != "__"}


def is_library(thing: object) -> bool:
    """Whether this function or class belongs to popsim or to a well-known library."""
    module = str(getattr(thing, "__module__", None))
    return module.partition(".")[0] in _LIBRARIES or module.startswith("popsim.")


class Fingerprints:
    """Makes fingerprints, which are equal for a value and its deep copy, and differ once it has changed.

    `named` has a label, by id, for each object that counts as that label whatever it holds.

    Without `thorough`, the objects of libraries are passed over, as these keep harmless caches.

    A container with more than `most_items` counts by its identity and length alone. One of plain values may
    be `_PLAIN_VALUES_PER_OBJECT` times as long.

    With `lengths`, entries that are added to a dict do not count, so that a cache may grow. The mapping is
    filled with the length that each dict had when it was first seen.
    """

    def __init__(
        self,
        named: Mapping[int, Hashable] | None = None,
        thorough: bool = True,
        most_items: float = math.inf,
        lengths: dict[int, int] | None = None,
    ) -> None:
        self._lengths = lengths
        self._named = named or {}
        self._thorough = thorough
        self._most_items = most_items
        # By id, the objects seen so far in one value, each with a serial number. This ends cycles.
        self._seen: dict[int, tuple[int, object]] = {}
        # The objects found on the way that are code, or that `copy.deepcopy` does not copy as it should.
        self.met: list[object] = []

    def of(self, thing: object) -> Hashable:
        """The fingerprint of a value."""
        self._seen.clear()
        return self._of(thing, depth=0)

    def _all(self, parts: Iterable[object], depth: int) -> Hashable:
        return tuple([self._of(part, depth + 1) for part in parts])

    def _of(self, thing: Any, depth: int) -> Hashable:
        """The fingerprint of a part at this depth. Cases that need no look at its contents come first."""
        kind: Any = type(thing)
        if kind in PLAIN or kind is Absent:
            return (kind, thing) if thing == thing else "nan"  # NaN is not equal to itself
        if id(thing) in self._named:
            return "named", self._named[id(thing)]
        if depth > _MAX_NESTING_DEPTH or isinstance(thing, logging.Logger):
            return None
        if isinstance(thing, type | types.ModuleType) or kind is object:
            self.met.append(thing)
            return thing
        if isinstance(thing, list | tuple | dict | set | frozenset | deque) and self._lengths is None:
            if len(thing) <= self._most_items * _PLAIN_VALUES_PER_OBJECT:
                with suppress(ValueError):  # `marshal` is fast, but takes plain values only
                    return marshal.dumps(thing, 2)  # type: ignore[arg-type]
            if len(thing) > self._most_items:
                return id(thing), len(thing)
        if not isinstance(thing, tuple | frozenset):
            if id(thing) in self._seen:
                return "again", self._seen[id(thing)][0]
            self._seen[id(thing)] = len(self._seen), thing
        return kind, self._contents(thing, depth)

    def _first_entries(self, cache: dict[object, object], count: int, depth: int) -> Hashable:
        """The fingerprint of the first `count` entries of a dict."""
        keys = list(islice(cache, count))
        values = list(islice(cache.values(), count))
        if set(map(type, values)) <= {*PLAIN, tuple}:  # so none of the values is a dict that may grow too
            with suppress(ValueError):
                return marshal.dumps((keys, values), 2)
        return self._all(keys, depth), self._all(values, depth)

    def _contents(self, thing: Any, depth: int) -> Hashable:
        """The fingerprint of what an object holds, by the kind of the object."""
        match thing:
            case str() | int() | float() | enum.Enum():
                return thing if thing == thing else "nan"
            case list() | tuple() | deque():
                return self._all(thing, depth)
            case dict() if self._lengths is not None:
                return self._first_entries(thing, self._lengths.setdefault(id(thing), len(thing)), depth)
            case dict() | types.MappingProxyType():
                return self._all(thing.keys(), depth), self._all(thing.values(), depth)
            case set() | frozenset():
                return frozenset(thing)
            case np.ndarray() if thing.size > self._most_items * _PLAIN_VALUES_PER_OBJECT:
                return id(thing)
            case np.ndarray() if thing.dtype.hasobject:
                return self._of(thing.tolist(), depth + 1)
            case np.ndarray() | np.generic() | bytearray():
                return np.shape(thing), hashlib.blake2b(np.asarray(thing).tobytes()).digest()
            case np.random.Generator():
                return repr(thing.bit_generator.state)
            case np.random.RandomState():
                return self._of(thing.get_state(legacy=False), depth + 1)
            case random.Random() if not isinstance(thing, random.SystemRandom):
                return thing.getstate()
            case DataFile():
                return hash(thing.data)
            case State():
                return thing._code
            case types.FunctionType():
                self.met.append(thing)
                return self._of_function(thing, depth)
            case types.MethodType():
                return self._all([thing.__func__, thing.__self__], depth)
            case types.BuiltinFunctionType():
                self.met.append(thing)
                return thing.__qualname__, self._of(thing.__self__, depth + 1)
            case staticmethod() | classmethod():
                return self._of(thing.__func__, depth + 1)
            case property():
                return self._of(thing.fget, depth + 1)
            case functools.partial():
                return self._all([thing.func, thing.args, thing.keywords], depth)
            case types.GeneratorType(gi_frame=frame):
                self.met.append(thing)
                return frame and (frame.f_lasti, self._all(frame.f_locals.values(), depth))
        return self._of_object(thing, depth)

    def _of_function(self, function: types.FunctionType, depth: int) -> Hashable:
        """The fingerprint of a function's code, its defaults and its closure."""
        held = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values(), *cells(function)]
        parts = []
        for value in held:
            if type(value) in PLAIN or id(value) in self._named:
                parts.append(self._of(value, depth))
            else:  # what such an object holds is not the plugin's, and `surroundings` looks into it
                parts.append(id(value))
        return function.__code__, tuple(parts)

    def _of_object(self, thing: object, depth: int) -> Hashable:
        """The fingerprint of an object of any other class. Those of popsim's own classes all count alike."""
        kind = type(thing)
        if any(owner.__module__.startswith("popsim._") for owner in kind.__mro__):
            return None
        if not is_library(kind):
            self.met.append(kind)
            if own := attributes(thing):
                return self._of(own, depth + 1)
        # What is left is a library's, or is written in C, or holds nothing.
        if isinstance(thing, Iterator):
            return repr(thing)
        if self._most_items < math.inf:
            return id(thing)
        return _pickled(thing) if self._thorough else None


def cells(function: types.FunctionType) -> list[object]:
    """The values of the variables that a function shares with the one around it."""
    values = []
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # not assigned yet
            values.append(ABSENT)
    return values


class _WithoutGenerators(pickle.Pickler):
    """A pickler that leaves out every `RandomState`.

    SciPy's distributions hold NumPy's global one, which anyone may draw from.
    """

    def reducer_override(self, thing: object) -> Any:
        return (tuple, ()) if isinstance(thing, np.random.RandomState) else NotImplemented


def _pickled(thing: object) -> Hashable:
    """A digest of the object's pickle, or its id if it has none."""
    file = io.BytesIO()
    try:
        _WithoutGenerators(file).dump(thing)
    except Exception:  # an open file, say, which copies share
        return id(thing)
    return hashlib.blake2b(file.getvalue()).digest()
