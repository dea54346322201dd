"""Asks a protocol for its reactions, and decides whether pairs of agents can play them."""

from collections.abc import Iterator, Sequence

from popsim import _limits
from popsim._config.document import Document
from popsim._config.schema import AUTOMATIC, Scenario
from popsim._events.event import PlannedEvent
from popsim._hooks.plugin_set import PluginSet
from popsim._states.catalog import Catalog
from popsim._tables.network import Chemistry

OPEN = "its reactions make or use up molecules"


def gives_reactions(document: Document, plugins: PluginSet) -> bool:
    for hook in (each for each in plugins.hooks["reactions"] if each.place):
        raise document.error(
            hook.path, f"plugin {hook.plugin_name}: only a protocol can have popsim_reactions"
        )
    return bool(plugins.hooks.consult(document, "reactions"))


def is_open(document: Document, plugins: PluginSet) -> bool:
    """Whether there are reactions, and no rate at which pairs could play them."""
    has_rate = any(hook.place == 0 and hook() for hook in plugins.hooks["rate"])
    return gives_reactions(document, plugins) and not has_rate


def _obstacles(document: Document, plugins: PluginSet, catalog: Catalog) -> Iterator[str]:
    """Why the protocol's reactions are not all that happens."""
    if not gives_reactions(document, plugins):
        yield "it needs a protocol that is written as `reactions`"
    for hook in plugins.hooks["transition"]:
        if hook.place or hook.attribute != "popsim_transition" or not plugins.is_pure(0):
            yield (
                f"plugin {hook.plugin_name} has a transition, which needs pairs of agents, and reactions "
                "have none; write what it does as reactions"
            )
    for name, what in (
        ("fields", "gives agents a field"),
        ("allows", "rules out states"),
        ("rate", "sets the pace"),
    ):
        yield from (f"plugin {hook.plugin_name} {what}" for hook in plugins.hooks[name] if hook.place)
    if catalog.size is None:
        yield "the states are not listed ahead"


def chemistry_of(document: Document, plugins: PluginSet, catalog: Catalog, pace: float | None) -> Chemistry:
    if obstacle := next(_obstacles(document, plugins, catalog), None):
        return Chemistry(obstacle, None, pace)
    return Chemistry(None, catalog.representatives(catalog.space.mask, _limits.FIELD_VALUES), pace)


def why_pairs_cannot_play(
    scenario: Scenario, events: Sequence[PlannedEvent], rate: float | None, could_leap: bool
) -> str | None:
    """For reactions that keep n.

    Without `could_leap`, the run stays one of pairs, and refuses these things.
    """
    if not (rate and could_leap and scenario.engine in (*AUTOMATIC, "leaps")):
        return None
    if scenario.changes_n:
        return "an event changes the number of molecules"
    if any(change.place == 0 for event in events for change in event.option_changes):
        return "an event changes the reactions"
    if scenario.run.is_timed and scenario.run.horizon * rate > _limits.INTERACTIONS / 2:
        return "pairs would need more than 2^61 interactions"
    return None
