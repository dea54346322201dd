"""The plugin objects that one run works with."""

import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from popsim._config.rebinding import rebound
from popsim._global_generators import GLOBAL_GENERATORS
from popsim._hooks.hookset import HookSet
from popsim._hooks.setup import Setup, SetupState
from popsim._reflection.copying import Copier, blank_like, put
from popsim._reflection.fingerprint import ABSENT, Fingerprints, attributes
from popsim._reflection.watching import ReadWatch
from popsim._states.views import State

# An attribute of a plugin: the plugin's index in the scenario, with the protocol at 0, and the name.
Attribute = tuple[int, str]


class PluginSet:
    """The plugin objects, their hooks, and the `Setup` through which they find each other."""

    def __init__(self, objects: Sequence[object], hooks: HookSet, setup_state: SetupState) -> None:
        self.objects = tuple(objects)
        self.hooks = hooks
        self._setup_state = setup_state
        self.setup = Setup(setup_state, self.objects, self.is_source)
        self.watch = ReadWatch(self.objects)
        self.maybe_changed: set[int] = (
            set()
        )  # the indexes of the plugins that may have changed since their set-up
        # Further `anchors`: the run that is using the plugins, its model, and the model's generators.
        self.anchors_of_run: tuple[object, ...] = ()
        # By id, a label for each object that a fingerprint is not to look into.
        opaque = (*self.objects, self.setup, *GLOBAL_GENERATORS)
        self._labels = {id(each): index for index, each in enumerate(opaque)}

    @property
    def names(self) -> Sequence[str]:
        return self._setup_state.plugin_names

    @property
    def may_depend_on_n(self) -> bool:
        """Whether the plugins might behave differently for another n.

        They do if one has asked for a formula in n. A user's own plugin may do so once it has been told n.
        """
        are_shipped = all(map(self.is_shipped, range(len(self.objects))))
        return self._setup_state.has_formula_in_n or (self._setup_state.was_n_read and not are_shipped)

    @property
    def anchors(self) -> tuple[object, ...]:
        """The *anchors*: objects such as the plugins, which a copy refers to and does not copy."""
        return self.setup, *self.objects, *GLOBAL_GENERATORS, *self._setup_state.unique_values

    def blank_twin(self) -> "PluginSet":
        """A set of new objects of the same classes, without attributes, for another run to fill in."""
        objects = [blank_like(each) for each in self.objects]
        return PluginSet(objects, self.hooks.bound_to(objects), self._setup_state)

    def is_source(self, state: State) -> bool:
        return any(self.hooks.answers("is_source", state=state))

    def allows(self, state: State) -> bool:
        return all(self.hooks.answers("allows", state=state))

    def own_version_of(self, function: Callable[..., Any], originals: "PluginSet") -> Callable[..., Any]:
        """A user's function that refers to the `originals`, made to refer to this set's objects."""
        if originals is self:
            return function
        return rebound(function, dict(zip(map(id, originals.objects), self.objects, strict=True)))

    def is_shipped(self, index: int) -> bool:
        """Whether the plugin is one of popsim's own, whose private attributes mean nothing to a user."""
        return type(self.objects[index]).__module__.startswith("popsim.plugins.")

    def is_pure(self, index: int) -> bool:
        """False if the plugin says `pure = False`, so that its hooks may have side effects."""
        return bool(getattr(self.objects[index], "pure", True))

    def fingerprints(self, **options: Any) -> Fingerprints:
        """A maker of fingerprints in which a reference to a plugin counts the same, whatever it holds."""
        return Fingerprints(self._labels, **options)

    def held(self) -> list[dict[str, Any]]:
        """The attributes of each plugin. The values are the very objects, and not copies."""
        return [attributes(each) for each in self.objects]

    def copied(self) -> tuple[dict[str, Any], ...]:
        """The attributes of each plugin, as deep copies."""
        copier = Copier(self.anchors)
        return tuple(copier.values(each) for each in self.held())

    def put(self, values: Mapping[Attribute, Any]) -> None:
        """Set these attributes. The value ABSENT removes one."""
        for (index, name), value in values.items():
            put(self.objects[index], [(name, value)])

    @contextmanager
    def holding(self, values: Mapping[Attribute, Any]) -> Iterator[None]:
        """Inside, these attributes have other values."""
        held = self.held()
        self.put(values)
        try:
            yield
        finally:
            self.put({(index, name): held[index].get(name, ABSENT) for index, name in values})


def holds_a_generator(value: object, plugins: PluginSet) -> bool:
    """Whether the value is or contains a generator object, as made by a function with `yield`."""
    search = plugins.fingerprints(most_items=64)
    search.of(value)
    return any(isinstance(each, types.GeneratorType) for each in search.met)
