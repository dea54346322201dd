"""Takes a run forward, from one moment at which something is due to the next."""

import math
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from popsim import _interrupts
from popsim._blueprint.blueprint import Blueprint
from popsim._config.stop import MAX_TIME, TIME, AtTime
from popsim._engines.clock import NEVER, Moment, earliest, moment_at
from popsim._engines.interface import TimedEngine
from popsim._errors import EngineError, PluginError, describe, warn
from popsim._hooks.plugin_set import PluginSet
from popsim._reflection.copying import Copier
from popsim._simulation import hook_calls
from popsim._simulation.agenda import Agenda
from popsim._simulation.control import Control
from popsim._simulation.edits import do_next_edit
from popsim._simulation.host import Host
from popsim._simulation.listeners import Listener
from popsim._simulation.mode import Replay
from popsim._simulation.recording.record import Record
from popsim._simulation.replay.journal import Leg
from popsim._simulation.replay.plugin_memory import twin_plugins
from popsim._simulation.replay.run_state import RunState
from popsim._simulation.rewinding import rewind_to_snapshot, rewind_to_start
from popsim._simulation.run import Run
from popsim._simulation.stepping import step
from popsim._simulation.stopping.detectors import Detector, ModelTest
from popsim._simulation.stopping.goals import detector_of, giving_up_on
from popsim._simulation.timed_stepping import react

# Where a run is to go: to a moment, or to a time. Which moment a time stands for changes whenever n does.
Goal = Moment | float


def fresh_seed() -> int:
    """A random seed, for a scenario that gives none."""
    return secrets.randbits(32)


