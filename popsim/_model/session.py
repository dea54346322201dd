"""What stands behind a `Model`. The debugger and the page use it for what the public model does not offer."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from popsim import _interrupts, _limits, _progress
from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.engine_choice import AFFORDABLE_AGENTS, choose_engine
from popsim._config.schema import AUTOMATIC
from popsim._config.stop import Stop, read_stop
from popsim._engines.clock import Moment
from popsim._engines.interaction import Interaction, interactions
from popsim._engines.interface import AgentEngine, Log
from popsim._errors import EngineError, warn
from popsim._hooks.plugin_set import PluginSet
from popsim._model import mesa_support
from popsim._simulation import edits, handover, seeking
from popsim._simulation.hook_calls import measure_aside
from popsim._simulation.host import Host
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.recording.record import Cell
from popsim._simulation.run import Run
from popsim._simulation.simulation import Goal, Simulation
from popsim._simulation.stopping import ending_warnings, goals
from popsim._simulation.stopping.agent_stops import AgentChanges, EntersState
from popsim._simulation.stopping.conditions import Condition
from popsim._simulation.stopping.detectors import Detector, ModelTest
from popsim._states.views import State

Which = Hashable | Mapping[str, Any] | Callable[[State], bool]

_MOST_STEPWISE_AGENTS = 10**6


class _NeedsAgents(EngineError):
    """A hook asked for an agent at the first record, when `auto` can still change its mind."""


class Stopped(NamedTuple):
    hits: list[Detector]
    interaction: Interaction | None  # the one that made them hit, unless an event or an edit did


class Session:
    def __init__(self, blueprint: Blueprint, seed: int, plugins: PluginSet, model: Host) -> None:
        self.blueprint, self.model = blueprint, model
        self.simulation = Simulation(blueprint, seed, plugins, model)
        self.run = self.simulation.run
        self.built_in_attributes = {*vars(model), "_session"}  # those of the model that are not the user's
        self._is_starting = False
        self._last_warning = ""
        self._scheduled_for: tuple[Moment, float] | None = None  # while one of Mesa's events is at work

    @property
    def time(self) -> float:
        """A scheduled event sees the time it asked for. From a rounded one, its repeats would drift."""
        moment, asked = self._scheduled_for or (None, 0.0)
        return asked if moment == self.run.moment else self.run.moment.time

    def start(self) -> None:
        self._is_starting = True
        try:
            self.simulation.start()
        except _NeedsAgents:
            self._turn_to_agents("a plugin that looks at single agents")
        finally:
            self._is_starting = False
        self.simulation.keep_snapshots()
        self.model.running = not self.run.ending.has_come

    # Warnings

    def warn_of_the_start(self) -> None:
        for message in (*self.blueprint.notes, *ending_warnings.of_an_ended_run(self.run)):
            warn(message)
        self._warn_if_slow(self.simulation.stops_stepwise)

    def _warn_if_slow(self, is_stepwise: bool) -> None:
        if is_stepwise and self.run.n > _MOST_STEPWISE_AGENTS:
            warn(
                "to stop exactly, popsim calls Python after each interaction, which is slow with so many "
                "agents. A formula in the columns that count agents is followed at compiled speed"
            )

    def _warn(self, message: str) -> None:
        """Once, though the scenario and the caller may wait for the same thing."""
        if message != self._last_warning:
            self._last_warning = message
            warn(message)

    # Single agents

    def agents(self, keep: bool = True) -> AgentEngine:
        """Before the first interaction, `auto` turns to explicit agents if they are asked for.

        With `keep` it never hands them over afterwards, as the caller may well ask again.
        """
        run = self.run
        is_automatic = self.blueprint.scenario.engine in AUTOMATIC and not self.blueprint.keeps_time
        if not run.has_single_agents and is_automatic and not run.moment.interactions:
            if self._is_starting:
                raise _NeedsAgents
            if run.n <= AFFORDABLE_AGENTS and not run.is_in_hook:
                self._turn_to_agents("a look at single agents")
                self.simulation.keep_snapshots()
                if run.current_engine.is_settled_on_speed:
                    warn(handover.differs_from(0))
        if keep and (run.is_in_hook or not run.current_engine.is_settled_on_speed):
            run.current_engine.keep_the_agents()
        return run.agents

    def _turn_to_agents(self, reason: str) -> None:
        blueprint, moment = self.blueprint, self.run.moment
        work = replace(blueprint.workload, needs_agents=(*blueprint.workload.needs_agents, reason))
        with self.simulation.control.taken():
            self.run.use_engine(choose_engine(blueprint.document, work, self.run.rule_history.rules, None))
            self.simulation.start()
            self.simulation.advance(moment)

    def checked_index(self, agent: Hashable, ever: bool = False) -> int:
        """The number of an agent that is there. With `ever`, it may also have left, or be yet to come."""
        roster, number = self.agents().roster, self.run.nodes.number_of(agent)
        if roster.slot_of(number) < 0 and not (ever and self._was_or_will_be(number)):
            raise IndexError(
                f"agent {self.run.nodes.name_of(number)} has left"
                if number < roster.issued and self._was_or_will_be(number)
                else roster.absence_of(number)
            )
        return number

    def _was_or_will_be(self, agent: int) -> bool:
        start = self.run.scheduler.starting_roster(self.blueprint.scenario.n)
        may_grow = any(action.joining for event in self.blueprint.events for action in event.actions)
        end = _limits.EXPLICIT_AGENTS if may_grow else self.run.agents.roster.issued
        return start.slot_of(agent) >= 0 or start.issued <= agent < end

    def code_of(self, agent: int) -> int:
        return self.agents().code_of(agent)

    @contextmanager
    def editing(self) -> Iterator[Run]:
        """An edit may take the run out of its end."""
        self.agents()
        had_ended = self.run.ending.has_come
        yield self.run
        self.model._follow_the_population()
        if had_ended and not self.run.ending.has_come and not self.run.is_in_hook:
            self.model.running = True

    # Moving

    def future(self, time: float) -> float:
        if not math.isfinite(time) or self.simulation.moment_at(time) < self.run.moment:
            raise ValueError(f"expected a finite time from {self.run.moment.time:g} on, not {time!r}")
        return time

    def advance(
        self,
        target: Goal,
        listeners: Sequence[Listener] = (),
        detectors: Sequence[Detector] = (),
        to_end: bool = False,
    ) -> list[Detector]:
        """As `Simulation.advance`, with the events of Mesa's own scheduler on the way."""
        had_ended = self.run.ending.has_come
        hits = self._advance(target, listeners, detectors, to_end)
        if not had_ended:
            for message in ending_warnings.of_an_ended_run(self.run):
                self._warn(message)
        return hits

    def _advance(
        self, goal: Goal, listeners: Sequence[Listener], detectors: Sequence[Detector], to_end: bool
    ) -> list[Detector]:
        moment_at = self.simulation.moment_at
        with _interrupts.deferred():
            try:
                while True:
                    pauses = self._next_pauses(moment_at(goal))
                    hits = self.simulation.advance(goal, listeners, detectors, to_end, pauses)
                    target = moment_at(goal)
                    if hits or self.run.moment < min([target, *map(moment_at, pauses)]):
                        return hits
                    if not self._do_scheduled(target) and self.run.moment >= target:
                        return []
            finally:
                self.model.running = self.model.running and not self.run.ending.has_come
                self.model._follow_the_population()

    def _next_pauses(self, target: Moment) -> list[float]:
        """Mesa's scheduler needs one for each event, and the observers of `time` one at each whole unit."""
        moment_at, now = self.simulation.moment_at, self.run.moment
        scheduled = mesa_support.time_of_next_scheduled(self.model)
        pauses = [scheduled] if math.isfinite(scheduled) else []
        if mesa_support.is_time_observed(self.model) and min([target, *map(moment_at, pauses)]) > now:
            pauses.append(math.floor(now.time) + 1)
            mesa_support.announce_time(self.model, now.time, min(target, *map(moment_at, pauses)).time)
        return pauses

    def _do_scheduled(self, target: Moment) -> bool:
        """Carry out Mesa's next event, if it is due."""
        time = mesa_support.time_of_next_scheduled(self.model)
        if time > target.time or self.simulation.moment_at(time) > self.run.moment:
            return False
        self._scheduled_for = self.run.moment, time
        try:
            mesa_support.next_scheduled(self.model, time).execute()
        finally:
            self._scheduled_for = None
        return True

    @contextmanager
    def showing_progress(self, wanted: bool | None, end: float | None) -> Iterator[None]:
        """`end` is the time at which the run will stop, if that is known."""
        mode = self.run.mode
        outer = mode.on_progress
        with _progress.shown("time", wanted) as report:
            if report:
                mode.on_progress = lambda: report(self.run.moment.time, end)
            try:
                yield
            finally:
                mode.on_progress = outer
                if report:
                    report(self.run.moment.time, end)

    def run_to(self, target: Goal | None, detectors: Sequence[Detector]) -> Stopped:
        """With no target, to the scenario's end."""
        latest = _Latest(self.run, through_placements=False)
        hits = self.advance(
            self.simulation.end_time if target is None else target,
            [latest] if detectors else [],
            detectors,
            target is None,
        )
        return Stopped(hits, latest.interaction() if hits else None)

    def stop_at(self, until: object) -> Stop:
        """The stop that an `until` stands for, when the user gives it while the run is under way."""
        self.blueprint.loader.look_in_the_working_folder_too()
        return read_stop(until, self.run.n).loaded(self.blueprint.loader)

    def detector_of(self, stop: Stop, anew: bool = False) -> Detector:
        """The detector for a stop of the user's, with any warnings about that stop."""
        detector = goals.detector_of(self.run, stop, self._callers_test, anew)
        self._warn_if_slow(detector.stepwise)
        if isinstance(detector, Condition):
            for message in detector.formula.warnings:
                self._warn(message)
        return detector

    def wait_for(self, stop: Stop, others: Sequence[Detector], limit: float | None) -> Interaction | None:
        """Run until the stop comes or one of the other detectors hits, and warn if neither happens by the
        limit.
        """
        run = self.run
        detector = self.detector_of(stop)
        end = self.blueprint.scenario.run.max_time if limit is None else limit
        may_be_disturbed = run.edits.upcoming or mesa_support.time_of_next_scheduled(self.model) <= end
        giving_up = []
        if limit is None and not (others or may_be_disturbed):
            giving_up = goals.giving_up_on(run, detector, end)
        hits, interaction = self.run_to(end, [detector, *others, *giving_up])
        if not hits:
            self._warn(ending_warnings.cut_short(run, stop, run.moment.time))
        elif hits == giving_up:
            self._warn(stop.fell_silent_warning(run.moment.time))
            return None
        return interaction

    def _callers_test(self, test: ModelTest) -> object:
        with self.simulation.control.given():
            return test(self.model)

    def interact(self) -> Interaction:
        self.agents(keep=False)
        latest = _Latest(self.run, through_placements=True)
        self.advance(self.run.clock.after(self.run.moment.interactions + 1), [latest])
        interaction = latest.interaction()
        assert interaction is not None
        return interaction

    def meet(self, initiator: int, responder: int) -> Interaction:
        if initiator == responder:
            raise ValueError(f"agent {self.run.nodes.name_of(initiator)} cannot meet itself")
        self.simulation.check_reach(self.run.clock.after(self.run.moment.interactions + 1))
        with self.simulation.control.taken():
            edits.force(self.run, initiator, responder)
        return self.interact()

    def seek(self, target: Goal) -> None:
        if mesa_support.time_of_next_scheduled(self.model) <= self.simulation.moment_at(target).time:
            self.advance(target)  # a snapshot would take the run past the event
        with _interrupts.deferred():
            try:
                seeking.seek(self.simulation, target)
            finally:
                self.model.running = not self.run.ending.has_come
                self.model._follow_the_population()

    # Stops

    def when_agents_change(self, agents: Iterable[int]) -> Detector:
        return AgentChanges(self.run, agents)

    def when_an_agent_enters(self, which: Which) -> Detector:
        self.agents()
        if callable(which):
            return EntersState(self.run, which)
        space = self.blueprint.space
        fields = dict(which) if isinstance(which, Mapping) else self.run.plugins.setup.fields_of(which)
        space.changed(space.default, fields)  # refuses what cannot be
        return EntersState(
            self.run, lambda state: all(getattr(state, name) == fields[name] for name in fields)
        )

    # Looking

    def present_row(self) -> dict[str, Cell]:
        """The columns of the history, as they are now."""
        with self.simulation.control.aside():
            return measure_aside(self.run).row(self.blueprint.columns)

    def crosstab(self, rows: str, columns: str) -> pd.DataFrame:
        """Counts by two fields, or by one if they are the same."""
        space, (codes, numbers) = self.blueprint.space, self.run.engine.counts()
        order = space.canonical_order(codes)
        keys = [space.column(codes[order], name) for name in (rows, columns)]
        keys[1] = keys[1] if rows != columns else np.full(len(codes), rows)
        (row, row_labels), (column, column_labels) = (
            pd.factorize(each, use_na_sentinel=False) for each in keys
        )
        cells = np.zeros((len(row_labels), len(column_labels)), np.int64)
        np.add.at(cells, (row, column), numbers[order])  # pandas 2 scrambles unstack(sort=False)
        table = pd.DataFrame(
            cells, *(pd.Index(each, tupleize_cols=False) for each in (row_labels, column_labels))
        )
        return table.sort_index() if keys[0].dtype != object else table


class _Latest(Listener):
    """Keeps the last log, and forgets it at a placement unless `through_placements`."""

    def __init__(self, run: Run, through_placements: bool) -> None:
        self._run, self._through_placements = run, through_placements
        self.needs_single_agents = through_placements  # as `interact` does
        self._log: Log | None = None

    def saw(self, log: Log) -> None:
        self._log = log

    def placed(self, placement: Placement) -> None:
        if not self._through_placements:
            self._log = None

    def interaction(self) -> Interaction | None:
        if self._log is None or not self._run.has_single_agents:
            return None
        return next(
            interactions(
                self._log,
                self._run.blueprint.space,
                self._run.clock,
                self._run.nodes,
                [len(self._log.pairs) - 1],
            )
        )
