"""The members of `Model` that ask about the past of single agents, or follow them into the future."""

import operator
from collections.abc import Iterable

from popsim._engines.interaction import Interaction
from popsim._inspection.explain import Explanation, explain
from popsim._inspection.life import Turns, Watch, life
from popsim._inspection.shadow import Change, Shadow, shadow_of
from popsim._inspection.why import Chain, why
from popsim._model.core_members import AgentLike, CoreMembers


class InspectionMembers(CoreMembers):
    """These members need single agents. Those that replay the run leave the model where it was."""

    def life(self, agent: AgentLike) -> Turns:
        """List all that has happened to an agent so far. This replays the run from its start.

        Args:
            agent: Its number, its `Agent` or the name of its node. It may have left the population.

        Returns:
            A turn for each of its interactions, and for each change by an event or an edit, oldest first.

        Raises:
            IndexError: If the run has no such agent at any time.
            EngineError: If the engine has no single agents.

        Examples:
            >>> model = popsim.load("epidemic", n=10)
            >>> _ = model.meet(7, 8), model.meet(0, 7)
            >>> [(turn.partner, turn.after.state) for turn in model.life(7)]
            [(8, 'S'), (0, 'I')]
        """
        return life(self._session.simulation, self._number_of(agent, ever=True))

    def why(self, agent: AgentLike, field: str | None = None) -> Chain:
        """Follow an agent's value of a field back, from agent to agent, to where it began.

        A plugin can say where a value came from, with the hook `popsim_origin`. Without that hook, a value
        counts as handed over if the agent has copied it from its partner.

        Args:
            agent: Its number, its `Agent` or the name of its node.
            field: The name of the field. By default it is the protocol's `main_field`, which is `color` for
                PopComp, or else the first field.

        Returns:
            The turns that handed the value over or changed it, oldest first.

        Raises:
            IndexError: If the agent is not in the population.
            ValueError: If the field is unknown.
            EngineError: If the engine has no single agents.

        Examples:
            >>> model = popsim.load("epidemic", n=10)
            >>> _ = model.meet(0, 3), model.meet(3, 7)
            >>> model.why(7)
            Agent 7's state I goes back to the start (agent 0), through 2 links:
            interaction  time  agent  state   partner  state
                      0   0.1      3  S -> I        0  I
                      1   0.2      7  S -> I        3  I
        """
        return why(self._session.simulation, self._number_of(agent), field)

    def explain(self, interaction: int | Interaction | None = None) -> Explanation:
        """Show which plugin changed which field in a past interaction, and how each coin fell.

        Args:
            interaction: The interaction, or its number, counted from 0. By default it is the latest.

        Returns:
            The interaction, with what each plugin did in it.

        Raises:
            IndexError: If that interaction has not happened.
            EngineError: If the engine has no single agents.

        Examples:
            >>> model = popsim.load("tiny")
            >>> model.explain(model.meet(0, 7)).actions
            (popcomp: agent 7 level 9 -> 1; agent 7 color N -> X, boosting: agent 7 counter 0 -> 1)
        """
        self._session.require_agents()
        if interaction is None:
            index = self.interactions - 1
        elif isinstance(interaction, Interaction):
            index = interaction.index
        else:
            index = operator.index(interaction)
        return explain(self._session.simulation, index)

    def watch(self, agents: AgentLike | Iterable[AgentLike]) -> Watch:
        """Collect the turns of some agents from now on.

        Args:
            agents: An agent or several, each as its number, its `Agent` or the name of its node. They may be
                yet to join.

        Returns:
            A watch, whose `turns` grow as the run goes on.

        Raises:
            IndexError: If the run has no such agent at any time.
            EngineError: If the engine has no single agents.

        Examples:
            >>> model = popsim.load("epidemic", n=10)
            >>> watch = model.watch([3, 7])
            >>> _ = model.meet(0, 3), model.meet(0, 5), model.meet(7, 5)
            >>> [(turn.index, turn.agent) for turn in watch.turns]
            [(0, 3), (2, 7)]
        """
        return Watch(self._session.run, self._numbers_of(agents, ever=True))

    def shadow(self, change: Change | None = None) -> Shadow:
        """Copy the present agents to a second population, which sees the same pairs and coin flips.

        Args:
            change: A function that takes an agent's `State`, and returns a mapping with the field values that
                the agent is to have in the copy, or None to leave it as it is. By default, the copy is exact.

        Returns:
            The second population, at the model's present interaction.

        Raises:
            ValueError: If `change` gives a state that is not possible.
            EngineError: If the engine has no single agents, or if a plugin says `pure = False`.

        Examples:
            >>> model = popsim.load("epidemic", seed=1, n=100)
            >>> healthy = model.shadow(lambda state: {"state": "S"})
            >>> model.run()
            >>> for stretch in healthy.follow(model.interactions):
            ...     pass
            >>> model.counts(), set(healthy.column("state"))
            (Counter({'I': 100}), {'S'})
        """
        self._session.require_agents()
        return shadow_of(self._session.simulation, change or (lambda state: None))
