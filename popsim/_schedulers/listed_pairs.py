"""Schedulers that list their pairs: for a graph, for recorded contacts, and for a plugin's blocks."""

import bisect
import weakref
from abc import ABC, abstractmethod
from array import array

import numpy as np
from numpy import uint64

from popsim._arrays import Words
from popsim._errors import EngineError, PluginError, describe
from popsim._jit.random_bits import BLOCKS, PAIRS, WEIGHTS, stream_key
from popsim._schedulers.edge_sampling import EdgeTable, draw_edges, edge_table, turn_at_random
from popsim._schedulers.roster import Roster
from popsim._schedulers.scheduler import PairBlock, Scheduler, UniformScheduler
from popsim._schedulers.schedules import Blocks, Contacts, Edges, Schedule, as_words, checked_pairs
from popsim._states.space import LOW

_FEWEST, _MOST = 1 << 10, 1 << 16  # pairs at a time. The most still fit the processor's cache.
_TABLES: "weakref.WeakKeyDictionary[Edges, EdgeTable]" = weakref.WeakKeyDictionary()  # trials share them


def scheduler_for(schedule: Schedule | None, seed: int, n: int, plugin_name: str) -> Scheduler:
    if isinstance(schedule, Edges):
        return EdgeScheduler(schedule, seed, n)
    if isinstance(schedule, Contacts):
        return ContactScheduler(schedule, seed, n)
    return BlockScheduler(schedule, seed, plugin_name) if schedule else UniformScheduler(seed)


class _Listing(ABC):
    """It keeps its latest list, as a run often asks for a few pairs at a time."""

    def __init__(self) -> None:
        self._first, self._pairs, self._roster = 0, np.zeros(0, uint64), Roster.of(0)

    @abstractmethod
    def _listed(self, first: int, wanted: int, roster: Roster) -> tuple[int, Words]:
        """Some pairs with that of interaction `first` among them, and the interaction that they begin at."""

    def block(self, first: int, size: int, roster: Roster) -> PairBlock:
        if not (0 <= first - self._first < len(self._pairs) and roster.is_same_as(self._roster)):
            self._first, self._pairs = self._listed(first, min(max(size, _FEWEST), _MOST), roster)
            self._roster = roster
        pairs = self._pairs[first - self._first :]
        return PairBlock(first, min(size, len(pairs)), uint64(0), pairs)

    def pair(self, index: int, roster: Roster) -> tuple[int, int]:
        word = self.block(index, 1, roster).listed.item(0)
        return word & LOW, word >> 32


class EdgeScheduler(_Listing):
    def __init__(self, edges: Edges, seed: int, n: int) -> None:
        super().__init__()
        self._edges, self._start = edges, Roster.of(n, edges._nodes.numbers)
        self._keys = uint64(stream_key(seed, PAIRS)), uint64(stream_key(seed, WEIGHTS))
        if edges not in _TABLES:
            _TABLES[edges] = edge_table(as_words(edges._pairs), edges._weights, edges._is_directed)
        self._latest = self._start, _TABLES[edges]

    def starting_roster(self, n: int) -> Roster:
        return self._start

    def edges(self, roster: Roster) -> EdgeTable:
        """An agent that leaves takes its edges with it."""
        if not roster.changes:
            return _TABLES[self._edges]
        if not roster.is_same_as(self._latest[0]):
            slots, weights = (
                roster.slots_of(self._start.all_numbers)[self._edges._pairs],
                self._edges._weights,
            )
            left = (slots >= 0).all(axis=1)
            edges, weights = (
                as_words(slots[left].astype(np.uint32)),
                None if weights is None else weights[left],
            )
            self._latest = roster, edge_table(edges, weights, self._edges._is_directed)
        return self._latest[1]

    def _listed(self, first: int, wanted: int, roster: Roster) -> tuple[int, Words]:
        if not len((table := self.edges(roster)).edges):
            raise EngineError(
                "so many agents have left that the graph has no edge any more, and none can meet"
            )
        draw_edges(pairs := np.empty(wanted, uint64), table, *self._keys, uint64(first))
        return first, pairs


class ContactScheduler(_Listing):
    def __init__(self, contacts: Contacts, seed: int, n: int) -> None:
        super().__init__()
        self._meetings, self._key = contacts._meetings, uint64(stream_key(seed, PAIRS))
        self._start = Roster.of(n, self._meetings._nodes.numbers)
        self._table = edge_table(as_words(contacts._edges._pairs), None, self._meetings._is_directed)
        self._is_repeated = contacts._period is not None

    def starting_roster(self, n: int) -> Roster:
        return self._start

    def edges(self, roster: Roster) -> EdgeTable:
        return self._table

    def _listed(self, first: int, wanted: int, roster: Roster) -> tuple[int, Words]:
        recorded = as_words(self._meetings._pairs)
        if first >= len(recorded) and not self._is_repeated:
            raise EngineError(f"there are only {len(recorded):,} recorded meetings")
        end = first + wanted if self._is_repeated else min(first + wanted, len(recorded))
        pairs = recorded[np.arange(first, end) % len(recorded)]
        if not self._meetings._is_directed:
            turn_at_random(pairs, self._key, uint64(first))
        return first, pairs


class BlockScheduler(_Listing):
    """When agents come or go, the rest of a block is dropped, and the blocks are numbered from 0 again."""

    def __init__(self, blocks: Blocks, seed: int, plugin_name: str) -> None:
        super().__init__()
        self._make, self._key, self._plugin_name = blocks._make, stream_key(seed, BLOCKS), plugin_name
        # For each beginning and n, at which interactions the blocks begin, as far as that is known.
        self._starts: dict[tuple[int, int], array[int]] = {}

    def starting_roster(self, n: int) -> Roster:
        return Roster.of(n)

    def edges(self, roster: Roster) -> None:
        return None

    def _listed(self, first: int, wanted: int, roster: Roster) -> tuple[int, Words]:
        starts = self._starts.setdefault((roster.since, roster.n), array("q", [roster.since]))
        while True:
            number = bisect.bisect_right(starts, first) - 1
            pairs = self.made(number, roster)
            if number + 1 == len(starts):
                starts.append(starts[number] + len(pairs))
            if starts[number + 1] != starts[number] + len(pairs):
                raise self.impurity()
            if first < starts[number + 1]:
                return starts[number], pairs

    def made(self, number: int, roster: Roster) -> Words:
        rng = np.random.Generator(np.random.PCG64([self._key, roster.since, number]))
        try:
            return as_words(checked_pairs(self._make(number, roster.n, rng), roster.n))
        except Exception as error:
            raise PluginError(
                f"plugin {self._plugin_name} failed in block {number}: {describe(error)}"
            ) from error

    def impurity(self) -> PluginError:
        return PluginError(
            f"plugin {self._plugin_name} gives other pairs when it is asked for the same block again. They "
            "may "
            "depend on the block's number, on n and on the `rng` that comes with these, and on nothing else"
        )
