"""Changes to single agents and plugins, by the user or by a hook. The user's go into the journal."""

from collections.abc import Mapping
from typing import Any

from popsim._engines.population import Group
from popsim._errors import EngineError, PluginError
from popsim._events.event import too_few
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
    run.blueprint.space.changed(run.agents.code_of(agent), changes)  # may refuse
    _make(run, AgentEdit(run.moment, agent, changes))


def remove(run: Run, agent: int) -> None:
    if reason := run.blueprint.why_n_is_fixed(adding=False) or (run.n <= 2 and too_few(run.n - 1)):
        raise EngineError(reason)
    _make(run, Departure(run.moment, agent))


def add(run: Run, code: int, agents: int) -> None:
    if reason := run.blueprint.why_n_is_fixed(adding=True):
        raise EngineError(reason)
    if shortage := make_room(run, agents):
        raise EngineError(shortage)
    _make(run, Arrival(run.moment, code, agents))


def force(run: Run, initiator: int, responder: int) -> None:
    """Have this pair meet in the next interaction."""
    accept_edits(run)
    if not run.is_in_hook:
        run.leave_the_known_future()
    run.journal.add_meeting(run.moment.interactions, (initiator, responder))


def _make(run: Run, edit: Edit) -> None:
    if run.actor is Actor.LATE_OBSERVER:
        raise PluginError(
            "popsim_observe cannot change an agent, as the model is already further on than the "
            "interaction that it is shown. With `pure = False` on the class, it waits for each call"
        )
    if run.is_in_hook:
        run.journal.hooks_have_acted = True
        _do(run, edit)
    else:
        run.leave_the_known_future()
        run.journal.edits.append(edit)
        do_next_edit(run)


def do_next_edit(run: Run) -> None:
    _do(run, run.edits.take_upcoming())


def _do(run: Run, edit: Edit) -> None:
    if isinstance(edit, PluginEdit):
        _edit_plugins(run, edit)
        return
    space, engine = run.blueprint.space, run.agents
    if isinstance(edit, AgentEdit):
        text = ", ".join(f"{name} = {value}" for name, value in edit.changes.items())
        with run.placing(Placement("edit", f"set {text}", space.mask_of(edit.changes), total=False)):
            engine.put(edit.agent, space.changed(engine.code_of(edit.agent), edit.changes))
    elif isinstance(edit, Departure):
        with run.placing(Placement("edit", "remove", space.mask, total=False)):
            engine.dismiss(edit.agent)
            run.begin_an_era()
    else:
        with run.placing(Placement("edit", "add", space.mask, total=False)):
            engine.add([Group(edit.code, edit.agents)], new_stream(run.seed, EVENTS))
            run.begin_an_era()
    run.edits.note_edited(engine.roster.issued - 1 if isinstance(edit, Arrival) else edit.agent)
    run.ending.undo()


def _edit_plugins(run: Run, edit: PluginEdit) -> None:
    run.rule_history.note_what_was_read()
    copier = Copier(run.anchors)
    run.plugins.touched.update(place for place, _ in edit.attributes)
    run.plugins.put(copier.values(edit.attributes))
    run.memory.put_tags(copier.values(edit.tags))
    run.generators.restore(GeneratorStates(edit.generators, None))
    if run.follow_settings():
        run.ending.undo()
