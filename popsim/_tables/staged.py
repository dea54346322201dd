"""Tables for hooks that are applied one after another, when their fused table would be too large."""

import numpy as np

from popsim._states.space import LOW
from popsim._tables.lookups import Lookup, answered, composed
from popsim._tables.nodes import Nodes
from popsim._tables.rules import Rules
from popsim._tables.table import Grid, Table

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
        self.allowed = np.zeros(space.mask + 1 if self.gridded else 0, np.uint8)
        if self.gridded:
            self.allowed[catalog.representatives(space.mask, len(self.allowed))] = 1
        codes = np.flatnonzero(self.allowed).astype(np.uint32)
        stages = self._stages(grids, codes)
        self.tables = [table for table, _ in stages]
        self.offsets = np.zeros((2 * len(stages), len(self.allowed)), np.uint32)
        self.masks = np.zeros((len(stages), 5), np.uint64)
        self.grids = np.zeros(0, np.int32)
        for index, (_, lookup) in enumerate(stages):
            if lookup is None:
                self.masks[index, 0] = 1
                continue
            self.offsets[2 * index, codes] = len(self.grids) + lookup.rows * lookup.nodes.shape[2]
            self.offsets[2 * index + 1, codes] = lookup.columns
            if lookup.is_answered:
                self.masks[index, 3:] = lookup.nodes[0].size, lookup.asked
            self.grids = np.concatenate([self.grids, lookup.nodes.ravel()])
        self._forget(_FIRST_SLOTS)

    def _stages(
        self, grids: dict[Table, Grid | None], codes: np.ndarray
    ) -> list[tuple[Table, Lookup | None]]:
        """Each stage's table, and its lookup unless it is hashed. A lookup may serve several hooks."""
        stages: list[tuple[Table, Lookup | None]] = []
        for table, grid in grids.items():
            if grid is None:
                stages.append((table, None))
            elif table.written:
                rows = np.searchsorted(grid.initiators, codes & np.uint32(table.read_before & LOW))
                columns = np.searchsorted(grid.responders, codes & np.uint32(table.read_before >> 32))
                nodes = grid.nodes.reshape(1, len(grid.initiators), -1)
                lookup = answered(Lookup(rows, columns, nodes), self.nodes)
                if (
                    stages
                    and (previous := stages[-1][1])
                    and (both := composed(previous, lookup, self.nodes))
                ):
                    stages[-1] = table, both
                else:
                    stages.append((table, lookup))
        return stages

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
