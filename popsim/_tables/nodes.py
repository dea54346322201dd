"""What a hook does to a pair, over all answers of `chance`: a tree of flips, with writes as its leaves.

A *node* of such a tree is an integer. From 0 up it is the number of a leaf. From FIRST_FLIP down it is the
flip with the number `FIRST_FLIP - node`.
"""

import numpy as np

from popsim._arrays import Rows
from popsim._tables.stage import Stage, threshold

FIRST_FLIP = -2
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


class Nodes:
    """The trees of all hooks of a scenario, which share their equal parts."""

    def __init__(self) -> None:
        self.leaves = _DistinctRows(LEAF)
        self.flips = _DistinctRows(FLIP)
        self.questions = _DistinctRows(QUESTION)

    def explore(self, stage: Stage, before: int, after: int) -> tuple[int, int, int, int]:
        """Run a hook down every path: its node, then the bits read before, read after, and written."""
        read_before = read_after = written = paths = 0

        def follow(answers: tuple[bool, ...]) -> int:
            nonlocal read_before, read_after, written, paths
            asked: list[tuple[int, int]] = []
            ordinal = -1

            def chance(p: float) -> bool:
                nonlocal ordinal
                ordinal += 1
                bound = threshold(p)
                if not 0 < bound <= _ALL:
                    return bound > 0
                asked.append((stage.salt(ordinal), bound))
                if len(asked) > _MAX_FLIPS or paths > _MAX_PATHS:
                    raise ValueError("it calls chance() too often to tabulate; set `pure = False`")
                return len(asked) <= len(answers) and answers[len(asked) - 1]

            paths += 1
            effect = stage.run(before, after, chance)
            read_before |= effect.read_before
            read_after |= effect.read_after
            written |= effect.written
            node = self.leaves.number((_ALL & ~effect.written, effect.value))
            for depth in range(len(asked) - 1, len(answers) - 1, -1):
                if_true = follow((*answers, *[False] * (depth - len(answers)), True))
                if if_true != node:
                    question = self.questions.number(asked[depth])
                    node = FIRST_FLIP - self.flips.number((question, node, if_true))
            return node

        return follow(()), read_before, read_after, written
