"""Schedulers that give the kernels an explicit list of pairs: for graphs, contacts and a plugin's blocks.

They implement `Scheduler`. A pair is a 64-bit *word* with the *slots* of two agents, which are their indices
in the engine's array. The initiator's slot is in the low half.

A scheduler makes a *list* of pairs ahead, and its method `block` hands a slice of that to a kernel, as a
`PairBlock`. A *plugin's block* is another thing: the pairs that one call of its `Blocks` makes. Each of those
serves as one list.
"""

import bisect
import weakref
from abc import ABC, abstractmethod
from array import array

import numpy as np
from numpy import uint64

from popsim._arrays import Words
from popsim._errors import EngineError, PluginError, describe
from popsim._jit.random_bits import BLOCKS, PAIRS, WEIGHTS, stream_key
from popsim._schedulers.edge_sampling import AliasTable, alias_table, draw_edges, swap_roles_at_random
from popsim._schedulers.roster import Roster
from popsim._schedulers.scheduler import PairBlock, Scheduler, UniformScheduler
from popsim._schedulers.schedules import Blocks, Contacts, Edges, Schedule, as_words, checked_pairs
from popsim._states.space import LOW

# How many pairs are listed at a time. The longest list still fits into the processor's cache.
_SHORTEST_LIST = 1 << 10
_LONGEST_LIST = 1 << 16
_NO_KEY = uint64(0)  # a kernel draws from a `PairBlock`'s key only if no pairs are listed
# The table of each graph, kept because the trials of a sweep may share one large graph.
_ALIAS_TABLES: "weakref.WeakKeyDictionary[Edges, AliasTable]" = weakref.WeakKeyDictionary()


def scheduler_for(schedule: Schedule | None, seed: int, n: int, plugin_name: str) -> Scheduler:
    """The scheduler for what the plugin's `popsim_schedule` returned. None stands for uniform pairs."""
    if isinstance(schedule, Edges):
        return EdgeScheduler(schedule, seed, n)
    if isinstance(schedule, Contacts):
        return ContactScheduler(schedule, seed, n)
    if schedule:
        return BlockScheduler(schedule, seed, plugin_name)
    return UniformScheduler(seed)


class _ListingScheduler(ABC):
    """A scheduler that lists many pairs ahead. It keeps the list, as a run often asks for a few at a time."""

    def __init__(self) -> None:
        self._pairs = np.zeros(0, uint64)  # the latest list
        self._first = 0  # the interaction at which that list begins
        self._roster = Roster.of(0)  # the agents for whom it was made

    @abstractmethod
    def _list_pairs(self, first: int, wanted: int, roster: Roster) -> tuple[int, Words]:
        """Make a list that includes the pair of interaction `first`, and if convenient has `wanted` pairs.

        Returns the interaction at which the list begins, and the list.
        """

    def block(self, first: int, size: int, roster: Roster) -> PairBlock:
        is_listed = 0 <= first - self._first < len(self._pairs)
        if not (is_listed and roster.is_same_as(self._roster)):
            wanted = min(max(size, _SHORTEST_LIST), _LONGEST_LIST)
            self._first, self._pairs = self._list_pairs(first, wanted, roster)
            self._roster = roster
        pairs = self._pairs[first - self._first :]
        return PairBlock(first, size=min(size, len(pairs)), key=_NO_KEY, listed=pairs)

    def pair(self, index: int, roster: Roster) -> tuple[int, int]:
        word = self.block(index, size=1, roster=roster).listed.item(0)
        return word & LOW, word >> 32


