"""The members of `Model` that give or add single agents."""

import operator
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from popsim._model.agent import Agent
from popsim._model.core_members import AgentLike, CoreMembers
from popsim._results import frames
from popsim._simulation import edits

if TYPE_CHECKING:
    import networkx


class AgentMembers(CoreMembers):
    """The agents as they are now. All of these members need an engine with single agents."""

    def agent(self, index: AgentLike) -> Agent:
        """Look up one agent. Unlike `agents`, this is quick at any size.

        Args:
            index: The agent's number, or the name of its node.

        Returns:
            The agent. For one number, it is always the same object.

        Raises:
            IndexError: If there is no such agent in the population.
            EngineError: If the engine has no single agents.

        Examples:
            >>> popsim.load("tiny").agent(3)
            Agent(3, level=0, color='Y', counter=0)
        """
        return self._view(self._number_of(index))

    def agent_numbers(self) -> NDArray[np.int64]:
        """List the numbers of the present agents.

        They are 0 to n - 1, unless agents have left, or a graph has other numbers as the names of its nodes.

        Returns:
            The numbers, in ascending order.

        Raises:
            EngineError: If the engine has no single agents.
        """
        return self._session.agents().roster.all_numbers.astype(np.int64)

    def add_agents(self, state: Hashable, count: int = 1) -> list[Agent]:
        """Have new agents join the population.

        Args:
            state: The name of their state, as in `initial`. Fields that the name leaves open get their
                defaults.
            count: How many agents join.

        Returns:
            The new agents. They get numbers that no agent has had before.

        Raises:
            ValueError: If the state is unknown, or the count is negative.
            EngineError: If the engine has no single agents, or if no agent can join, as on a graph.

        Examples:
            >>> model = popsim.load("epidemic", n=10)
            >>> model.add_agents("I", 2)
            [Agent(10, state='I'), Agent(11, state='I')]
        """
        if operator.index(count) < 0:
            raise ValueError(f"expected a count that is not negative, not {count}")
        with self._session.editing() as run:
            first_number = run.agents.roster.issued
            code = self.setup.state(state)._code
            if count:
                edits.add(run, code, operator.index(count))
        return [self._view(number) for number in range(first_number, first_number + count)]

    def to_frame(self) -> pd.DataFrame:
        """Make a table of the present agents.

        Returns:
            A row for each agent, and a column for each field. The index has the agents' numbers, or the names
                of their nodes.

        Raises:
            EngineError: If the engine has no single agents.

        Examples:
            >>> popsim.load("epidemic", n=3).to_frame()["state"].to_dict()
            {0: 'I', 1: 'S', 2: 'S'}
        """
        self._session.require_agents()
        return frames.agent_frame(self._session.run)

    def neighbors(self, agent: AgentLike) -> list[Agent]:
        """List the agents that one agent can meet, on a graph or in recorded contacts.

        Args:
            agent: Its number, its `Agent` or the name of its node.

        Returns:
            Its present neighbors, in the order of their numbers. If the graph is directed, these are the
                agents that it can meet as the initiator.

        Raises:
            IndexError: If the agent is not in the population.
            EngineError: If the scenario has no graph.

        Examples:
            >>> model = popsim.load("epidemic", n=10, scheduler={"use": "graph", "kind": "cycle"})
            >>> [agent.index for agent in model.neighbors(0)]
            [1, 9]
        """
        numbers = frames.neighbors(self._session.run, self._number_of(agent))
        return [self._view(number) for number in numbers]

    def to_networkx(self) -> "networkx.Graph":
        """Make a NetworkX graph of the present agents and the edges between them.

        Returns:
            A `Graph`, or a `DiGraph` if the edges are directed. A node has its agent's fields as attributes.
                If the edges are weighted, each has the attribute `weight`.

        Raises:
            EngineError: If the scenario has no graph.
        """
        return frames.as_networkx(self._session.run)
