"""Refuses a change of an option that would have no effect, as only the plugin's set-up has read it."""

from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager

from popsim._errors import PluginError, warn
from popsim._hooks.plugin_set import Attribute
from popsim._hooks.table_cache import describe_attribute
from popsim._reflection.fingerprint import ABSENT
from popsim._simulation.run import Run

# The hooks that are called after the set-up, and may read an option of their own plugin then.
_LATER_HOOKS = ("steer", "restart", "measure", "observe", "report", "panels")
_MOST_ITEMS_COMPARED = 64  # of a container, as this is asked after each call of a hook


def refuse_idle_changes(run: Run, changed: Collection[Attribute]) -> None:
    """Raise `PluginError` if one of these attributes is an option that nothing will read again.

    If a hook of another plugin or an event's function might read it, a plugin of the user's only gets a
    warning.
    """
    options = [each for each in _options_without_later_hooks(run) if each in changed]
    rules = run.rule_history.rules
    if not options or not (rules.has_tables or rules.network):
        return
    tabulation = run.rule_history.fitting()
    if tabulation.rules.network is None and tabulation.rules.complete is None:
        return  # some pairs are not tabulated yet, and their transitions may read the option
    for index, name in options:
        if (index, name) in tabulation.settings.known:
            continue
        message = (
            f"{describe_attribute(run.plugins, (index, name))} has changed, but no transition reads it, so "
            "that would have no effect. Put the value back, and change it with an event's `options`, or "
            "load the scenario again with the new one"
        )
        is_shipped = run.plugins.is_shipped(index)
        if not is_shipped and tabulation.rules is not rules:
            continue  # the user has also changed what follows from the option
        if is_shipped or not run.blueprint.has_run_time_hooks:
            raise PluginError(message)
        warn(message)


@contextmanager
def idle_changes_refused(run: Run) -> Iterator[None]:
    """Hooks that may change plugins are called inside this. `Run.follow_settings` must come after it."""
    options = _options_without_later_hooks(run)
    before = _fingerprints(run, options)
    yield
    after = _fingerprints(run, options)
    if after != before:
        refuse_idle_changes(run, [each for each in options if before[each] != after[each]])


def _options_without_later_hooks(run: Run) -> list[Attribute]:
    active = run.hooks.plugins_with(*_LATER_HOOKS) | {hook.plugin_index for hook in run.choosers}
    return [
        (index, name)
        for index, entry in enumerate(run.blueprint.entries)
        if index not in active and run.plugins.is_pure(index)
        for name in entry.options
    ]


def _fingerprints(run: Run, options: Collection[Attribute]) -> dict[Attribute, Hashable]:
    fingerprints = run.plugins.fingerprints(most_items=_MOST_ITEMS_COMPARED)
    held = run.plugins.held()
    return {(index, name): fingerprints.of(held[index].get(name, ABSENT)) for index, name in options}
