"""Detectors, which watch a run for the interaction at which it is to stop.

On explicit agents, the engine does many interactions in one call, and each detector then searches their log.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Words
from popsim._config.stop import CONDITION, Ending
from popsim._engines.interface import Log
from popsim._simulation.listeners import Listener
from popsim._simulation.replay.journal import Awaited
from popsim._states.catalog import Catalog
from popsim._states.functions import StateFunction

_TABLE_BITS = 20  # up to so many bits in a state's code, a test is looked up in a table

ModelTest = Callable[[Any], object]  # a user's function of the model


class Detector(Listener):
    """The base class of detectors. One *hits* at the interaction after which the run is to stop."""

    ending: Ending = CONDITION  # how a run has ended if this detector ends it
    stepwise = False  # whether it can be asked only about the present, and so after each interaction
    times: Sequence[float] = ()  # the times between interactions at which it may hit, in continuous time
    is_hit_by_placement = False  # whether an event or an edit has made it hit

    @property
    def needs_rests(self) -> bool:
        """Whether the engine must halt at each record, so that the detector can be asked there."""
        return self.stepwise

    def as_awaited(self) -> Awaited:
        """What a replay must wait for in its place, to take the same path on an engine without agents."""
        return Awaited(until=None, anew=False)

    def begin(self) -> bool:
        """Get ready for the interactions to come. Returns whether it hits already."""
        return False

    def scan(self, log: Log) -> int:
        """The index in the log of the first interaction at which the detector hits, or -1.

        A `stepwise` detector has no use for this, and is asked by `begin` after each interaction.
        """
        raise NotImplementedError


class FunctionHolds(Detector):
    """Hits when a function returns true. With `anew`, the function must first have returned false."""

    stepwise = True
    needs_single_agents = False

    def __init__(self, test: Callable[[], object], anew: bool = False) -> None:
        self._test = test
        self._is_armed = not anew  # whether a true result counts as a hit

    def begin(self) -> bool:
        holds = bool(self._test())
        self._is_armed |= not holds
        return holds and self._is_armed


class StateTest:
    """A test of states, in the form that the compiled searches of `_engines/agents/passes.py` take."""

    def __init__(self, catalog: Catalog, test: StateFunction[bool]) -> None:
        self._test = test
        self._table = None  # [code]: 1 if the state passes; None if there are too many codes
        space = catalog.space
        codes = catalog.representatives(space.mask, 1 << 16) if space.bits <= _TABLE_BITS else None
        if codes is not None:
            self._table = np.zeros(space.mask + 1, np.int8)
            self._table[codes] = test.over(codes)

    def on(self, log: Log) -> tuple[Words, Words, NDArray[np.int8]]:
        """The pairs of states before and after each logged interaction, and a table of the states that pass.

        If there are too many codes for a table, each state is replaced by its result, 0 or 1.
        """
        if self._table is not None:
            return log.before, log.after, self._table
        both = self._test.over(np.stack([log.before, log.after]).view(np.uint32))
        before, after = both.astype(np.uint32).view(np.uint64)
        return before, after, np.array([0, 1], np.int8)
