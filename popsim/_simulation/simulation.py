"""Takes a run from record to event to record, and back."""

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from popsim import _interrupts
from popsim._blueprint.blueprint import Blueprint, UntilFunction
from popsim._engines.clock import NEVER, Moment, earliest, moment_at
from popsim._engines.interface import TimedEngine
from popsim._errors import EngineError, PluginError, describe, warn
from popsim._hooks.plugin_set import PluginSet
from popsim._reflection.copying import Copier
from popsim._simulation.agenda import Agenda
from popsim._simulation.control import Control
from popsim._simulation.edits import do_next_edit
from popsim._simulation.host import Host
from popsim._simulation.listeners import Listener
from popsim._simulation.recording.record import Record
from popsim._simulation.replay.plugin_memory import twin_plugins
from popsim._simulation.replay.run_state import RunState
from popsim._simulation.run import Run
from popsim._simulation.stepping import step
from popsim._simulation.stopping.conditions import in_vain, stop_for
from popsim._simulation.stopping.detectors import Holds, Silence, Stop
from popsim._simulation.timed_stepping import react

# Where a run is to go: to a moment, or to a time. Which moment that is changes whenever n does.
Goal = Moment | float


def fresh_seed() -> int:
    return secrets.randbits(32)


class Simulation:
    """At any moment that it rests at, the record, events and edits of that moment are done, in that order."""

    def __init__(
        self, blueprint: Blueprint, seed: int, plugins: PluginSet | None = None, model: Host | None = None
    ) -> None:
        """Call `start` or `resume` next. Without `plugins`, the run gets objects of its own."""
        self.blueprint = blueprint
        self.run = Run(blueprint, seed, plugins or twin_plugins(blueprint), model)
        self.control = Control(self.run)
        self.agenda = Agenda(self.run)
        self.end_time = blueprint.scenario.run.horizon
        self.on_progress: Callable[[], None] | None = None
        self._own_stops: list[Stop] = []  # for the scenario's `until`, unless that is a time
        self._is_replaying = False

    def moment_at(self, goal: Goal) -> Moment:
        """If n stays as it is."""
        clock = self.run.clock
        return clock.renewed(goal) if isinstance(goal, Moment) else moment_at(clock, goal)

    @property
    def horizon(self) -> Moment:
        return self.moment_at(self.end_time)

    def keep_snapshots(self) -> None:
        """Make going back quick. An observer's attributes may grow with each interaction, so not with one."""
        run = self.run
        if run.has_single_agents and not run.hooks["observe"]:
            known = self.horizon.interactions if self.blueprint.scenario.run.is_timed else 0
            run.snapshots.keep(max(2 * run.n, 1 << 14, known // 24), run.agents.states.nbytes)

    def start(self) -> None:
        with self.control.taken():
            self.go_back(None)
            self._make_own_stops()

    def state(self) -> RunState:
        """As `Run.state`, with the caller's latest changes in it."""
        with self.control.taken():
            return self.run.state()

    def resume(self, state: RunState) -> None:
        """Go on from the state of another run of the same scenario and seed."""
        with self.control.taken():
            self.run.snapshots.drop_after(Moment(-1, 0.0))
            self.run.resume(state)
            self._make_own_stops()

    def _make_own_stops(self) -> None:
        run, until, function = self.run, self.blueprint.scenario.run.until, self.blueprint.until_function
        if function:
            self._own_stops = [Holds(lambda: self._asks(function))]
        elif isinstance(until, str):
            with self.blueprint.document.at("run", "until"):
                stop = stop_for(run, until)
            self._own_stops = [stop, *in_vain(run, stop, self.end_time)]

    @property
    def stops_stepwise(self) -> bool:
        return any(stop.stepwise for stop in (*self._own_stops, *self.agenda.conditions))

    def _asks(self, function: UntilFunction) -> bool:
        with self.control.aside():
            try:
                return bool(function(self.run.model))
            except Exception as error:
                raise PluginError(f"the function given as run.until failed: {describe(error)}") from error

    # Forward

    def advance(
        self,
        goal: Goal,
        listeners: Sequence[Listener] = (),
        stops: Sequence[Stop] = (),
        to_end: bool = False,
        pauses: Sequence[float] = (),
    ) -> list[Stop]:
        """Run to the goal, or to the first of the `pauses`. Returns the stops that hit.

        With `to_end`, it goes no further than the scenario.
        """
        self.check_reach(goal)
        with self.control.taken(), self._heard_by([*listeners, *stops]):
            run, hits = self.run, list[Stop]()
            while True:
                edits_done = run.progress.edits_done
                self._settle()
                hits = hits or [stop for stop in stops if stop.struck]
                target = earliest(*map(self.moment_at, (goal, *pauses)))
                if hits or run.moment >= target or (to_end and run.progress.ended):
                    return hits
                # An edit may have undone the end. When it was first made, the user's next call saw to that.
                if run.progress.edits_done == edits_done:
                    hits = self._go_toward(target, stops)

    def check_reach(self, goal: Goal) -> None:
        if isinstance(goal, Moment) and math.isinf(goal.time) and not self.blueprint.keeps_time:
            raise EngineError(f"there are fewer than {goal.interactions:,} recorded contacts")

    def _go_toward(self, target: Moment, stops: Sequence[Stop]) -> list[Stop]:
        """To the next moment of rest. Returns those of the caller's stops that have hit."""
        run, own, turnings = self.run, self._awaited_stops(), self.agenda.watched_conditions()
        everyone = [*stops, *own, *turnings]
        turns = [time for stop in everyone for time in stop.times if time > run.moment.time]
        hits = self._interact_until(earliest(target, self._next_due(), *map(self.moment_at, turns)), everyone)
        if any(stop in hits for stop in turnings):  # the event comes first, as it may undo the end
            run.progress.conditions_due = True
        elif reached := [stop for stop in own if stop in hits]:
            run.progress.reached = self._ending_by(reached[0])
        return [stop for stop in hits if stop in stops]

    def _ending_by(self, stop: Stop) -> str:
        if isinstance(stop, Silence):
            return "silent"
        return "consensus" if self.blueprint.scenario.run.until == "consensus" else "condition"

    @contextmanager
    def _heard_by(self, guests: Sequence[Listener]) -> Iterator[None]:
        listeners = self.run.listeners
        listeners += guests
        try:
            yield
        finally:
            for guest in guests:
                listeners.remove(guest)

    def _awaited_stops(self) -> list[Stop]:
        """The scenario's own stops wait for its last event, which is there to stir things up."""
        run, progress = self.run, self.run.progress
        are_awaited = run.calls_hooks and not progress.ended and not self.agenda.holds_back_the_end()
        return self._own_stops if are_awaited else []

    def _next_due(self) -> Moment:
        """The next moment to rest at, but for records."""
        run, progress = self.run, self.run.progress
        due = [self.agenda.next_moment()]
        due += [
            self.moment_at(edit.moment)
            for edit in run.journal.edits[progress.edits_done : progress.edits_done + 1]
        ]
        if run.calls_hooks and not progress.ended:
            due.append(self.horizon)
        if run.has_single_agents and (snapshot := run.snapshots.due()) and snapshot > run.moment.interactions:
            due.append(run.clock.after(snapshot))
        return earliest(*due)

    def _interact_until(self, due: Moment, stops: Sequence[Stop]) -> list[Stop]:
        """It returns early if a stop hits, or at a record that needs a rest.

        It also does if a hook places agents, or after a handover, as the stops must then begin anew.
        """
        run = self.run
        clock = run.clock
        run.accept_edits()
        hits = [stop for stop in stops if stop.begin()]
        run.accept_edits()  # a stop may be the user's own function
        engine, placements, first = run.engine, run.placements, run.engine.position
        if engine.keeps_time:
            return hits or self._react_until(engine, due, stops)
        while not hits and run.engine is engine and run.placements == placements and run.clock is clock:
            rest = min(due, run.progress.record_due) if run.calls_hooks else due
            has_arrived = engine.position >= rest.interactions
            # Here, and not after the block, so that whoever saves the run finds no stop pending.
            if not has_arrived or engine.position == first:  # many records may lie between two interactions
                self._show_progress()
            if has_arrived:
                run.progress.moment = rest
                break
            hits = step(run, engine, due.interactions, stops)
        return hits

    def _react_until(self, engine: TimedEngine, due: Moment, stops: Sequence[Stop]) -> list[Stop]:
        """The same for an engine that keeps time itself."""
        run, hits = self.run, list[Stop]()
        while not hits:
            rest = earliest(due, run.progress.record_due)
            if engine.time >= rest.time or engine.position >= rest.interactions:
                break
            self._show_progress()
            hits = react(run, engine, due, stops)
        return hits

    def _show_progress(self) -> None:
        if self.on_progress:
            self.on_progress()
        _interrupts.raise_if_pending()

    # At a moment of rest

    def _settle(self) -> None:
        run, progress = self.run, self.run.progress
        if run.calls_hooks:
            if progress.record_due <= run.moment:
                self._keep(run.measure())
                if run.tape.length == 1:
                    self.blueprint.columns.formulas.check_names(run.tape.owners)
                progress.record_number, progress.record_due = run.schedule.after(
                    progress.record_number, run.moment
                )
                if run.skips_records and run.has_single_agents:
                    progress.record_due = NEVER
                progress.steer_due = True
            run.steer()
            if not progress.ended and (progress.reached or run.moment >= self.horizon):
                self._end()
        self.agenda.do_what_is_due()
        edits = run.journal.edits
        if run.snapshots.due() == run.moment.interactions and run.has_single_agents:
            run.snapshots.add(run.state().kept(Copier(run.anchors)))
        while (
            progress.edits_done < len(edits)
            and self.moment_at(edits[progress.edits_done].moment) <= run.moment
        ):
            do_next_edit(run)

    def _keep(self, record: Record) -> None:
        """Put a record on the tape. If the run has been here before, it should be the one that is there."""
        run = self.run
        known = run.tape.upcoming()
        if known and not known.shows_the_same_as(record):
            message = (
                f"the run does not repeat itself: at time {record.moment.time:g} it has other counts "
                "than before. A hook depends on something that does not go back with the run, such as a "
                "global variable, the clock, or an attribute that you have set on the model in mid-run"
            )
            if known.moment == record.moment and self._is_replaying:
                raise PluginError(message)
            if known.moment == record.moment and run.has_single_agents:  # counts may take another path
                warn(message)
            run.leave_the_known_future(but_for_edits=True)
        run.tape.add(record)

    def _end(self) -> None:
        run, progress = self.run, self.run.progress
        progress.ended = progress.reached or ("time" if self.blueprint.scenario.run.is_timed else "max_time")
        progress.ended_at = run.moment.time
        # An event can meet the stop, and the record before it does not show that.
        if run.tape.last.moment != run.moment or (progress.placed_at == run.moment and progress.reached):
            self._keep(run.measure())
        progress.reached = None

    # Back

    def seek(self, target: Goal) -> None:
        self.check_reach(target)
        with self.control.taken():
            run = self.run
            if self.moment_at(target) < run.moment:
                self._replay_to(self.moment_at(target))
                return
            snapshot = run.snapshots.latest(target)
            if snapshot and snapshot.progress.moment > run.moment and not run.listeners:
                run.go_back(snapshot)
            self.advance(target)

    def fill_snapshots(self) -> None:
        """A run from a checkpoint or a copy lacks the snapshots before it, and gets them by running again."""
        with self.control.taken():
            if (due := self.run.snapshots.due()) is not None and due < self.run.moment.interactions:
                with self.excursion(takes_snapshots=True) as end:
                    self.go_back(self.run.snapshots.latest(end))
                    self.advance(end)

    def go_back(self, snapshot: RunState | None) -> None:
        """To one of the run's snapshots, or with None to its start."""
        self.run.go_back(snapshot)
        self._settle()

    def _replay_to(self, target: Moment) -> None:
        """From the last snapshot before it. Listeners have heard all that already."""
        run = self.run
        run.memory.refuse_python_generators("the run cannot go back")
        listeners, run.listeners = run.listeners, []
        here = run.state() if self._replays_need_hooks else None  # only hooks can make a replay fail
        repeats = self._is_replaying = run.has_single_agents
        try:
            self.go_back(run.snapshots.latest(target))
            if not repeats:  # the path of counts depends on where they rest
                run.leave_the_known_future(but_for_edits=True)
            self.advance(target)
        except PluginError:
            if here and repeats:
                run.resume(here)
            raise
        finally:
            run.listeners, self._is_replaying = listeners, False
            for listener in listeners:
                listener.rewound()

    @property
    def _replays_need_hooks(self) -> bool:
        run = self.run
        acts = self.blueprint.workload.live_plugin or run.hooks["steer"] or run.journal.hooks_have_acted
        return bool(acts or self.blueprint.calls_functions or self.agenda.conditions)

    @contextmanager
    def excursion(self, takes_snapshots: bool = False) -> Iterator[Moment]:
        """Inside, the run may `go_back` and `advance` up to the moment given, which is the present.

        Afterwards it is as it was, with the very same objects. No listener hears of it.
        """
        with self.control.taken(), _interrupts.deferred():
            run = self.run
            if takes_snapshots or self._replays_need_hooks:
                run.memory.refuse_python_generators("the run cannot be replayed")
            here, engine, clock, spacing = run.state(), run.engine, run.clock, run.snapshots.spacing
            outer = run.listeners, run.calls_hooks, self.on_progress, self._is_replaying
            run.listeners, run.calls_hooks = [], takes_snapshots or self._replays_need_hooks
            self.on_progress, self._is_replaying = None, True
            run.tape = run.tape.copy() if run.calls_hooks else run.tape
            run.snapshots.spacing = spacing if takes_snapshots else None
            try:
                yield run.moment
            finally:
                run.listeners, run.calls_hooks, self.on_progress, self._is_replaying = outer
                run.snapshots.spacing = run.snapshots.spacing or spacing
                run.resume(here)
                # A caller further up may be in the middle of using the old engine, which has not moved.
                engine.rules = run.engine.rules
                run.engine, run.clock = engine, clock
