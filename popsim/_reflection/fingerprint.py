"""Comparable pictures of users' values, to find out whether one has changed."""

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

PLAIN = frozenset({int, float, complex, str, bytes, bool, type(None), range})
_LIBRARIES = {"builtins", "numpy", "pandas", "scipy", "mesa", "typing", "abc", "pathlib"}
_DEPTH = 50
_PLAIN_SPEED = 160  # how many numbers or strings take as long as one object


class Absent(enum.Enum):
    """Stands for the value of an attribute that an object does not have."""

    ABSENT = 0


ABSENT = Absent.ABSENT


@functools.lru_cache(maxsize=1024)
def _slots(kind: type) -> list[types.MemberDescriptorType]:
    members = (each for owner in kind.__mro__ for each in vars(owner).values())
    return [each for each in members if isinstance(each, types.MemberDescriptorType)]


def attributes(thing: object) -> dict[str, Any]:
    """An object's own attributes, without Python's. No code of its class is called."""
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

    `named` gives, by id, objects that stand for themselves whatever they hold. Unless `thorough`, objects of
    libraries are passed over, as these keep harmless caches. A container with more than `most_items` counts
    by its identity and length alone; one of plain values may be _PLAIN_SPEED times as long. With `lengths`, a
    dict counts only up to the length that it had when that mapping first came by it.
    """

    def __init__(
        self,
        named: Mapping[int, Hashable] | None = None,
        thorough: bool = True,
        most_items: float = math.inf,
        lengths: dict[int, int] | None = None,
    ) -> None:
        self._lengths = lengths
        self._named, self._thorough, self._most_items = named or {}, thorough, most_items
        self._seen: dict[int, tuple[int, object]] = {}
        # What was passed that is code, or that `copy.deepcopy` does not copy as it should.
        self.met: list[object] = []

    def of(self, thing: object) -> Hashable:
        self._seen.clear()
        return self._of(thing, 0)

    def _all(self, parts: Iterable[object], depth: int) -> Hashable:
        return tuple([self._of(part, depth + 1) for part in parts])

    def _of(self, thing: Any, depth: int) -> Hashable:
        kind: Any = type(thing)
        if kind in PLAIN or kind is Absent:
            return (kind, thing) if thing == thing else "nan"
        if id(thing) in self._named:
            return "named", self._named[id(thing)]
        if depth > _DEPTH or isinstance(thing, logging.Logger):
            return None
        if isinstance(thing, type | types.ModuleType) or kind is object:
            self.met.append(thing)
            return thing
        if isinstance(thing, list | tuple | dict | set | frozenset | deque) and self._lengths is None:
            if len(thing) <= self._most_items * _PLAIN_SPEED:
                with suppress(ValueError):  # it takes plain values only
                    return marshal.dumps(thing, 2)  # type: ignore[arg-type]
            if len(thing) > self._most_items:
                return id(thing), len(thing)
        if not isinstance(thing, tuple | frozenset):
            if id(thing) in self._seen:
                return "again", self._seen[id(thing)][0]
            self._seen[id(thing)] = len(self._seen), thing
        return kind, self._contents(thing, depth)

    def _first_entries(self, memo: dict[object, object], count: int, depth: int) -> Hashable:
        keys, values = list(islice(memo, count)), list(islice(memo.values(), count))
        if set(map(type, values)) <= {*PLAIN, tuple}:  # and so no further memos
            with suppress(ValueError):
                return marshal.dumps((keys, values), 2)
        return self._all(keys, depth), self._all(values, depth)

    def _contents(self, thing: Any, depth: int) -> Hashable:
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
            case np.ndarray() if thing.size > self._most_items * _PLAIN_SPEED:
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
                held = [*(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values(), *cells(thing)]
                # What these hold is not the plugin's, and is for `surroundings` to look into.
                is_simple = (type(each) in PLAIN or id(each) in self._named for each in held)
                marks = (
                    self._of(each, depth) if simple else id(each)
                    for each, simple in zip(held, is_simple, strict=True)
                )
                return thing.__code__, tuple(marks)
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

    def _of_object(self, thing: object, depth: int) -> Hashable:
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
    """SciPy's distributions hold NumPy's global generator, which anyone may draw from."""

    def reducer_override(self, thing: object) -> Any:
        return (tuple, ()) if isinstance(thing, np.random.RandomState) else NotImplemented


def _pickled(thing: object) -> Hashable:
    file = io.BytesIO()
    try:
        _WithoutGenerators(file).dump(thing)
    except Exception:  # an open file, say, which copies share
        return id(thing)
    return hashlib.blake2b(file.getvalue()).digest()
