"""Calls the hooks that act on a run or measure it: `popsim_steer`, `popsim_restart` and `popsim_measure`."""

from popsim._errors import EngineError
from popsim._reflection.copying import Copier
from popsim._simulation.idle_options import idle_changes_refused
from popsim._simulation.mode import Actor
from popsim._simulation.recording.record import Cell, Record, measured
from popsim._simulation.run import Run


def steer(run: Run) -> None:
    """Call `popsim_steer` once after each record.

    If a hook fails, it is called again when the run goes on.
    """
    if not run.recorder.steer_due:
        return
    run.recorder.set_steer_due(False)  # first, since a hook may itself move the run
    if not run.hooks["steer"]:
        return
    try:
        with run.acted_on_by(Actor.HOOK):
            with idle_changes_refused(run):
                for hook in run.hooks["steer"]:
                    hook(model=run.model)
            run.follow_settings()
    except BaseException:
        run.recorder.set_steer_due(True)
        raise


def announce_placement(run: Run) -> None:
    """Call `popsim_restart`, as an event, an edit or the start has put agents into states.

    A hook that moves no agents itself is called again if a later one does, since what it saw is out of date.
    """
    if not (run.hooks["restart"] and run.mode.calls_hooks):
        return
    with run.acted_on_by(Actor.HOOK):
        passive_hooks = []
        to_call_again = []
        for hook in run.hooks["restart"]:
            placements = run.placements
            with idle_changes_refused(run):
                hook(model=run.model)
            if run.placements == placements:
                passive_hooks.append(hook)
            else:
                _check_edited_agents(run)
                to_call_again = list(passive_hooks)
        for hook in to_call_again:
            hook(model=run.model)
        run.follow_settings()


def accept_edits(run: Run) -> None:
    """Check the edited agents, and tell the plugins of them.

    This waits until the run goes on, so that the user can set an agent's fields one at a time.
    """
    if run.edits.unchecked:
        _check_edited_agents(run)
        announce_placement(run)


def _check_edited_agents(run: Run) -> None:
    """Refuse an edit that has left an agent in a state which the plugins rule out."""
    for agent in run.edits.unchecked:
        has_left = run.agents.roster.slot_of(agent) < 0
        if has_left:
            continue
        code = run.agents.code_of(agent)
        if not run.blueprint.catalog.allows(code):
            state = run.blueprint.space.state(code)
            raise EngineError(
                f"agent {run.nodes.name_of(agent)} was set to {state!r}, which is not a possible state"
            )
    run.edits.note_checked()


def measure(run: Run) -> Record:
    """A record of the present moment, with the columns of `popsim_measure`."""
    measures = {}
    if run.hooks["measure"]:
        with run.acted_on_by(Actor.HOOK):
            measures = measured(run.hooks["measure"], run.model, run.blueprint.columns, run.history.owners)
        run.rule_history.refuse_changes_by("popsim_measure")
    return _record(run, measures)


def measure_aside(run: Run) -> Record:
    """As `measure`, but it leaves no trace in the plugins or the generators, and so cannot change the run."""
    if not run.hooks["measure"]:
        return _record(run, {})
    generators = run.generators.save()
    try:
        with run.memory.on_copies(run.hooks.plugins_with("measure"), Copier(run.anchors)):
            return _record(run, measured(run.hooks["measure"], run.model, run.blueprint.columns, {}))
    finally:
        run.generators.restore(generators)


def _record(run: Run, measures: dict[str, Cell]) -> Record:
    counts = run.engine.counts()
    return Record(run.moment, run.blueprint.columns.values(counts), measures, counts, run.n)
