"""Asks a protocol for its reactions, and decides whether pairs of agents can play them.

Pairs *play* a network if its reactions can be run as the interactions of a population protocol in continuous
time. A network is *open* if its reactions make or use up molecules, so that pairs cannot.
"""

from collections.abc import Iterator, Sequence

from popsim import _limits
from popsim._config.document import Document
from popsim._config.schema import AUTOMATIC, Scenario
from popsim._events.event import PlannedEvent
from popsim._hooks.hookset import PROTOCOL
from popsim._hooks.plugin_set import PluginSet
from popsim._states.catalog import Catalog
from popsim._tables.network import Chemistry

OPEN = "its reactions make or use up molecules"  # why pairs cannot play an open network


def gives_reactions(document: Document, plugins: PluginSet) -> bool:
    """Whether the protocol lists reactions. Any other plugin that does is refused."""
    for hook in plugins.hooks["reactions"]:
        if hook.plugin_index != PROTOCOL:
            message = f"plugin {hook.plugin_name}: only a protocol can have popsim_reactions"
            raise document.error(hook.path, message)
    return bool(plugins.hooks.consult(document, "reactions"))


def is_open(document: Document, plugins: PluginSet) -> bool:
    """Whether there are reactions, and no rate at which pairs could play them."""
    has_rate = any(hook.plugin_index == PROTOCOL and hook() for hook in plugins.hooks["rate"])
    return gives_reactions(document, plugins) and not has_rate


def _obstacles(document: Document, plugins: PluginSet, catalog: Catalog) -> Iterator[str]:
    """Why the protocol's reactions are not all that happens."""
    if not gives_reactions(document, plugins):
        yield "it needs a protocol that is written as `reactions`"
    for hook in plugins.hooks["transition"]:
        is_the_protocols_own = hook.plugin_index == PROTOCOL and hook.attribute == "popsim_transition"
        if not (is_the_protocols_own and plugins.is_pure(PROTOCOL)):
            yield (
                f"plugin {hook.plugin_name} has a transition, which needs pairs of agents, and reactions "
                "have none; write what it does as reactions"
            )
    for name, what in (
        ("fields", "gives agents a field"),
        ("allows", "rules out states"),
        ("rate", "sets the pace"),
    ):
        for hook in plugins.hooks[name]:
            if hook.plugin_index != PROTOCOL:
                yield f"plugin {hook.plugin_name} {what}"
    if catalog.size is None:
        yield "the states are not listed ahead"


def chemistry_of(document: Document, plugins: PluginSet, catalog: Catalog, pace: float | None) -> Chemistry:
    """Whether the protocol's reactions are all that happens. `pace` is the rate of interactions, if any."""
    if obstacle := next(_obstacles(document, plugins, catalog), None):
        return Chemistry(obstacle, None, pace)
    return Chemistry(None, catalog.representatives(catalog.space.mask, _limits.FIELD_VALUES), pace)


def why_pairs_cannot_play(
    scenario: Scenario, events: Sequence[PlannedEvent], rate: float | None, could_leap: bool
) -> str | None:
    """Why a network that keeps n must be run without pairs, on the leaps engine. None if it need not.

    `could_leap` says whether that engine could run the scenario. If not, the run stays one of pairs, and
    other checks refuse what these cannot do.
    """
    if not (rate and could_leap and scenario.engine in (*AUTOMATIC, "leaps")):
        return None
    if scenario.changes_n:
        return "an event changes the number of molecules"
    if any(change.plugin_index == PROTOCOL for event in events for change in event.option_changes):
        return "an event changes the reactions"
    if scenario.run.ends_at_fixed_time and scenario.run.horizon * rate > _limits.INTERACTIONS / 2:
        return "pairs would need more than 2^61 interactions"
    return None
