"""Tables for hooks that are applied one after another, when their fused table would be too large."""

import numpy as np

from popsim._states.space import LOW
from popsim._tables.nodes import FIRST_FLIP, Nodes
from popsim._tables.rules import Rules
from popsim._tables.table import Table

DRAWN_QUESTIONS = 4  # further questions are answered only when they are asked
_GRID_BITS = 20
_FIRST_SLOTS = 1 << 12
_MAX_SLOTS = 1 << 22
HASH_BEFORE, HASH_AFTER = 0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93


class Staged:
    """A stage has a complete grid, or else entries in a hash table that fills as pairs are met.

    `offsets[2 * stage + role, code]`, summed over both agents, indexes `grids`. `masks[stage]` is
    (hashed?, bits read before, bits read after, stride, questions). A stride above 0 means that the
    grid is followed by its flips' results: `answers & questions` strides on lies the leaf.
    A row of `slots` is (key before, key after, stage + 1, node).
    """

    def __init__(self, rules: Rules) -> None:
        catalog, space = rules.catalog, rules.catalog.space
        self.gridded = space.bits <= _GRID_BITS and catalog.bound is not None
        grids = {table: table.grid(catalog) if self.gridded else None for table in rules.tables}
        self.nodes = rules.nodes
        self.tables = [table for table, grid in grids.items() if grid is None or table.written]
        codes = np.arange(space.mask + 1 if self.gridded else 0, dtype=np.uint32)
        self.allowed = np.zeros(len(codes), np.uint8)
        self.offsets = np.zeros((2 * len(self.tables), len(codes)), np.uint32)
        self.masks = np.zeros((len(self.tables), 5), np.uint64)
        self.grids = np.zeros(0, np.int32)
        if self.gridded:
            self.allowed[catalog.representatives(space.mask, len(codes))] = 1
        for index, table in enumerate(self.tables):
            if (grid := grids[table]) is None:
                self.masks[index, 0] = 1
                continue
            first = np.searchsorted(grid.initiators, codes & np.uint32(table.read_before & LOW))
            second = np.searchsorted(grid.responders, codes & np.uint32(table.read_before >> 32))
            self.offsets[2 * index] = len(self.grids) + first * len(grid.responders)
            self.offsets[2 * index + 1] = second
            questions, leaves = self._answered(grid.nodes)
            if leaves is not None:
                self.masks[index, 3:] = len(grid.nodes), questions
            self.grids = np.concatenate([self.grids, grid.nodes if leaves is None else leaves])
        self._forget(_FIRST_SLOTS)

    def _answered(self, grid: np.ndarray) -> tuple[int, np.ndarray | None]:
        """The questions that a grid asks, as bits, and its leaves for each combination of answers."""
        rows, asked = np.tile(grid, (1 << DRAWN_QUESTIONS, 1)), 0
        for answers, row in enumerate(rows):
            while len(places := np.flatnonzero(row <= FIRST_FLIP)):
                question, if_false, if_true = self.nodes.flips.array[FIRST_FLIP - row[places]].T
                if question.max() >= DRAWN_QUESTIONS:
                    return 0, None
                asked |= int(np.bitwise_or.reduce(1 << question))
                row[places] = np.where(answers >> question & 1, if_true, if_false)
        return asked, rows[: asked + 1].ravel()

    def _forget(self, slots: int) -> None:
        self.slots = np.zeros((slots, 4), np.uint64)
        self._filled = 0
        for index, table in enumerate(self.tables):
            self.masks[index, 1:3] = table.read_before, table.read_after

    def _make_room(self) -> None:
        if len(self.slots) < _MAX_SLOTS:
            rows = self.slots[self.slots[:, 2] > 0].tolist()
            self._forget(4 * len(self.slots))
            for row in rows:
                self._insert(*row)
            return
        if not self.gridded:  # no grid refers to the nodes, so they can go too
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
        if node is None or self.masks[index, 1:3].tolist() != [table.read_before, table.read_after]:
            self._forget(len(self.slots))
        else:
            self._insert(before & table.read_before, after & table.read_after, index + 1, node % 2**64)
