"""The members that `Model` has for Mesa's sake, with the bookkeeping for its steps and its collector."""

import math
from typing import Any

from mesa.agent import AgentSet

from popsim._engines.clock import BEGINNING, Moment
from popsim._errors import EngineError
from popsim._events.event import too_few
from popsim._model import mesa_support
from popsim._model.agent import Agent
from popsim._model.core_members import CoreMembers
from popsim._model.live_agent_set import LiveAgentSet
from popsim._simulation.recording.record import Cell


class MesaMembers(CoreMembers):
    """Mesa's own members, redefined so that the engine does the work."""

    def _set_up_mesa(self, seed: int) -> None:
        """Run Mesa's own `__init__`, and add the attributes that the members of this class need."""
        mesa_support.refuse_unusable_release()
        super().__init__(rng=seed)
        mesa_support.stop_mesas_clock(self)
        self._live_agent_set = LiveAgentSet(self._view, self.random)
        self._row_to_collect: dict[str, Cell] = {}
        # The moment at which `run_until` last stopped, and the unrounded time that it was asked for.
        self._latest_run_until: tuple[Moment, float] = BEGINNING, 0.0
        # The number of interactions that were done when Mesa's counter `steps` last grew.
        self._interactions_at_latest_step = 0
        self._own_collector: mesa_support.Collector | None = None
        self.datacollector: Any = None  # The user may replace popsim's own collector with any other.

    def _start_collecting(self) -> None:
        """Make popsim's own collector, once the first record has shown which columns there are."""
        self._row_to_collect = self._session.run.history.last.row(self._session.blueprint.columns)
        collector = mesa_support.Collector(self._row_to_collect)
        self._own_collector = collector
        self.datacollector = collector
        # Where batch_run finds rows by step, a row for the start would shift them all, unless no step
        # follows.
        if not (mesa_support.COUNTS_IN_STEPS and self.running):
            collector.collect(self)

    def _collect(self) -> None:
        """Add the present columns to popsim's own collector, unless the user has replaced it."""
        collector = self._own_collector
        if not collector or collector is not self.datacollector:
            return
        session = self._session
        last_record = session.run.history.last
        if last_record.moment == session.run.moment:
            self._row_to_collect = last_record.row(session.blueprint.columns)
        else:
            self._row_to_collect = session.present_row()
        collector.collect(self)

    # Running

    def step(self) -> None:
        """Run for one unit of time, and add a row to `datacollector`.

        The step is shorter if the scenario ends within it. Further steps go on
        past the scenario's end.

        Examples:
            >>> model = popsim.load("tiny")
            >>> model.step()
            >>> model.time, model.interactions
            (1.0, 20)
        """
        session = self._session
        self.steps += 1
        session.advance(self.time + 1, to_end=not session.run.ending.has_come)
        self._interactions_at_latest_step = self.interactions
        self._collect()

    def run_for(self, duration: float) -> None:
        """Run for a length of time as Mesa does, with a `step` for each whole unit of it.

        Each call ends at a whole interaction, but calls in a row add up their exact durations.

        Args:
            duration: The length of time.

        Raises:
            ValueError: If the duration is negative or is not finite.
        """
        stopped_at, time_asked_for = self._latest_run_until
        start = time_asked_for if stopped_at == self._session.run.moment else self.time
        self.run_until(start + duration)

    def run_until(self, end_time: float) -> None:
        """Run to a time as Mesa does, with a `step` for each whole unit of time on the way.

        `run(until=end_time)` gets there without the steps, and so adds no rows to `datacollector`.

        Args:
            end_time: The time to run to.

        Raises:
            ValueError: If the time is in the past or is not finite.
        """
        session = self._session
        session.checked_future_time(end_time)
        while self._has_a_whole_step_until(end_time):
            self.step()
        session.advance(end_time)
        self._latest_run_until = session.run.moment, end_time

    def _has_a_whole_step_until(self, end_time: float) -> bool:
        """A step may end a little later than `end_time`, if both round to the same interaction.

        That is known ahead only if n stays as it is.
        """
        if self._session.blueprint.columns.size.is_planned:
            return self.time + 1 <= end_time or math.isclose(self.time + 1, end_time)
        moment_at = self._session.simulation.moment_at
        return moment_at(self.time + 1) <= moment_at(end_time)

    # Agents

    @property
    def agents(self) -> AgentSet:
        """All present agents, as Mesa's `AgentSet`. The set follows the population as agents join or leave.

        The first use makes an object for each agent, which takes a few seconds for a million. `agent`,
        `counts` and `to_frame` are quick at any size.

        Raises:
            EngineError: If the engine has no single agents, or if the objects would not fit in memory.

        Examples:
            >>> model = popsim.load("tiny")
            >>> len(model.agents.select(lambda agent: agent.level == 0))
            4
        """
        run = self._session.run
        if run.is_in_hook:
            # A hook may shuffle the set in place, and that order must go back in time with the run.
            run.memory.note_assignment((None, "_order_of_agents"), by_hook=True)
        elif mesa_support.COUNTS_IN_STEPS and self._interactions_at_latest_step != self.interactions:
            # A collector files the agents' rows under `steps`, and would overwrite those of an earlier time.
            self.steps += 1
            self._interactions_at_latest_step = self.interactions
        return self._live_agent_set.matching(self._session.agents().roster)

    @property
    def agent_types(self) -> list[type]:
        """The classes of the agents, as Mesa lists them. The only one is `Agent`."""
        return [Agent]

    @property
    def agents_by_type(self) -> dict[type, AgentSet]:
        """The agents by their class, as Mesa has them. It maps `Agent` to `agents`."""
        return {Agent: self.agents}

    def remove_all_agents(self) -> None:
        """Refuse Mesa's request to empty the population. Use `Agent.remove` for single agents.

        Raises:
            EngineError: Always, as a population needs at least two agents.
        """
        raise EngineError(too_few(0))

    def _follow_the_population(self) -> None:
        """Bring the set `agents` up to date, after agents may have joined or left."""
        if self._session.run.has_single_agents:
            self._live_agent_set.follow(self._session.run.agents.roster)

    @property
    def _order_of_agents(self) -> tuple[int, ...] | None:
        """The order of the set `agents`, as an attribute that a run can save and restore.

        Checkpoints hold this name, so it must not change.
        """
        return self._live_agent_set.order

    @_order_of_agents.setter
    def _order_of_agents(self, order: tuple[int, ...] | None) -> None:
        self._live_agent_set.put_in_order(order)
