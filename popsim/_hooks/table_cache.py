"""Keeps the tables of transitions true to the plugins as they are now.

A table depends on its *settings*, which are the attributes of plugins that its hooks have read. When one of
them changes, a run takes other tables. A table also depends on its hooks' *surroundings*, such as globals. A
change in these is refused if it changes what a transition does.
"""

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
from popsim._reflection.surroundings import Variable, surroundings
from popsim._reflection.watching import EVERYTHING
from popsim._states.catalog import Catalog
from popsim._tables.network import Chemistry
from popsim._tables.rule_set import RuleSet
from popsim._tables.stage import Stage

LOAD_AGAIN = "Put the value back, or load the scenario again with the new one"
_MOST_RECENT = 8  # how many tabulations are kept besides the first; each can take tens of megabytes


class Tabulation:
    """The rules for one combination of the attributes that the transitions read.

    Tables are filled on demand, so they call the hooks of whichever run has asked for them last. The rules
    enter this object as a context manager around those calls, so that it sees what the hooks read.
    """

    def __init__(
        self, catalog: Catalog, plugins: PluginSet, must_list_states: bool, chemistry: Chemistry
    ) -> None:
        """With `must_list_states`, a table of all pairs of states is made even if that takes seconds."""
        hooks = plugins.hooks["transition"]
        self.settings = Settings(plugins)
        for index in plugins.watch.unwatched:
            self.settings.reads[index].add(EVERYTHING)
        is_live = not all(plugins.is_pure(hook.plugin_index) for hook in hooks)
        stages = [
            Stage(catalog.space, hook.plugin_name, hook.plugin, hook.function, hook.arguments, hook.identity)
            for hook in hooks
        ]
        # With `pure = False`, the hooks are *live*: they are called at each interaction, and need no
        # watching.
        watcher = nullcontext() if is_live else self
        reader = network_reader(catalog, chemistry, lambda: self.settings.plugins)
        self.rules = RuleSet(catalog, stages, watcher, is_live, must_list_states, chemistry, reader)
        self.use(plugins)
        self._code: list[object] = []  # the users' functions and classes that the hooks may call
        # A fingerprint of each global or the like that this code can reach. None until a hook is called.
        self._surroundings: dict[Variable, Hashable] | None = None

    def __enter__(self) -> None:
        self.settings.__enter__()

    def __exit__(self, *_: object) -> None:
        known_before = len(self.settings.known)
        self.settings.__exit__()
        if len(self.settings.known) > known_before or self._surroundings is None:
            self._code = self._code_in_use()
            self._surroundings = self._fingerprint_surroundings() | (self._surroundings or {})

    def use(self, plugins: PluginSet) -> None:
        """Have the tables call the hooks of these plugin objects from now on."""
        self.settings.plugins = plugins
        for stage, hook in zip(self.rules.stages, plugins.hooks["transition"], strict=True):
            bulk = plugins.hooks.in_bulk(hook)
            stage.plugin = hook.plugin
            stage.hook = hook.function
            stage.bulk_hook = bulk.function if bulk else None

    def changed_surroundings(self) -> str | None:
        """The names of the globals and the like that have changed, if that has made the tables wrong."""
        if self._surroundings is None:
            return None
        before = self._surroundings
        now = self._fingerprint_surroundings()
        changed = [variable for variable in now if before.get(variable, now[variable]) != now[variable]]
        if changed:
            # The hooks' calls are repeated with the tables' own settings, so that only the surroundings
            # differ.
            plugins = self.settings.plugins
            with plugins.holding(self.settings.changes_in(plugins)):
                if not self.rules.still_hold():
                    return ", ".join(sorted({variable.description for variable in changed}))
            now = self._fingerprint_surroundings()
        self._surroundings = before | now
        return None

    def _code_in_use(self) -> list[object]:
        """The users' functions and classes behind the hooks, and behind the attributes that they read."""
        plugins = self.settings.plugins
        held = plugins.held()
        # Taking fingerprints is a way to walk through these objects. It leaves the code on the way in `met`.
        search = plugins.fingerprints()
        search.of([stage.hook for stage in self.rules.stages])
        search.of([held[index].get(name) for index, name in self.settings.known])
        code = [each for each in search.met if isinstance(each, types.FunctionType | types.ModuleType | type)]
        involved = [stage.plugin for stage in self.rules.stages]
        involved += [plugins.objects[index] for index, _ in self.settings.known]
        return [each for each in {*code, *map(type, involved)} if not is_library(each)]

    def _fingerprint_surroundings(self) -> dict[Variable, Hashable]:
        """A fingerprint of each global or the like that the hooks' code can reach."""
        if not self._code:
            return {}
        fingerprints = self.settings.plugins.fingerprints()
        fingerprints.met += self._code
        return surroundings(fingerprints, {name for _, name in self.settings.known}, other_modules=True)


