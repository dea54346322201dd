"""Carries out one occurrence of an event on a run. What each action does is in `_events/actions`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from popsim import _limits
from popsim._blueprint.engine_choice import AFFORDABLE_AGENTS
from popsim._engines.interface import AnyEngine
from popsim._engines.kinds import ENGINES
from popsim._errors import EngineError, NoSingleAgents, PluginError, PopsimError, describe
from popsim._events.actions.base import ActionError
from popsim._events.event import too_few
from popsim._events.given_objects import note_overwriting
from popsim._events.queue import Occurrence
from popsim._hooks.plugin_set import Attribute
from popsim._jit.random_bits import EVENTS, new_stream
from popsim._simulation.hook_calls import announce_placement
from popsim._simulation.idle_options import idle_changes_refused
from popsim._simulation.listeners import Placement
from popsim._simulation.mode import Actor
from popsim._simulation.run import Run


def carry_out(run: Run, occurrence: Occurrence) -> None:
    """Check all actions of the event, then apply them in order, and then tell the clock and the plugins."""
    event = occurrence.event
    if run.current_engine.lists_only_some_states:  # an action may put agents into any state
        run.hand_over("agents")
    target = _RunAtEvent(run, occurrence)
    with event.blamed():
        if run.n + event.growth < 2 and not run.blueprint.keeps_time:
            raise ActionError(f"{too_few(run.n + event.growth)} at time {run.moment.time:.10g}")
        for action in event.actions:
            action.check(target)
        for action in event.actions:
            action.apply(target)
    target.announce()


class _RunAtEvent:
    """A run as the actions of one event see it. `RunTarget` in `_events/targets.py` describes the methods."""

    def __init__(self, run: Run, occurrence: Occurrence) -> None:
        self._run = run
        self._occurrence = occurrence
        self.catalog = run.blueprint.catalog
        self.stream = new_stream(run.seed, EVENTS, len(run.events.done))
        self.repeat = occurrence.repeat
        self.time = run.moment.time
        self._has_new_size = False
        self._announced_placements = run.placements

    @property
    def engine(self) -> AnyEngine:
        return self._run.engine

    def placing(self, description: str, mask: int, total: bool = False) -> AbstractContextManager[None]:
        return self._run.placing(Placement("event", description, mask, total))

    def note_new_size(self) -> None:
        self._has_new_size = True

    def announce(self) -> None:
        """Tell the clock and the plugins of the actions so far, once for all of them."""
        run = self._run
        if self._has_new_size:
            run.begin_an_era()
            self._has_new_size = False
        if run.placements != self._announced_placements:
            announce_placement(run)
        self._announced_placements = run.placements

    def make_room(self, newcomers: int) -> None:
        if shortage := make_room(self._run, newcomers):
            raise ActionError(shortage)

    def change_options(self) -> None:
        run = self._run
        blueprint, queue = run.blueprint, run.events.queue
        event, index, _ = self._occurrence
        assert blueprint.variants is not None
        run.rule_history.note_what_was_read()
        option_events = queue.option_events_after(index)
        self._put(blueprint.attributes_after(queue.option_events, option_events, run.plugins))
        all_changes = blueprint.option_changes_of(option_events)
        self._put(blueprint.variants.overruling(event.option_changes, all_changes, run.plugins))
        queue.note_options(index)
        run.follow_settings()

    def _put(self, values: Mapping[Attribute, Any]) -> None:
        plugins = self._run.plugins
        for (index, name), value in values.items():
            plugins.maybe_changed.add(index)
            if self._run.blueprint.entries[index].arguments is None:  # it was given as an object
                note_overwriting(plugins.objects[index], {name: value}, self._run)
        plugins.put(values)

    def call(self, function: Callable[[Any], object], name: str) -> None:
        run = self._run
        self.announce()
        origin = self._occurrence.event.origin
        try:
            with run.acted_on_by(Actor.HOOK):
                with idle_changes_refused(run):
                    run.plugins.own_version_of(function, run.blueprint.plugins)(run.model)
                run.follow_settings()
        except NoSingleAgents as error:
            raise EngineError(f"{origin}{name} asks for single agents: {error}") from None
        except PopsimError:
            raise
        except Exception as error:
            raise PluginError(f"{origin}{name} failed: {describe(error)}") from error
        self._announced_placements = run.placements  # `accept_edits` announces the function's edits


def make_room(run: Run, newcomers: int) -> str | None:
    """Get ready for so many more agents. Returns why there is no room for them, if there is none.

    `auto` hands a population over to counts rather than let it outgrow single agents.
    """
    n = run.n + newcomers
    outgrows = run.engine.has_agents and run.current_engine.adapts and n > AFFORDABLE_AGENTS
    if outgrows and not ENGINES["counts"].obstacle(run.engine.rules):
        run.hand_over("counts")
    engine = run.engine
    size = n  # what the limit applies to: with single agents, all that the run has ever had
    limit = _limits.POPULATION
    if engine.has_agents:
        size = engine.roster.issued + newcomers
        limit = _limits.EXPLICIT_AGENTS
        if shortage := _limits.memory_shortage(n * (2 * engine.states.itemsize + 8), f"{n:,} agents"):
            return shortage
    if newcomers and size > limit:
        return f"that makes {size:,} agents; the limit for this engine is {limit:,}"
    return None


@contextmanager
def options_at(run: Run, time: float) -> Iterator[None]:
    """Inside, the plugins have the options that the events up to this time had given them."""
    latest_first = (done.event for done in reversed(run.events.done) if done.moment.time <= time)
    # Each event counts once, at the last time that it came.
    done_by_then: Sequence[int] = list(dict.fromkeys(latest_first))[::-1]
    values = run.blueprint.attributes_after(run.events.queue.option_events, done_by_then, run.plugins)
    with run.plugins.holding(values):
        yield
