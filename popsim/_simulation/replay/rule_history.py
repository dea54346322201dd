"""Keeps one run's rules in step with its plugins' attributes, and remembers what they were before.

A *setting* is an attribute of a plugin that a transition has read, with its value. The tables are valid only
for the settings that they were made with, so a run takes other tables when a setting changes.
"""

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
from popsim._tables.purity import PURITY_ADVICE
from popsim._tables.rule_set import RuleSet


class RuleHistory:
    """The tables that a run is using now, and the changes of settings that have led to them."""

    def __init__(self, blueprint: Blueprint, plugins: PluginSet, model: object) -> None:
        self._blueprint = blueprint
        self._plugins = plugins
        self._model = model
        self._table_cache = blueprint.table_cache
        self._tabulation = blueprint.table_cache.first
        self.changes: list[RuleChange] = []
        # Every attribute that any of this run's tables has read, with the value that the run has now. The
        # present tables cannot tell this: earlier ones may have read more, and other runs fill them too.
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

    def claim_the_tables(self) -> None:
        """Have the tables, which runs share, call this run's plugins when they need a new entry."""
        self._tabulation.use(self._plugins)

    def note_what_was_read(self) -> None:
        """Note the settings that the tables have read so far.

        Call this before the plugins may change, or another run may claim the tables.
        """
        self._known |= self._tabulation.settings.known

    def fitting(self) -> Tabulation:
        """The tables for the plugins as they are now. Raises `PluginError` for a forbidden change."""
        return self._table_cache.tabulation_for(self._plugins, self._tabulation)

    def follow(self, kind: EngineKind, interaction: int | None) -> dict[Attribute, Any]:
        """Take the rules that fit the plugins now, and return the old values of the changed settings.

        An engine of this `kind` must be able to run the new rules. The change is noted as coming before this
        `interaction`, or not at all if that is None, as it is for a run that has just been restored.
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
            return {}  # the present tables still fit, and they cover every attribute in `_known`
        old_values = changed(self._known, self._plugins) | self._tabulation.settings.added_to(self._plugins)
        self._known |= settings_of(old_values, self._plugins)
        self._tabulation = tabulation
        if old_values and interaction is not None:
            self.changes.append(RuleChange(interaction, old_values))
        return old_values

    def refuse_changes_by(self, hook: str) -> None:
        """Raise an error if this hook, which may only look at the run, has changed a setting."""
        if changes := self._tabulation.settings.changes_in(self._plugins):
            index, name = next(iter(changes))
            raise PluginError(
                f"plugin {self._plugins.names[index]} is impure: its transition reads {name}, and {hook} has "
                f"changed that. Only popsim_steer and popsim_restart may. {PURITY_ADVICE}"
            )
        self.fitting()  # this refuses changes of globals, and of attributes that are fixed

    def _refuse_reading_the_model(self, read: Iterable[Attribute], rules: RuleSet) -> None:
        """Raise an error if a tabulated transition has read an attribute that holds the model."""
        if not rules.has_tables or self._model is None:
            return
        held = self._plugins.held()
        for index, name in read:
            if held[index].get(name) is self._model:
                raise PluginError(
                    f"a transition reads {describe_attribute(self._plugins, (index, name))}, which is the "
                    f"model, and that changes all the time. Copy what it needs in popsim_steer. "
                    f"{PURITY_ADVICE}"
                )

    @contextmanager
    def as_in(self, interaction: int) -> Iterator[tuple[RuleSet, int | None]]:
        """Inside, the plugins have the settings that they had in this earlier interaction.

        It yields the rules of that time, and the interaction from which others applied, or None if they still
        do.
        """
        later = [change for change in self.changes if change.interaction > interaction]
        if not later:
            yield self.rules, None
            return
        values = {key: value for change in reversed(later) for key, value in change.before.items()}
        with self._plugins.holding(values):
            # The present tables would seem to fit if they have not read these attributes yet. They are ruled
            # out, as they must not be filled in from the old values.
            earlier = self._table_cache.matching(self._plugins, but=self._tabulation)
            yield earlier.rules, later[0].interaction
