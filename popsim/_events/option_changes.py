"""Works out how an event's `options` change the attributes of plugins.

New plugin objects are set up with the new values, and compared with ones that have the old. So a value is
checked as the plugin checks it, and whatever the plugin works out from it changes too.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from popsim._config.code import CodeLoader
from popsim._config.document import Document, KeyPath
from popsim._config.plugin_entries import PluginEntry, converted_option, options_of, spelled_option
from popsim._config.values import known_keys
from popsim._errors import ScenarioError, fold, unknown
from popsim._hooks.plugin_set import Attribute, PluginSet
from popsim._hooks.settings import Settings
from popsim._hooks.table_cache import describe_attribute
from popsim._reflection.copying import Copier, put, twins_of
from popsim._reflection.fingerprint import ABSENT, attributes


class OptionChange(NamedTuple):
    """One entry of an event's `options`, such as `leaks.rate: 0.1`."""

    path: KeyPath  # where the scenario has the event's `options`
    key: str  # the plugin and the option, as written
    plugin_index: int
    argument: str  # the parameter of the plugin's class, or the attribute of a plugin given as an object
    value: Any
    saved: Any  # the value as a saved scenario has it


def changes_of(
    document: Document,
    path: KeyPath,
    written: Mapping[str, Any],
    entries: Sequence[PluginEntry],
    n: int,
    loader: CodeLoader,
) -> list[OptionChange]:
    """The entries of an event's `options`, each matched to a plugin and converted to its option's type."""
    changes = []
    for key, value in written.items():
        with document.at(*path, key):
            owner, _, option = key.rpartition(".")
            index = _index_of(owner.removeprefix("plugins."), entries)
            plugin = entries[index].plugin
            if entries[index].arguments is None:  # the plugin was given as an object
                (option,) = known_keys({option: value}, attributes(plugin), "attribute")
            else:
                option = spelled_option(type(plugin), option)
            argument, converted, saved = converted_option(type(plugin), option, value, n, loader)
            changes.append(OptionChange(path, key, index, argument, converted, saved))
    return changes


def _index_of(name: str, entries: Sequence[PluginEntry]) -> int:
    """The index of the one plugin that has this name, class name or position in the scenario."""
    if not name:
        raise ValueError("expected a plugin and its option, such as leaks.rate or protocol.limit")
    indexes = [
        index
        for index, entry in enumerate(entries)
        if fold(name) in map(fold, (entry.name, type(entry.plugin).__name__, entry.path[-1]))
    ]
    if len(indexes) > 1:
        raise ValueError(
            f"{name!r} is listed twice; name it by position, as plugins.{entries[indexes[-1]].path[-1]}"
        )
    if not indexes:
        raise ValueError(unknown("plugin", name, [entry.name for entry in entries]))
    return indexes[0]


