"""Python values as JSON and arrays, for checkpoints. Reading imports nothing and calls no user's code."""

import dataclasses
import enum
import random
import sys
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from popsim._inspection.shadow import Shadow
from popsim._reflection.fingerprint import ABSENT, attributes
from popsim._schedulers.node_names import NodeNames
from popsim._schedulers.roster import Roster
from popsim._simulation.replay.generators import spawned_by
from popsim._simulation.simulation import Simulation
from popsim._states.views import State

# The types that can be stored, by the names under which they are. `_FACTORIES` are those of a defaultdict.
_LISTS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_MAPPINGS: dict[str, Any] = {"dict": dict, "Counter": Counter}
_FACTORIES = {kind.__name__: kind for kind in (int, float, list, set, dict)}
_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
# A checkpoint names a class by its module, and some of popsim's own have moved. These are the modules as they
# are stored, each with where its classes are now. A class that moves again needs a line here.
_STORED_MODULES = {
    "popsim._hooks": "popsim._hooks.markers",
    "popsim.plugins._equations": "popsim.plugins._protocols.equations",
    "popsim.plugins._graph_files": "popsim.plugins._graphs.graph_files",
    "popsim.plugins._names": "popsim.plugins._protocols.spelling",
    "popsim.plugins._reaction_list": "popsim.plugins._protocols.reaction_list",
}

Json = dict[str, Any]
Arrays = dict[str, np.ndarray]


class Unstorable(Exception):
    """A value that only pickle could store. The message names its kind."""


class Codec:
    """Turns values into JSON and back. A stored value is a scalar, or a list that begins with its kind.

    NumPy's arrays go into `arrays`, and the JSON has their names.
    """

    def __init__(self, simulation: Simulation, arrays: dict[str, np.ndarray]) -> None:
        run = simulation.run
        self._simulation = simulation
        self.arrays = arrays
        self._seen: dict[int, Any] = {}  # the mutable values so far, by `_identity`
        # The objects that every run has of its own. A reference to one is stored as its index in this list.
        self._shared = [run.model, run.plugins.setup, *run.plugins.objects, ABSENT]
        if run.model:
            self._shared += [run.model.random, run.model.rng]

    def leave_out(self, value: object) -> None:
        """Note a value that is not stored, so that any other reference to it counts as unstorable."""
        identity = _identity(value)
        if identity is not None:
            self._seen[identity] = value

    def encode_copy(self, value: Any) -> Any:
        """As `encode`, for a value that is only read, so that it may share parts with other values."""
        seen = self._seen
        self._seen = {}
        try:
            return self.encode(value)
        finally:
            self._seen = seen

    def encode(self, value: Any) -> Any:
        """The stored form of a value. Raises `Unstorable` if it has none."""
        kind = type(value)
        if kind in (bool, int, float, str, type(None)):
            return value
        if kind not in _LISTS.values():
            for index, each in enumerate(self._shared):
                if value is each:
                    return ["shared", index]
        identity = _identity(value)
        if identity is not None:
            if identity in self._seen:  # two references to one mutable object would be read as two objects
                raise Unstorable(f"shared {kind.__name__}")
            self._seen[identity] = value
        if kind in _LISTS.values():
            return [kind.__name__, *map(self.encode, value)]
        if kind in _MAPPINGS.values():
            return [kind.__name__, *(self.encode(each) for item in value.items() for each in item)]
        if kind is defaultdict and value.default_factory in _FACTORIES.values():
            return ["defaultdict", value.default_factory.__name__, self.encode(dict(value))]
        if kind is deque:
            return ["deque", self.encode(list(value)), value.maxlen]
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            name = f"value_{len(self.arrays)}"
            self.arrays[name] = np.asarray(value)
            return ["array" if kind is np.ndarray else "scalar", name]
        if kind is NodeNames:
            return ["Nodes"]
        if kind is random.Random:
            return ["Random", self.encode(value.getstate())]
        if (
            kind is np.random.Generator
            and type(value.bit_generator).__name__ in _GENERATORS
            and not spawned_by(value)
        ):
            return ["Generator", self.encode(value.bit_generator.state)]
        # States are stored as codes, which is done only if all codes are fixed ahead of the run.
        if self._simulation.blueprint.space.open_slot is None:
            if isinstance(value, State):
                return ["State", value._code]
            if kind is Shadow:
                return [
                    "Shadow",
                    self.encode(value._engine.states),
                    value.interactions,
                    self.encode_copy(roster_parts(value._engine.roster)),
                ]
        return self._encode_object(value)

    def _encode_object(self, value: Any) -> list[Any]:
        """The stored form of a dataclass, a named tuple or a member of an enumeration."""
        kind = type(value)
        if _class_named(kind.__module__, kind.__qualname__) is not kind:
            raise Unstorable(kind.__name__)
        parts: object
        if isinstance(value, enum.Enum):
            parts = value.name
        elif isinstance(value, tuple):
            parts = tuple(value)
        else:
            parts = attributes(value)
        return ["object", kind.__module__, kind.__qualname__, self.encode(parts)]

    def decode(self, stored: Any) -> Any:
        """The value that `encode` has stored in this form."""
        if not isinstance(stored, list):
            return stored
        kind = stored[0]
        parts = [self.decode(each) for each in stored[1:]]
        if kind in _LISTS:
            return _LISTS[kind](parts)
        if kind in _MAPPINGS:
            return _MAPPINGS[kind](dict(zip(parts[::2], parts[1::2], strict=True)))
        return self._decode_special(kind, parts)

    def _decode_special(self, kind: Any, parts: Sequence[Any]) -> Any:
        """A value of any kind but a plain container, from its decoded parts."""
        made: Any
        match kind, *parts:
            case "defaultdict", factory, items:
                return defaultdict(_FACTORIES[factory], items)
            case "deque", items, most:
                return deque(items, most)
            case "array", name:
                return self.arrays[name]
            case "scalar", name:
                return self.arrays[name][()]
            case "Random", state:
                made = random.Random()
                made.setstate(state)
                return made
            case "Generator", state if state["bit_generator"] in _GENERATORS:
                made = getattr(np.random, state["bit_generator"])()
                made.state = state
                return np.random.Generator(made)
            case "State", code:
                return self._simulation.blueprint.space.state(code)
            case ["Nodes"]:
                return self._simulation.run.nodes
            case "Shadow", states, position, *rosters:  # versions up to 3 have no roster
                roster = roster_from(rosters[0]) if rosters else Roster.of(len(states))
                return Shadow(self._simulation, states, position, roster)
            case "shared", index:
                return self._shared[index]
            case "object", module, name, content:
                if found := _class_named(module, name):
                    return _rebuilt(found, content)
        raise Unstorable(f"{kind} {parts[:2]}")


