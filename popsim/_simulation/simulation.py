"""One run of a blueprint with one seed: takes the engine from record to event to record."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from popsim import _interrupts, _limits
from popsim._engines.agents import AgentsEngine, Log
from popsim._engines.bits import EVENTS, START, new_stream
from popsim._engines.clock import Clock, Moment, ParallelClock
from popsim._errors import EngineError
from popsim._simulation.blueprint import Blueprint
from popsim._simulation.interaction import interactions
from popsim._simulation.records import Record, Tape, measured, record_time

NEVER = Moment(2**63, float("inf"))


class Listener(Protocol):
    def saw(self, log: Log) -> None: ...


def fresh_seed() -> int:
    return secrets.randbits(32)


class Simulation:
    """At any moment that it rests at, the record and the events of that moment are done, in that order."""

    def __init__(self, blueprint: Blueprint, seed: int, model: Any = None) -> None:
        self.blueprint, self.seed, self.model = blueprint, seed, model
        blueprint.memory.model = model
        self.clock: Clock = ParallelClock(blueprint.scenario.n)
        self.tape = Tape()
        self.listeners: list[Listener] = []
        self.on_progress: Callable[[], None] | None = None
        self.horizon = self.moment_at(blueprint.scenario.run.horizon)
        self.event_moments = [self.moment_at(event.time) for event in blueprint.events]

    def start(self) -> None:
        blueprint = self.blueprint
        stream, plain = new_stream(self.seed, START), blueprint.engine == "plain"
        self.engine = AgentsEngine.start(blueprint.first_rules, self.seed, blueprint.groups, stream, plain)
        self.moment = Moment(0, 0.0)
        self.tape.length = self.record_number = self.events_done = 0
        self.record_due = self.moment
        self.ended: str | None = None
        self.edited: set[int] = set()
        blueprint.hooks.notify("restart", model=self.model)
        self._settle()

    def moment_at(self, time: float) -> Moment:
        return self.clock.at_time(min(time, _limits.INTERACTIONS / 2 / self.clock.rate))

    def measure(self) -> Record:
        blueprint, counts = self.blueprint, self.engine.counts()
        measures = measured(blueprint.hooks["measure"], self.model, blueprint.columns.names)
        return Record(self.moment, blueprint.columns.values(counts), measures, counts)

    def advance(self, target: Moment, listeners: Sequence[Listener] = ()) -> None:
        while True:
            self._settle()
            if self.moment >= target:
                return
            event = self.event_moments[self.events_done :][:1]
            due = min(target, self.record_due, *event, NEVER if self.ended else self.horizon)
            self._run(due, [*self.listeners, *listeners])

    def _settle(self) -> None:
        if self.record_due <= self.moment:
            self._record()
        if not self.ended and self.moment >= self.horizon:
            self._end("time")
        while (
            self.events_done < len(self.event_moments) and self.event_moments[self.events_done] <= self.moment
        ):
            stream = new_stream(self.seed, EVENTS, self.events_done)
            self.blueprint.events[self.events_done].apply(self.engine, self.blueprint.catalog, stream)
            self.events_done += 1
            self.blueprint.hooks.notify("restart", model=self.model)

    def _record(self) -> None:
        blueprint = self.blueprint
        self.tape.add(self.measure())
        while self.record_due <= self.moment:
            self.record_number += 1
            time = record_time(blueprint.scenario.run, self.clock, self.record_number, bool(blueprint.rate))
            self.record_due = self.moment_at(time)
        blueprint.check_settings(self.engine.rules)
        if blueprint.hooks["steer"]:
            blueprint.hooks.notify("steer", model=self.model)
            self.engine.rules = blueprint.current_rules()

    def _end(self, reason: str) -> None:
        self.ended = reason
        if self.tape.last.moment != self.moment:
            self.tape.add(self.measure())

    def _run(self, due: Moment, listeners: Sequence[Listener]) -> None:
        self._accept_edits()
        engine, observers = self.engine, self.blueprint.hooks["observe"]
        # A live hook may depend on what an observer saw in the interaction before.
        stride = 1 if observers and engine.rules.live else 1024 if observers else _limits.INTERACTIONS
        while engine.position < due.interactions:
            end = min(due.interactions, engine.position + stride)
            try:
                log = engine.advance(end, logged=bool(listeners or observers))
            finally:
                self.moment = max(self.moment, self.clock.after(engine.position))
            for listener in listeners:
                listener.saw(log)
            for event in interactions(log, self.blueprint.space, self.clock) if observers else ():
                for observer in observers:
                    observer(event=event)
            if self.on_progress:
                self.on_progress()
            _interrupts.raise_if_pending()
        self.moment = due

    def edit(self, index: int, changes: dict[str, Any]) -> None:
        self.engine.put(index, self.blueprint.space.changed(self.engine.states.item(index), changes))
        self.edited.add(index)

    def _accept_edits(self) -> None:
        """Fields are set one at a time, so their combination is checked only when the run goes on."""
        if not self.edited:
            return
        for index in self.edited:
            if not self.blueprint.catalog.allows(code := self.engine.states.item(index)):
                state = self.blueprint.space.state(code)
                raise EngineError(f"agent {index} was set to {state}, which is not a possible state")
        self.edited = set()
        self.blueprint.hooks.notify("restart", model=self.model)
