"""Lists every way that the interactions of some pairs can go, through all hooks.

A *branch* is one such way. It has an answer for each *flip*, or call of `chance`, that comes up. A pair is a
64-bit *word* with two state codes. `flip_trees.py` explains nodes and questions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Bytes, Floats, Ints, Words
from popsim._tables.flip_trees import FIRST_FLIP, FlipTrees
from popsim._tables.table import HookTable, TableTooLarge

_MAX_BRANCHES = 12_000_000  # the most outcomes of all pairs together; more make a table too large
_TRACKED_QUESTIONS = 8  # as many as a byte has bits


class Branches(NamedTuple):
    """Parallel arrays with a row for each branch."""

    pair: NDArray[np.int32]  # the index of its pair, among the pairs that were given
    after: Words  # the two states at the end
    probability: Floats
    asked: Bytes  # bit q: whether question q came up on the way, for the first eight questions
    answers: Bytes  # bit q: whether question q came up and was true

    def take(self, rows: Ints) -> "Branches":
        """A copy of the rows with these indices."""
        return Branches(
            self.pair[rows], self.after[rows], self.probability[rows], self.asked[rows], self.answers[rows]
        )


def concatenated(parts: Sequence[Branches]) -> Branches:
    """The rows of all parts, one part after another."""
    return Branches._make(map(np.concatenate, zip(*parts, strict=True)))


def all_branches(tables: Sequence[HookTable], trees: FlipTrees, before: Words) -> Branches:
    """Apply the hooks' tables in order to the pairs `before`, and follow both answers of every flip.

    Raises TableTooLarge if there are too many branches.
    """
    size = len(before)
    rows = Branches(
        pair=np.arange(size, dtype=np.int32),
        after=before.copy(),
        probability=np.ones(size),
        asked=np.zeros(size, np.uint8),
        answers=np.zeros(size, np.uint8),
    )
    for table in tables:
        nodes = table.lookup(before[rows.pair], rows.after)
        while len(at_flips := np.flatnonzero(nodes <= FIRST_FLIP)):
            if len(nodes) + len(at_flips) > _MAX_BRANCHES:
                raise TableTooLarge
            flips = trees.flips.rows.take(FIRST_FLIP - nodes[at_flips])
            p = trees.questions.rows["threshold"][flips["question"]] / 2.0**64
            # The bit of an untracked question falls outside the byte, which leaves 0.
            bit = (1 << np.minimum(flips["question"], _TRACKED_QUESTIONS)).astype(np.uint8)
            rows.asked[at_flips] |= bit
            # Each of these rows goes on with the answer False, and a copy of it is appended for True.
            copies = rows.take(at_flips)
            copies.probability[:] *= p
            copies.answers[:] |= bit
            rows.probability[at_flips] *= 1 - p
            nodes[at_flips] = flips["if_false"]
            nodes = np.concatenate([nodes, flips["if_true"]])
            rows = concatenated([rows, copies])
        leaves = trees.leaves.rows
        rows.after[:] = (rows.after & leaves["kept"][nodes]) | leaves["written"][nodes]
    return rows