def roster_parts(roster: Roster) -> tuple[Any, ...]:
    """A roster, which says which agents are in the population, as a tuple that can be stored."""
    return roster.n, roster.numbers, roster.issued, roster.changes, roster.since


def roster_from(parts: Sequence[Any]) -> Roster:
    n, numbers, issued, changes, since = parts
    return Roster(n=n, numbers=numbers, issued=issued, changes=changes, since=since)


def _identity(value: object) -> int | None:
    """The id of a mutable value, or for a view of an array that of its base. None for an immutable value."""
    if isinstance(value, np.ndarray):
        return id(value if value.base is None else value.base)
    is_mutable_dataclass = (
        dataclasses.is_dataclass(value) and not cast(Any, value).__dataclass_params__.frozen
    )
    can_change = isinstance(value, list | set | dict | deque | random.Random | np.random.Generator)
    return id(value) if can_change or is_mutable_dataclass else None


def _class_named(module: str, name: str) -> Any:
    """The dataclass, named tuple or enumeration of this name, if its module is loaded already."""
    found: Any = sys.modules.get(_STORED_MODULES.get(module, module))
    for part in name.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    if not isinstance(found, type):
        return None
    is_named_tuple = issubclass(found, tuple) and hasattr(found, "_fields")
    if is_named_tuple or dataclasses.is_dataclass(found) or issubclass(found, enum.Enum):
        return found
    return None


def _rebuilt(kind: Any, content: Any) -> Any:
    """An object of this class with the stored content, made without calling the class's own code."""
    if issubclass(kind, enum.Enum):
        return kind[content]
    if issubclass(kind, tuple):
        return tuple.__new__(kind, content)
    made = object.__new__(kind)
    for name, value in content.items():
        object.__setattr__(made, name, value)
    return made
