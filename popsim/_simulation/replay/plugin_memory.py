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

# An attribute that a hook has set on an agent, by its index, or with None on the model.
Tag = tuple[int | None, str]

_GLANCED_ITEMS = 64


class Remembered(NamedTuple):
    plugins: Mapping[int, Mapping[str, Any]]  # by place. A plugin that is left out is as it was set up.
    tags: Mapping[Tag, Any]  # a tag that is left out is as it was before
    before_tags: Mapping[Tag, Any]  # what stood in each one's place before a hook first set it; mostly ABSENT

    def copied(self, copier: Copier) -> "Remembered":
        plugins = {place: copier.values(values) for place, values in self.plugins.items()}
        return Remembered(plugins, copier.values(self.tags), copier.values(self.before_tags))


def twin_plugins(blueprint: Blueprint) -> PluginSet:
    """Plugin objects for a further run, as the blueprint's own were after their set-up."""
    twins = blueprint.plugins.blank_twin()
    copier = Copier(blueprint.plugins.anchors, twins.anchors)
    for twin, original, fresh in zip(twins.objects, blueprint.plugins.objects, blueprint.fresh, strict=True):
        if twin is not original:
            put_only(twin, copier.values(fresh))
    return twins


class PluginMemory:
    def __init__(self, blueprint: Blueprint, plugins: PluginSet, model: Host | None) -> None:
        self._blueprint, self._plugins, self._model = blueprint, plugins, model
        self._before_tags: dict[Tag, Any] = {}
        self.tags_set_by_user: set[Tag] = set()
        self._glance: dict[Attribute, Hashable] = {}

    def held(self) -> Remembered:
        """The very objects that are remembered now."""
        plugins = {place: attributes(self._plugins.objects[place]) for place in self._plugins.touched}
        return Remembered(plugins, self.values_of(self._before_tags), dict(self._before_tags))

    def put_back(self, remembered: Remembered) -> None:
        """The objects are taken as they are."""
        plugins = self._plugins
        if unchanged := plugins.touched - remembered.plugins.keys():
            copier = Copier(self._blueprint.plugins.anchors, plugins.anchors)
            for place in unchanged:
                put_only(plugins.objects[place], copier.values(self._blueprint.fresh[place]))
        for place, values in remembered.plugins.items():
            put_only(plugins.objects[place], values)
        plugins.touched.update(remembered.plugins)
        self._before_tags |= remembered.before_tags
        self.put_tags(self._before_tags | dict(remembered.tags))

    def values_of(self, tags: Iterable[Tag]) -> dict[Tag, Any]:
        return {(agent, name): getattr(self._holder(agent), name, ABSENT) for agent, name in tags}

    def put_tags(self, values: Mapping[Tag, Any]) -> None:
        for (agent, name), value in values.items():
            put(self._holder(agent), [(name, value)])

    def note_setting(self, tag: Tag, by_hook: bool) -> None:
        """The attribute is about to be set. Once a hook does so, it belongs to the run."""
        if by_hook and tag not in self._before_tags:
            self._before_tags |= self.values_of([tag])
        elif not by_hook and tag in self._before_tags:
            self.tags_set_by_user.add(tag)

    def _holder(self, agent: int | None) -> object:
        assert self._model is not None, "a tag is made through the model"
        return self._model if agent is None else self._model._view(agent)

    @contextmanager
    def on_copies(self, places: Iterable[int], copier: Copier) -> Iterator[None]:
        """What these plugins do to their attributes inside is forgotten afterwards."""
        held = self.held()
        lent = Remembered({place: held.plugins[place] for place in places}, held.tags, {}).copied(copier)
        self.put_back(Remembered({**held.plugins, **lent.plugins}, lent.tags, {}))
        try:
            yield
        finally:
            self.put_back(held)

    def refuse_python_generators(self, purpose: str) -> None:
        """The object that a function with `yield` returns cannot be copied, or be taken back."""
        for place in self._plugins.touched:
            for name, value in attributes(self._plugins.objects[place]).items():
                if holds_a_generator(value, self._plugins):
                    raise PluginError(
                        f"{purpose}: {describe_attribute(self._plugins, (place, name))} holds a generator "
                        "object, which cannot be copied. Keep a list and a position in it instead"
                    )

    def take_a_glance(self) -> None:
        self._glance = self._glanced()

    def changed_since_the_glance(self) -> set[Attribute]:
        """This is asked at each call of the model, so it does not look into large containers."""
        now = self._glanced()
        if now == self._glance:
            return set()
        return {key for key in now.keys() | self._glance.keys() if now.get(key) != self._glance.get(key)}

    def _glanced(self) -> dict[Attribute, Hashable]:
        prints = self._plugins.fingerprints(most_items=_GLANCED_ITEMS)
        return {
            (place, name): (repr(value) if type(value) in PLAIN else prints.of(value),)
            for place, held in enumerate(self._plugins.held())
            for name, value in held.items()
        }
