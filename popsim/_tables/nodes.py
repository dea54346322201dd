"""What a hook does to a pair, over all answers of `chance`: a tree of flips with writes as leaves."""

import numpy as np

from popsim._tables.stage import Stage, threshold

# A node is a leaf's number (>= 0), or FIRST_FLIP - a flip's number.
FIRST_FLIP = -2
_ALL = 2**64 - 1
_MAX_FLIPS = 64
_MAX_PATHS = 20_000


class _Rows:
    """A growing array of distinct rows."""

    def __init__(self, width: int, dtype: type) -> None:
        self.array: np.ndarray = np.zeros((16, width), dtype)
        self._numbers: dict[tuple[int, ...], int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def number(self, row: tuple[int, ...]) -> int:
        number = self._numbers.get(row)
        if number is None:
            number = len(self._numbers)
            if number == len(self.array):
                self.array = np.concatenate([self.array, np.zeros_like(self.array)])
            self.array[number] = row
            self._numbers[row] = number
        return number


class Nodes:
    def __init__(self) -> None:
        self.leaves = _Rows(2, np.uint64)  # bits kept, bits set
        self.questions = _Rows(2, np.uint64)  # salt, threshold
        self.flips = _Rows(3, np.int32)  # question, node if false, node if true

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
