"""What a hook can reach outside of plugins' attributes: globals, closures, and attributes of classes.

Python gives no way to watch these being read, so this lists all that the code could read. A change in one
is therefore only a reason to look closer.
"""

import dis
import functools
import types
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

from popsim._config.modules import is_installed
from popsim._reflection.fingerprint import ABSENT, Fingerprints, cells, is_library


class Variable(NamedTuple):
    """A global, a variable of a closure, or an attribute of a class, a module or a function."""

    holder: int  # the id of the namespace
    description: str  # such as "the global RATE"


def surroundings(
    fingerprints: Fingerprints, names: Iterable[str] = (), other_modules: bool = False
) -> dict[Variable, Hashable]:
    """A fingerprint of each variable that the code in `fingerprints.met` can reach.

    `names` are attributes to look for in classes, besides those that the code mentions. With `other_modules`,
    the search follows the code into the user's other modules.
    """
    found: dict[Variable, Hashable] = {}
    mentioned = set(names)
    visited: set[int] = set()
    owners: list[type | types.ModuleType] = []  # the classes and modules in which names are looked up

    def note(holder: object, description: str, value: object) -> None:
        variable = Variable(id(holder), description)
        if variable not in found:
            found[variable] = fingerprints.of(value)

    # Taking a fingerprint adds the code in that value to `met`, so the search goes on until none is new.
    while fingerprints.met:
        while fingerprints.met:
            thing = fingerprints.met.pop()
            if id(thing) in visited:
                continue
            visited.add(id(thing))
            if isinstance(thing, types.FunctionType) and not is_library(thing):
                mentioned.update(_names(thing.__code__).mentioned)
                for holder, description, value in _variables_of(thing, other_modules):
                    note(holder, description, value)
            elif isinstance(thing, type):
                owners += [owner for owner in thing.__mro__ if not is_library(owner)]
            elif isinstance(thing, types.ModuleType) and other_modules and not is_installed(thing.__name__):
                owners.append(thing)
        for owner in owners:
            members = vars(owner)
            for name in (*mentioned, "__call__", "__getitem__", "__getattr__"):
                note(owner, f"{owner.__name__}.{name}", members.get(name, ABSENT))
    return found


def _variables_of(function: types.FunctionType, other_modules: bool) -> Iterator[tuple[object, str, object]]:
    """The globals, closure and defaults of a function, each as its namespace, description and value."""
    scope = function.__globals__
    code = function.__code__
    for name in _names(code).globals:
        value = scope.get(name, ABSENT)
        module = getattr(value, "__module__", None) if callable(value) else function.__module__
        # Other people's code is not followed, as libraries keep harmless caches.
        if module == function.__module__ or (other_modules and not is_installed(str(module))):
            yield scope, f"the global {name}", value
    for name, cell, value in zip(code.co_freevars, function.__closure__ or (), cells(function), strict=True):
        yield cell, f"the outer variable {name}", value
    own = function.__defaults__, function.__kwdefaults__, vars(function)
    yield function, f"the defaults or attributes of {function.__name__}", own


class _Names(NamedTuple):
    """The names in a function's code, and in that of the functions inside it."""

    globals: frozenset[str]
    mentioned: frozenset[str]  # the globals, and the names of attributes


@functools.lru_cache(maxsize=1024)
def _names(code: types.CodeType) -> _Names:
    inner = [_names(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    loaded = frozenset(each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    return _Names(
        loaded.union(*(each.globals for each in inner)),
        frozenset(code.co_names).union(*(each.mentioned for each in inner)),
    )
