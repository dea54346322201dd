"""All agents as Mesa's AgentSet, which follows the population as agents come and go."""

import operator
import random
from collections.abc import Callable

import numpy as np
from mesa.agent import AgentSet

from popsim import _limits
from popsim._errors import EngineError
from popsim._model.agent import Agent
from popsim._schedulers.roster import Roster

_BYTES_PER_AGENT = 600


class Everyone:
    """The set is made at its first use."""

    def __init__(self, view: Callable[[int], Agent], generator: random.Random) -> None:
        self._view, self._generator = view, generator
        self._set: AgentSet | None = None
        self._members = np.zeros(0, np.uint32)  # their numbers, in ascending order

    def of(self, roster: Roster) -> AgentSet:
        if self._set is None:
            self._set = AgentSet([], random=self._generator)
        self.follow(roster)
        return self._set

    def follow(self, roster: Roster) -> None:
        """In place, as the user may hold the set. Newcomers go last."""
        if self._set is None or self._members is roster.numbers:
            return
        if roster.numbers is None and len(self._members) == roster.n and self._members[-1] == roster.n - 1:
            return
        if shortage := _limits.memory_shortage(roster.n * _BYTES_PER_AGENT, f"{roster.n:,} Mesa agents"):
            raise EngineError(f"{shortage}. Use agent(i), counts() or to_frame()")
        before, self._members = self._members, roster.all_numbers
        for number in np.setdiff1d(before, self._members, assume_unique=True).tolist():
            self._set.discard(self._view(number))
        joining = np.setdiff1d(self._members, before, assume_unique=True).tolist()
        # Those who come back, as the run goes back, get their old places.
        needs_sorting = joining and len(before) and joining[0] < before[-1] and self.order is None
        for number in joining:
            self._set.add(self._view(number))
        if needs_sorting:
            self._set.sort(operator.attrgetter("index"), ascending=True, inplace=True)

    @property
    def order(self) -> tuple[int, ...] | None:
        """None if it is that of their numbers."""
        order = [agent.index for agent in self._set or ()]
        return None if order == sorted(order) else tuple(order)

    def put_in_order(self, order: tuple[int, ...] | None) -> None:
        if order != self.order:
            self._set = None if order is None else AgentSet(map(self._view, order), random=self._generator)
            self._members = np.sort(np.array(order or (), np.uint32))
