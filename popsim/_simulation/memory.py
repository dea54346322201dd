"""The attributes of plugins that keep state during a run, so that the run can go back or start again."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from popsim._config.plugins import Entry
from popsim._tables.fingerprint import attributes

if TYPE_CHECKING:
    from popsim._simulation.blueprint import Blueprint

Saved = list[dict[str, Any]]


class PluginMemory:
    def __init__(self, blueprint: "Blueprint", entries: Sequence[Entry]) -> None:
        self.entries = entries
        self._shared = [blueprint.setup, *(entry.plugin for entry in blueprint.entries)]
        self.model: Any = None
        self.fresh, self._used = self.save(), False

    def start(self) -> None:
        """As they were before any run. The first run keeps the very objects, which their maker may hold."""
        if self._used:
            self.restore(self.fresh)
        self._used = True

    def copied(self, values: dict[str, Any]) -> dict[str, Any]:
        memo = {id(each): each for each in (*self._shared, self.model)}
        copies = {}
        for name, value in values.items():
            try:
                copies[name] = copy.deepcopy(value, memo)
            except (TypeError, copy.Error):  # an open file, say
                copies[name] = value
        return copies

    def held(self) -> Saved:
        """The very objects that the plugins hold now."""
        return [attributes(entry.plugin) for entry in self.entries]

    def save(self) -> Saved:
        return [self.copied(values) for values in self.held()]

    def put_back(self, saved: Saved) -> None:
        for entry, values in zip(self.entries, saved, strict=True):
            for name in attributes(entry.plugin).keys() - values.keys():
                object.__delattr__(entry.plugin, name)
            for name, value in values.items():
                object.__setattr__(entry.plugin, name, value)

    def restore(self, saved: Saved) -> None:
        self.put_back([self.copied(values) for values in saved])
