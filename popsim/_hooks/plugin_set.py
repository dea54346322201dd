"""The plugin objects that one run works with."""

import types
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from popsim._global_generators import GLOBAL_GENERATORS
from popsim._hooks.hookset import HookSet
from popsim._hooks.setup import Setup, SetupState
from popsim._reflection.copying import Copier, blank_like, put
from popsim._reflection.fingerprint import ABSENT, Fingerprints, attributes
from popsim._reflection.watching import ReadWatch
from popsim._states.views import State

# An attribute of a plugin: the plugin's place in the scenario, with the protocol at 0, and the name.
Attribute = tuple[int, str]


class PluginSet:
    """The objects, their hooks, and the `Setup` through which they find each other."""

    def __init__(self, objects: Sequence[object], hooks: HookSet, setup_state: SetupState) -> None:
        self.objects, self.hooks, self._setup_state = tuple(objects), hooks, setup_state
        self.setup = Setup(setup_state, self.objects, self.is_source)
        self.watch = ReadWatch(self.objects)
        self.touched: set[int] = set()  # the places of those that may no longer be as they were set up
        self.anchors_of_run: tuple[object, ...] = ()  # the run that is using them, its model and the like
        self._named = {
            id(each): place for place, each in enumerate((*self.objects, self.setup, *GLOBAL_GENERATORS))
        }

    @property
    def names(self) -> Sequence[str]:
        return self._setup_state.plugin_names

    @property
    def may_depend_on_n(self) -> bool:
        """By a formula that a plugin has asked for, or in ways that only a user's own plugin knows."""
        are_shipped = all(type(each).__module__.startswith("popsim.plugins.") for each in self.objects)
        return self._setup_state.has_formula_in_n or (self._setup_state.has_told_n and not are_shipped)

    @property
    def anchors(self) -> tuple[object, ...]:
        """What a copy of an attribute refers to, and does not copy (see `Copier`)."""
        return self.setup, *self.objects, *GLOBAL_GENERATORS, *self._setup_state.unique_values

    def blank_twin(self) -> "PluginSet":
        """Objects for another run, which sets their attributes."""
        objects = [blank_like(each) for each in self.objects]
        return PluginSet(objects, self.hooks.bound_to(objects), self._setup_state)

    def is_source(self, state: State) -> bool:
        return any(self.hooks.answers("is_source", state=state))

    def allows(self, state: State) -> bool:
        return all(self.hooks.answers("allows", state=state))

    def is_pure(self, place: int) -> bool:
        return bool(getattr(self.objects[place], "pure", True))

    def fingerprints(self, **options: Any) -> Fingerprints:
        """A plugin's reference to another counts as the same, whatever that one holds."""
        return Fingerprints(self._named, **options)

    def held(self) -> list[dict[str, Any]]:
        """The very objects that each plugin holds now."""
        return [attributes(each) for each in self.objects]

    def copied(self) -> tuple[dict[str, Any], ...]:
        copier = Copier(self.anchors)
        return tuple(copier.values(each) for each in self.held())

    def put(self, values: Mapping[Attribute, Any]) -> None:
        for (place, name), value in values.items():
            put(self.objects[place], [(name, value)])

    @contextmanager
    def holding(self, values: Mapping[Attribute, Any]) -> Iterator[None]:
        """Inside, these attributes have other values."""
        held = self.held()
        self.put(values)
        try:
            yield
        finally:
            self.put({(place, name): held[place].get(name, ABSENT) for place, name in values})


def holds_a_generator(value: object, plugins: PluginSet) -> bool:
    search = plugins.fingerprints(most_items=64)
    search.of(value)
    return any(isinstance(each, types.GeneratorType) for each in search.met)