class OptionVariants:
    """The plugins as they are after a set-up with some of their options changed."""

    def __init__(
        self,
        document: Document,
        entries: Sequence[PluginEntry],
        originals: PluginSet,
        set_up: Callable[[list[PluginEntry]], PluginSet],
        fixed: Settings,
    ) -> None:
        """In `entries`, a plugin that was given as an object is as it was before its set-up.

        `set_up` takes new plugin objects through the scenario's set-up. `fixed` has the attributes that no
        event may change.
        """
        self._document = document
        self._entries = entries
        self._set_up = set_up
        self._fixed = fixed
        self._variants: dict[tuple[tuple[KeyPath, str], ...], PluginSet] = {}  # by the changes that they have
        # Attributes that differ between any two set-ups, such as an open file, are left alone.
        self._volatile = _differences(originals, self._plugins_with([])).keys()

    def changes(
        self, before: Sequence[OptionChange], after: Sequence[OptionChange], plugins: PluginSet
    ) -> dict[Attribute, Any]:
        """The new attributes that take these plugins from one series of option changes to another."""
        try:
            new = self._plugins_with(after)
            differences = _differences(self._plugins_with(before), new)
            changed = {key: value for key, value in differences.items() if key not in self._volatile}
            for index, name in changed:
                if name in self._fixed.reads[index]:
                    raise ValueError(
                        f"it changes {describe_attribute(plugins, (index, name))}. The hooks, the "
                        "possible states, the sources, the columns or the scheduler's pairs depend on "
                        "that, and these are fixed"
                    )
        except ValueError as error:
            # A `ScenarioError` begins with the plugin's line, and the event's is to be named instead.
            cause = str(error).partition(": ")[2] if isinstance(error, ScenarioError) else str(error)
            raise self._document.error(after[-1].path, cause) from None
        return Copier(new.anchors, plugins.anchors).values(changed)

    def overruling(
        self, event: Sequence[OptionChange], after: Sequence[OptionChange], plugins: PluginSet
    ) -> dict[Attribute, Any]:
        """The attributes that give an event's options effect, where a hook or the user has since set them.

        The plugins have the result of `changes` already, which is nothing if the event repeats an earlier
        value. `after` ends with the `event`.
        """
        wanted = self._plugins_with(after)
        strayed = []
        for change in event:
            present = getattr(plugins.objects[change.plugin_index], change.argument, ABSENT)
            due = getattr(wanted.objects[change.plugin_index], change.argument, ABSENT)
            if present is not ABSENT and plugins.fingerprints().of(present) != wanted.fingerprints().of(due):
                strayed.append(change._replace(value=present))
        if not strayed:
            return {}
        keys = {(change.plugin_index, change.argument) for change in strayed}
        with suppress(ValueError):  # the set-up may refuse a value that was set by hand
            keys |= _differences(self._set_up_with([*after, *strayed]), wanted).keys()
        held = wanted.held()
        values = {(index, name): held[index].get(name, ABSENT) for index, name in keys - self._volatile}
        return Copier(wanted.anchors, plugins.anchors).values(values)

    def _plugins_with(self, changes: Sequence[OptionChange]) -> PluginSet:
        """Plugin objects that were set up with these changes. The last change of each option counts."""
        key = tuple(sorted((change.path, change.key) for change in latest_changes(changes)))
        if key not in self._variants:
            self._variants[key] = self._set_up_with(changes)
        return self._variants[key]

    def _set_up_with(self, changes: Sequence[OptionChange]) -> PluginSet:
        twins = twins_of([entry.plugin for entry in self._entries if entry.arguments is None])
        entries = []
        for index, entry in enumerate(self._entries):
            values = {
                change.argument: change.value
                for change in latest_changes(changes)
                if change.plugin_index == index
            }
            plugin = self._new_plugin(entry, values, twins.get(id(entry.plugin)))
            entries.append(replace(entry, plugin=plugin))
        return self._set_up(entries)

    def _new_plugin(self, entry: PluginEntry, values: Mapping[str, Any], twin: object) -> object:
        """The entry's plugin with these values, before its set-up.

        `twin` is a copy of the plugin if that was given as an object. Otherwise its class is called again.
        """
        if entry.arguments is None:
            if inspect.ismodule(twin):
                raise ValueError(
                    f"plugin {entry.name} is a module, and cannot be set up twice; make it a class"
                )
            put(twin, values.items())
            return twin
        # An option that was `auto` keeps the value that the first set-up gave it, as in a saved scenario.
        settled = {
            option.name: entry.options[name]
            for name, option in options_of(type(entry.plugin)).items()
            if name in entry.options and _is_auto(entry.arguments.get(option.name, option.default))
        }
        with self._document.at(*entry.path):
            return entry.made_with({**entry.arguments, **settled, **values})


def latest_changes(changes: Sequence[OptionChange]) -> list[OptionChange]:
    """The last change of each option."""
    return list({(change.plugin_index, change.argument): change for change in changes}.values())


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _differences(old: PluginSet, new: PluginSet) -> dict[Attribute, Any]:
    """The attributes in which two sets of plugins differ, each with its value in the new set."""
    old_fingerprints = old.fingerprints()
    new_fingerprints = new.fingerprints()
    differences = {}
    for index, (before, after) in enumerate(zip(old.held(), new.held(), strict=True)):
        for name in sorted(before.keys() | after.keys()):
            value = after.get(name, ABSENT)
            if old_fingerprints.of(before.get(name, ABSENT)) != new_fingerprints.of(value):
                differences[index, name] = value
    return differences
