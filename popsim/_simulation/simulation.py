"""One run of a blueprint with one seed: takes the engine from record to event to record."""

import itertools
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from popsim import _interrupts, _limits
from popsim._engines.agents import AgentsEngine
from popsim._engines.bits import EVENTS, START, new_stream
from popsim._engines.clock import BEGINNING, NEVER, Clock, Moment, ParallelClock, PoissonClock
from popsim._errors import EngineError
from popsim._large_pages import copied
from popsim._simulation.blueprint import Blueprint
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.records import Record, measured, next_record
from popsim._simulation.stepping import record_in_bulk, step_agents, step_counts, waits_in_vain
from popsim._simulation.stops import Silence, Stop, stop_for
from popsim._simulation.tape import Tape
from popsim._simulation.timeline import Edit, Progress, Snapshot, Timeline


def fresh_seed() -> int:
    return secrets.randbits(32)


class Simulation:
    """At any moment that it rests at, the record, events and edits of that moment are done, in that order."""

    def __init__(self, blueprint: Blueprint, seed: int, model: Any = None) -> None:
        self.blueprint, self.seed, self.model = blueprint, seed, model
        blueprint.memory.model = model
        rate = blueprint.rate
        self.clock: Clock = PoissonClock(rate, seed) if rate else ParallelClock(blueprint.scenario.n)
        self.tape, self.timeline = Tape(), Timeline()
        self.listeners: list[Listener] = []
        self.on_progress: Callable[[], None] | None = None
        self.recording = True  # without it, only the agents move: no records, no hooks, no end
        self.horizon = self.moment_at(blueprint.scenario.run.horizon)
        self.event_moments = [self.moment_at(event.time) for event in blueprint.events]
        self._until: Stop | None = None

    def keep_snapshots(self) -> None:
        """Make going back quick. An observer's attributes may grow with each interaction, so not with one."""
        blueprint = self.blueprint
        if blueprint.engine != "counts" and not blueprint.hooks["observe"]:
            known = 0 if isinstance(blueprint.scenario.run.until, str) else self.horizon.interactions
            spacing = max(2 * blueprint.scenario.n, 1 << 14, known // 24)
            self.timeline.keep(spacing, blueprint.scenario.n * blueprint.space.dtype.itemsize)

    def start(self) -> None:
        blueprint = self.blueprint
        if self.recording:
            blueprint.memory.start()
        self.engine: Any = None  # frees the old agents first
        self.engine = blueprint.new_engine(self.seed, new_stream(self.seed, START))
        self.progress = Progress(BEGINNING, 0, 0, BEGINNING, 0, 0, None)
        self.notify("restart")
        self._settle()
        if self.recording and isinstance(until := blueprint.scenario.run.until, str):
            with blueprint.document.at("run", "until"):
                self._until = stop_for(self, until)

    @property
    def progress(self) -> Progress:
        counters = self.record_number, self.record_due, self.events_done, self.edits_done
        return Progress(self.moment, self.tape.length, *counters, self.ended)

    @progress.setter
    def progress(self, progress: Progress) -> None:
        self.moment, self.tape.length, self.record_number, self.record_due = progress[:4]
        self.events_done, self.edits_done, self.ended = progress[4:]
        self._edited: set[int] = set()
        self._reached: str | None = None
        done = self.event_moments[: self.events_done]
        self._placed_at = done[-1] if done else None

    def restore(self, snapshot: Snapshot | None) -> None:
        if snapshot is None:
            self.start()
            return
        self.engine.restore(copied(snapshot.population), snapshot.progress.moment.interactions)
        self.engine.rules, self.progress = snapshot.rules, snapshot.progress
        if self.recording:
            self.blueprint.memory.restore(snapshot.memory)

    def moment_at(self, time: float) -> Moment:
        return self.clock.at_time(min(time, _limits.INTERACTIONS / 2 / self.clock.rate))

    def catch_up(self) -> None:
        if self.engine.position > self.moment.interactions:
            self.moment = self.clock.after(self.engine.position)

    def notify(self, hook: str) -> None:
        if self.recording:
            self.blueprint.hooks.notify(hook, model=self.model)

    def measure(self) -> Record:
        blueprint, counts = self.blueprint, self.engine.counts()
        measures = measured(blueprint.hooks["measure"], self.model, blueprint.columns)
        return Record(self.moment, blueprint.columns.values(counts), measures, counts)

    def present_row(self) -> dict[str, Any]:
        return self.measure().row(self.blueprint.columns.names)

    def advance(
        self,
        target: Moment,
        listeners: Sequence[Listener] = (),
        stops: Sequence[Stop] = (),
        to_end: bool = False,
    ) -> list[Stop]:
        """Run to the target; with `to_end`, no further than the scenario. Returns the stops that hit."""
        hits: list[Stop] = []
        while True:
            self._settle([*listeners, *stops])
            hits = hits or [stop for stop in stops if stop.struck]
            if hits or self.moment >= target or (to_end and self.ended):
                return hits
            # The scenario's own stop waits for its last event, which is there to stir things up.
            waiting = self.recording and not self.ended and self.events_done == len(self.event_moments)
            own = [self._until] if self._until and waiting else []
            due, hearing = min(target, self._next_due()), [*self.listeners, *listeners]
            if (
                self.recording
                and not (hearing or stops or own or self._edited)
                and self.engine.has_agents
                and self.engine.can_count_in_bulk
            ):
                record_in_bulk(self, self.engine, due.interactions)
            hits = self._run(min(due, self.record_due) if self.recording else due, hearing, [*stops, *own])
            if own and own[0] in hits:
                self._reached = "silent" if isinstance(own[0], Silence) else "condition"
                hits.remove(own[0])

    def seek(self, target: Moment) -> None:
        if target < self.moment:
            self._replay_to(target)
            return
        snapshot = self.timeline.latest(target)
        if snapshot and snapshot.progress.moment > self.moment and not self.listeners:
            self.restore(snapshot)
        self.advance(target)

    def fill_timeline(self) -> None:
        """A run from a checkpoint lacks the snapshots before it, and gets them by running again."""
        if (due := self.timeline.due()) is not None and due < self.moment.interactions:
            self._replay_to(self.moment)

    def _replay_to(self, target: Moment) -> None:
        """From the last snapshot before it. Listeners have heard all that already."""
        listeners, self.listeners = self.listeners, []
        try:
            self.restore(self.timeline.latest(target))
            if self.blueprint.engine == "counts":  # its path depends on where it rests
                self.tape.drop_future()
            self.advance(target)
        finally:
            self.listeners = listeners
            for listener in listeners:
                listener.rewound()

    def _next_due(self) -> Moment:
        """The next moment to rest at, but for records."""
        due = [*self.event_moments[self.events_done :][:1], NEVER]
        due += [edit.moment for edit in self.timeline.edits[self.edits_done : self.edits_done + 1]]
        if self.recording:
            due.append(NEVER if self.ended else self.horizon)
            if (snapshot := self.timeline.due()) and snapshot > self.moment.interactions:
                due.append(self.clock.after(snapshot))
        return min(due)

    def _settle(self, guests: Sequence[Listener] = ()) -> None:
        blueprint, edits = self.blueprint, self.timeline.edits
        if self.recording:
            if self.record_due <= self.moment:
                self._record()
            if not self.ended and (self._reached or self.moment >= self.horizon):
                self._end()
        while (
            self.events_done < len(blueprint.events) and self.event_moments[self.events_done] <= self.moment
        ):
            event = blueprint.events[self.events_done]
            mask = next((named.mask for named in event.targets), blueprint.space.mask)
            with self._placing(Placement("event", event.description, mask, not event.targets), guests):
                event.apply(self.engine, blueprint.catalog, new_stream(self.seed, EVENTS, self.events_done))
            self.events_done += 1
            self.notify("restart")
        if self.recording and self.timeline.due() == self.moment.interactions and not self._edited:
            population = self.engine.save().copy()
            self.timeline.add(Snapshot(self.progress, population, self.engine.rules, blueprint.memory.save()))
        while self.edits_done < len(edits) and edits[self.edits_done].moment <= self.moment:
            self._apply(edits[self.edits_done], guests)

    @contextmanager
    def _placing(self, placement: Placement, guests: Sequence[Listener]) -> Iterator[None]:
        for listener in (*self.listeners, *guests):
            listener.placing(self)
        yield
        self._placed_at = self.moment
        for listener in (*self.listeners, *guests):
            listener.placed(self, placement)

    def _record(self) -> None:
        blueprint = self.blueprint
        self.tape.add(self.measure())
        self.record_number, self.record_due = next_record(
            blueprint, self.clock, self.record_number, self.moment
        )
        blueprint.check_settings(self.engine.rules)
        if blueprint.hooks["steer"]:
            self.notify("steer")
            self.engine.rules = blueprint.current_rules()

    def _end(self) -> None:
        timed = not isinstance(self.blueprint.scenario.run.until, str)
        self.ended = self._reached or ("time" if timed else "max_time")
        # An event can meet the stop, and the record before it does not show that.
        if self.tape.last.moment != self.moment or (self._placed_at == self.moment and self._reached):
            self.tape.add(self.measure())
        self._reached = None

    def _run(self, due: Moment, listeners: Sequence[Listener], stops: Sequence[Stop]) -> list[Stop]:
        self._accept_edits()
        engine = self.engine
        hits = [stop for stop in stops if stop.begin(self)]
        for block in itertools.count():
            if hits or engine.position >= due.interactions:
                break
            # Here, and not after the block, so that whoever saves the run finds no stop pending.
            if self.on_progress:
                self.on_progress()
            _interrupts.raise_if_pending()
            if (
                block.bit_count() <= 1
                and stops == [self._until]
                and not listeners
                and waits_in_vain(self, stops[0])
            ):
                engine.position = due.interactions
            elif isinstance(engine, AgentsEngine):
                hits = step_agents(self, engine, due.interactions, listeners, stops)
            else:
                hits = step_counts(self, engine, due.interactions, stops)
        if not hits:
            self.moment = due
        return hits

    def _leave_the_known_future(self) -> None:
        self.timeline.drop_future(self.progress)
        self.tape.drop_future()

    def edit(self, agent: int, changes: dict[str, Any]) -> None:
        self.blueprint.space.changed(self.engine.states.item(agent), changes)  # may refuse
        self._leave_the_known_future()
        self.timeline.edits.append(Edit(self.moment, agent, changes))
        self._apply(self.timeline.edits[-1])

    def force(self, initiator: int, responder: int) -> None:
        """Have this pair meet in the next interaction."""
        self._accept_edits()
        self._leave_the_known_future()
        self.timeline.meetings[self.moment.interactions] = initiator, responder

    def _apply(self, edit: Edit, guests: Sequence[Listener] = ()) -> None:
        space = self.blueprint.space
        text = ", ".join(f"{name} = {value}" for name, value in edit.changes.items())
        with self._placing(Placement("edit", f"set {text}", space.mask_of(edit.changes), False), guests):
            self.engine.put(edit.agent, space.changed(self.engine.states.item(edit.agent), edit.changes))
        self.edits_done += 1
        self._edited.add(edit.agent)
        self.ended = None if self.ended in ("silent", "condition") else self.ended

    def _accept_edits(self) -> None:
        """Fields are set one at a time, so their combination is checked only when the run goes on."""
        if not self._edited:
            return
        for index in self._edited:
            if not self.blueprint.catalog.allows(code := self.engine.states.item(index)):
                state = self.blueprint.space.state(code)
                raise EngineError(f"agent {index} was set to {state!r}, which is not a possible state")
        self._edited = set()
        self.notify("restart")
