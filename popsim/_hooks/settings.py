"""The attributes of plugins that a table was made from."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from popsim._hooks.plugin_set import Attribute, PluginSet
from popsim._reflection.copying import Copier
from popsim._reflection.fingerprint import ABSENT, attributes
from popsim._reflection.watching import EVERYTHING, Reads


class Setting(NamedTuple):
    value: Any  # a copy; ABSENT if the object had no such attribute of its own
    fingerprint: Hashable


def settings_of(wanted: Iterable[Attribute], plugins: PluginSet) -> dict[Attribute, Setting]:
    held, prints, copier = (
        plugins.held(),
        plugins.fingerprints(),
        Copier((*plugins.anchors, *plugins.anchors_of_run)),
    )
    values = {(place, name): held[place].get(name, ABSENT) for place, name in wanted}
    return {key: Setting(copier(value), prints.of(value)) for key, value in values.items()}


def changed(known: Mapping[Attribute, Setting], plugins: PluginSet) -> dict[Attribute, Any]:
    """Those of the known attributes that have another value in these plugins, each with its known value."""
    held, prints, changes = plugins.held(), plugins.fingerprints(), {}
    for (place, name), setting in known.items():
        value = held[place].get(name, ABSENT)
        if value is not setting.value and prints.of(value) != setting.fingerprint:
            changes[place, name] = setting.value
    return changes


class Settings:
    """Notes each attribute of `plugins` that is read inside `with settings:`, and the value that it had."""

    def __init__(self, plugins: PluginSet) -> None:
        self.plugins = plugins
        self.known: dict[Attribute, Setting] = {}
        self.reads: Reads = [set() for _ in plugins.objects]
        self._noted_reads = 0

    def __enter__(self) -> None:
        self.plugins.watch.start(self.reads)

    def __exit__(self, *_: object) -> None:
        self.plugins.watch.stop()
        if sum(map(len, self.reads)) > self._noted_reads:
            self.note_reads()

    def note_reads(self) -> None:
        self._noted_reads = sum(map(len, self.reads))
        read = [
            (place, name)
            for place, (names, held) in enumerate(zip(self.reads, self.plugins.held(), strict=True))
            for name in sorted(names | held.keys() if EVERYTHING in names else names)
        ]
        new = [(place, name) for place, name in read if (place, name) not in self.known and name[:2] != "__"]
        self.known |= settings_of(new, self.plugins)

    def changes_in(self, plugins: PluginSet) -> dict[Attribute, Any]:
        """The attributes that have another value in these plugins, each with the value that was read."""
        return changed(self.known, plugins) | self.added_to(plugins)

    def added_to(self, plugins: PluginSet) -> dict[Attribute, Any]:
        """The new attributes of plugins that were read as a whole."""
        wholes = [place for place, names in enumerate(self.reads) if EVERYTHING in names]
        present = [(place, name) for place in wholes for name in attributes(plugins.objects[place])]
        return {key: ABSENT for key in present if key not in self.known}


class FixedSettings(Settings):
    """For the tests of single states: `popsim_allows`, `popsim_is_source` and the columns.

    Such a test may keep a memo, so what changes while one is called does not count as a change.
    """

    def __init__(self, plugins: PluginSet) -> None:
        super().__init__(plugins)
        self._changed_before: list[set[Attribute]] = []

    def __enter__(self) -> None:
        self._changed_before.append(set(self.changes_in(self.plugins)))
        super().__enter__()

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        if own_changes := self.changes_in(self.plugins).keys() - self._changed_before.pop():
            self.known = {key: each for key, each in self.known.items() if key not in own_changes}
            self.note_reads()
