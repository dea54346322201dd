"""How many of an engine's explicit agents are in each state, counted no more often than needed."""

import numpy as np

from popsim._arrays import Ints, States, Words
from popsim._engines.agents import passes
from popsim._engines.population import Counts
from popsim._states.space import Space

# Limits on the length of a histogram, in codes. A short one is used whatever the number of agents.
_SHORT_HISTOGRAM = 4096
_LONGEST_HISTOGRAM = 1 << 24
_MOST_CODES_PER_AGENT = 8
_AGENTS_PER_UPDATE = 16  # the number of agents counted in the time of an update for one interaction


class Tally:
    """A cache of the counts of an array of states, which are integer codes.

    The engine must tell it of each change to that array: by `lend_histogram` before the change, or by
    `update` or `invalidate` after it.
    """

    def __init__(self, space: Space, states: States) -> None:
        self._space = space
        self._states = states
        # Each of these is None while it is not known.
        self._histogram: Ints | None = None  # [code]: how many agents have it
        self._counts: Counts | None = None

    def counts(self) -> Counts:
        if self._counts is None:
            self._counts = self._count()
        return self._counts

    def _count(self) -> Counts:
        if self._histogram is None:
            size = self._space.code_limit
            # With far more possible codes than agents, sorting is quicker than a histogram.
            if size > min(
                _LONGEST_HISTOGRAM, max(_SHORT_HISTOGRAM, _MOST_CODES_PER_AGENT * len(self._states))
            ):
                codes, numbers = np.unique(self._states, return_counts=True)
                return Counts(codes.astype(np.uint32), numbers)
            self._histogram = passes.histogram(self._states, size)
        occupied = (self._histogram > 0).nonzero()[0]  # NumPy's `nonzero` is faster on flags than on integers
        return Counts(occupied.astype(np.uint32), self._histogram.take(occupied))

    def lend_histogram(self) -> Ints:
        """The number of agents with each code, for a kernel that changes the agents and keeps this true."""
        if self._histogram is None:
            self._histogram = passes.histogram(self._states, self._space.code_limit)
        self._counts = None
        return self._histogram

    def is_worth_updating_for(self, interactions: int) -> bool:
        """Whether an `update` for this number of interactions is cheaper than counting all agents again."""
        return self._histogram is not None and _AGENTS_PER_UPDATE * interactions < len(self._states)

    def update(self, before: Words, after: Words) -> None:
        """Take account of some interactions, given each pair's states before and after, as in a `Log`."""
        self._counts = None
        if self._histogram is None:
            return
        new_codes = self._space.code_limit - len(self._histogram)
        if new_codes > 0:  # a field whose values are not listed ahead has got new ones
            self._histogram = np.pad(self._histogram, (0, new_codes))
        passes.update_histogram(self._histogram, before, after)

    def invalidate(self) -> None:
        """Forget the counts, so that the agents are counted again when they are next asked for."""
        self._histogram = None
        self._counts = None
