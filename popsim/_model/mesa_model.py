"""The part of the model that makes it at home in Mesa, from 3.3 on."""

import operator
from functools import cached_property
from typing import Any

import mesa
from mesa.agent import AgentSet

from popsim import _limits
from popsim._errors import EngineError
from popsim._model.agent import Agent
from popsim._simulation.simulation import Simulation

_BYTES_PER_AGENT = 600
_SWITCHING_LIMIT = 10**7


class NeedsAgents(EngineError):
    """A hook asked for an agent at the first record, when `auto` can still change its mind."""


class MesaModel(mesa.Model):
    _simulation: Simulation

    def __init__(self, seed: int) -> None:
        super().__init__(rng=seed)
        # Mesa wraps step() to count it and, from 3.5, to move its own clock. Here the engine is the clock.
        del self.step
        if hasattr(self, "_default_schedule"):
            self._default_schedule.stop()
        self._made: dict[int, Agent] = {}

    @property
    def time(self) -> float:
        """Parallel time, which is interactions / n, or the continuous time of reactions."""
        return self._simulation.moment.time if hasattr(self, "_simulation") else 0.0

    @time.setter
    def time(self, value: float) -> None:
        if hasattr(self, "_simulation"):
            raise AttributeError("time cannot be set; use run(until=...) or seek()")

    def _agents_engine(self) -> Any:
        simulation = self._simulation
        blueprint = simulation.blueprint
        if blueprint.engine != "counts":
            return simulation.engine
        free_to_switch = blueprint.scenario.engine == "auto" and not simulation.moment.interactions
        if free_to_switch and self._starting:
            raise NeedsAgents
        if not free_to_switch or blueprint.scenario.n > _SWITCHING_LIMIT:
            raise EngineError(
                "the counts engine knows how many agents are in each state, but has no single agents. Use "
                'counts() and history, or ask for explicit agents with `engine: agents` (engine="agents")'
            )
        blueprint.switch_to_agents("a look at single agents")
        simulation.keep_snapshots()
        simulation.start()
        return simulation.engine

    def _start(self) -> None:
        simulation, self._starting = self._simulation, True
        try:
            simulation.start()
        except NeedsAgents:
            simulation.blueprint.switch_to_agents("a plugin that looks at single agents")
            simulation.start()
        self._starting = False
        simulation.keep_snapshots()

    def _checked_index(self, agent: int | Agent) -> int:
        n = len(self._agents_engine().states)
        index = agent.index if isinstance(agent, Agent) else operator.index(agent)
        if not 0 <= index < n:
            raise IndexError(f"there is no agent {index}; they are numbered 0 to {n - 1}")
        return index

    def agent(self, index: int) -> Agent:
        """The agent with this index, from 0 to n - 1."""
        index = self._checked_index(index)
        if index not in self._made:
            self._made[index] = Agent(self, index)
        return self._made[index]

    @cached_property
    def _everyone(self) -> AgentSet:
        n = len(self._agents_engine().states)
        if shortage := _limits.memory_shortage(n * _BYTES_PER_AGENT, f"{n:,} Mesa agents"):
            raise EngineError(f"{shortage}. Use agent(i), counts() or to_frame()")
        return AgentSet(map(self.agent, range(n)), random=self.random)

    @property
    def agents(self) -> AgentSet:
        """All agents, as Mesa's AgentSet. They are made at the first use."""
        return self._everyone

    @property
    def agent_types(self) -> list[type]:
        return [Agent]

    @property
    def agents_by_type(self) -> dict[type, AgentSet]:
        return {Agent: self.agents}

    def _next_scheduled(self, until: float) -> Any:
        """The next event from Mesa 3.5's `schedule_event`, if it is due by `until`."""
        waiting = getattr(self, "_event_list", None)
        try:
            event = None if waiting is None else waiting.pop_event()
        except IndexError:
            return None
        if waiting is not None and event is not None and event.time > until:
            waiting.add_event(event)
            return None
        return event
