"""How many explicit agents are in each state, counted no more often than needed."""

import numpy as np

from popsim._arrays import Ints, States, Words
from popsim._engines.agents import passes
from popsim._engines.population import Counts
from popsim._states.space import Space

_MOST_CODES = 1 << 24


class Tally:
    """For each change of the agents, their engine calls `lend` before, or `follow` or `forget` after."""

    def __init__(self, space: Space, states: States) -> None:
        self._space, self._states = space, states
        self._by_code: Ints | None = None
        self._counts: Counts | None = None

    def counts(self) -> Counts:
        if self._counts is None:
            size = self._space.code_limit
            if self._by_code is None and size <= min(_MOST_CODES, max(4096, 8 * len(self._states))):
                self._by_code = passes.histogram(self._states, size)
            if self._by_code is None:  # with far more codes than agents, sorting is quicker
                codes, numbers = np.unique(self._states, return_counts=True)
                self._counts = Counts(codes.astype(np.uint32), numbers)
            else:
                occupied = (self._by_code > 0).nonzero()[0]  # NumPy finds flags faster than integers
                self._counts = Counts(occupied.astype(np.uint32), self._by_code.take(occupied))
        return self._counts

    def lend(self) -> Ints:
        """How many agents have each code, for a kernel that is about to change them and keeps it true."""
        if self._by_code is None:
            self._by_code = passes.histogram(self._states, self._space.code_limit)
        self._counts = None
        return self._by_code

    def is_worth_keeping_for(self, interactions: int) -> bool:
        """Whether following so many interactions is cheaper than counting all agents again."""
        return self._by_code is not None and 16 * interactions < len(self._states)

    def follow(self, before: Words, after: Words) -> None:
        self._counts = None
        if self._by_code is not None:
            if (growth := self._space.code_limit - len(self._by_code)) > 0:  # an open field has new values
                self._by_code = np.pad(self._by_code, (0, growth))
            passes.retally(self._by_code, before, after)

    def forget(self) -> None:
        self._by_code = self._counts = None
