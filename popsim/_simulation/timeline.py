"""What it takes to go back: snapshots in bounded memory, and a journal of what was done by hand."""

import bisect
import sys
from typing import Any, NamedTuple

import numpy as np

from popsim._engines.clock import Moment
from popsim._simulation.memory import Saved
from popsim._tables.rules import Rules

_BUDGET = 128 << 20
_MOST = 64


class Progress(NamedTuple):
    """Where a run is in its schedule."""

    moment: Moment
    records: int
    record_number: int
    record_due: Moment
    events_done: int
    edits_done: int
    ended: str | None


class Snapshot(NamedTuple):
    progress: Progress
    population: np.ndarray
    rules: Rules
    memory: Saved


class Edit(NamedTuple):
    moment: Moment
    agent: int
    changes: dict[str, Any]


class Timeline:
    """Snapshots lie `spacing` interactions apart. When there are too many, every other one goes."""

    def __init__(self) -> None:
        self.spacing: int | None = None  # None: take no snapshots
        self.edits: list[Edit] = []
        self.meetings: dict[int, tuple[int, int]] = {}  # pairs forced on interactions, by number
        self._snapshots: list[Snapshot] = []

    def due(self) -> int | None:
        """When the next snapshot is wanted."""
        return None if self.spacing is None else (len(self._snapshots) + 1) * self.spacing

    def keep(self, spacing: int, size: int) -> None:
        """Take snapshots of this size, if there is room for two."""
        self.spacing = spacing if 2 * size <= _BUDGET else None

    def add(self, snapshot: Snapshot) -> None:
        assert self.spacing is not None
        self._snapshots.append(snapshot)
        size = snapshot.population.nbytes + _size(snapshot.memory, 3)
        if len(self._snapshots) >= min(_MOST, _BUDGET // size):
            self._snapshots, self.spacing = self._snapshots[1::2], 2 * self.spacing

    def latest(self, moment: Moment) -> Snapshot | None:
        """The last snapshot up to this moment."""
        place = bisect.bisect_right(self._snapshots, moment, key=lambda each: each.progress.moment)
        return self._snapshots[place - 1] if place else None

    def drop_future(self, now: Progress) -> None:
        del self.edits[now.edits_done :]
        self.meetings = {
            index: pair for index, pair in self.meetings.items() if index < now.moment.interactions
        }
        while self._snapshots and self._snapshots[-1].progress.moment > now.moment:
            self._snapshots.pop()


def _size(thing: Any, depth: int) -> int:
    inside = thing.values() if isinstance(thing, dict) else thing if isinstance(thing, list | tuple) else ()
    return sys.getsizeof(thing) + (sum(_size(each, depth - 1) for each in inside) if depth else 0)
