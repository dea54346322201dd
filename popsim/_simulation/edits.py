"""Changes to single agents and plugins in mid-run, by the user or by a hook.

The user's edits go into the journal, so that a replay can repeat them. A hook makes its own again.
"""

from collections.abc import Mapping
from typing import Any

from popsim._engines.population import Group
from popsim._errors import EngineError, PluginError
from popsim._events.event import too_few
from popsim._hooks.dividing import divided_states, split_evenly
from popsim._jit.random_bits import EVENTS, new_stream
from popsim._reflection.copying import Copier
from popsim._simulation.event_target import make_room
from popsim._simulation.hook_calls import accept_edits
from popsim._simulation.listeners import Placement
from popsim._simulation.mode import Actor
from popsim._simulation.replay.generators import GeneratorStates
from popsim._simulation.replay.journal import AgentEdit, Arrival, Departure, Edit, PluginEdit
from popsim._simulation.run import Run


def set_fields(run: Run, agent: int, changes: Mapping[str, Any]) -> None:
    """Give some fields of an agent new values."""
    # An unknown field or value must raise its error now, before the edit is in the journal.
    run.blueprint.space.changed(run.agents.code_of(agent), changes)
    _submit(run, AgentEdit(run.moment, agent, changes))


def remove(run: Run, agent: int) -> None:
    """Take an agent out of the population."""
    if reason := run.blueprint.why_n_is_fixed(adding=False):
        raise EngineError(reason)
    if run.n <= 2:
        raise EngineError(too_few(run.n - 1))
    _submit(run, Departure(run.moment, agent))


def add(run: Run, code: int, agents: int) -> None:
    """Add agents in the state with this code. `popsim_divide` splits them, as it does for an event."""
    if reason := run.blueprint.why_n_is_fixed(adding=True):
        raise EngineError(reason)
    if shortage := make_room(run, agents):
        raise EngineError(shortage)
    blueprint = run.blueprint
    codes = divided_states(blueprint.document, blueprint.catalog, code, run.hooks["divide"])
    earlier = run.agents.roster.issued - blueprint.scenario.n
    for group in split_evenly(codes, agents, earlier):
        if group.agents and group.code is not None:
            _submit(run, Arrival(run.moment, group.code, group.agents))


def force(run: Run, initiator: int, responder: int) -> None:
    """Have this pair meet in the next interaction."""
    accept_edits(run)
    if not run.is_in_hook:
        run.leave_the_known_future()
    run.journal.add_meeting(run.moment.interactions, (initiator, responder))


def _submit(run: Run, edit: Edit) -> None:
    """Apply a new edit, and write it in the journal if it is the user's."""
    if run.actor is Actor.LATE_OBSERVER:
        raise PluginError(
            "popsim_observe cannot change an agent, as the model is already further on than the "
            "interaction that it is shown. With `pure = False` on the class, it waits for each call"
        )
    if run.is_in_hook:
        run.journal.hooks_have_acted = True
        _apply(run, edit)
    else:
        run.leave_the_known_future()
        run.journal.edits.append(edit)
        do_next_edit(run)


def do_next_edit(run: Run) -> None:
    """Apply the first edit in the journal that the run has not done yet."""
    _apply(run, run.edits.take_upcoming())


def _apply(run: Run, edit: Edit) -> None:
    """Carry out an edit, whether it is new or is being repeated. It may undo the run's end."""
    if isinstance(edit, PluginEdit):
        _apply_to_plugins(run, edit)
        return
    space = run.blueprint.space
    engine = run.agents
    if isinstance(edit, AgentEdit):
        text = ", ".join(f"{name} = {value}" for name, value in edit.changes.items())
        with run.placing(Placement("edit", f"set {text}", space.mask_of(edit.changes), total=False)):
            engine.put(edit.agent, space.changed(engine.code_of(edit.agent), edit.changes))
    elif isinstance(edit, Departure):
        with run.placing(Placement("edit", "remove", space.mask, total=False)):
            engine.remove_agent(edit.agent)
            run.begin_an_era()
    else:
        with run.placing(Placement("edit", "add", space.mask, total=False)):
            engine.add([Group(edit.code, edit.agents)], new_stream(run.seed, EVENTS))
            run.begin_an_era()
    if isinstance(edit, Arrival):
        # The newcomers are all in one state, so it is enough to check the last of them.
        run.edits.note_edited(engine.roster.issued - 1)
    else:
        run.edits.note_edited(edit.agent)
    run.ending.undo()


def _apply_to_plugins(run: Run, edit: PluginEdit) -> None:
    """Give the plugins, the tags and the generators copies of the edit's values."""
    run.rule_history.note_what_was_read()
    copier = Copier(run.anchors)
    run.plugins.maybe_changed.update(index for index, _ in edit.attributes)
    run.plugins.put(copier.values(edit.attributes))
    run.memory.put_tags(copier.values(edit.tags))
    run.generators.restore(GeneratorStates(edit.generators, None))
    if run.follow_settings():
        run.ending.undo()
