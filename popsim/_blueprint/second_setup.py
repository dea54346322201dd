"""Sets up other plugin objects with the options that an event gives, to see what those options lead to."""

from popsim._blueprint.planning import rate_of
from popsim._config.document import Document
from popsim._config.plugin_entries import PluginEntry
from popsim._global_generators import GlobalGenerators
from popsim._hooks.hookset import register
from popsim._hooks.plugin_set import PluginSet
from popsim._hooks.setup import SetupState
from popsim._jit.random_bits import SET_UP, stream_key


def set_up_again(
    document: Document, setup_state: SetupState, originals: PluginSet, seed: int, entries: list[PluginEntry]
) -> PluginSet:
    """Take the new plugin objects in `entries` through the set-up that the `originals` have had.

    Raises ValueError unless they come to the same states and the same rate of interactions.
    """
    new_state = SetupState(
        setup_state.scenario, setup_state.events, setup_state.plugin_names, setup_state.needs_counts
    )
    plugins = PluginSet([entry.plugin for entry in entries], register(document, entries), new_state)
    assert setup_state.catalog is not None
    with GlobalGenerators(stream_key(seed, SET_UP)):
        plugins.hooks.consult(document, "setup", setup=plugins.setup)
        if _fields_of(document, plugins) != _fields_of(document, originals):
            raise ValueError("it changes the states that an agent can have, and these are fixed")
        new_state.tell_states(setup_state.catalog, setup_state.placed)
        new_state.is_uniform = setup_state.is_uniform
        plugins.hooks.consult(document, "ready", setup=plugins.setup)
        known = {text for _, _, text in setup_state.warnings}
        for _, _, text in new_state.warnings:
            if text not in known:
                setup_state.warnings.append((None, ("events",), text))
        if setup_state.keeps_time:  # no pairs meet, so there is no rate to keep
            return plugins
        if rate_of(document, plugins.hooks) != rate_of(document, originals.hooks):
            raise ValueError("it changes how often agents meet in continuous time, and that is fixed")
    return plugins


def _fields_of(document: Document, plugins: PluginSet) -> list[object]:
    """The fields that the plugins declare, in a form that can be compared."""
    declared = plugins.hooks.consult(document, "fields")
    return [(field.name, field.open or set(field.values)) for _, fields in declared for field in fields]
