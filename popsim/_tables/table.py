"""One hook's table, keyed by just the fields that the hook was seen to read."""

from array import array
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from popsim._arrays import Codes, Words
from popsim._errors import PluginError
from popsim._states.catalog import Catalog
from popsim._states.functions import Watcher
from popsim._states.space import LOW
from popsim._tables.nodes import Nodes
from popsim._tables.purity import audited
from popsim._tables.stage import Stage

# Above this many calls of the hook, it is cheaper to learn only the pairs that a run meets.
EAGER_KEYS = 60_000
_REMEMBERED_CALLS = 1 << 22


class TooLarge(Exception):
    """This way of tabulating would cost too much."""


class Grid(NamedTuple):
    """A complete table: sorted keys of the initiator and the responder, and a node for each two."""

    initiators: Codes
    responders: Codes
    nodes: NDArray[np.int32]


def pair_words(initiators: Codes, responders: Codes) -> Words:
    return (initiators.astype(np.uint64)[:, None] | responders.astype(np.uint64) << np.uint64(32)).ravel()


class Table:
    def __init__(self, stage: Stage, nodes: Nodes, watcher: Watcher, most_keys: int) -> None:
        self.stage, self.nodes, self._watcher, self._most_keys = stage, nodes, watcher, most_keys
        self.read_before = self.read_after = self.written = 0
        self._known: dict[tuple[int, int], int] = {}
        self._learned_singly = 0
        self._calls, self._results = array("Q"), array("i")  # two words for each call, and its node

    @property
    def has_entries(self) -> bool:
        return bool(self._results)

    def emptied(self, nodes: Nodes) -> "Table":
        return Table(self.stage, nodes, self._watcher, self._most_keys)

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

    def learn(self, before: int, after: int) -> int | None:
        """`_explore` for a pair met in a run. An audit costs a hundred calls, so only some get one."""
        self._learned_singly += 1
        with self._watcher:
            if self._learned_singly.bit_count() == 1 or self._learned_singly % 4096 == 0:
                return audited(self.stage, self._explore, [(before, after)])[0]
            return self._explore(before, after)

    def lookup(self, before: Words, after: Words) -> NDArray[np.int32]:
        """The node for each pair of words, learning those that are new."""
        while True:
            if (found := self._try_lookup(before, after)) is not None:
                return found

    def _try_lookup(self, before: Words, after: Words) -> NDArray[np.int32] | None:
        groups, _ = pd.factorize(before & np.uint64(self.read_before))
        if self.read_after:
            others, distinct = pd.factorize(after & np.uint64(self.read_after))
            groups, _ = pd.factorize(groups * len(distinct) + others)
        example = np.empty(groups.max() + 1, np.intp)
        if len(example) > self._most_keys:
            raise TooLarge
        example[groups] = np.arange(len(groups))
        calls = list(zip(before[example].tolist(), after[example].tolist(), strict=True))
        keys = [(old & self.read_before, new & self.read_after) for old, new in calls]
        missing = [index for index, key in enumerate(keys) if key not in self._known]
        if missing:
            # Shuffled, a field that is read only in some corner comes up early.
            np.random.default_rng(0).shuffle(missing)
            with self._watcher:
                nodes = audited(self.stage, self._explore, [calls[index] for index in missing])
            if nodes[-1] is None:
                return None
            self._known.update(zip((keys[index] for index in missing), nodes, strict=True))
        return np.array([self._known[key] for key in keys], np.int32)[groups]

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
