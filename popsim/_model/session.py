"""Carries out a user's requests on a simulation, with the checks and warnings that a user needs."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from popsim import _interrupts, _limits, _progress
from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.engine_choice import AFFORDABLE_AGENTS, choose_engine
from popsim._config.schema import AUTOMATIC
from popsim._config.stop import Stop, read_stop
from popsim._engines.interaction import Interaction
from popsim._engines.interface import AgentEngine
from popsim._errors import EngineError, warn
from popsim._hooks.plugin_set import PluginSet
from popsim._model.crosstab import crosstab
from popsim._model.latest_interaction import LatestInteraction
from popsim._model.mesa_schedule import MesaSchedule
from popsim._simulation import edits, handover, seeking
from popsim._simulation.hook_calls import measure_aside
from popsim._simulation.host import Host
from popsim._simulation.listeners import Listener
from popsim._simulation.recording.record import Cell
from popsim._simulation.run import Run
from popsim._simulation.simulation import Goal, Simulation
from popsim._simulation.stopping import ending_warnings, goals
from popsim._simulation.stopping.agent_stops import AgentChanges, EntersState
from popsim._simulation.stopping.conditions import Condition
from popsim._simulation.stopping.detectors import Detector, ModelTest
from popsim._states.views import State

# The ways in which a user can describe states: by a name, by the values of some fields, or by a test.
StatePattern = Hashable | Mapping[str, Any] | Callable[[State], bool]

# With more agents than this, a stop that is checked in Python after each interaction gets a warning.
_MOST_STEPWISE_AGENTS = 10**6


class _NeedsAgents(EngineError):
    """A hook has asked for an agent while the run starts, so `auto` must start again with explicit agents."""


class Stopped(NamedTuple):
    """Why a run has come to rest."""

    hits: list[Detector]  # The detectors that have fired. There are none if the run has reached its target.
    interaction: Interaction | None  # The interaction that fired them, unless an event or an edit did.


class Session:
    """Does the work of one `Model`. The debugger and the page also use it, for what is not public."""

    def __init__(self, blueprint: Blueprint, seed: int, plugins: PluginSet, model: Host) -> None:
        self.blueprint = blueprint
        self.model = model
        self.simulation = Simulation(blueprint, seed, plugins, model)
        self.run = self.simulation.run
        # The names of the model's attributes that come from popsim or Mesa, and not from the user.
        self.built_in_attributes = {*vars(model), "_session"}
        self._mesa_schedule = MesaSchedule(self.simulation, model)
        self._is_starting = False
        self._last_warning = ""

    @property
    def time(self) -> float:
        """The time that the model shows."""
        return self._mesa_schedule.time

    def start(self) -> None:
        """Place the agents, and take the first record."""
        self._is_starting = True
        try:
            self.simulation.start()
        except _NeedsAgents:
            self._restart_with_agents("a plugin that looks at single agents")
        finally:
            self._is_starting = False
        self.simulation.keep_snapshots()
        self.model.running = not self.run.ending.has_come

    # Warnings

    def warn_of_the_start(self) -> None:
        """Issue the warnings about the scenario, and about a run that has ended as soon as it began."""
        for message in (*self.blueprint.warnings, *ending_warnings.of_an_ended_run(self.run)):
            warn(message)
        self._warn_if_slow(self.simulation.stops_stepwise)

    def _warn_if_slow(self, is_stepwise: bool) -> None:
        """Warn if a stop is checked in Python after each interaction, and the population is large."""
        if is_stepwise and self.run.n > _MOST_STEPWISE_AGENTS:
            warn(
                "to stop exactly, popsim calls Python after each interaction, which is slow with so many "
                "agents. A formula in the columns that count agents is followed at compiled speed"
            )

    def _warn_unless_repeated(self, message: str) -> None:
        """Warn, but not twice in a row, as would happen if the scenario and the caller have the same stop."""
        if message != self._last_warning:
            self._last_warning = message
            warn(message)

    # Single agents

    def agents(self, keep: bool = True) -> AgentEngine:
        """The engine, for a caller that needs single agents. Raises `NoSingleAgents` if there are none.

        With `keep`, `auto` will not hand the agents over to counts from now on, as the caller may well ask
        again. The exception is a run whose engines go by speed alone, which a look from outside a hook must
        not change.
        """
        run = self.run
        self._switch_to_agents_if_possible()
        if keep and (run.is_in_hook or not run.current_engine.goes_by_speed):
            run.current_engine.keep_the_agents()
        return run.agents

    def require_agents(self, keep: bool = True) -> None:
        """Make sure that the run has single agents, as `agents` does, for a caller that needs no engine."""
        self.agents(keep)

    def _switch_to_agents_if_possible(self) -> None:
        """If `auto` has chosen counts and no interaction is done yet, start again with explicit agents."""
        run = self.run
        is_automatic = self.blueprint.scenario.engine in AUTOMATIC and not self.blueprint.keeps_time
        if run.has_single_agents or not is_automatic or run.moment.interactions:
            return
        if self._is_starting:
            raise _NeedsAgents
        if run.n <= AFFORDABLE_AGENTS and not run.is_in_hook:
            self._restart_with_agents("a look at single agents")
            self.simulation.keep_snapshots()
            if run.current_engine.goes_by_speed:
                warn(handover.kept_agents_warning(0))

    def _restart_with_agents(self, reason: str) -> None:
        """Start the run again on an engine with single agents. `reason` names who needs them."""
        present = self.run.moment
        workload = self.blueprint.workload
        workload = replace(workload, agent_requirements=(*workload.agent_requirements, reason))
        with self.simulation.control.taken():
            choice = choose_engine(self.blueprint.document, workload, self.run.rule_history.rules, None)
            self.run.use_engine(choice)
            self.simulation.start()
            self.simulation.advance(present)

    def checked_number(self, agent: Hashable, ever: bool = False) -> int:
        """The number of the agent with this number or name. Raises IndexError if it is not present.

        With `ever`, the agent may also have left, or be yet to join.
        """
        roster = self.agents().roster
        number = self.run.nodes.number_of(agent)
        is_present = roster.slot_of(number) >= 0
        if is_present or (ever and self._may_ever_exist(number)):
            return number
        if number < roster.issued and self._may_ever_exist(number):
            raise IndexError(f"agent {self.run.nodes.name_of(number)} has left")
        raise IndexError(roster.absence_message(number))

    def _may_ever_exist(self, number: int) -> bool:
        """Whether an agent with this number was there at the start, has joined since, or may yet join."""
        start = self.run.scheduler.starting_roster(self.blueprint.scenario.n)
        may_grow = any(action.joining for event in self.blueprint.events for action in event.actions)
        number_limit = _limits.EXPLICIT_AGENTS if may_grow else self.run.agents.roster.issued
        return start.slot_of(number) >= 0 or start.issued <= number < number_limit

    def code_of(self, agent: int) -> int:
        """The code of the present state of the agent with this number."""
        return self.agents().code_of(agent)

    @contextmanager
    def editing(self) -> Iterator[Run]:
        """Give the run for a change to single agents, and update the model afterwards.

        If the change undoes the run's end, such as its silence, the model counts as running again.
        """
        self.require_agents()
        had_ended = self.run.ending.has_come
        yield self.run
        self.model._follow_the_population()
        if had_ended and not self.run.ending.has_come and not self.run.is_in_hook:
            self.model.running = True

    # Moving the run

    def checked_future_time(self, time: float) -> float:
        """Return the time, or raise ValueError if it is in the past or is not finite."""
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
        """Run to the target, or until detectors fire, and return those that have.

        With `to_end`, the run goes no further than its scenario does. If it ends, its warnings are issued.
        """
        had_ended = self.run.ending.has_come
        with _interrupts.deferred():
            try:
                hits = self._mesa_schedule.advance(target, listeners, detectors, to_end)
            finally:
                self.model.running = self.model.running and not self.run.ending.has_come
                self.model._follow_the_population()
        if not had_ended:
            for message in ending_warnings.of_an_ended_run(self.run):
                self._warn_unless_repeated(message)
        return hits

    def run_to(self, target: Goal | None, detectors: Sequence[Detector]) -> Stopped:
        """Run to the target or until a detector fires. Without a target, run to the scenario's end."""
        latest = LatestInteraction(self.run, is_required=False)
        listeners = [latest] if detectors else []
        if target is None:
            hits = self.advance(self.simulation.end_time, listeners, detectors, to_end=True)
        else:
            hits = self.advance(target, listeners, detectors)
        return Stopped(hits, latest.interaction() if hits else None)

    def wait_for(self, stop: Stop, others: Sequence[Detector], max_time: float | None) -> Interaction | None:
        """Run until the stop comes or another detector fires, and return the interaction that did it.

        If neither happens by `max_time`, which is by default the scenario's, there is a warning.
        """
        run = self.run
        detector = self.detector_of(stop)
        end_time = self.blueprint.scenario.run.max_time if max_time is None else max_time
        may_be_disturbed = run.edits.upcoming or self._mesa_schedule.has_event_by(end_time)
        # These detectors fire once the stop can no longer come, which saves waiting until the end time.
        giving_up = []
        if max_time is None and not others and not may_be_disturbed:
            giving_up = goals.giving_up_on(run, detector, end_time)
        hits, interaction = self.run_to(end_time, [detector, *others, *giving_up])
        if not hits:
            self._warn_unless_repeated(ending_warnings.cut_short_warning(run, stop, run.moment.time))
        elif hits == giving_up:
            self._warn_unless_repeated(stop.fell_silent_warning(run.moment.time))
            return None
        return interaction

    def interact(self) -> Interaction:
        """Do one interaction. This leaves `auto` free to go over to counts later."""
        self.require_agents(keep=False)
        latest = LatestInteraction(self.run, is_required=True)
        self.advance(self.run.clock.after(self.run.moment.interactions + 1), [latest])
        interaction = latest.interaction()
        assert interaction is not None
        return interaction

    def meet(self, initiator: int, responder: int) -> Interaction:
        """Do one interaction between the agents with these numbers."""
        if initiator == responder:
            raise ValueError(f"agent {self.run.nodes.name_of(initiator)} cannot meet itself")
        self.simulation.check_reach(self.run.clock.after(self.run.moment.interactions + 1))
        with self.simulation.control.taken():
            edits.force(self.run, initiator, responder)
        return self.interact()

    def seek(self, target: Goal) -> None:
        """Take the run to an earlier or a later moment."""
        if self._mesa_schedule.has_event_by(self.simulation.moment_at(target).time):
            self.advance(target)  # A jump to a later snapshot would skip the events that Mesa has scheduled.
        with _interrupts.deferred():
            try:
                seeking.seek(self.simulation, target)
            finally:
                self.model.running = not self.run.ending.has_come
                self.model._follow_the_population()

    @contextmanager
    def showing_progress(self, wanted: bool | None, end_time: float | None) -> Iterator[None]:
        """Show the run's progress inside the block. `end_time` is where it will stop, if that is known."""
        mode = self.run.mode
        outer_callback = mode.on_progress
        with _progress.shown("time", wanted) as report:
            if report:
                mode.on_progress = lambda: report(self.run.moment.time, end_time)
            try:
                yield
            finally:
                mode.on_progress = outer_callback
                if report:
                    report(self.run.moment.time, end_time)

    # Detectors for the user's stops

    def stop_at(self, until: object) -> Stop:
        """The stop that an `until` stands for, when the user gives it while the run is under way."""
        self.blueprint.loader.look_in_the_working_folder_too()
        return read_stop(until, self.run.n).loaded(self.blueprint.loader)

    def detector_of(self, stop: Stop, anew: bool = False) -> Detector:
        """Make the detector for a stop of the user's, and issue any warnings about that stop.

        With `anew`, a stop that holds already does not count until it has ceased to hold.
        """
        detector = goals.detector_of(self.run, stop, self._call_users_test, anew)
        self._warn_if_slow(detector.stepwise)
        if isinstance(detector, Condition):
            for message in detector.formula.warnings:
                self._warn_unless_repeated(message)
        return detector

    def _call_users_test(self, test: ModelTest) -> object:
        """Call a function that the user gave as `until`. What it changes counts as the user's own edit."""
        with self.simulation.control.given():
            return test(self.model)

    def when_agents_change(self, agents: Iterable[int]) -> Detector:
        """A detector that fires when the state of one of these agents changes."""
        return AgentChanges(self.run, agents)

    def when_an_agent_enters(self, pattern: StatePattern) -> Detector:
        """A detector that fires when any agent enters a state that fits the pattern."""
        self.require_agents()
        if callable(pattern):
            return EntersState(self.run, pattern)
        wanted = dict(pattern) if isinstance(pattern, Mapping) else self.run.plugins.setup.fields_of(pattern)
        space = self.blueprint.space
        space.changed(space.default, wanted)  # This raises ValueError for an unknown field or value.

        def fits(state: State) -> bool:
            return all(getattr(state, field) == value for field, value in wanted.items())

        return EntersState(self.run, fits)

    # The present counts

    def present_row(self) -> dict[str, Cell]:
        """The columns of the history, as they are now."""
        with self.simulation.control.aside():
            return measure_aside(self.run).row(self.blueprint.columns)

    def crosstab(self, rows: str, columns: str) -> pd.DataFrame:
        """The counts by two fields, or by one if they are the same."""
        return crosstab(self.run, rows, columns)
