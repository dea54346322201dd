"""Keeps the tables true to the plugins as they are now."""

import threading
import types
from collections.abc import Hashable
from contextlib import nullcontext
from functools import partial

from popsim._arrays import Codes
from popsim._errors import PluginError
from popsim._hooks.network_reader import network_reader
from popsim._hooks.plugin_set import Attribute, PluginSet
from popsim._hooks.settings import Settings
from popsim._reflection.fingerprint import is_library
from popsim._reflection.surroundings import Place, surroundings
from popsim._reflection.watching import EVERYTHING
from popsim._states.catalog import Catalog
from popsim._tables.network import Chemistry
from popsim._tables.rule_set import RuleSet
from popsim._tables.stage import Stage

LOAD_AGAIN = "Put the value back, or load the scenario again with the new one"
_KEPT = 8  # tabulations, which can take tens of megabytes each


class Tabulation:
    """The rules for one combination of the attributes that the transitions read.

    Tables are filled on demand, so they call the hooks of whichever run has asked for them last.
    """

    def __init__(self, catalog: Catalog, plugins: PluginSet, patient: bool, chemistry: Chemistry) -> None:
        hooks = plugins.hooks["transition"]
        self.settings = Settings(plugins)
        for place in plugins.watch.unwatched:
            self.settings.reads[place].add(EVERYTHING)
        is_live = not all(plugins.is_pure(hook.place) for hook in hooks)
        stages = [
            Stage(catalog.space, hook.plugin_name, hook.plugin, hook.function, hook.arguments, hook.identity)
            for hook in hooks
        ]
        # Live hooks are called at each interaction, so no table can be out of date.
        watcher = nullcontext() if is_live else self
        reader = network_reader(catalog, chemistry, lambda: self.settings.plugins)
        self.rules = RuleSet(catalog, stages, watcher, is_live, patient, chemistry, reader)
        self.use(plugins)
        self._code: list[object] = []
        self._surroundings: dict[Place, Hashable] | None = None  # from the first call of a hook on

    def __enter__(self) -> None:
        self.settings.__enter__()

    def __exit__(self, *_: object) -> None:
        known = len(self.settings.known)
        self.settings.__exit__()
        if len(self.settings.known) > known or self._surroundings is None:
            self._code = self._code_in_use()
            self._surroundings = self._look_around() | (self._surroundings or {})

    def use(self, plugins: PluginSet) -> None:
        self.settings.plugins = plugins
        for stage, hook in zip(self.rules.stages, plugins.hooks["transition"], strict=True):
            stage.plugin, stage.hook = hook.plugin, hook.function
            stage.bulk_hook = bulk.function if (bulk := plugins.hooks.in_bulk(hook)) else None

    def change_outside(self) -> str | None:
        """A global or the like that has changed since the last call, so that the tables no longer hold."""
        if self._surroundings is None:
            return None
        then, now = self._surroundings, self._look_around()
        changed = [place for place, mark in now.items() if then.get(place, mark) != mark]
        if changed:
            plugins = self.settings.plugins
            with plugins.holding(self.settings.changes_in(plugins)):
                if not self.rules.still_hold():
                    return ", ".join(sorted({place.description for place in changed}))
            now = self._look_around()
        self._surroundings = then | now
        return None

    def _code_in_use(self) -> list[object]:
        """The users' functions and classes behind the hooks, and behind the attributes that they read."""
        plugins = self.settings.plugins
        prints, held = plugins.fingerprints(), plugins.held()
        prints.of([stage.hook for stage in self.rules.stages])
        prints.of([held[place].get(name) for place, name in self.settings.known])
        readers = [stage.plugin for stage in self.rules.stages] + [
            plugins.objects[at] for at, _ in self.settings.known
        ]
        code = [each for each in prints.met if isinstance(each, types.FunctionType | types.ModuleType | type)]
        return [each for each in {*code, *map(type, readers)} if not is_library(each)]

    def _look_around(self) -> dict[Place, Hashable]:
        if not self._code:
            return {}
        prints = self.settings.plugins.fingerprints()
        prints.met += self._code
        return surroundings(prints, {name for _, name in self.settings.known}, far=True)


class TableCache:
    """All runs of a blueprint get their rules here, and so share the tables."""

    def __init__(
        self, catalog: Catalog, plugins: PluginSet, fixed: Settings, patient: bool, chemistry: Chemistry
    ) -> None:
        self._fixed, self._tabulated = (
            fixed,
            partial(Tabulation, catalog, patient=patient, chemistry=chemistry),
        )
        self.first = self._tabulated(plugins)
        self._recent: list[Tabulation] = []
        self.lock = threading.RLock()  # held by the run that is using the tables

    def tabulation_for(self, plugins: PluginSet, current: Tabulation) -> Tabulation:
        """The one for the attributes that these plugins have now. `current` is the one that they had last."""
        if changes := self._fixed.changes_in(plugins):
            raise PluginError(
                f"{describe_attribute(plugins, next(iter(changes)))} has changed, but the hooks, the "
                f"possible states, the sources or the columns depend on it, and these are fixed. {LOAD_AGAIN}"
            )
        current.use(plugins)
        if changed := current.change_outside():
            raise PluginError(
                f"{changed} has changed, and with it what a transition does. Only the attributes of plugin "
                "objects go back and forth with a run. Put the value back, or keep it in such an attribute"
            )
        return self.matching(plugins) if current.settings.changes_in(plugins) else current

    def matching(self, plugins: PluginSet, but: Tabulation | None = None) -> Tabulation:
        """One that fits these plugins, or else a new one."""
        for each in (self.first, *self._recent):
            if each is not but and not each.settings.changes_in(plugins):
                each.use(plugins)
                if not each.change_outside():
                    return each
        self._recent = [self._tabulated(plugins), *self._recent[: _KEPT - 1]]
        return self._recent[0]

    def writers(self, mask: int, starting: Codes) -> list[int]:
        """The places of the plugins whose transitions were seen to write these bits of a pair."""
        plugins = self.first.settings.plugins
        hooks = plugins.hooks["transition"]
        if self.first.rules.live:
            return sorted({hook.place for hook in hooks})
        if not self.first.rules.has_tables:  # the plain engine makes no tables
            self.matching(plugins).rules.probe(starting)
        tables = [zip(hooks, each.rules.tables, strict=True) for each in (self.first, *self._recent)]
        return sorted({hook.place for each in tables for hook, table in each if table.written & mask})


def describe_attribute(plugins: PluginSet, attribute: Attribute) -> str:
    place, name = attribute
    return f"the attribute {name} of plugin {plugins.names[place]}"
