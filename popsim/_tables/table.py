"""The table of one transition hook, which maps each pair to what the hook does to it.

A pair is a 64-bit *word* with two state codes. A hook gets two of them: `before`, the pair as it met, and
`after`, the pair as earlier hooks left it. The table's *key* is those two words, cut down to the fields that
the hook was seen to read, so one call of the hook serves all pairs that agree in those fields. When the hook
reads a further field, the keys grow, and the table starts again. Its values are *nodes* of `FlipTrees`.
"""

import itertools
from array import array
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from popsim._arrays import Codes, Ints, Words
from popsim._errors import PluginError, describe
from popsim._states.catalog import Catalog
from popsim._states.functions import ReadWatcher
from popsim._states.space import LOW
from popsim._tables.bulk import bulk_mask, explore_in_bulk
from popsim._tables.flip_trees import NO_NODE, FlipTrees
from popsim._tables.purity import Calls, audited
from popsim._tables.stage import Stage

# The most keys that are tabulated ahead of a run. With more, it is cheaper to learn only those that it meets.
EAGER_KEYS = 60_000
_REMEMBERED_CALLS = 1 << 22  # the most calls that are kept for `HookTable.still_holds` to repeat
_PAIRS_PER_AUDIT = 4096  # pairs that are learned during a run


class TableTooLarge(Exception):
    """This way of tabulating would cost too much."""


class Grid(NamedTuple):
    """A hook's table over all pairs of states, with a row for each initiator and a column for each responder.

    States that agree in the fields that the hook reads share a row or column.
    """

    initiators: Codes  # [row]: those fields of the initiator, ascending
    responders: Codes  # [column]: those fields of the responder, ascending
    nodes: NDArray[np.int32]  # [row, column], flattened


def pair_words(initiators: Codes, responders: Codes) -> Words:
    """The word of each initiator with each responder. The responder varies fastest."""
    low_halves = initiators.astype(np.uint64)
    high_halves = responders.astype(np.uint64) << np.uint64(32)
    return (low_halves[:, None] | high_halves).ravel()


