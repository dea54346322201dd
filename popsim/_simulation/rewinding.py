"""Puts a run at its start, or at one of its snapshots."""

from dataclasses import replace

from popsim._append_only import AppendOnlyList
from popsim._engines.clock import BEGINNING
from popsim._jit.random_bits import PLACEMENT, START, new_stream
from popsim._reflection.copying import Copier
from popsim._simulation.current_engine import SwitchingState
from popsim._simulation.ending import EndingState
from popsim._simulation.event_log import EventLogState
from popsim._simulation.hook_calls import announce_placement
from popsim._simulation.placement import arrange
from popsim._simulation.recording.recorder import RecorderState
from popsim._simulation.replay.edit_log import EditLogState
from popsim._simulation.replay.generators import GeneratorStates
from popsim._simulation.replay.plugin_memory import Remembered
from popsim._simulation.replay.run_state import RunState
from popsim._simulation.run import Run


def rewind_to_snapshot(run: Run, snapshot: RunState) -> None:
    """Put the run back at one of its snapshots, which stays as it is.

    The run keeps its present history and first engine, which may have been replaced since the snapshot.
    """
    state = replace(
        snapshot.to_run_on(Copier(run.anchors)),
        recorder=snapshot.recorder._replace(history=run.history),
        first_engine=run.current_engine.first,
        generators=_generators_to_restore(run, snapshot.generators),
    )
    run.resume(state)


def rewind_to_start(run: Run) -> None:
    """Put the run at its start, with the agents in their starting states and no record taken yet.

    The records and the edits of any earlier pass are kept, for when the run comes to their moments again.
    """
    blueprint = run.blueprint
    run.rule_history.note_what_was_read()
    run.moment = BEGINNING
    run.use_eras(AppendOnlyList())
    run.recorder.restore(RecorderState(run.history))
    run.events.restore(EventLogState())
    run.edits.restore(EditLogState(run.journal))
    run.ending.restore(EndingState())
    run.current_engine.restore(SwitchingState())
    run.rule_history.restore(())
    run.memory.put_back(Remembered({}, {}, {}))
    run.plugins.maybe_changed.update(blueprint.changed_by_hooks)
    run.generators.restore(_generators_to_restore(run, run.generators.at_start))
    if run.engine.n:  # the engine has been used, and another part of the program may still be holding it
        run.engine = run.new_engine()
    run.engine.populate(blueprint.workload.groups, new_stream(run.seed, START))
    if blueprint.arrangement and run.engine.has_agents:
        arrange(blueprint, run.engine, new_stream(run.seed, PLACEMENT))
    announce_placement(run)
    run.take_the_present_rules()


def _generators_to_restore(run: Run, generators: GeneratorStates) -> GeneratorStates:
    """The states of those generators that go back with the run.

    Without hooks, only the user draws from the model's generators, and would not want the same numbers again.
    """
    if run.blueprint.has_run_time_hooks:
        return generators
    return generators._replace(mesa=None)
