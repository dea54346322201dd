"""A comparable picture of everything that a plugin could keep state in."""

import functools
import hashlib
import logging
import random
import types
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np

_PLAIN = (int, float, complex, str, bytes, bool, type(None), range)
_DEPTH = 10


def names_in(code: types.CodeType) -> Iterator[str]:
    """The global and attribute names that a function's code mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from names_in(constant)


def attributes(thing: object) -> dict[str, Any]:
    found = dict(getattr(thing, "__dict__", {}))
    for owner in type(thing).__mro__:
        for name, member in vars(owner).items():
            if isinstance(member, types.MemberDescriptorType) and hasattr(thing, name):
                found.setdefault(name, getattr(thing, name))
    return found


def _is_library(module: object) -> bool:
    return str(module).split(".")[0] in {"builtins", "numpy", "pandas", "scipy", "mesa", "typing", "abc"} or (
        str(module).startswith("popsim._")
    )


def _surroundings(function: types.FunctionType) -> list[Any]:
    scope = function.__globals__
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # not assigned yet
            cells.append(None)
    used = [scope[name] for name in names_in(function.__code__) if name in scope]
    # Code from other modules is not followed: libraries keep harmless caches.
    own = [each for each in used if not callable(each) or _module_of(each) == function.__module__]
    return [cells, own, function.__defaults__, function.__kwdefaults__, vars(function)]


def _module_of(thing: object) -> object:
    return getattr(thing, "__module__", None)


def fingerprint(thing: Any, _seen: set[int] | None = None, _depth: int = 0) -> Hashable:
    """Equal before and after some code ran if it changed nothing reachable from `thing`."""
    if isinstance(thing, _PLAIN):
        return thing if thing == thing else "nan"
    seen = set() if _seen is None else _seen

    def of(parts: Any) -> Hashable:
        return tuple(fingerprint(part, seen, _depth + 1) for part in parts)

    if _depth > _DEPTH or isinstance(thing, types.ModuleType | logging.Logger):
        return None
    if isinstance(thing, list | tuple | deque):
        return of(thing)
    if isinstance(thing, Mapping):
        return of(thing.keys()), of(thing.values())
    if isinstance(thing, set | frozenset):
        return frozenset(thing)
    if isinstance(thing, np.ndarray | np.generic | bytearray):
        return hashlib.blake2b(np.ascontiguousarray(thing).tobytes()).digest()
    if isinstance(thing, np.random.Generator):
        return repr(thing.bit_generator.state)
    if isinstance(thing, np.random.RandomState):
        return of(thing.get_state())
    if isinstance(thing, random.Random) and not isinstance(thing, random.SystemRandom):
        return thing.getstate()
    if id(thing) in seen:
        return None
    seen.add(id(thing))
    if isinstance(thing, types.GeneratorType):
        frame = thing.gi_frame
        return frame and (frame.f_lasti, of(frame.f_locals.values()))
    if isinstance(thing, types.MethodType):
        return of([thing.__func__, thing.__self__])
    if isinstance(thing, staticmethod | classmethod):
        return of([thing.__func__])
    if isinstance(thing, functools.partial):
        return of([thing.func, thing.args, thing.keywords])
    if isinstance(thing, Iterator):
        return repr(thing)
    if _is_library(_module_of(thing)) or _is_library(_module_of(type(thing))) and not callable(thing):
        return None
    if isinstance(thing, types.FunctionType):
        return of(_surroundings(thing))
    if isinstance(thing, type):
        members = [each for owner in thing.__mro__[:-1] for each in vars(owner).items()]
        return of(value for name, value in members if not name.startswith("__") or name == "__call__")
    return of([attributes(thing), type(thing)])


def settings(plugin: object, hook: Callable[..., Any]) -> list[str]:
    """The plugin's attributes that a hook mentions, itself or through the plugin's methods."""
    mentioned: set[str] = set()
    waiting: list[Any] = [hook]
    while waiting:
        member = waiting.pop()
        code = getattr(getattr(member, "fget", member), "__code__", None)
        fresh = set(names_in(code)) - mentioned if code else set()
        mentioned |= fresh
        waiting += [getattr(type(plugin), name) for name in fresh if hasattr(type(plugin), name)]
    return sorted(mentioned & attributes(plugin).keys())
