"""Saved states of a run, from which a replay can start, in bounded memory."""

import bisect
import sys

from popsim._engines.clock import Moment
from popsim._simulation.replay.run_state import RunState

_BUDGET = 128 << 20
_MOST = 64


class Snapshots:
    """They lie `spacing` interactions apart. When there are too many, every other one goes."""

    def __init__(self) -> None:
        self.spacing: int | None = None  # None: take no snapshots
        self._states: list[RunState] = []

    def due(self) -> int | None:
        """After how many interactions the next one is wanted."""
        return None if self.spacing is None else (len(self._states) + 1) * self.spacing

    def keep(self, spacing: int, size: int) -> None:
        """Take snapshots of this size, if there is room for two."""
        self.spacing = spacing if 2 * size <= _BUDGET else None

    def add(self, state: RunState) -> None:
        assert self.spacing is not None
        self._states.append(state)
        size = state.population.nbytes + _size(state.remembered, 4)
        size += 4 * state.roster.n if state.roster and state.roster.changes else 0
        if len(self._states) >= min(_MOST, _BUDGET // size):
            self._states, self.spacing = self._states[1::2], 2 * self.spacing

    def latest(self, goal: Moment | float) -> RunState | None:
        """The last one up to this moment, or up to this time."""
        moments = [each.moment for each in self._states]
        if isinstance(goal, Moment):
            place = bisect.bisect_right(moments, goal)
        else:
            place = bisect.bisect_right([each.time for each in moments], goal)
        return self._states[place - 1] if place else None

    def clear(self) -> None:
        self._states = []

    def drop_after(self, moment: Moment) -> None:
        while self._states and self._states[-1].moment > moment:
            self._states.pop()


def _size(thing: object, depth: int) -> int:
    inside = thing.values() if isinstance(thing, dict) else thing if isinstance(thing, list | tuple) else ()
    return sys.getsizeof(thing) + (sum(_size(each, depth - 1) for each in inside) if depth else 0)
