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


class Place(NamedTuple):
    holder: int  # the id of the namespace
    description: str


def surroundings(prints: Fingerprints, names: Iterable[str] = (), far: bool = False) -> dict[Place, Hashable]:
    """A fingerprint for each place that the code which `prints` has met so far can reach.

    `names` are attributes to look for in classes, besides those that the code mentions. With `far`, it also
    follows the code into the user's other modules.
    """
    found: dict[Place, Hashable] = {}
    mentioned, visited = set(names), set[int]()
    owners: list[type | types.ModuleType] = []

    def note(holder: object, description: str, value: object) -> None:
        if (place := Place(id(holder), description)) not in found:
            found[place] = prints.of(value)

    while prints.met:
        while prints.met:
            thing = prints.met.pop()
            if id(thing) in visited:
                continue
            visited.add(id(thing))
            if isinstance(thing, types.FunctionType) and not is_library(thing):
                mentioned.update(_names(thing.__code__).mentioned)
                for holder, description, value in _around(thing, far):
                    note(holder, description, value)
            elif isinstance(thing, type):
                owners += [owner for owner in thing.__mro__ if not is_library(owner)]
            elif isinstance(thing, types.ModuleType) and far and not is_installed(thing.__name__):
                owners.append(thing)
        for owner in owners:
            members = vars(owner)
            for name in (*mentioned, "__call__", "__getitem__", "__getattr__"):
                note(owner, f"{owner.__name__}.{name}", members.get(name, ABSENT))
    return found


def _around(function: types.FunctionType, far: bool) -> Iterator[tuple[object, str, object]]:
    scope, code = function.__globals__, function.__code__
    for name in _names(code).globals:
        value = scope.get(name, ABSENT)
        module = getattr(value, "__module__", None) if callable(value) else function.__module__
        # Other people's code is not followed, as libraries keep harmless caches.
        if module == function.__module__ or (far and not is_installed(str(module))):
            yield scope, f"the global {name}", value
    for name, cell, value in zip(code.co_freevars, function.__closure__ or (), cells(function), strict=True):
        yield cell, f"the outer variable {name}", value
    own = function.__defaults__, function.__kwdefaults__, vars(function)
    yield function, f"the defaults or attributes of {function.__name__}", own


class _Names(NamedTuple):
    globals: frozenset[str]
    mentioned: frozenset[str]  # attributes too


@functools.lru_cache(maxsize=1024)
def _names(code: types.CodeType) -> _Names:
    inner = [_names(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    loaded = frozenset(each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    return _Names(
        loaded.union(*(each.globals for each in inner)),
        frozenset(code.co_names).union(*(each.mentioned for each in inner)),
    )
