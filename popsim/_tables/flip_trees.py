"""What a hook does to a pair, over all answers of `chance`, as a binary decision tree.

- A *leaf* is a write to the pair's *word*, the 64-bit integer that holds the codes of its two states.
- A *flip* is a fork, where the hook called `chance`. It has a subtree for each answer.
- A *question* is what a flip asks: a probability, and a *salt* that selects the sequence of random bits which
  answers it. In one interaction, all flips with the same question get the same answer.
- A *node* is an integer that stands for a tree. From 0 up it is the number of a leaf. From FIRST_FLIP down it
  is the flip with the number `FIRST_FLIP - node`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from popsim._arrays import Ints, Rows, Words
from popsim._tables.stage import Chance, Effect, Stage, threshold

NO_NODE = -1  # stands for a pair that has not been tabulated
FIRST_FLIP = -2
# A leaf turns the pair's word into `word & kept | written`.
LEAF = np.dtype([("kept", np.uint64), ("written", np.uint64)])
# A flip has its question's number, and the node that each answer leads to.
FLIP = np.dtype([("question", np.int32), ("if_false", np.int32), ("if_true", np.int32)])
# A question is true in interaction k if the 64 bits at position k of its salt's sequence are below
# `threshold`.
QUESTION = np.dtype([("salt", np.uint64), ("threshold", np.uint64)])

# A tree's node, and then the masks of all bits that any of its paths reads of `before`, reads of `after`, and
# writes. It is a plain tuple, because one is made for each call of a hook.
Exploration = tuple[int, int, int, int]

_ALL_BITS = 2**64 - 1
_MAX_DEPTH = 64  # flips on one path
_MAX_PATHS = 20_000  # in the tree of one pair


class _DistinctRows:
    """A growing structured array in which no row comes twice. A row's *number* is its index."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self.buffer: Rows = np.zeros(16, dtype)  # the rows, followed by room for more
        self._numbers: dict[tuple[int, ...], int] = {}

    @property
    def rows(self) -> Rows:
        return self.buffer[: len(self._numbers)]

    def add(self, row: tuple[int, ...]) -> int:
        """Add the row unless it is there already, and return its number."""
        number = self._numbers.get(row)
        if number is None:
            number = len(self._numbers)
            if number == len(self.buffer):
                self._double_the_buffer()
            self.buffer[number] = row
            self._numbers[row] = number
        return number

    def add_all(self, rows: Rows) -> Ints:
        """Add those of the rows that are new, and return the number of each row."""
        known = self._numbers
        first_new = len(known)
        columns = [rows[name].tolist() for name in rows.dtype.names or ()]
        numbers = np.array(
            [known.setdefault(row, len(known)) for row in zip(*columns, strict=True)], np.int64
        )
        while len(known) > len(self.buffer):
            self._double_the_buffer()
        is_new = numbers >= first_new
        self.buffer.put(numbers[is_new], rows[is_new])
        return numbers

    def _double_the_buffer(self) -> None:
        self.buffer = np.concatenate([self.buffer, np.zeros_like(self.buffer)])


class FlipTrees:
    """The trees of all hooks of a scenario. Equal subtrees are stored once, and so have equal nodes."""

    def __init__(self) -> None:
        self.leaves = _DistinctRows(LEAF)
        self.flips = _DistinctRows(FLIP)
        self.questions = _DistinctRows(QUESTION)

    def leaf(self, written: int, value: int) -> int:
        """The node of the leaf that writes `value` to the bits of the mask `written`."""
        return self.leaves.add((_ALL_BITS & ~written, value))

    def leaves_of(self, written: int, values: Words) -> Ints:
        """For each of the values, the node of the leaf that writes it to the bits of the mask `written`."""
        indices, distinct = pd.factorize(values)
        rows = np.empty(len(distinct), LEAF)
        rows["kept"] = _ALL_BITS & ~written
        rows["written"] = distinct
        return self.leaves.add_all(rows)[indices]

    def explore(self, stage: Stage, before: int, after: int) -> Exploration:
        """Build the tree of one pair, by calling the stage's hook once for each sequence of answers."""
        return self.explore_call(stage, partial(stage.run, before, after))

    def explore_call(self, stage: Stage, call: Callable[[Chance], Effect]) -> Exploration:
        """Build the tree of a function of `chance` that stands for the stage's hook on one pair."""
        return self._subtree(call, _AnswerPath(stage, (), [0]))

    def _subtree(self, call: Callable[[Chance], Effect], path: "_AnswerPath") -> Exploration:
        """Build the tree below the answers that the path prescribes.

        One call answers all further flips with False, and reaches a leaf. From there the tree is built
        upward, by exploring the True side of each of those flips.
        """
        read_before, read_after, written, value = call(path.chance)
        node = self.leaf(written, value)
        depth = len(path.asked)
        while depth > len(path.prescribed):
            depth -= 1
            if_true, more_before, more_after, more_written = self._subtree(call, path.true_at(depth))
            read_before |= more_before
            read_after |= more_after
            written |= more_written
            if if_true != node:  # a flip whose answer makes no difference is left out
                question = self.questions.add(path.asked[depth])
                node = FIRST_FLIP - self.flips.add((question, node, if_true))
        return node, read_before, read_after, written


class _AnswerPath:
    """Stands in for `chance` in one call of a hook. It gives the `prescribed` answers, and then False."""

    __slots__ = ("_stage", "prescribed", "_path_count", "asked", "_calls")

    def __init__(self, stage: Stage, prescribed: tuple[bool, ...], path_count: list[int]) -> None:
        self._stage = stage
        self.prescribed = prescribed
        self._path_count = path_count  # a list of one number, so that all paths of a tree share the counter
        self.asked: list[tuple[int, int]] = []  # the questions so far, except those whose answer is certain
        self._calls = 0  # of `chance`, including those whose answer is certain

    def chance(self, p: float) -> bool:
        self._calls += 1
        bound = threshold(p)
        if 0 < p < self._stage.least_chance:
            self._stage.least_chance = float(p)
        if not 0 < bound <= _ALL_BITS:  # the answer is certain
            return bound > 0
        depth = len(self.asked)
        self.asked.append((self._stage.salt(self._calls - 1), bound))
        if depth >= _MAX_DEPTH or self._path_count[0] > _MAX_PATHS:
            raise ValueError("it calls chance() too often to tabulate; set `pure = False`")
        return depth < len(self.prescribed) and self.prescribed[depth]

    def true_at(self, depth: int) -> "_AnswerPath":
        """The path that gives the same first `depth` answers as this one did, and then True."""
        self._path_count[0] += 1
        falses = (False,) * (depth - len(self.prescribed))
        return _AnswerPath(self._stage, (*self.prescribed, *falses, True), self._path_count)