class TableCache:
    """All runs of a blueprint get their rules here, and so share the tables."""

    def __init__(
        self,
        catalog: Catalog,
        plugins: PluginSet,
        fixed: Settings,
        must_list_states: bool,
        chemistry: Chemistry,
    ) -> None:
        """`fixed` has the attributes of plugins that must not change at all."""
        self._fixed = fixed
        self._new_tabulation = partial(
            Tabulation, catalog, must_list_states=must_list_states, chemistry=chemistry
        )
        self.first = self._new_tabulation(plugins)  # for the plugins as they were set up
        self._recent: list[Tabulation] = []
        self.lock = threading.RLock()  # held by the run that is using the tables

    def tabulation_for(self, plugins: PluginSet, current: Tabulation) -> Tabulation:
        """The tabulation for the attributes that these plugins have now. `current` is their last one.

        Raises `PluginError` if something has changed that a run cannot follow.
        """
        if changes := self._fixed.changes_in(plugins):
            raise PluginError(
                f"{describe_attribute(plugins, next(iter(changes)))} has changed, but the hooks, the "
                f"possible states, the sources or the columns depend on it, and these are fixed. {LOAD_AGAIN}"
            )
        current.use(plugins)
        if changed := current.changed_surroundings():
            raise PluginError(
                f"{changed} has changed, and with it what a transition does. Only the attributes of plugin "
                "objects go back and forth with a run. Put the value back, or keep it in such an attribute"
            )
        return self.matching(plugins) if current.settings.changes_in(plugins) else current

    def matching(self, plugins: PluginSet, but: Tabulation | None = None) -> Tabulation:
        """A tabulation other than `but` that fits these plugins. A new one is made if none does."""
        for each in (self.first, *self._recent):
            if each is not but and not each.settings.changes_in(plugins):
                each.use(plugins)
                if not each.changed_surroundings():
                    return each
        self._recent = [self._new_tabulation(plugins), *self._recent[: _MOST_RECENT - 1]]
        return self._recent[0]

    def writers(self, mask: int, starting: Codes) -> list[int]:
        """The indexes of the plugins whose transitions were seen to write these bits of a pair of states.

        `starting` has some states that occur, to try the hooks on if they have not been tabulated.
        """
        plugins = self.first.settings.plugins
        hooks = plugins.hooks["transition"]
        if self.first.rules.live:
            return sorted({hook.plugin_index for hook in hooks})
        if not self.first.rules.has_tables:  # the plain engine makes no tables
            self.matching(plugins).rules.probe(starting)
        tables = [zip(hooks, each.rules.tables, strict=True) for each in (self.first, *self._recent)]
        return sorted({hook.plugin_index for each in tables for hook, table in each if table.written & mask})


def describe_attribute(plugins: PluginSet, attribute: Attribute) -> str:
    """Words for an attribute, in a message."""
    index, name = attribute
    if name.startswith("_") and plugins.is_shipped(index):
        return f"what plugin {plugins.names[index]} has worked out from its options"
    return f"the attribute {name} of plugin {plugins.names[index]}"
