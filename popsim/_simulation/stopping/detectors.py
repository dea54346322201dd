"""What watches a run for a stop.

On explicit agents, each finds the very interaction in the log of a block.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Words
from popsim._config.stop import CONDITION, Ending
from popsim._engines.interface import Log
from popsim._simulation.listeners import Listener
from popsim._states.catalog import Catalog
from popsim._states.functions import StateFunction

_TABLE_BITS = 20  # up to so many bits in a state's code, a test is looked up in a table

ModelTest = Callable[[Any], object]  # a user's function of the model


class Detector(Listener):
    """A detector *hits* at the interaction after which the run is to stop."""

    ending: Ending = CONDITION  # of a run that this detector has ended
    stepwise = False  # whether it can be asked only about the present, and so after each interaction
    times: Sequence[float] = ()  # at which it may hit between two interactions, in continuous time
    is_hit_by_placement = False  # whether an event or an edit has made it hit

    @property
    def needs_rests(self) -> bool:
        """Whether the run must rest at each record for it, so that none can be taken in passing."""
        return self.stepwise

    def begin(self) -> bool:
        """Get ready for the interactions to come. Returns whether it hits already."""
        return False

    def scan(self, log: Log) -> int:
        """The step of the log at which it hits, or -1."""
        raise NotImplementedError


class FunctionHolds(Detector):
    """Hits when a function returns true. With `anew`, the function must first have returned false."""

    stepwise = True
    needs_single_agents = False

    def __init__(self, test: Callable[[], object], anew: bool = False) -> None:
        self._test = test
        self._is_armed = not anew

    def begin(self) -> bool:
        holds = bool(self._test())
        self._is_armed |= not holds
        return holds and self._is_armed

    def scan(self, log: Log) -> int:
        return 0 if self.begin() else -1


class StateTest:
    """A test of states, in the form that the compiled passes take."""

    def __init__(self, catalog: Catalog, test: StateFunction[bool]) -> None:
        self._test, self._table = test, None
        space = catalog.space
        codes = catalog.representatives(space.mask, 1 << 16) if space.bits <= _TABLE_BITS else None
        if codes is not None:
            self._table = np.zeros(space.mask + 1, np.int8)
            self._table[codes] = test.over(codes)

    def on(self, log: Log) -> tuple[Words, Words, NDArray[np.int8]]:
        """`before`, `after` and `inside`. With too many codes for a table, results stand for codes."""
        if self._table is not None:
            return log.before, log.after, self._table
        both = self._test.over(np.stack([log.before, log.after]).view(np.uint32))
        before, after = both.astype(np.uint32).view(np.uint64)
        return before, after, np.array([0, 1], np.int8)
