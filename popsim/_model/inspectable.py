"""The part of the model that goes back in time, and answers questions about agents."""

import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

from popsim import _interrupts, _limits
from popsim._engines.clock import Moment
from popsim._inspection.explain import Explanation, explain
from popsim._inspection.life import Turns, Watch, life
from popsim._inspection.why import Chain, why
from popsim._model.agent import Agent
from popsim._model.mesa_model import MesaModel
from popsim._model.shadow import Shadow
from popsim._simulation.interaction import Interaction
from popsim._simulation.stops import AgentChanges, EntersState, Stop
from popsim._states.views import State

Who = int | Agent
Which = Hashable | Mapping[str, Any] | Callable[[State], bool]


class InspectableModel(MesaModel):
    def seek(self, interactions: int) -> None:
        """Go to just after that many interactions, back or forward."""
        if not 0 <= (count := operator.index(interactions)) < _limits.INTERACTIONS:
            raise ValueError(f"expected a number of interactions from 0 on, not {interactions}")
        self._seek(self._simulation.clock.after(count))

    def _seek(self, target: Moment) -> None:
        with _interrupts.deferred():
            try:
                self._simulation.seek(target)
            finally:
                self.running = not self._simulation.ended

    def life(self, agent: Who) -> Turns:
        """Each interaction that the agent has had so far, and each change by an event or an edit."""
        index = self._checked_index(agent)
        return life(self._simulation, index)

    def why(self, agent: Who, field: str | None = None) -> Chain:
        """The meetings that led to the agent's value of a field; by default its color, or its state."""
        index = self._checked_index(agent)
        self._simulation.fill_timeline()
        return why(self._simulation, index, field)

    def explain(self, interaction: int | Interaction | None = None) -> Explanation:
        """Which plugin changed which field, and each flip, in a past interaction; by default the latest."""
        self._agents_engine()
        done = self._simulation.moment.interactions
        index = interaction.index if isinstance(interaction, Interaction) else interaction
        index = done - 1 if index is None else operator.index(index)
        if not 0 <= index < done:
            raise IndexError(
                f"interaction {index} has not happened; there have been {done:,}, numbered from 0"
            )
        return explain(self._simulation, index)

    def watch(self, agents: Who | Iterable[Who]) -> Watch:
        """Collect these agents' turns from now on."""
        indices = self._indices(agents)
        return Watch(self._simulation, indices)

    def shadow(self, change: Callable[[State], Mapping[str, Any] | None] | None = None) -> Shadow:
        """A copy of the agents, with the fields that `change` gives, to see the same pairs and flips."""
        return Shadow(self._agents_engine(), change or (lambda state: None))

    def _indices(self, agents: Who | Iterable[Who]) -> list[int]:
        return [self._checked_index(each) for each in (agents if isinstance(agents, Iterable) else [agents])]

    def _agent_stops(self, changes: Who | Iterable[Who] | None, enters: Which) -> list[Stop]:
        stops: list[Stop] = [] if changes is None else [AgentChanges(self._indices(changes))]
        if enters is not None:
            self._agents_engine()
            stops.append(EntersState(self._simulation.blueprint.catalog, self._test_of(enters)))
        return stops

    def _test_of(self, which: Which) -> Callable[[State], bool]:
        if callable(which):
            return which
        blueprint = self._simulation.blueprint
        fields = dict(which) if isinstance(which, Mapping) else blueprint.setup.fields_of(which)
        blueprint.space.changed(blueprint.space.default, fields)  # refuses what cannot be
        return lambda state: all(getattr(state, name) == value for name, value in fields.items())