class Simulation:
    """Drives a `Run`, by letting its engine go from one rest to the next.

    A *rest* is a moment at which something is due. There the run takes its record, does the events, and
    repeats any edits that the user made when it was last there. In between, detectors watch for the
    interaction at which a stop is reached, and one that finds it is said to *hit*.
    """

    def __init__(
        self, blueprint: Blueprint, seed: int, plugins: PluginSet | None = None, model: Host | None = None
    ) -> None:
        """Call `start` or `resume` next. Without `plugins`, the run gets objects of its own."""
        self.blueprint = blueprint
        self.run = Run(blueprint, seed, plugins or twin_plugins(blueprint), model)
        self.control = Control(self.run)
        self.agenda = Agenda(self.run)
        self.end_time = blueprint.scenario.run.horizon
        self._own_detectors: list[Detector] = []  # for the scenario's `until`, unless that is a time

    def moment_at(self, goal: Goal) -> Moment:
        """The moment at which the goal is reached, assuming that no agent joins or leaves before then."""
        clock = self.run.clock
        return clock.corrected(goal) if isinstance(goal, Moment) else moment_at(clock, goal)

    @property
    def horizon(self) -> Moment:
        """The moment at which the scenario ends at the latest."""
        return self.moment_at(self.end_time)

    def keep_snapshots(self) -> None:
        """Take snapshots from now on, to make going back quick.

        A run with an observer takes none, as the observer's attributes may grow with each interaction.
        """
        run = self.run
        if run.has_single_agents and not run.hooks["observe"]:
            known_length = self.horizon.interactions if self.blueprint.scenario.run.ends_at_fixed_time else 0
            spacing = max(2 * run.n, 1 << 14, known_length // 24)
            run.snapshots.keep(spacing, run.agents.states.nbytes)

    # Starting, saving and restoring

    def start(self) -> None:
        """Put the run at its start, with its first record taken and the events of time 0 done."""
        with self.control.taken():
            self.go_back(None)
            self._make_own_detectors()

    def state(self) -> RunState:
        """As `Run.state`, with the caller's latest changes in it."""
        with self.control.taken():
            return self.run.state()

    def resume(self, state: RunState) -> None:
        """Go on from the state of another run of the same scenario and seed."""
        with self.control.taken():
            self.run.snapshots.clear()
            self.run.resume(state)
            self._make_own_detectors()

    def go_back(self, snapshot: RunState | None) -> None:
        """Put the run at one of its snapshots, or with None at its start."""
        if snapshot:
            rewind_to_snapshot(self.run, snapshot)
        else:
            rewind_to_start(self.run)
        self._rest()

    def _make_own_detectors(self) -> None:
        stop = self.blueprint.scenario.run.until
        if not isinstance(stop, AtTime):
            with self.blueprint.document.at("run", "until"):
                detector = detector_of(self.run, stop, self._ask_aside)
            self._own_detectors = [detector, *giving_up_on(self.run, detector, self.end_time)]

    def _ask_aside(self, function: ModelTest) -> bool:
        """Call the function that is the scenario's `until`, and undo its draws from the generators."""
        with self.control.aside():
            try:
                return bool(self.run.plugins.own_version_of(function, self.blueprint.plugins)(self.run.model))
            except Exception as error:
                raise PluginError(f"the function given as run.until failed: {describe(error)}") from error

    @property
    def stops_stepwise(self) -> bool:
        """Whether the scenario has a stop or a `when` that must be asked after each interaction."""
        return any(each.stepwise for each in (*self._own_detectors, *self.agenda.conditions.values()))

    # Going forward

    def advance(
        self,
        goal: Goal,
        listeners: Sequence[Listener] = (),
        detectors: Sequence[Detector] = (),
        to_end: bool = False,
        pauses: Sequence[float] = (),
    ) -> list[Detector]:
        """Run to the goal, to the first of the `pauses`, or until detectors hit. Returns those that have hit.

        With `to_end`, it goes no further than the scenario does.
        """
        self.check_reach(goal)
        run = self.run
        start = run.moment
        awaited = tuple(detector.as_awaited() for detector in detectors)
        try:
            return self._advance(goal, listeners, detectors, to_end, pauses)
        except BaseException:
            pauses = (*pauses, run.moment.time)
            raise
        finally:
            if not run.has_single_agents and run.moment > start and not run.is_in_hook:
                run.journal.legs.append(Leg(start, run.moment, goal, tuple(pauses), to_end, awaited))

    def _advance(
        self,
        goal: Goal,
        listeners: Sequence[Listener],
        detectors: Sequence[Detector],
        to_end: bool,
        pauses: Sequence[float],
    ) -> list[Detector]:
        run = self.run
        hits: list[Detector] = []
        with self.control.taken(), self._heard_by([*listeners, *detectors]):
            while True:
                edits_done = run.edits.done
                self._rest()
                hits = hits or [detector for detector in detectors if detector.is_hit_by_placement]
                target = earliest(*map(self.moment_at, (goal, *pauses)))
                if hits or run.moment >= target or (to_end and run.ending.has_come):
                    return hits
                # A repeated edit may have undone the run's end, so the run rests once more after it.
                if run.edits.done == edits_done:
                    hits = self._go_toward(target, detectors)

    def check_reach(self, goal: Goal) -> None:
        """Refuse a goal that lies beyond the last recorded contact."""
        if isinstance(goal, Moment) and math.isinf(goal.time) and not self.blueprint.keeps_time:
            raise EngineError(f"there are fewer than {goal.interactions:,} recorded contacts")

    @contextmanager
    def _heard_by(self, extra_listeners: Sequence[Listener]) -> Iterator[None]:
        """Inside, these listeners hear of the run too."""
        listeners = self.run.listeners
        listeners += extra_listeners
        try:
            yield
        finally:
            for listener in extra_listeners:
                listeners.remove(listener)

    def _go_toward(self, target: Moment, callers: Sequence[Detector]) -> list[Detector]:
        """Go to the next rest. Returns those of the caller's detectors that have hit."""
        run = self.run
        own = self._own_detectors if self._watches_for_its_stop else []
        triggers = self.agenda.watched_conditions()
        detectors = [*callers, *own, *triggers]
        turning_times = [time for each in detectors for time in each.times if time > run.moment.time]
        due = earliest(target, self._next_due(), *map(self.moment_at, turning_times))
        hits = self._interact_until(due, detectors)
        if not hits:
            return []
        reached = [detector for detector in own if detector in hits]
        if any(trigger in hits for trigger in triggers):  # the event comes first, as it may undo the end
            run.events.note_condition_turned()
        elif reached:
            run.ending.reach(reached[0].ending)
        return [detector for detector in hits if detector in callers]

    @property
    def _watches_for_its_stop(self) -> bool:
        """Whether the scenario's stop counts now. It does not while an event is yet to disturb the run."""
        run = self.run
        return run.mode.calls_hooks and not run.ending.has_come and not run.events.queue.holds_back_the_stop

    def _next_due(self) -> Moment:
        """The next moment at which an event, an edit, the scenario's end or a snapshot is due."""
        run = self.run
        due = [self.agenda.next_moment()]
        if edit := run.edits.upcoming:
            due.append(self.moment_at(edit.moment))
        if run.mode.calls_hooks and not run.ending.has_come:
            due.append(self.horizon)
        snapshot_due = self._snapshot_due()
        if snapshot_due is not None and snapshot_due > run.moment.interactions:
            due.append(run.clock.after(snapshot_due))
        return earliest(*due)

    def _snapshot_due(self) -> int | None:
        """After how many interactions the next snapshot is due, or None if the run takes none."""
        run = self.run
        return run.snapshots.due() if run.mode.takes_snapshots and run.has_single_agents else None

    def _interact_until(self, due: Moment, detectors: Sequence[Detector]) -> list[Detector]:
        """Do interactions up to this moment, or until a detector hits or a record needs a rest.

        Returns the detectors that have hit. It also returns early after a handover, or if a hook changes
        agents, as the detectors must then begin anew.
        """
        run = self.run
        clock = run.clock
        hook_calls.accept_edits(run)
        hits = [detector for detector in detectors if detector.begin()]
        hook_calls.accept_edits(run)  # a detector may have called the user's own function
        engine = run.engine
        if engine.keeps_time:
            return hits or self._react_until(engine, due, detectors)
        placements = run.placements
        first_position = engine.position
        while not hits and run.engine is engine and run.placements == placements and run.clock is clock:
            rest = min(due, run.recorder.next_due if run.mode.calls_hooks else NEVER)
            has_arrived = engine.position >= rest.interactions
            # Showing progress may save a checkpoint. So it comes before the engine's call and not after, when
            # a hit would be pending. It also comes if the run has not moved, as many records may lie between
            # two interactions.
            if not has_arrived or engine.position == first_position:
                self._show_progress()
            if has_arrived:
                run.moment = rest
                break
            hits = step(run, engine, due.interactions, detectors)
        return hits

    def _react_until(self, engine: TimedEngine, due: Moment, detectors: Sequence[Detector]) -> list[Detector]:
        """`_interact_until` for an engine that keeps time itself."""
        hits: list[Detector] = []
        while not hits:
            rest = earliest(due, self.run.recorder.next_due)
            if engine.time >= rest.time or engine.position >= rest.interactions:
                break
            self._show_progress()
            hits = react(self.run, engine, due, detectors)
        return hits

    def _show_progress(self) -> None:
        """Let the caller show progress, and raise any Ctrl-C that was put off."""
        if on_progress := self.run.mode.on_progress:
            on_progress()
        _interrupts.raise_if_pending()

    # At a rest

    def _rest(self) -> None:
        """Do all that is due at this moment. A second call does nothing."""
        run = self.run
        if run.mode.calls_hooks:
            if run.recorder.next_due <= run.moment:
                self._take_the_due_record()
            hook_calls.steer(run)
            if not run.ending.has_come and (run.ending.pending or run.moment >= self.horizon):
                self._end()
        self.agenda.do_what_is_due()
        if self._snapshot_due() == run.moment.interactions:
            run.snapshots.add(run.state().as_snapshot(Copier(run.anchors)))
        while run.edits.upcoming and self.moment_at(run.edits.upcoming.moment) <= run.moment:
            do_next_edit(run)

    def _take_the_due_record(self) -> None:
        run = self.run
        self._add_record(hook_calls.measure(run))
        if run.history.length == 1:
            self.blueprint.columns.formulas.check_names(run.history.owners)
        run.recorder.note_taken(run.moment, can_skip=run.has_single_agents)

    def _add_record(self, record: Record) -> None:
        """Add a record to the history. If the run has been here before, it should match the one from then."""
        run = self.run
        known = run.history.upcoming()
        if known and not known.shows_the_same_as(record):
            if known.moment == record.moment:
                self._report_a_different_past(record.moment)
            run.leave_the_known_future(keep_edits=True)
        run.history.add(record)

    def _report_a_different_past(self, moment: Moment) -> None:
        """Refuse, or warn of, a record that differs from the one taken at the same moment before."""
        message = (
            f"the run does not repeat itself: at time {moment.time:g} it has other counts than before. A "
            "hook depends on something that does not go back with the run, such as a global variable, the "
            "clock, or an attribute that you have set on the model in mid-run"
        )
        if self.run.mode.replay is not Replay.NONE:
            raise PluginError(message)
        if self.run.has_single_agents:  # counts may rightly take another path
            warn(message)

    def _end(self) -> None:
        """End the run, with a last record unless the latest one shows the present."""
        run = self.run
        reached = run.ending.pending
        at_the_horizon = TIME if self.blueprint.scenario.run.ends_at_fixed_time else MAX_TIME
        run.ending.end(reached or at_the_horizon, run.moment.time)
        # An event or an edit can meet the stop, and the record before it does not show that.
        is_met_by_placement = reached is not None and run.edits.placed_at == run.moment
        if run.history.last.moment != run.moment or is_met_by_placement:
            self._add_record(hook_calls.measure(run))
