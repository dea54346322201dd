"""Tables for a kernel that applies the hooks one after another, when one table for all would be too large.

Each such step is a *stage*. It maps a pair, which is a 64-bit *word* with two state codes, to a *node*, which
is a tree of coin flips with writes as its leaves (see `flip_trees.py`). There are two kinds of stage.

- A stage with a *grid* has a node for every pair from the start. It may do the work of several hooks.
- A *hashed* stage has entries in a hash table, which is filled as the run meets new pairs. Its *key* is the
  bits that its hook reads of `before`, the pair as it met, and of `after`, the pair as earlier stages left
  it.
"""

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

_MAX_GRID_BITS = 20  # grids are indexed by code, so there are none if codes have more bits
_INITIAL_BUCKETS = 1 << 14
_MAX_BUCKETS = 1 << 22
# These three decide when all pairs of a protocol's values are tabulated at once, through `popsim_tabulate`.
_MAX_BULK_VALUES = 1500
_BULK_PAIRS_PER_MISS = 16  # the number of pairs tabulated in bulk in the time that one takes on its own
_FREE_MISSES = 64  # the number of pairs that are learned on their own before their cost counts
# The odd multipliers of the hash function.
HASH_BEFORE = 0x9E3779B97F4A7C15
HASH_AFTER = 0xD6E8FEB86659FD93

STAGE = np.dtype(
    [
        ("is_hashed", np.uint64),  # 1 if its nodes are in `buckets`, and 0 if they are in `grids`
        ("read_before", np.uint64),  # for a hashed stage: the mask of the bits of `before` in its key
        ("read_after", np.uint64),  # for a hashed stage: the mask of the bits of `after` in its key
        # If above 0, the grid holds only leaves, with a layer of this size for each combination of answers.
        ("stride", np.uint64),
        ("asked", np.uint64),  # the layer to take is `answers & asked`
    ]
)
BUCKET = np.dtype(
    [
        ("before", np.uint64),  # the key's part from `before`
        ("after", np.uint64),  # the key's part from `after`
        ("tag", np.uint64),  # the stage's number plus 1, or 0 in an empty bucket
        ("node", np.int64),
    ]
)


class StageTables(NamedTuple):
    """All that the staged kernel reads.

    In a stage with a grid, the node for the codes a and b is
    `grids[row_starts[stage, a] + columns[stage, b]]`.
    """

    stages: Rows  # of STAGE, in the order in which they apply
    row_starts: NDArray[np.uint32]  # [stage, initiator's code]
    columns: NDArray[np.uint32]  # [stage, responder's code]
    grids: NDArray[np.int32]  # the grids of all stages, end to end
    buckets: Rows  # of BUCKET: one hash table for all stages, with linear probing; its length is a power of 2
    leaves: Rows  # of LEAF, from `FlipTrees`
    flips: Rows  # of FLIP, from `FlipTrees`
    questions: Rows  # of QUESTION, from `FlipTrees`
    allowed: Bytes  # [code]: 1 for a possible state. It is empty if there are too many codes for grids.


class Misses(NamedTuple):
    """Pairs for which a hashed stage has no entry yet. Each array has an item for each of them."""

    stages: Ints  # the stage that lacks the entry
    before: Words  # the pair's states as they met
    after: Words  # the pair's states as the earlier stages left them

    def first(self, count: int) -> "Misses":
        return Misses(self.stages[:count], self.before[:count], self.after[:count])


