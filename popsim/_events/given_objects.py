"""Keeps one run from reaching unseen into the next through a plugin that was given as an object.

A run works on the user's own object, so an event's `options` change that object. A later run of the same
scenario must still begin with the options that the user gave. What the object's own hooks have changed cannot
be told from what the user wants, so that only gets a warning.
"""

import weakref
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from popsim._reflection.copying import put, twins_of
from popsim._reflection.fingerprint import ABSENT, Fingerprints, attributes

_MOST_ITEMS_COMPARED = 64  # of a container


class _Overwritten(NamedTuple):
    original: Any  # the attribute's value before the first event that changed it
    latest: Any  # the value that the latest event gave it
    run: int  # the id of the run whose event that was


# By the id of a plugin object, for as long as that exists. Plugins need not be hashable.
_OVERWRITTEN: dict[int, tuple[weakref.ref[object], dict[str, _Overwritten]]] = {}


def note_overwriting(plugin: object, values: Mapping[str, Any], run: object) -> None:
    """Say that an event is about to give these attributes to an object of the user's."""
    key = id(plugin)
    if key not in _OVERWRITTEN:
        with suppress(TypeError):  # its class has `__slots__` that rule out weak references
            _OVERWRITTEN[key] = weakref.ref(plugin, lambda _: _OVERWRITTEN.pop(key, None)), {}
    if key in _OVERWRITTEN:
        _, overwritten = _OVERWRITTEN[key]
        for name, value in values.items():
            original = (
                overwritten[name].original if name in overwritten else attributes(plugin).get(name, ABSENT)
            )
            overwritten[name] = _Overwritten(original, value, id(run))


def as_before_any_event(plugin: object) -> object:
    """A copy without what events have done to the object.

    It is the object itself if that has none of it left.
    """
    _, overwritten = _OVERWRITTEN.get(id(plugin), (None, {}))
    if not overwritten:
        return plugin
    fingerprint = Fingerprints({}).of
    held = attributes(plugin)
    originals = {
        name: original
        for name, (original, latest, _) in overwritten.items()
        if fingerprint(held.get(name, ABSENT)) == fingerprint(latest) != fingerprint(original)
    }
    if not originals:
        return plugin
    twin = twins_of([plugin])[id(plugin)]
    put(twin, originals.items())
    return twin


def is_from_another_run(plugin: object, name: str, run: object) -> bool:
    """Whether this attribute has the very value that an event of another run gave it."""
    _, overwritten = _OVERWRITTEN.get(id(plugin), (None, {}))
    found = overwritten.get(name)
    return found is not None and found.run != id(run) and attributes(plugin).get(name, ABSENT) is found.latest


# By id, the objects that a model's hooks may change, each with its fingerprint as that model began.
_USED: dict[int, tuple[weakref.ref[object], Hashable]] = {}


def _fingerprint_of(plugin: object) -> Hashable:
    return Fingerprints({id(plugin): 0}, most_items=_MOST_ITEMS_COMPARED).of(attributes(plugin))


def note_use(plugin: object) -> None:
    """Say that a model begins with this object, and has hooks that may change it."""
    key = id(plugin)
    with suppress(TypeError):  # its class rules out weak references
        _USED[key] = weakref.ref(plugin, lambda _: _USED.pop(key, None)), _fingerprint_of(plugin)


def has_changed_since_its_use(plugin: object) -> bool:
    return id(plugin) in _USED and _USED[id(plugin)][1] != _fingerprint_of(plugin)
