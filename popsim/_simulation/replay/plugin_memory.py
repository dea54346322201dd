"""What plugins remember during a run: their attributes, and those that they give the model or its agents."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from popsim._blueprint.blueprint import Blueprint
from popsim._errors import PluginError
from popsim._hooks.plugin_set import Attribute, PluginSet, holds_a_generator
from popsim._hooks.table_cache import describe_attribute
from popsim._reflection.copying import Copier, put, put_only
from popsim._reflection.fingerprint import ABSENT, PLAIN, attributes
from popsim._simulation.host import Host

# A *tag* is an attribute that a hook has set on an `Agent` or on the model, as in `agent.seen = True`. It is
# named by the agent's number, or None for the model, and by the attribute's name.
Tag = tuple[int | None, str]

_MOST_ITEMS_COMPARED = 64  # the search for the user's changes does not look into larger containers


class Remembered(NamedTuple):
    """The attributes of the plugins, and the tags, at one moment of a run."""

    # The attributes by the plugin's index. A plugin that is left out is as it was right after its set-up.
    plugins: Mapping[int, Mapping[str, Any]]
    # The value of each tag. A tag that is left out has its original value.
    tags: Mapping[Tag, Any]
    # The value of each tag before a hook first set it, which is mostly ABSENT.
    original_tags: Mapping[Tag, Any]

    def copied(self, copier: Copier) -> "Remembered":
        plugins = {index: copier.values(values) for index, values in self.plugins.items()}
        return Remembered(plugins, copier.values(self.tags), copier.values(self.original_tags))


def twin_plugins(blueprint: Blueprint) -> PluginSet:
    """*Twins* of the blueprint's plugins: new objects for another run, as they were after their set-up."""
    twins = blueprint.plugins.blank_twin()
    copier = Copier(blueprint.plugins.anchors, twins.anchors)
    for twin, original, fresh in zip(
        twins.objects, blueprint.plugins.objects, blueprint.attributes_after_setup, strict=True
    ):
        if twin is not original:
            put_only(twin, copier.values(fresh))
    return twins


class PluginMemory:
    """Saves and restores the attributes of a run's plugins and its tags, and finds the user's changes."""

    def __init__(self, blueprint: Blueprint, plugins: PluginSet, model: Host | None) -> None:
        self._blueprint = blueprint
        self._plugins = plugins
        self._model = model
        self._original_tags: dict[Tag, Any] = {}
        self.tags_set_by_user: set[Tag] = set()  # since the run last had control
        self._noted_fingerprints: dict[Attribute, Hashable] = {}

    def held(self) -> Remembered:
        """What the plugins and the tags hold now. These are the very objects, and not copies."""
        plugins = {index: attributes(self._plugins.objects[index]) for index in self._plugins.maybe_changed}
        return Remembered(plugins, self.values_of(self._original_tags), dict(self._original_tags))

    def put_back(self, remembered: Remembered) -> None:
        """Give the plugins and the tags these very objects, without copying them."""
        plugins = self._plugins
        if to_reset := plugins.maybe_changed - remembered.plugins.keys():
            copier = Copier(self._blueprint.plugins.anchors, plugins.anchors)
            for index in to_reset:
                put_only(plugins.objects[index], copier.values(self._blueprint.attributes_after_setup[index]))
        for index, values in remembered.plugins.items():
            put_only(plugins.objects[index], values)
        plugins.maybe_changed.update(remembered.plugins)
        self._original_tags |= remembered.original_tags
        self.put_tags(self._original_tags | dict(remembered.tags))

    def values_of(self, tags: Iterable[Tag]) -> dict[Tag, Any]:
        """The present value of each of these tags, or ABSENT."""
        return {(agent, name): getattr(self._holder(agent), name, ABSENT) for agent, name in tags}

    def put_tags(self, values: Mapping[Tag, Any]) -> None:
        for (agent, name), value in values.items():
            put(self._holder(agent), [(name, value)])

    def note_assignment(self, tag: Tag, by_hook: bool) -> None:
        """Note that an attribute of the model or an agent is about to be set.

        Once a hook has set it, it is a tag, and goes back and forth with the run.
        """
        if by_hook and tag not in self._original_tags:
            self._original_tags |= self.values_of([tag])
        elif not by_hook and tag in self._original_tags:
            self.tags_set_by_user.add(tag)

    def _holder(self, agent: int | None) -> object:
        """The `Agent` with this number, or the model for None."""
        assert self._model is not None, "a tag is made through the model"
        return self._model if agent is None else self._model._view(agent)

    @contextmanager
    def on_copies(self, plugin_indexes: Iterable[int], copier: Copier) -> Iterator[None]:
        """Inside, these plugins and all tags hold copies, so that any change to them is forgotten."""
        held = self.held()
        copies = Remembered({index: held.plugins[index] for index in plugin_indexes}, held.tags, {}).copied(
            copier
        )
        self.put_back(Remembered({**held.plugins, **copies.plugins}, copies.tags, {}))
        try:
            yield
        finally:
            self.put_back(held)

    def refuse_python_generators(self, purpose: str) -> None:
        """Raise an error if a plugin holds a generator object, as made by a function with `yield`.

        Such an object cannot be copied or taken back. `purpose` begins the message.
        """
        for index in self._plugins.maybe_changed:
            for name, value in attributes(self._plugins.objects[index]).items():
                if holds_a_generator(value, self._plugins):
                    raise PluginError(
                        f"{purpose}: {describe_attribute(self._plugins, (index, name))} holds a generator "
                        "object, which cannot be copied. Keep a list and a position in it instead"
                    )

    def note_fingerprints(self) -> None:
        """Note how the plugins' attributes are now, for `changed_attributes` to compare with."""
        self._noted_fingerprints = self._fingerprints()

    def changed_attributes(self) -> set[Attribute]:
        """The plugins' attributes that have changed since `note_fingerprints`.

        This is asked at each call of the model, so it does not look into large containers.
        """
        before = self._noted_fingerprints
        now = self._fingerprints()
        if now == before:
            return set()
        return {key for key in now.keys() | before.keys() if now.get(key) != before.get(key)}

    def _fingerprints(self) -> dict[Attribute, Hashable]:
        fingerprints = self._plugins.fingerprints(most_items=_MOST_ITEMS_COMPARED)
        # Each is wrapped in a tuple, so that a fingerprint of None differs from a missing attribute.
        return {
            (index, name): (repr(value) if type(value) in PLAIN else fingerprints.of(value),)
            for index, held in enumerate(self._plugins.held())
            for name, value in held.items()
        }