class EdgeScheduler(_ListingScheduler):
    """Each interaction is on an edge of a graph, drawn uniformly or by weight."""

    def __init__(self, edges: Edges, seed: int, n: int) -> None:
        super().__init__()
        self._edges = edges
        self._starting_roster = Roster.of(n, edges._nodes.numbers)
        self._pairs_key = uint64(stream_key(seed, PAIRS))
        self._weights_key = uint64(stream_key(seed, WEIGHTS))
        if edges not in _ALIAS_TABLES:
            _ALIAS_TABLES[edges] = alias_table(as_words(edges._pairs), edges._weights, edges._is_directed)
        # The latest table of the remaining edges, and the agents for whom it was made.
        self._table = _ALIAS_TABLES[edges]
        self._table_roster = self._starting_roster

    def starting_roster(self, n: int) -> Roster:
        return self._starting_roster

    def edges(self, roster: Roster) -> AliasTable:
        """The edges among the roster's agents. An agent that leaves takes its edges with it."""
        if not roster.changes:
            return _ALIAS_TABLES[self._edges]
        if not roster.is_same_as(self._table_roster):
            self._table = self._remaining_edges(roster)
            self._table_roster = roster
        return self._table

    def _remaining_edges(self, roster: Roster) -> AliasTable:
        present_slots = roster.slots_of(self._starting_roster.all_numbers)  # -1 for an agent that has left
        ends = present_slots[self._edges._pairs]
        remains = (ends >= 0).all(axis=1)
        weights = self._edges._weights
        if weights is not None:
            weights = weights[remains]
        return alias_table(as_words(ends[remains].astype(np.uint32)), weights, self._edges._is_directed)

    def _list_pairs(self, first: int, wanted: int, roster: Roster) -> tuple[int, Words]:
        table = self.edges(roster)
        if not len(table.edges):
            raise EngineError(
                "so many agents have left that the graph has no edge any more, and none can meet"
            )
        pairs = np.empty(wanted, uint64)
        draw_edges(pairs, table, self._pairs_key, self._weights_key, uint64(first))
        return first, pairs


class ContactScheduler(_ListingScheduler):
    """Plays recorded meetings in their order, and again from the start if they have a period."""

    def __init__(self, contacts: Contacts, seed: int, n: int) -> None:
        super().__init__()
        self._meetings = contacts._meetings
        self._key = uint64(stream_key(seed, PAIRS))
        self._starting_roster = Roster.of(n, self._meetings._nodes.numbers)
        self._table = alias_table(as_words(contacts._edges._pairs), None, self._meetings._is_directed)
        self._is_repeated = contacts._period is not None

    def starting_roster(self, n: int) -> Roster:
        return self._starting_roster

    def edges(self, roster: Roster) -> AliasTable:
        return self._table

    def _list_pairs(self, first: int, wanted: int, roster: Roster) -> tuple[int, Words]:
        recorded = as_words(self._meetings._pairs)
        end = first + wanted
        if not self._is_repeated:
            if first >= len(recorded):
                raise EngineError(f"there are only {len(recorded):,} recorded meetings")
            end = min(end, len(recorded))
        pairs = recorded[np.arange(first, end) % len(recorded)]
        if not self._meetings._is_directed:
            swap_roles_at_random(pairs, self._key, uint64(first))
        return first, pairs


class BlockScheduler(_ListingScheduler):
    """Takes its pairs from a plugin's `Blocks`, which makes block 0, block 1, and so on, of any lengths.

    When agents join or leave, the rest of the plugin's block is dropped, and its numbers begin at 0 again.
    """

    def __init__(self, blocks: Blocks, seed: int, plugin_name: str) -> None:
        super().__init__()
        self._make = blocks._make
        self._key = stream_key(seed, BLOCKS)
        self._plugin_name = plugin_name
        # For each roster, by its `since` and `n`: the interactions at which the blocks made so far begin,
        # and then the one at which the next block begins.
        self._plugin_block_starts: dict[tuple[int, int], array[int]] = {}

    def starting_roster(self, n: int) -> Roster:
        return Roster.of(n)

    def edges(self, roster: Roster) -> None:
        return None

    def _list_pairs(self, first: int, wanted: int, roster: Roster) -> tuple[int, Words]:
        starts = self._plugin_block_starts.setdefault((roster.since, roster.n), array("q", [roster.since]))
        while True:
            number = bisect.bisect_right(starts, first) - 1
            pairs = self.make_block(number, roster)
            if number + 1 == len(starts):
                starts.append(starts[number] + len(pairs))
            if starts[number + 1] != starts[number] + len(pairs):  # the block had another length before
                raise self.impurity_error()
            if first < starts[number + 1]:
                return starts[number], pairs

    def make_block(self, number: int, roster: Roster) -> Words:
        """Have the plugin make the block with this number, and check its pairs."""
        rng = np.random.Generator(np.random.PCG64([self._key, roster.since, number]))
        try:
            return as_words(checked_pairs(self._make(number, roster.n, rng), roster.n))
        except Exception as error:
            raise PluginError(
                f"plugin {self._plugin_name} failed in block {number}: {describe(error)}"
            ) from error

    def impurity_error(self) -> PluginError:
        """The error for a plugin that does not make the same block each time that it is asked for it."""
        return PluginError(
            f"plugin {self._plugin_name} gives other pairs when it is asked for the same block again. They "
            "may depend on the block's number, on n and on the `rng` that comes with these, and on nothing "
            "else"
        )
