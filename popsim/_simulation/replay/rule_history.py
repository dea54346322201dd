"""Keeps one run's rules in step with its plugins' attributes, and remembers what they were before."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from popsim._blueprint.blueprint import Blueprint
from popsim._engines.interface import EngineKind
from popsim._errors import EngineError, PluginError
from popsim._hooks.plugin_set import Attribute, PluginSet
from popsim._hooks.settings import Setting, changed, settings_of
from popsim._hooks.table_cache import Tabulation, describe_attribute
from popsim._simulation.replay.run_state import RuleChange
from popsim._tables.purity import WAY_OUT
from popsim._tables.rule_set import RuleSet


class RuleHistory:
    def __init__(self, blueprint: Blueprint, plugins: PluginSet, model: object) -> None:
        self._blueprint, self._plugins, self._model = blueprint, plugins, model
        self._table_cache = blueprint.table_cache
        self._tabulation = blueprint.table_cache.first
        self.changes: list[RuleChange] = []
        # All that this run's tables have ever read, with the values that the run has now. The tables' own
        # settings do not tell: earlier tables may have read more, and other runs may read more of theirs.
        self._known: dict[Attribute, Setting] = {}
        self.note_what_was_read()

    @property
    def rules(self) -> RuleSet:
        return self._tabulation.rules

    @property
    def read(self) -> Iterable[Attribute]:
        """The attributes that the transitions were seen to read."""
        return self._tabulation.settings.known

    def restore(self, changes: Iterable[RuleChange]) -> None:
        self.changes = list(changes)

    def take_the_tables(self) -> None:
        self._tabulation.use(self._plugins)

    def note_what_was_read(self) -> None:
        """Before the plugins may change, or another run may take the tables."""
        self._known |= self._tabulation.settings.known

    def fitting(self) -> Tabulation:
        """The one for the plugins as they are now."""
        return self._table_cache.tabulation_for(self._plugins, self._tabulation)

    def follow(self, kind: EngineKind, interaction: int | None) -> dict[Attribute, Any]:
        """Take the rules that fit the plugins now. Returns the changed attributes' old values.

        The change is remembered for this `interaction`. None is for a run that has just been restored.
        """
        tabulation = self.fitting()
        if tabulation is not self._tabulation:
            if obstacle := kind.obstacle(tabulation.rules):
                raise EngineError(
                    f"a plugin's attributes have changed, and now {obstacle}; use `engine: agents`"
                )
            kind.prepare(tabulation.rules, self._blueprint.starting_codes)
            self._refuse_reading_the_model(tabulation.settings.known, tabulation.rules)
        elif self._known.keys() <= tabulation.settings.known.keys():
            return {}
        before = changed(self._known, self._plugins) | self._tabulation.settings.added_to(self._plugins)
        self._known |= settings_of(before, self._plugins)
        self._tabulation = tabulation
        if before and interaction is not None:
            self.changes.append(RuleChange(interaction, before))
        return before

    def refuse_changes_by(self, hook: str) -> None:
        """After hooks that are called at no fixed moments of the run."""
        if changes := self._tabulation.settings.changes_in(self._plugins):
            place, name = next(iter(changes))
            raise PluginError(
                f"plugin {self._plugins.names[place]} is impure: its transition reads {name}, and {hook} has "
                f"changed that. Only popsim_steer and popsim_restart may. {WAY_OUT}"
            )
        self.fitting()  # which refuses other kinds of change

    def _refuse_reading_the_model(self, read: Iterable[Attribute], rules: RuleSet) -> None:
        held = self._plugins.held()
        for place, name in read if rules.has_tables and self._model is not None else ():
            if held[place].get(name) is self._model:
                raise PluginError(
                    f"a transition reads {describe_attribute(self._plugins, (place, name))}, which is the "
                    f"model, and that changes all the time. Copy what it needs in popsim_steer. {WAY_OUT}"
                )

    @contextmanager
    def as_in(self, interaction: int) -> Iterator[tuple[RuleSet, int | None]]:
        """Inside, the settings are those of that interaction. Gives its rules, and when they ended."""
        later = [change for change in self.changes if change.interaction > interaction]
        if not later:
            yield self.rules, None
            return
        values = {key: value for change in reversed(later) for key, value in change.before.items()}
        with self._plugins.holding(values):
            # The present one fits too if it has not read them yet, and must not learn from the old values.
            yield self._table_cache.matching(self._plugins, but=self._tabulation).rules, later[0].interaction
