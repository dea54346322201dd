"""What follows from an event's `options`: the attributes that a set-up with the new values would have given.

So a value is checked as the plugin checks it, and whatever the plugin works out from it follows.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from popsim._config.code import CodeLoader
from popsim._config.document import Document, KeyPath
from popsim._config.plugin_entries import Entry, converted_option, options_of, spelled_option
from popsim._config.values import known_keys
from popsim._errors import ScenarioError, fold, unknown
from popsim._hooks.plugin_set import Attribute, PluginSet
from popsim._hooks.settings import Settings
from popsim._hooks.table_cache import describe_attribute
from popsim._reflection.copying import Copier, put, twins_of
from popsim._reflection.fingerprint import ABSENT, attributes


class OptionChange(NamedTuple):
    path: KeyPath  # of the event's `options` in the scenario
    key: str  # as written
    place: int  # the plugin's
    argument: str  # of its class
    value: Any
    saved: Any  # as a saved scenario has the value


def changes_of(
    document: Document,
    path: KeyPath,
    written: Mapping[str, Any],
    entries: Sequence[Entry],
    n: int,
    loader: CodeLoader,
) -> list[OptionChange]:
    changes = []
    for key, value in written.items():
        with document.at(*path, key):
            owner, _, option = key.rpartition(".")
            place = _place_of(owner.removeprefix("plugins."), entries)
            plugin = entries[place].plugin
            if entries[place].arguments is None:  # it was given as an object
                (option,) = known_keys({option: value}, attributes(plugin), "attribute")
            else:
                option = spelled_option(type(plugin), option)
            changes.append(
                OptionChange(path, key, place, *converted_option(type(plugin), option, value, n, loader))
            )
    return changes


def _place_of(name: str, entries: Sequence[Entry]) -> int:
    if not name:
        raise ValueError("expected a plugin and its option, such as leaks.rate or protocol.limit")
    places = [
        place
        for place, entry in enumerate(entries)
        if fold(name) in map(fold, (entry.name, type(entry.plugin).__name__, entry.path[-1]))
    ]
    if len(places) > 1:
        raise ValueError(
            f"{name!r} is listed twice; name it by position, as plugins.{entries[places[-1]].path[-1]}"
        )
    if not places:
        raise ValueError(unknown("plugin", name, [entry.name for entry in entries]))
    return places[0]


class OptionVariants:
    """The plugins as they are after a set-up with some of their options changed."""

    def __init__(
        self,
        document: Document,
        entries: Sequence[Entry],
        originals: PluginSet,
        set_up: Callable[[list[Entry]], PluginSet],
        fixed: Settings,
    ) -> None:
        """In `entries`, a plugin that was given as an object is as it was before its set-up."""
        self._document, self._entries, self._set_up, self._fixed = document, entries, set_up, fixed
        self._known: dict[tuple[tuple[KeyPath, str], ...], PluginSet] = {}
        # What no two set-ups agree on, such as an open file, is left alone.
        self._volatile = _differences(originals, self._with([])).keys()

    def changes(
        self, before: Sequence[OptionChange], after: Sequence[OptionChange], plugins: PluginSet
    ) -> dict[Attribute, Any]:
        """The values that take these plugins from one series of changes to another."""
        try:
            new = self._with(after)
            changed = {
                key: value
                for key, value in _differences(self._with(before), new).items()
                if key not in self._volatile
            }
            for place, name in (key for key in changed if key[1] in self._fixed.reads[key[0]]):
                raise ValueError(
                    f"it changes {describe_attribute(plugins, (place, name))}. The hooks, the "
                    "possible states, the sources, the columns or the scheduler's pairs depend on "
                    "that, and these are fixed"
                )
        except ValueError as error:
            cause = str(error).partition(": ")[2] if isinstance(error, ScenarioError) else str(error)
            raise self._document.error(after[-1].path, cause) from None
        return Copier(new.anchors, plugins.anchors).values(changed)

    def _with(self, changes: Sequence[OptionChange]) -> PluginSet:
        latest = {(each.place, each.argument): each for each in changes}
        key = tuple(sorted((each.path, each.key) for each in latest.values()))
        if key not in self._known:
            twins = twins_of([entry.plugin for entry in self._entries if entry.arguments is None])
            entries = []
            for place, entry in enumerate(self._entries):
                values = {each.argument: each.value for each in latest.values() if each.place == place}
                entries.append(replace(entry, plugin=self._made(entry, values, twins.get(id(entry.plugin)))))
            self._known[key] = self._set_up(entries)
        return self._known[key]

    def _made(self, entry: Entry, values: Mapping[str, Any], twin: object) -> object:
        if entry.arguments is None:
            if inspect.ismodule(twin):
                raise ValueError(
                    f"plugin {entry.name} is a module, and cannot be set up twice; make it a class"
                )
            put(twin, values.items())
            return twin
        # An `auto` keeps the value that it got, as it does in a saved scenario.
        settled = {
            option.name: entry.options[name]
            for name, option in options_of(type(entry.plugin)).items()
            if name in entry.options and _is_auto(entry.arguments.get(option.name, option.default))
        }
        with self._document.at(*entry.path):
            return entry.made_with({**entry.arguments, **settled, **values})


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _differences(old: PluginSet, new: PluginSet) -> dict[Attribute, Any]:
    """With the new values."""
    old_prints, new_prints, found = old.fingerprints(), new.fingerprints(), {}
    for place, (was, now) in enumerate(zip(old.held(), new.held(), strict=True)):
        for name in sorted(was.keys() | now.keys()):
            if old_prints.of(was.get(name, ABSENT)) != new_prints.of(now.get(name, ABSENT)):
                found[place, name] = now.get(name, ABSENT)
    return found
