"""Goes back in a run, by restoring an earlier snapshot and running forward again."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from popsim import _interrupts
from popsim._engines.clock import Moment
from popsim._errors import PluginError
from popsim._simulation.mode import Mode, Replay
from popsim._simulation.retracing import retrace
from popsim._simulation.rewinding import rewind_to_snapshot
from popsim._simulation.simulation import Goal, Simulation


def seek(simulation: Simulation, target: Goal) -> None:
    """Take the run to an earlier or a later moment."""
    simulation.check_reach(target)
    with simulation.control.taken():
        run = simulation.run
        if simulation.moment_at(target) < run.moment:
            _replay_to(simulation, simulation.moment_at(target))
            return
        snapshot = run.snapshots.latest(target)
        # A snapshot ahead is a shortcut, unless a listener would miss the interactions in between.
        if snapshot and snapshot.moment > run.moment and not run.listeners:
            rewind_to_snapshot(run, snapshot)
        simulation.advance(target)


def _replay_to(simulation: Simulation, target: Moment) -> None:
    """Take the run back to an earlier moment, and leave it there.

    The listeners have heard the replayed interactions already, so they are only told afterwards that it went
    back.
    """
    run = simulation.run
    run.memory.refuse_python_generators("the run cannot go back")
    outer_mode = run.mode
    run.mode = replace(outer_mode, listeners=[])
    try:
        if run.has_single_agents:
            _replay_agents(simulation, target)
        else:
            retrace(simulation, target)
    finally:
        run.mode = outer_mode
        for listener in run.listeners:
            listener.rewound()


def _replay_agents(simulation: Simulation, target: Moment) -> None:
    """The path depends on the seed alone, so it is an error if a record comes out otherwise."""
    run = simulation.run
    run.mode.replay = Replay.WITH_HOOKS
    present = run.state() if _replay_needs_hooks(simulation) else None  # only hooks can make a replay fail
    try:
        simulation.go_back(run.snapshots.latest(target))
        simulation.advance(target)
    except PluginError:
        if present:
            run.resume(present)
        raise


def _replay_needs_hooks(simulation: Simulation) -> bool:
    """Whether the agents' path may depend on records or hooks."""
    run = simulation.run
    blueprint = simulation.blueprint
    hooks_act = blueprint.workload.impure_plugin_name or run.hooks["steer"] or run.journal.hooks_have_acted
    return bool(hooks_act or blueprint.calls_functions or simulation.agenda.conditions)


@contextmanager
def excursion(simulation: Simulation, takes_snapshots: bool = False) -> Iterator[Moment]:
    """A visit to the run's past, after which the run is as it was, with the very same objects.

    Inside, it may `go_back`, and `advance` up to the present moment, which is yielded. No listener from
    outside hears of it.
    """
    with simulation.control.taken(), _interrupts.deferred():
        run = simulation.run
        needs_hooks = takes_snapshots or _replay_needs_hooks(simulation)
        if needs_hooks:
            run.memory.refuse_python_generators("the run cannot be replayed")
        present = run.state()
        outer_mode = run.mode
        engine = run.engine
        clock = run.clock
        replay = Replay.WITH_HOOKS if needs_hooks else Replay.AGENTS_ONLY
        run.mode = Mode(replay, takes_snapshots=takes_snapshots)
        if needs_hooks:  # the replay takes records of its own
            run.recorder.restore(present.recorder._replace(history=run.history.copy()))
        try:
            yield run.moment
        finally:
            run.mode = outer_mode
            run.resume(present)
            # A caller further up may be in the middle of using the old engine, which has not moved.
            engine.rules = run.engine.rules
            run.engine = engine
            run.clock = clock


def fill_snapshots(simulation: Simulation) -> None:
    """Take the snapshots that a run from a checkpoint or a copy lacks, by running it again."""
    run = simulation.run
    with simulation.control.taken():
        due = run.snapshots.due()
        if due is not None and due < run.moment.interactions:
            with excursion(simulation, takes_snapshots=True) as present:
                simulation.go_back(run.snapshots.latest(present))
                simulation.advance(present)
