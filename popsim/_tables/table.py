"""One hook's table, keyed by just the fields that the hook was seen to read."""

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
from popsim._tables.bulk import explore_in_bulk, mask_in_bulk
from popsim._tables.flip_trees import NO_NODE, FlipTrees
from popsim._tables.purity import Calls, audited
from popsim._tables.stage import Stage

# Above this many calls of the hook, it is cheaper to learn only the pairs that a run meets.
EAGER_KEYS = 60_000
_REMEMBERED_CALLS = 1 << 22
_AUDIT_EVERY = 4096


class TableTooLarge(Exception):
    """This way of tabulating would cost too much."""


class Grid(NamedTuple):
    """A complete table: sorted keys of the initiator and the responder, and a node for each two."""

    initiators: Codes
    responders: Codes
    nodes: NDArray[np.int32]


def pair_words(initiators: Codes, responders: Codes) -> Words:
    return (initiators.astype(np.uint64)[:, None] | responders.astype(np.uint64) << np.uint64(32)).ravel()


class HookTable:
    def __init__(self, stage: Stage, nodes: FlipTrees, watcher: ReadWatcher, most_keys: int) -> None:
        self.stage, self.nodes, self._watcher, self._most_keys = stage, nodes, watcher, most_keys
        self.read_before = self.read_after = self.written = 0
        self._known: dict[Hashable, int] = {}
        self._learned = 0  # pairs, in runs
        self._calls, self._results = array("Q"), array("i")  # two words for each call, and its node

    @property
    def has_entries(self) -> bool:
        return bool(self._results)

    def emptied(self, nodes: FlipTrees) -> "HookTable":
        return HookTable(self.stage, nodes, self._watcher, self._most_keys)

    def still_holds(self) -> bool:
        """Whether the hook does now what it did in each call so far."""
        if len(self._results) >= _REMEMBERED_CALLS:
            return False
        calls = list(zip(self._calls[::2], self._calls[1::2], self._results, strict=True))
        with self._watcher:
            for before, after, expected in calls:
                try:
                    node, read_before, read_after, _ = self.nodes.explore(self.stage, before, after)
                except PluginError:
                    return False
                if node != expected or self._reads_more(read_before, read_after):
                    return False
        return True

    def _reads_more(self, read_before: int, read_after: int) -> bool:
        return bool(read_before & ~self.read_before or read_after & ~self.read_after)

    def _explore(self, before: int, after: int) -> int | None:
        """The pair's node, or None if the hook read a new field, which makes every key too short."""
        node, read_before, read_after, written = self.nodes.explore(self.stage, before, after)
        self.written |= written
        if len(self._results) < _REMEMBERED_CALLS:
            self._calls.extend((before, after))
            self._results.append(node)
        if self._reads_more(read_before, read_after):
            self.read_before |= read_before
            self.read_after |= read_after
            self._known.clear()
            return None
        return node

    def _explore_all(self, calls: Calls) -> list[int | None]:
        """`_explore` for each call, up to the first None."""
        if self._is_in_bulk(len(calls)):
            return self._explore_in_bulk(calls)
        nodes = []
        for call in calls.tolist():
            nodes.append(self._explore(*call))
            if nodes[-1] is None:
                break
        return nodes

    def _is_in_bulk(self, calls: int) -> bool:
        reads = self.read_before, self.read_after
        return self.stage.bulk_hook is not None and calls > 1 and reads == (mask_in_bulk(self.stage), 0)

    def _explore_in_bulk(self, calls: Calls) -> list[int | None]:
        try:
            nodes, writes = explore_in_bulk(self.stage, self.nodes, calls[:, 0].copy())
        except Exception as error:
            for call in calls.tolist():  # one of these should fail too, and its message names the pair
                self._explore(*call)
            raise PluginError(
                f"plugin {self.stage.name} failed in popsim_tabulate: {describe(error)}"
            ) from error
        self.written |= self.read_before if writes else 0
        if len(self._results) < _REMEMBERED_CALLS:
            self._calls.frombytes(calls.tobytes())
            self._results.frombytes(nodes.tobytes())
        return nodes.tolist()

    def learn(self, calls: Calls) -> list[int | None] | None:
        """The nodes of pairs met in a run, or None if the hook has read a new field.

        An audit costs a hundred calls, so only some pairs get one.
        """
        old, new = self._learned, self._learned + len(calls)
        self._learned = new
        is_audit_due = new.bit_length() > old.bit_length() or new // _AUDIT_EVERY > old // _AUDIT_EVERY
        with self._watcher:
            if is_audit_due and audited(self.stage, self._explore, self._explore_all, calls[:1])[0] is None:
                return None
            nodes = self._explore_all(calls)
        return None if nodes[-1] is None else nodes

    def lookup(self, before: Words, after: Words) -> NDArray[np.int32]:
        """The node for each pair of words, learning those that are new."""
        while True:
            if (found := self._try_lookup(before, after)) is not None:
                return found

    def grouped(self, before: Words, after: Words) -> tuple[Ints, Ints]:
        """A number for each pair's key, and for each of these numbers the place of a pair that has it."""
        groups, _ = pd.factorize(before & np.uint64(self.read_before))
        if self.read_after:
            others, distinct = pd.factorize(after & np.uint64(self.read_after))
            groups, _ = pd.factorize(groups * len(distinct) + others)
        examples = np.empty(groups.max() + 1, np.int64)
        examples[groups] = np.arange(len(groups))
        return groups, examples

    def _keys(self, before: Words, after: Words) -> list[Hashable]:
        keys = (before & np.uint64(self.read_before)).tolist()
        if self.read_after:
            return list(zip(keys, (after & np.uint64(self.read_after)).tolist(), strict=True))
        return keys

    def _try_lookup(self, before: Words, after: Words) -> NDArray[np.int32] | None:
        groups, examples = self.grouped(before, after)
        if len(examples) > self._most_keys:
            raise TableTooLarge
        before, after = before[examples], after[examples]
        found = np.fromiter(
            map(self._known.get, self._keys(before, after), itertools.repeat(NO_NODE)), np.int32
        )
        if len(missing := np.flatnonzero(found == NO_NODE)):
            # Shuffled, a field that is read only in some corner comes up early.
            np.random.default_rng(0).shuffle(missing)
            before, after = before[missing], after[missing]
            calls = np.column_stack([before, after])
            with self._watcher:
                nodes = audited(self.stage, self._explore, self._explore_all, calls)
            if nodes[-1] is None:
                return None
            found[missing] = nodes
            self._known.update(zip(self._keys(before, after), nodes, strict=True))
        return found[groups]

    def grid(self, catalog: Catalog) -> Grid | None:
        """The table over all states, if the hook reads only `before` and not too much of it."""
        while not self.read_after:
            masks = self.read_before & LOW, self.read_before >> 32
            first, second = (catalog.representatives(mask, EAGER_KEYS) for mask in masks)
            if first is None or second is None or len(first) * len(second) > EAGER_KEYS:
                return None
            words = pair_words(first, second)
            try:
                nodes = self._try_lookup(words, words)
            except PluginError:
                if self.stage.failed_on_after:  # earlier hooks might never leave `after` equal to `before`
                    return None
                raise
            if nodes is not None:
                return Grid(first & np.uint32(masks[0]), second & np.uint32(masks[1]), nodes)
        return None
