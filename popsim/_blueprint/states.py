"""Asks the plugins which states there are."""

from collections.abc import Hashable, Mapping
from typing import Any

from popsim._config.document import Document
from popsim._errors import ScenarioError
from popsim._hooks.plugin_set import PluginSet
from popsim._states.catalog import Catalog
from popsim._states.fields import Field
from popsim._states.functions import ReadWatcher, StateFunction
from popsim._states.space import Space


def catalog_of(document: Document, plugins: PluginSet, watcher: ReadWatcher) -> Catalog:
    """The states that the plugins allow, with their names. `watcher` notes the attributes that tests read."""
    space = _space_of(document, plugins)
    names: dict[Hashable, Mapping[str, Any]] = {}
    for _, named in plugins.hooks.consult(document, "states"):
        names.update(named)
    if not plugins.hooks["states"] and len(space.field_slots) == 1:
        # With a single field and no names from a plugin, each value is the name of its state.
        names = {value: {slot.name: value} for slot in space.field_slots for value in slot.values}
    allows = StateFunction(space, plugins.allows, watcher)
    is_source = StateFunction(space, plugins.is_source, watcher)
    with document.at("protocol"):
        catalog = Catalog(space, names, allows, is_source)
        if not catalog.allows(space.default):
            raise ValueError(f"the default {space.state(space.default)!r} is not a possible state")
    return catalog


def _space_of(document: Document, plugins: PluginSet) -> Space:
    """The fields of all plugins' `popsim_fields`, packed into one code."""
    fields: list[Field] = []
    for hook, declared in plugins.hooks.consult(document, "fields"):
        with document.at(*hook.path):
            is_valid = isinstance(declared, list | tuple) and all(
                isinstance(each, Field) for each in declared
            )
            if not is_valid:
                raise ValueError(f"plugin {hook.plugin_name}: popsim_fields must return a list of Field")
            fields += declared
            Space(fields)  # built now, so that a clash or too many states is blamed on this plugin
    if not fields:
        raise document.error(("protocol",), f"{plugins.names[0]} gives agents no field")
    return Space(fields)


def refuse_mistaken_overrides(document: Document, catalog: Catalog) -> None:
    """An override finds its key in any case, but `a` and `A` may turn out to be two states."""
    for written, replaced in document.respelled:
        try:
            is_one_state = catalog.find(written).is_same_state(catalog.find(replaced))
        except ValueError:  # the key names no state
            continue
        if not is_one_state:
            raise ScenarioError(
                f"{written.origin}: the scenario has the state {replaced} there, and {written} is another "
                "one. To add it, override the whole mapping, as in initial={A: 5, a: 95}"
            )
