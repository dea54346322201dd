"""What a hook does to a pair, over all answers of `chance`: a tree of flips, with writes as its leaves.

A *node* of such a tree is an integer. From 0 up it is the number of a leaf. From FIRST_FLIP down it is the
flip with the number `FIRST_FLIP - node`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from popsim._arrays import Ints, Rows, Words
from popsim._tables.stage import Chance, Effect, Stage, threshold

NO_NODE, FIRST_FLIP = -1, -2
# The pair's word becomes `word & kept | written`.
LEAF = np.dtype([("kept", np.uint64), ("written", np.uint64)])
# A question's number, and the node that each answer leads to.
FLIP = np.dtype([("question", np.int32), ("if_false", np.int32), ("if_true", np.int32)])
# One call of `chance`: true in interaction k if word k of the salt's random sequence is below `threshold`.
QUESTION = np.dtype([("salt", np.uint64), ("threshold", np.uint64)])

_ALL = 2**64 - 1
_MAX_FLIPS = 64
_MAX_PATHS = 20_000


class _DistinctRows:
    """A growing array in which no row comes twice."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self.room: Rows = np.zeros(16, dtype)  # the rows, and then unused ones
        self._numbers: dict[tuple[int, ...], int] = {}

    @property
    def rows(self) -> Rows:
        return self.room[: len(self._numbers)]

    def number(self, row: tuple[int, ...]) -> int:
        number = self._numbers.get(row)
        if number is None:
            number = len(self._numbers)
            if number == len(self.room):
                self.room = np.concatenate([self.room, np.zeros_like(self.room)])
            self.room[number] = row
            self._numbers[row] = number
        return number

    def numbers(self, rows: Rows) -> Ints:
        known, old = self._numbers, len(self._numbers)
        keys = zip(*(rows[name].tolist() for name in rows.dtype.names or ()), strict=True)
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], np.int64)
        while len(known) > len(self.room):
            self.room = np.concatenate([self.room, np.zeros_like(self.room)])
        self.room.put(numbers[numbers >= old], rows[numbers >= old])
        return numbers


class FlipTrees:
    """The trees of all hooks of a scenario, which share their equal parts."""

    def __init__(self) -> None:
        self.leaves = _DistinctRows(LEAF)
        self.flips = _DistinctRows(FLIP)
        self.questions = _DistinctRows(QUESTION)

    def leaf(self, written: int, value: int) -> int:
        return self.leaves.number((_ALL & ~written, value))

    def leaves_of(self, written: int, values: Words) -> Ints:
        """`leaf` for each of the values."""
        places, distinct = pd.factorize(values)
        rows = np.empty(len(distinct), LEAF)
        rows["kept"], rows["written"] = _ALL & ~written, distinct
        return self.leaves.numbers(rows)[places]

    def explore(self, stage: Stage, before: int, after: int) -> tuple[int, int, int, int]:
        """Run a hook down every path: its node, then the bits read before, read after, and written."""
        return self.tree(stage, partial(stage.run, before, after))

    def tree(self, stage: Stage, call: Callable[[Chance], Effect]) -> tuple[int, int, int, int]:
        """As `explore`, for anything that stands for a call of the stage's hook."""
        return self._follow(call, _Path(stage, (), [0]))

    def _follow(self, call: Callable[[Chance], Effect], path: "_Path") -> tuple[int, int, int, int]:
        """The tree below the answers that the path prescribes."""
        read_before, read_after, written, value = call(path.chance)
        node = self.leaf(written, value)
        depth = len(path.asked)
        while depth > len(path.answers):
            depth -= 1
            if_true, more_before, more_after, more_written = self._follow(call, path.turning_at(depth))
            read_before |= more_before
            read_after |= more_after
            written |= more_written
            if if_true != node:
                question = self.questions.number(path.asked[depth])
                node = FIRST_FLIP - self.flips.number((question, node, if_true))
        return node, read_before, read_after, written


class _Path:
    """Stands in for `chance` in one call of a hook. After the prescribed `answers` it says False."""

    __slots__ = ("_stage", "answers", "_paths", "asked", "_calls")

    def __init__(self, stage: Stage, answers: tuple[bool, ...], paths: list[int]) -> None:
        self._stage, self.answers = stage, answers
        self._paths = paths  # one number, shared by all paths of a pair: how many there are so far
        self.asked: list[tuple[int, int]] = []  # the questions whose answer was in doubt
        self._calls = 0

    def chance(self, p: float) -> bool:
        self._calls += 1
        bound = threshold(p)
        if 0 < p < self._stage.least_chance:
            self._stage.least_chance = float(p)
        if not 0 < bound <= _ALL:
            return bound > 0
        self.asked.append((self._stage.salt(self._calls - 1), bound))
        if len(self.asked) > _MAX_FLIPS or self._paths[0] > _MAX_PATHS:
            raise ValueError("it calls chance() too often to tabulate; set `pure = False`")
        return len(self.asked) <= len(self.answers) and self.answers[len(self.asked) - 1]

    def turning_at(self, depth: int) -> "_Path":
        """The path that goes as this one did up to that question, and answers it with True."""
        self._paths[0] += 1
        return _Path(self._stage, (*self.answers, *[False] * (depth - len(self.answers)), True), self._paths)
