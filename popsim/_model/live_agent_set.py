"""All agents as Mesa's AgentSet, which follows the population as agents join and leave."""

import operator
import random
from collections.abc import Callable

import numpy as np
from mesa.agent import AgentSet

from popsim import _limits
from popsim._errors import EngineError
from popsim._model.agent import Agent
from popsim._schedulers.roster import Roster

_BYTES_PER_AGENT = 600  # The memory that an `Agent` object takes, with its entry in the set.


class LiveAgentSet:
    """Keeps the set behind `Model.agents`. That set is costly, so it is made only at its first use."""

    def __init__(self, agent_with_number: Callable[[int], Agent], generator: random.Random) -> None:
        self._agent_with_number = agent_with_number
        self._generator = generator  # Mesa shuffles the set with this.
        self._set: AgentSet | None = None
        self._numbers = np.zeros(0, np.uint32)  # The numbers of the agents in the set, in ascending order.

    def matching(self, roster: Roster) -> AgentSet:
        """The set, with just the agents of this roster in it."""
        if self._set is None:
            self._set = AgentSet([], random=self._generator)
        self.follow(roster)
        return self._set

    def follow(self, roster: Roster) -> None:
        """Change the set in place to match the roster, as the user may hold it. New agents go last."""
        if self._set is None or self._is_known_to_match(roster):
            return
        if shortage := _limits.memory_shortage(roster.n * _BYTES_PER_AGENT, f"{roster.n:,} Mesa agents"):
            raise EngineError(f"{shortage}. Use agent(i), counts() or to_frame()")
        old_numbers = self._numbers
        self._numbers = roster.all_numbers
        leaving = np.setdiff1d(old_numbers, self._numbers, assume_unique=True).tolist()
        joining = np.setdiff1d(self._numbers, old_numbers, assume_unique=True).tolist()
        for number in leaving:
            self._set.discard(self._agent_with_number(number))
        # When the run goes back in time, agents that had left return. A set that was sorted stays sorted.
        some_return = joining and len(old_numbers) and joining[0] < old_numbers[-1]
        needs_sorting = some_return and self.order is None
        for number in joining:
            self._set.add(self._agent_with_number(number))
        if needs_sorting:
            self._set.sort(operator.attrgetter("index"), ascending=True, inplace=True)

    def _is_known_to_match(self, roster: Roster) -> bool:
        """Whether a quick look shows that the set has the roster's agents. A miss only costs time."""
        if roster.numbers is None:  # The roster's agents are those from 0 to n - 1.
            return len(self._numbers) == roster.n and self._numbers[-1] == roster.n - 1
        return self._numbers is roster.numbers

    @property
    def order(self) -> tuple[int, ...] | None:
        """The agents' numbers in the order of the set, or None if that order is ascending."""
        order = [agent.index for agent in self._set or ()]
        return None if order == sorted(order) else tuple(order)

    def put_in_order(self, order: tuple[int, ...] | None) -> None:
        """Restore an earlier value of `order`, by starting a new set if the order differs."""
        if order == self.order:
            return
        if order is None:
            self._set = None
        else:
            self._set = AgentSet(map(self._agent_with_number, order), random=self._generator)
        self._numbers = np.sort(np.array(order or (), np.uint32))
