"""Tables for hooks that are applied one after another, when their fused table would be too large."""

import numpy as np

from popsim._states.space import LOW
from popsim._tables.nodes import Nodes
from popsim._tables.rules import Rules
from popsim._tables.table import Table

_GRID_BITS = 20
_FIRST_SLOTS = 1 << 12
_MAX_SLOTS = 1 << 22
HASH_BEFORE, HASH_AFTER = 0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93


class Staged:
    """A stage has a complete grid, or else entries in a hash table that fills as pairs are met.

    `offsets[code, 2 * stage + role]`, summed over both agents, indexes `grids`; its last column says
    whether the state is allowed. `masks[stage]` is (hashed?, bits read before, bits read after).
    A row of `slots` is (key before, key after, stage + 1, node).
    """

    def __init__(self, rules: Rules) -> None:
        catalog, space = rules.catalog, rules.catalog.space
        # Rules that need no grid get nodes of their own, which can be dropped when they pile up.
        self.gridded = space.bits <= _GRID_BITS and catalog.bound is not None
        self.nodes, self.tables = rules.nodes, list(rules.tables)
        codes = np.arange(space.mask + 1 if self.gridded else 1, dtype=np.uint32)
        self.offsets = np.zeros((len(codes), 2 * len(self.tables) + 1), np.uint32)
        self.masks = np.ones((len(self.tables), 3), np.uint64)
        grids = [np.zeros(1, np.int32)]
        for index, table in enumerate(self.tables if self.gridded else ()):
            if (grid := table.grid(catalog)) is None:
                continue
            first = np.searchsorted(grid.initiators, codes & np.uint32(table.read_before & LOW))
            second = np.searchsorted(grid.responders, codes & np.uint32(table.read_before >> 32))
            self.offsets[:, 2 * index] = sum(map(len, grids)) + first * len(grid.responders)
            self.offsets[:, 2 * index + 1] = second
            self.masks[index, 0] = 0
            grids.append(grid.nodes)
        if self.gridded:
            self.offsets[catalog.representatives(space.mask, len(codes)), -1] = 1
        self.grids = np.concatenate(grids)
        self._forget(_FIRST_SLOTS)

    def _forget(self, slots: int) -> None:
        self.slots = np.zeros((slots, 4), np.uint64)
        self._filled = 0
        for index, table in enumerate(self.tables):
            self.masks[index, 1:] = table.read_before, table.read_after

    def _make_room(self) -> None:
        if len(self.slots) < _MAX_SLOTS:
            rows = self.slots[self.slots[:, 2] > 0].tolist()
            self._forget(4 * len(self.slots))
            for row in rows:
                self._insert(*row)
            return
        if not self.gridded:
            self.nodes = Nodes()
            self.tables = [Table(table.stage, self.nodes) for table in self.tables]
        self._forget(_MAX_SLOTS)

    def _insert(self, before: int, after: int, tag: int, node: int) -> None:
        mixed = (before ^ before >> 29 ^ (after + tag) * HASH_AFTER) * HASH_BEFORE
        slot = (mixed >> 40) % len(self.slots)
        while self.slots.item(slot, 2):
            slot = (slot + 1) % len(self.slots)
        self.slots[slot] = before, after, tag, node
        self._filled += 1

    def learn(self, index: int, before: int, after: int) -> None:
        """Fill in the entry that stage `index` lacked. The kernel asks again if that was not enough."""
        if 2 * self._filled >= len(self.slots):
            self._make_room()
        table = self.tables[index]
        node = table.learn(before, after)
        if node is None or self.masks[index, 1:].tolist() != [table.read_before, table.read_after]:
            self._forget(len(self.slots))
        else:
            self._insert(before & table.read_before, after & table.read_after, index + 1, node % 2**64)
