"""All hooks applied to many pairs at once, following both answers of every flip."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Bytes, Floats, Ints, Words
from popsim._tables.flip_trees import FIRST_FLIP, FlipTrees
from popsim._tables.table import HookTable, TableTooLarge

_MAX_BRANCHES = 12_000_000
TRACKED_QUESTIONS = 8


class Branches(NamedTuple):
    """A row for each way that a pair's interaction can go."""

    pair: NDArray[np.int32]  # its place among the pairs given
    after: Words  # the two states in the end
    probability: Floats
    asked: Bytes  # bit q: whether question q came up on the way, for the first TRACKED_QUESTIONS questions
    answers: Bytes  # bit q: whether it came up and was true

    def at(self, rows: Ints) -> "Branches":
        return Branches(
            self.pair[rows], self.after[rows], self.probability[rows], self.asked[rows], self.answers[rows]
        )


def branch(tables: Sequence[HookTable], nodes: FlipTrees, before: Words) -> Branches:
    size = len(before)
    none = np.zeros(size, np.uint8)
    rows = Branches(np.arange(size, dtype=np.int32), before.copy(), np.ones(size), none, none.copy())
    for table in tables:
        at = table.lookup(before[rows.pair], rows.after)
        while len(flipping := np.flatnonzero(at <= FIRST_FLIP)):
            if len(at) + len(flipping) > _MAX_BRANCHES:
                raise TableTooLarge
            flips = nodes.flips.rows.take(FIRST_FLIP - at[flipping])
            p = nodes.questions.rows["threshold"][flips["question"]] / 2.0**64
            bit = (1 << np.minimum(flips["question"], TRACKED_QUESTIONS)).astype(np.uint8)
            rows.asked[flipping] |= bit
            true = rows.at(flipping)
            true.probability[:] *= p
            true.answers[:] |= bit
            rows.probability[flipping] *= 1 - p
            at[flipping] = flips["if_false"]
            at = np.concatenate([at, flips["if_true"]])
            rows = Branches._make(np.r_[old, new] for old, new in zip(rows, true, strict=True))
        rows.after[:] = rows.after & nodes.leaves.rows["kept"][at] | nodes.leaves.rows["written"][at]
    return rows
