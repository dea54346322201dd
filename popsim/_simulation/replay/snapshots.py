"""Saved states of a run, from which a replay can start, in bounded memory."""

import bisect
import sys

from popsim._engines.clock import Moment
from popsim._simulation.replay.run_state import RunState

_BUDGET = 128 << 20  # bytes for all snapshots of a run
_MOST_SNAPSHOTS = 64


class Snapshots:
    """A run's snapshots, which lie `spacing` interactions apart."""

    def __init__(self) -> None:
        self.spacing: int | None = None  # None: take no snapshots
        self._states: list[RunState] = []

    def due(self) -> int | None:
        """After how many interactions the next snapshot is wanted, or None if none is."""
        return None if self.spacing is None else (len(self._states) + 1) * self.spacing

    def keep(self, spacing: int, size: int) -> None:
        """Take snapshots so many interactions apart, if there is room for two of `size` bytes."""
        self.spacing = spacing if 2 * size <= _BUDGET else None

    def add(self, state: RunState) -> None:
        """Keep the snapshot that was due. If that makes too many, drop every other one."""
        assert self.spacing is not None
        self._states.append(state)
        size = state.population.nbytes + _bytes_in(state.remembered, depth=4)
        if state.roster and state.roster.changes:
            size += 4 * state.roster.n
        if len(self._states) >= min(_MOST_SNAPSHOTS, _BUDGET // size):
            self._states = self._states[1::2]
            self.spacing *= 2

    def latest(self, goal: Moment | float) -> RunState | None:
        """The last snapshot up to this moment or time, if there is one."""
        moments = [each.moment for each in self._states]
        if isinstance(goal, Moment):
            passed = bisect.bisect_right(moments, goal)
        else:
            passed = bisect.bisect_right([each.time for each in moments], goal)
        return self._states[passed - 1] if passed else None

    def clear(self) -> None:
        self._states = []

    def drop_after(self, moment: Moment) -> None:
        while self._states and self._states[-1].moment > moment:
            self._states.pop()


def _bytes_in(thing: object, depth: int) -> int:
    """An estimate of an object's size, with what it holds in containers down to this depth."""
    size = sys.getsizeof(thing)
    if depth and isinstance(thing, dict | list | tuple):
        parts = thing.values() if isinstance(thing, dict) else thing
        size += sum(_bytes_in(part, depth - 1) for part in parts)
    return size