class StageTableBuilder:
    """Builds the `StageTables`, and adds the entries that the kernel misses. They are in `arrays`."""

    def __init__(self, catalog: Catalog, tables: Sequence[HookTable], trees: FlipTrees) -> None:
        space = catalog.space
        self._trees = trees
        self._has_grids = space.bits <= _MAX_GRID_BITS and catalog.base_codes is not None
        if self._has_grids:
            allowed = np.zeros(space.mask + 1, np.uint8)
            allowed[catalog.representatives(space.mask, len(allowed))] = 1
            codes = np.flatnonzero(allowed).astype(np.uint32)
            stages = _stages(catalog, tables, trees, codes)
        else:
            allowed = np.zeros(0, np.uint8)
            codes = np.zeros(0, np.uint32)
            stages = [(table, None) for table in tables]
        self.tables = [table for table, _ in stages]  # [stage]: the table of its last hook
        self.arrays = _stage_tables([lookup for _, lookup in stages], codes, allowed, trees)
        self._protocol_field = space.field_slots[0]
        self._default_code = space.default
        self._values_in_bulk = 0  # how many of the protocol's values have had all their pairs tabulated
        self._misses_since_bulk = 0  # how many pairs have been learned on their own since then
        self._filled_buckets = 0
        # [stage]: the `read_before` and `read_after` with which the keys in the hash table were made
        self._key_masks: list[tuple[int, int]] = []
        self._reset_hash_table(_INITIAL_BUCKETS)

    def learn(self, stage: int, before: int, after: int) -> None:
        """Add the entry that this stage has missed. If its key grows instead, the kernel will miss again."""
        self._keep_half_empty()
        table = self.tables[stage]
        nodes = table.learn(np.array([[before, after]], np.uint64))
        if self._has_key_grown(stage):
            self._reset_hash_table(len(self.arrays.buckets))
        elif nodes:
            self._insert_one(before & table.read_before, after & table.read_after, stage + 1, nodes[0])
        self._refresh_tree_arrays()
        self._misses_since_bulk += 1
        if self._is_bulk_due():
            self._learn_in_bulk()

    def _is_bulk_due(self) -> bool:
        """Whether single misses have cost as much as all new pairs of the protocol's values would in bulk."""
        if not (self.tables and self.tables[0].stage.bulk_hook and self.arrays.stages[0]["is_hashed"]):
            return False
        values = len(self._protocol_field.values)
        new_pairs = values**2 - self._values_in_bulk**2
        affordable_pairs = _BULK_PAIRS_PER_MISS * (self._misses_since_bulk - _FREE_MISSES)
        return values <= _MAX_BULK_VALUES and 0 < new_pairs <= affordable_pairs

    def _learn_in_bulk(self) -> None:
        """Tabulate the first stage for all pairs that have a value which is new since the last time."""
        field = self._protocol_field
        old = self._values_in_bulk
        self._values_in_bulk = len(field.values)
        self._misses_since_bulk = 0
        other_fields = np.uint32(self._default_code & ~field.mask)
        codes = ((np.arange(len(field.values)) << field.shift) | other_fields).astype(np.uint32)
        pairs = np.concatenate([pair_words(codes[old:], codes), pair_words(codes[:old], codes[old:])])
        at_once = _INITIAL_BUCKETS // 4  # a number of pairs for which `learn_many` always has room
        for start in range(0, len(pairs), at_once):
            if len(field.values) > 2 * _MAX_BULK_VALUES:  # the results keep bringing new values
                return
            some = pairs[start : start + at_once]
            if not self.learn_many(Misses(np.zeros(len(some), np.int64), some, some)):
                return

    def learn_many(self, misses: Misses) -> bool:
        """Add the entries for pairs that are yet to meet, up to a quarter of the hash table's size.

        If a hook fails, it returns False and does not raise. The hook will fail again if that pair meets.
        """
        self._keep_half_empty()
        # At least half of the buckets are empty now, so the misses may take a quarter.
        misses = misses.first(len(self.arrays.buckets) // 4)
        try:
            for stage, table in enumerate(self.tables):
                is_own = misses.stages == stage
                if is_own.any():
                    self._learn_many_in(stage, table, misses.before[is_own], misses.after[is_own])
        except ImpureHook:
            raise
        except PluginError:
            return False
        finally:
            self._refresh_tree_arrays()
        return True

    def _learn_many_in(self, stage: int, table: HookTable, before: Words, after: Words) -> None:
        _, examples = table.group_by_key(before, after)
        before, after = before[examples], after[examples]
        nodes = table.learn(np.column_stack([before, after]))
        if self._has_key_grown(stage):
            self._reset_hash_table(len(self.arrays.buckets))
        elif nodes:
            entries = np.empty(len(nodes), BUCKET)
            entries["before"] = before & np.uint64(table.read_before)
            entries["after"] = after & np.uint64(table.read_after)
            entries["tag"] = stage + 1
            entries["node"] = nodes
            self._insert_many(entries)

    def _has_key_grown(self, stage: int) -> bool:
        """Whether the stage's hook has read a field that the keys in the hash table do not have."""
        table = self.tables[stage]
        return self._key_masks[stage] != (table.read_before, table.read_after)

    def _refresh_tree_arrays(self) -> None:
        """Point `arrays` at the present arrays of the trees, which are replaced as the trees grow."""
        arrays, trees = self.arrays, self._trees
        leaves, flips, questions = trees.leaves.buffer, trees.flips.buffer, trees.questions.rows
        if (
            arrays.leaves is not leaves
            or arrays.flips is not flips
            or len(arrays.questions) != len(questions)
        ):
            self.arrays = arrays._replace(leaves=leaves, flips=flips, questions=questions)

    def _reset_hash_table(self, size: int) -> None:
        """Start an empty hash table of this size, whose keys have all that the hooks are known to read."""
        self.arrays = self.arrays._replace(buckets=np.zeros(size, BUCKET))
        self._filled_buckets = 0
        self._key_masks = [(table.read_before, table.read_after) for table in self.tables]
        for layout, masks in zip(self.arrays.stages, self._key_masks, strict=True):
            layout["read_before"], layout["read_after"] = masks

    def _keep_half_empty(self) -> None:
        """If the hash table is half full, enlarge it. At its largest size it is emptied instead."""
        buckets = self.arrays.buckets
        if 2 * self._filled_buckets < len(buckets):
            return
        if len(buckets) < _MAX_BUCKETS:
            self._reset_hash_table(4 * len(buckets))
            self._insert_many(buckets.take(np.flatnonzero(buckets["tag"])))
            return
        if not self._has_grids:  # no grid refers to the trees, so they can be dropped too
            self._trees = FlipTrees()
            self.tables = [table.emptied(self._trees) for table in self.tables]
        self._reset_hash_table(_MAX_BUCKETS)

    def _insert_one(self, before: int, after: int, tag: int, node: int | None) -> None:
        buckets = self.arrays.buckets
        tags = buckets["tag"]
        index = _hash(before, after, tag) % len(buckets)
        while tags[index]:
            index = (index + 1) % len(buckets)
        buckets[index] = before, after, tag, node
        self._filled_buckets += 1

    def _insert_many(self, entries: Rows) -> None:
        """Insert rows of BUCKET by linear probing. All that are still waiting take each step together."""
        buckets = self.arrays.buckets
        tags = buckets["tag"]
        claims = buckets["node"]  # in an empty bucket, this column is free for other use
        waiting = np.arange(len(entries))
        indices = _hash(entries["before"], entries["after"], entries["tag"]).astype(np.int64) % len(buckets)
        while len(waiting):
            # Each entry writes its number into its bucket, if that is empty. Of those that want the same
            # bucket, the one whose number stays there has won it.
            is_empty = tags[indices] == 0
            claims[indices[is_empty]] = waiting[is_empty]
            has_won = is_empty & (claims[indices] == waiting)
            buckets.put(indices[has_won], entries.take(waiting[has_won]))
            waiting = waiting[~has_won]
            indices = (indices[~has_won] + 1) % len(buckets)
        self._filled_buckets += len(entries)


def _hash(before: Any, after: Any, tag: Any) -> Any:
    """The hash of a key, for integers or for arrays of them. `staged_kernel.py` computes the same.

    Only its low 24 bits may be used, since Python's integers do not overflow as the arrays do.
    """
    mixed = before ^ (before >> 29) ^ ((after + tag) * HASH_AFTER)
    return (mixed * HASH_BEFORE) >> 40


def _stages(
    catalog: Catalog, tables: Sequence[HookTable], trees: FlipTrees, codes: Codes
) -> list[tuple[HookTable, Lookup | None]]:
    """Turn hooks into stages. For each it gives the table of its last hook, and its lookup unless hashed.

    `codes` are the possible states. A hook with a grid is left out if it writes nothing, and is merged into
    the stage before it if that is possible.
    """
    grids = [table.grid(catalog) for table in tables]
    stages: list[tuple[HookTable, Lookup | None]] = []
    for table, grid in zip(tables, grids, strict=True):
        if grid is None:
            stages.append((table, None))
        elif table.written:
            rows = np.searchsorted(grid.initiators, codes & np.uint32(table.read_before & LOW))
            columns = np.searchsorted(grid.responders, codes & np.uint32(table.read_before >> 32))
            lookup = answered(Lookup(rows, columns, grid.nodes.reshape(1, len(grid.initiators), -1)), trees)
            previous = stages[-1][1] if stages else None
            merged = None if previous is None else composed(previous, lookup, trees)
            if merged is None:
                stages.append((table, lookup))
            else:
                stages[-1] = table, merged
    return stages


def _stage_tables(
    lookups: Sequence[Lookup | None], codes: Codes, allowed: Bytes, trees: FlipTrees
) -> StageTables:
    """Lay out the stages' lookups for the kernel, without a hash table yet. None is a hashed stage.

    `codes` are the possible states, in the order in which the lookups index them.
    """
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
            stages[stage]["stride"] = lookup.nodes[0].size
            stages[stage]["asked"] = lookup.asked
        grids = np.concatenate([grids, lookup.nodes.ravel()])
    return StageTables(
        stages=stages,
        row_starts=row_starts,
        columns=columns,
        grids=grids,
        buckets=np.zeros(0, BUCKET),
        leaves=trees.leaves.buffer,
        flips=trees.flips.buffer,
        questions=trees.questions.rows,
        allowed=allowed,
    )