class HookTable:
    """The table of one stage's hook, which is filled on demand.

    `watcher` is entered around all calls of the hook. A `lookup` of more than `most_keys` keys is refused.
    """

    def __init__(self, stage: Stage, trees: FlipTrees, watcher: ReadWatcher, most_keys: int) -> None:
        self.stage = stage
        self._trees = trees
        self._watcher = watcher
        self._most_keys = most_keys
        # Masks of all bits that any call so far has read of `before`, read of `after`, and written.
        self.read_before = self.read_after = self.written = 0
        self._node_by_key: dict[Hashable, int] = {}
        self._pairs_learned = 0  # by `learn`
        self._past_calls = array("Q")  # `before` and `after` of each call so far, one after the other
        self._past_nodes = array("i")  # the result of each call so far

    @property
    def has_entries(self) -> bool:
        """Whether the hook has been tabulated for any pair."""
        return bool(self._past_nodes)

    def emptied(self, trees: FlipTrees) -> "HookTable":
        """A new, empty table for the same hook, which keeps its nodes in these trees."""
        return HookTable(self.stage, trees, self._watcher, self._most_keys)

    def still_holds(self) -> bool:
        """Whether the hook does now what it did in each call so far. False if there were too many to keep."""
        if len(self._past_nodes) >= _REMEMBERED_CALLS:
            return False
        calls = list(zip(self._past_calls[::2], self._past_calls[1::2], self._past_nodes, strict=True))
        with self._watcher:
            for before, after, expected in calls:
                try:
                    node, read_before, read_after, _ = self._trees.explore(self.stage, before, after)
                except PluginError:
                    return False
                if node != expected or self._reads_more(read_before, read_after):
                    return False
        return True

    def _reads_more(self, read_before: int, read_after: int) -> bool:
        """Whether these masks have bits that are not part of the key."""
        return bool(read_before & ~self.read_before or read_after & ~self.read_after)

    def _explore(self, before: int, after: int) -> int | None:
        """Call the hook for one pair, and return its node.

        If the hook reads a field that is not in the key, the key grows, the table is emptied, and the result
        is None.
        """
        node, read_before, read_after, written = self._trees.explore(self.stage, before, after)
        self.written |= written
        if len(self._past_nodes) < _REMEMBERED_CALLS:
            self._past_calls.extend((before, after))
            self._past_nodes.append(node)
        if self._reads_more(read_before, read_after):
            self.read_before |= read_before
            self.read_after |= read_after
            self._node_by_key.clear()
            return None
        return node

    def _explore_all(self, calls: Calls) -> list[int | None]:
        """The node for each call. If the key grows on the way, the list ends there, with a None."""
        if len(calls) > 1 and self._can_explore_in_bulk():
            return self._explore_in_bulk(calls)
        nodes = []
        for before, after in calls.tolist():
            nodes.append(self._explore(before, after))
            if nodes[-1] is None:
                break
        return nodes

    def _can_explore_in_bulk(self) -> bool:
        """Whether the plugin has a `popsim_tabulate`, and the key is just the field which that hook gets."""
        if self.stage.bulk_hook is None:
            return False
        return self.read_before == bulk_mask(self.stage) and not self.read_after

    def _explore_in_bulk(self, calls: Calls) -> list[int | None]:
        try:
            nodes, any_writes = explore_in_bulk(self.stage, self._trees, calls[:, 0].copy())
        except Exception as error:
            # The ordinary hook should fail on one of the pairs too, and its message names that pair.
            for before, after in calls.tolist():
                self._explore(before, after)
            raise PluginError(
                f"plugin {self.stage.name} failed in popsim_tabulate: {describe(error)}"
            ) from error
        if any_writes:  # `popsim_tabulate` writes the same field that it reads
            self.written |= self.read_before
        if len(self._past_nodes) < _REMEMBERED_CALLS:
            self._past_calls.frombytes(calls.tobytes())
            self._past_nodes.frombytes(nodes.tobytes())
        return nodes.tolist()

    def learn(self, calls: Calls) -> list[int | None] | None:
        """The nodes of pairs that a run has met, for the caller to store. None if the key has grown.

        An audit of the hook's purity costs as much as a hundred calls. So there is one only when the number
        of pairs learned reaches a power of two or a multiple of _PAIRS_PER_AUDIT.
        """
        old = self._pairs_learned
        new = self._pairs_learned = old + len(calls)
        is_audit_due = (
            new.bit_length() > old.bit_length() or new // _PAIRS_PER_AUDIT > old // _PAIRS_PER_AUDIT
        )
        with self._watcher:
            if is_audit_due and audited(self.stage, self._explore, self._explore_all, calls[:1])[0] is None:
                return None
            nodes = self._explore_all(calls)
        return None if nodes[-1] is None else nodes

    def lookup(self, before: Words, after: Words) -> NDArray[np.int32]:
        """The node for each pair. The hook is called for the keys that are new."""
        while True:
            nodes = self._try_lookup(before, after)
            if nodes is not None:
                return nodes

    def group_by_key(self, before: Words, after: Words) -> tuple[Ints, Ints]:
        """Number the distinct keys. Returns each pair's key number, and for each key the index of a pair."""
        key_numbers, _ = pd.factorize(before & np.uint64(self.read_before))
        if self.read_after:
            after_numbers, distinct = pd.factorize(after & np.uint64(self.read_after))
            key_numbers, _ = pd.factorize(key_numbers * len(distinct) + after_numbers)
        examples = np.empty(key_numbers.max() + 1, np.int64)
        examples[key_numbers] = np.arange(len(key_numbers))
        return key_numbers, examples

    def _keys(self, before: Words, after: Words) -> list[Hashable]:
        """Each pair's key: one integer, or two if the hook reads `after`."""
        keys = (before & np.uint64(self.read_before)).tolist()
        if self.read_after:
            return list(zip(keys, (after & np.uint64(self.read_after)).tolist(), strict=True))
        return keys

    def _try_lookup(self, before: Words, after: Words) -> NDArray[np.int32] | None:
        """The node for each pair, or None if the key has grown on the way."""
        key_numbers, examples = self.group_by_key(before, after)
        if len(examples) > self._most_keys:
            raise TableTooLarge
        before, after = before[examples], after[examples]
        keys = self._keys(before, after)
        found = np.fromiter(map(self._node_by_key.get, keys, itertools.repeat(NO_NODE)), np.int32)
        missing = np.flatnonzero(found == NO_NODE)
        if len(missing):
            # In random order, a field that the hook reads for only some states is discovered early, when
            # few calls are lost by starting again.
            np.random.default_rng(0).shuffle(missing)
            before, after = before[missing], after[missing]
            calls = np.column_stack([before, after])
            with self._watcher:
                nodes = audited(self.stage, self._explore, self._explore_all, calls)
            if nodes[-1] is None:
                return None
            found[missing] = nodes
            self._node_by_key.update(zip(self._keys(before, after), nodes, strict=True))
        return found[key_numbers]

    def grid(self, catalog: Catalog) -> Grid | None:
        """The table over all pairs of states. None if the hook reads `after`, or has too many keys."""
        while not self.read_after:  # each time that the key grows, it starts again
            initiator_mask, responder_mask = self.read_before & LOW, self.read_before >> 32
            initiators = catalog.representatives(initiator_mask, EAGER_KEYS)
            responders = catalog.representatives(responder_mask, EAGER_KEYS)
            if initiators is None or responders is None or len(initiators) * len(responders) > EAGER_KEYS:
                return None
            words = pair_words(initiators, responders)
            try:
                nodes = self._try_lookup(words, words)
            except PluginError:
                # The hook was given an `after` equal to `before`, which earlier hooks might never leave.
                if self.stage.failure_read_after:
                    return None
                raise
            if nodes is not None:
                return Grid(
                    initiators & np.uint32(initiator_mask), responders & np.uint32(responder_mask), nodes
                )
        return None
