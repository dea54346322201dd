"""Notes which attributes of plugins some code has read, and finds out later whether they have changed.

A *setting* is such an attribute together with the value that was read. A table holds only for its settings.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from popsim._hooks.plugin_set import Attribute, PluginSet
from popsim._reflection.copying import Copier
from popsim._reflection.fingerprint import ABSENT, attributes
from popsim._reflection.watching import EVERYTHING, Reads


class Setting(NamedTuple):
    """The value that an attribute had when it was read."""

    value: Any  # a copy; ABSENT if the object had no such attribute of its own
    fingerprint: Hashable


def settings_of(wanted: Iterable[Attribute], plugins: PluginSet) -> dict[Attribute, Setting]:
    """The present values of these attributes, copied."""
    held = plugins.held()
    fingerprints = plugins.fingerprints()
    copier = Copier((*plugins.anchors, *plugins.anchors_of_run))
    values = {(index, name): held[index].get(name, ABSENT) for index, name in wanted}
    return {key: Setting(copier(value), fingerprints.of(value)) for key, value in values.items()}


def changed(known: Mapping[Attribute, Setting], plugins: PluginSet) -> dict[Attribute, Any]:
    """Those of the known attributes that have another value in these plugins, each with its known value."""
    held = plugins.held()
    fingerprints = plugins.fingerprints()
    changes = {}
    for (index, name), setting in known.items():
        value = held[index].get(name, ABSENT)
        if value is not setting.value and fingerprints.of(value) != setting.fingerprint:
            changes[index, name] = setting.value
    return changes


class Settings:
    """Notes each attribute of `plugins` that is read inside `with settings:`, and the value that it had."""

    def __init__(self, plugins: PluginSet) -> None:
        self.plugins = plugins
        self.known: dict[Attribute, Setting] = {}
        self.reads: Reads = [set() for _ in plugins.objects]
        self._noted_reads = 0  # how many names `reads` had when `known` was last brought up to date

    def __enter__(self) -> None:
        self.plugins.watch.start(self.reads)

    def __exit__(self, *_: object) -> None:
        self.plugins.watch.stop()
        if sum(map(len, self.reads)) > self._noted_reads:
            self.note_reads()

    def note_reads(self) -> None:
        """Add the attributes that are new in `reads` to `known`, with their present values."""
        self._noted_reads = sum(map(len, self.reads))
        new = []
        for index, (names, held) in enumerate(zip(self.reads, self.plugins.held(), strict=True)):
            read = names | held.keys() if EVERYTHING in names else names
            for name in sorted(read):
                if (index, name) not in self.known and not name.startswith("__"):
                    new.append((index, name))
        self.known |= settings_of(new, self.plugins)

    def changes_in(self, plugins: PluginSet) -> dict[Attribute, Any]:
        """The attributes that have another value in these plugins, each with the value that was read."""
        return changed(self.known, plugins) | self.added_to(plugins)

    def added_to(self, plugins: PluginSet) -> dict[Attribute, Any]:
        """The new attributes of plugins that were read as a whole, as by `vars`. Each maps to ABSENT."""
        read_as_a_whole = [index for index, names in enumerate(self.reads) if EVERYTHING in names]
        present = [(index, name) for index in read_as_a_whole for name in attributes(plugins.objects[index])]
        return {key: ABSENT for key in present if key not in self.known}


class FixedSettings(Settings):
    """The attributes that must not change in a run, as the states or the columns depend on them.

    It watches the tests of single states: `popsim_allows`, `popsim_is_source` and the columns. Such a test
    may keep a cache, so what changes while one is called does not count as a change.
    """

    def __init__(self, plugins: PluginSet) -> None:
        super().__init__(plugins)
        # For each `with` that is open, the attributes that had changed already when it began.
        self._changed_before: list[set[Attribute]] = []

    def __enter__(self) -> None:
        self._changed_before.append(set(self.changes_in(self.plugins)))
        super().__enter__()

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        own_changes = self.changes_in(self.plugins).keys() - self._changed_before.pop()
        if own_changes:
            self.known = {key: each for key, each in self.known.items() if key not in own_changes}
            self.note_reads()
