"""Tables for hooks that are applied one after another, when their fused table would be too large."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Bytes, Codes, Ints, Rows, Words
from popsim._errors import PluginError
from popsim._states.catalog import Catalog
from popsim._states.space import LOW
from popsim._tables.flip_trees import FlipTrees
from popsim._tables.lookups import Lookup, answered, composed
from popsim._tables.purity import ImpureHook
from popsim._tables.table import HookTable, pair_words

_GRID_BITS = 20
_FIRST_SLOTS = 1 << 14
_MAX_SLOTS = 1 << 22
_FEW_VALUES = 1500
_PAIRS_PER_LESSON = 16  # so many are tabulated in bulk in the time of a single one
_LEAST_LESSONS = 64
HASH_BEFORE, HASH_AFTER = 0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93

STAGE = np.dtype(
    [
        ("is_hashed", np.uint64),  # 1 if its nodes are in `slots`, and 0 if they are in `grids`
        ("read_before", np.uint64),  # if hashed: the bits of the pair, as it met, that make its key
        ("read_after", np.uint64),  # and those of the pair as earlier stages left it
        # If above 0, the grid holds only leaves, with a layer of this size for each combination of answers.
        ("stride", np.uint64),
        ("asked", np.uint64),  # the layer to take is `answers & asked`
    ]
)
SLOT = np.dtype(
    [
        ("before", np.uint64),  # the key's two parts
        ("after", np.uint64),
        ("tag", np.uint64),  # the stage's number plus 1, or 0 in an empty slot
        ("node", np.int64),
    ]
)


class StageTables(NamedTuple):
    """All that the staged kernel reads. A stage maps a pair to a node, as `nodes.py` describes them.

    A stage either has a complete grid, or has entries in a hash table that fills as pairs are met. In a grid
    the node of the codes a and b is `grids[row_starts[stage, a] + columns[stage, b]]`.
    """

    stages: Rows  # of STAGE, in the order in which they apply
    row_starts: NDArray[np.uint32]  # [stage, initiator's code]
    columns: NDArray[np.uint32]  # [stage, responder's code]
    grids: NDArray[np.int32]  # the grids of all stages, end to end
    slots: Rows  # of SLOT: one hash table for all stages, with linear probing; its length is a power of 2
    leaves: Rows  # of LEAF
    flips: Rows  # of FLIP
    questions: Rows  # of QUESTION
    allowed: Bytes  # [code]: 1 for a possible state. Empty if there are too many codes for grids.


class Lacking(NamedTuple):
    """Pairs for which a stage has no entry yet. Each array has a place for each of them."""

    stages: Ints
    before: Words  # the pair's states as they met
    after: Words  # and as the stages before that one left them

    def first(self, count: int) -> "Lacking":
        return Lacking(self.stages[:count], self.before[:count], self.after[:count])


class Staged:
    """Builds the `StageTables`, and adds to them what the kernel lacks."""

    def __init__(self, catalog: Catalog, tables: Sequence[HookTable], nodes: FlipTrees) -> None:
        space = catalog.space
        self._nodes = nodes
        self._has_grids = space.bits <= _GRID_BITS and catalog.bound is not None
        allowed = np.zeros(space.mask + 1 if self._has_grids else 0, np.uint8)
        if self._has_grids:
            allowed[catalog.representatives(space.mask, len(allowed))] = 1
        codes = np.flatnonzero(allowed).astype(np.uint32)
        stages = _stages(catalog, tables, nodes, codes) if self._has_grids else [(t, None) for t in tables]
        self.tables = [table for table, _ in stages]
        self.arrays = _laid_out([lookup for _, lookup in stages], codes, allowed, nodes)
        self._protocols_field, self._default = space.physical[0], space.default
        self._lessons = self._values_learned = (
            0  # single ones since `_learn_all`, and how many values that had
        )
        self._filled = 0
        self._keys: list[tuple[int, int]] = []  # each stage's `read_before` and `read_after`
        self._forget(_FIRST_SLOTS)

    def learn(self, stage: int, before: int, after: int) -> None:
        """Fill in the entry that this stage lacked. The kernel asks again if that was not enough."""
        if 2 * self._filled >= len(self.arrays.slots):
            self._make_room()
        table = self.tables[stage]
        nodes = table.learn(np.array([[before, after]], np.uint64))
        if self._keys_still_fit(stage) and nodes:
            self._insert_one(before & table.read_before, after & table.read_after, stage + 1, nodes[0])
        self._follow_nodes()
        self._lessons += 1
        if self._is_time_to_learn_all():
            self._learn_all()

    def _is_time_to_learn_all(self) -> bool:
        """Whether single lessons have cost as much as all pairs of the protocol's values would in bulk."""
        values = len(self._protocols_field.values)
        can_learn_all = self.tables and self.tables[0].stage.bulk_hook and self.arrays.stages[0]["is_hashed"]
        new_pairs = values**2 - self._values_learned**2
        return (
            bool(can_learn_all)
            and values <= _FEW_VALUES
            and 0 < new_pairs <= _PAIRS_PER_LESSON * (self._lessons - _LEAST_LESSONS)
        )

    def _learn_all(self) -> None:
        field, known = self._protocols_field, self._values_learned
        self._lessons, self._values_learned = 0, len(field.values)
        others = np.uint32(self._default & ~field.mask)
        codes = (np.arange(len(field.values)) << field.shift | others).astype(np.uint32)
        pairs = np.concatenate([pair_words(codes[known:], codes), pair_words(codes[:known], codes[known:])])
        for first in range(0, len(pairs), _FIRST_SLOTS // 4):
            some = pairs[first : first + _FIRST_SLOTS // 4]
            if len(field.values) > 2 * _FEW_VALUES or not self.learn_ahead(
                Lacking(np.zeros(len(some), np.int64), some, some)
            ):
                return

    def learn_ahead(self, lacking: Lacking) -> bool:
        """`learn`, for many pairs that are yet to meet.

        False if a hook fails, as it will again when they do.
        """
        if 2 * self._filled >= len(self.arrays.slots):
            self._make_room()
        lacking = lacking.first(len(self.arrays.slots) // 4)
        try:
            for stage, table in enumerate(self.tables):
                if (own := lacking.stages == stage).any():
                    self._learn_in(stage, table, lacking.before[own], lacking.after[own])
        except ImpureHook:
            raise
        except PluginError:
            return False
        finally:
            self._follow_nodes()
        return True

    def _keys_still_fit(self, stage: int) -> bool:
        """If the hook has read a new field, all keys are too short, and are forgotten."""
        fit = self._keys[stage] == (self.tables[stage].read_before, self.tables[stage].read_after)
        if not fit:
            self._forget(len(self.arrays.slots))
        return fit

    def _learn_in(self, stage: int, table: HookTable, before: Words, after: Words) -> None:
        _, distinct = table.grouped(before, after)
        before, after = before[distinct], after[distinct]
        nodes = table.learn(np.column_stack([before, after]))
        if not (self._keys_still_fit(stage) and nodes):
            return
        entries = np.empty(len(nodes), SLOT)
        entries["before"] = before & np.uint64(table.read_before)
        entries["after"] = after & np.uint64(table.read_after)
        entries["tag"], entries["node"] = stage + 1, nodes
        self._insert(entries)

    def _follow_nodes(self) -> None:
        arrays, nodes = self.arrays, self._nodes
        leaves, flips, questions = nodes.leaves.room, nodes.flips.room, nodes.questions.rows
        if (
            arrays.leaves is not leaves
            or arrays.flips is not flips
            or len(arrays.questions) != len(questions)
        ):
            self.arrays = arrays._replace(leaves=leaves, flips=flips, questions=questions)

    def _forget(self, slots: int) -> None:
        self.arrays = self.arrays._replace(slots=np.zeros(slots, SLOT))
        self._filled = 0
        self._keys = [(table.read_before, table.read_after) for table in self.tables]
        for layout, key in zip(self.arrays.stages, self._keys, strict=True):
            layout["read_before"], layout["read_after"] = key

    def _make_room(self) -> None:
        slots = self.arrays.slots
        if len(slots) < _MAX_SLOTS:
            self._forget(4 * len(slots))
            self._insert(slots.take(np.flatnonzero(slots["tag"])))
            return
        if not self._has_grids:  # no grid refers to the nodes, so they can go too
            self._nodes = FlipTrees()
            self.tables = [table.emptied(self._nodes) for table in self.tables]
        self._forget(_MAX_SLOTS)

    def _insert_one(self, before: int, after: int, tag: int, node: int | None) -> None:
        slots = self.arrays.slots
        tags, place = slots["tag"], _hashed(before, after, tag) % len(slots)
        while tags[place]:
            place = (place + 1) % len(slots)
        slots[place] = before, after, tag, node
        self._filled += 1

    def _insert(self, entries: Rows) -> None:
        slots = self.arrays.slots
        places = _hashed(entries["before"], entries["after"], entries["tag"]).astype(np.int64) % len(slots)
        tags, claims, left = slots["tag"], slots["node"], np.arange(len(entries))
        while len(left):
            # Of the entries that want the same empty slot, one is left in it as its claimant.
            is_empty = tags[places] == 0
            claims[places[is_empty]] = left[is_empty]
            has_won = is_empty & (claims[places] == left)
            slots.put(places[has_won], entries.take(left[has_won]))
            places, left = (places[~has_won] + 1) % len(slots), left[~has_won]
        self._filled += len(entries)


def _hashed(before: Any, after: Any, tag: Any) -> Any:
    """Of integers, or of arrays of words. Only its low 24 bits count."""
    return (before ^ before >> 29 ^ (after + tag) * HASH_AFTER) * HASH_BEFORE >> 40


def _stages(
    catalog: Catalog, tables: Sequence[HookTable], nodes: FlipTrees, codes: Codes
) -> list[tuple[HookTable, Lookup | None]]:
    """Each stage's table, and its lookup unless it is hashed. A lookup may serve several hooks."""
    stages: list[tuple[HookTable, Lookup | None]] = []
    for table, grid in [(table, table.grid(catalog)) for table in tables]:
        if grid is None:
            stages.append((table, None))
        elif table.written:
            rows = np.searchsorted(grid.initiators, codes & np.uint32(table.read_before & LOW))
            columns = np.searchsorted(grid.responders, codes & np.uint32(table.read_before >> 32))
            lookup = answered(Lookup(rows, columns, grid.nodes.reshape(1, len(grid.initiators), -1)), nodes)
            previous = stages[-1][1] if stages else None
            if previous and (both := composed(previous, lookup, nodes)):
                stages[-1] = table, both
            else:
                stages.append((table, lookup))
    return stages


def _laid_out(
    lookups: Sequence[Lookup | None], codes: Codes, allowed: Bytes, nodes: FlipTrees
) -> StageTables:
    """With no slots yet. `codes` are the possible states, which the lookups number."""
    stages = np.zeros(len(lookups), STAGE)
    row_starts, columns = np.zeros((2, len(lookups), len(allowed)), np.uint32)
    grids = np.zeros(0, np.int32)
    for stage, lookup in enumerate(lookups):
        if lookup is None:
            stages[stage]["is_hashed"] = 1
            continue
        row_starts[stage, codes] = len(grids) + lookup.rows * lookup.nodes.shape[2]
        columns[stage, codes] = lookup.columns
        if lookup.is_answered:
            stages[stage]["stride"], stages[stage]["asked"] = lookup.nodes[0].size, lookup.asked
        grids = np.concatenate([grids, lookup.nodes.ravel()])
    trees = nodes.leaves.room, nodes.flips.room, nodes.questions.rows
    return StageTables(stages, row_starts, columns, grids, np.zeros(0, SLOT), *trees, allowed)
