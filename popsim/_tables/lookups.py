"""Prepares hooks' complete tables for the staged kernel, so that applying them takes as few steps as it can.

A table holds *nodes*, which are trees with a fork for each call of `chance` and with writes as their leaves
(see `flip_trees.py`). The kernels draw the answers to the first few *questions* of those calls in advance, as
the bits of one number. A table is *answered* if it has a layer for each such number, and holds only leaves.
Two answered tables can be composed into one, which saves the kernel a pass.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from popsim._arrays import Ints
from popsim._tables.flip_trees import FIRST_FLIP, FlipTrees

# The number of questions answered in advance for each interaction. Others are answered when they come up.
PREDRAWN_QUESTIONS = 4
# Limits on a composed lookup. A larger one misses the cache so often that two passes can be faster.
_MOST_ENTRIES = 1 << 17
_MOST_LEAVES = 1 << 14


class Lookup(NamedTuple):
    """The table of one or more hooks over all pairs of states.

    If a and b are indices into the list of possible states, the node for their meeting is
    `nodes[answers & asked, rows[a], columns[b]]`.
    """

    rows: Ints
    columns: Ints
    nodes: NDArray[np.int32]
    asked: int = 0  # bit q: whether the layers depend on the answer to question q

    @property
    def is_answered(self) -> bool:
        """Whether all its nodes are leaves."""
        return bool(self.nodes.min() >= 0)


def answered(lookup: Lookup, trees: FlipTrees) -> Lookup:
    """The lookup with a layer of leaves for each combination of answers.

    If it asks a question that is not answered in advance, it is returned as it is.
    """
    layers = np.tile(lookup.nodes.ravel(), (1 << PREDRAWN_QUESTIONS, 1))
    asked = 0
    for answers, layer in enumerate(layers):
        while len(at_flips := np.flatnonzero(layer <= FIRST_FLIP)):
            flips = trees.flips.rows.take(FIRST_FLIP - layer[at_flips])
            questions = flips["question"]
            if questions.max() >= PREDRAWN_QUESTIONS:
                return lookup
            asked |= int(np.bitwise_or.reduce(1 << questions))
            layer[at_flips] = np.where((answers >> questions) & 1, flips["if_true"], flips["if_false"])
    used_layers = layers[: asked + 1]
    return lookup._replace(nodes=used_layers.reshape(-1, *lookup.nodes.shape[1:]), asked=asked)


def composed(first: Lookup, second: Lookup, trees: FlipTrees) -> Lookup | None:
    """One lookup that does `first` and then `second`. None if either is not answered, or it is too large."""
    if not (first.is_answered and second.is_answered):
        return None
    first_rows, second_rows, rows = _distinct_pairs(first.rows, second.rows)
    first_columns, second_columns, columns = _distinct_pairs(first.columns, second.columns)
    asked = first.asked | second.asked
    answers = np.arange(asked + 1)
    shape = len(answers), len(first_rows), len(first_columns)
    if np.prod(shape) > _MOST_ENTRIES:
        return None

    first_nodes = first.nodes[np.ix_(answers & first.asked, first_rows, first_columns)].ravel()
    second_nodes = second.nodes[np.ix_(answers & second.asked, second_rows, second_columns)].ravel()
    first_leaves, second_leaves, leaf_indices = _distinct_pairs(first_nodes, second_nodes)
    if len(first_leaves) > _MOST_LEAVES:
        return None

    # Where both leaves write a bit, the later write counts.
    earlier, later = trees.leaves.rows.take(first_leaves), trees.leaves.rows.take(second_leaves)
    kept = earlier["kept"] & later["kept"]
    written = (earlier["written"] & later["kept"]) | later["written"]
    writes = zip(kept.tolist(), written.tolist(), strict=True)
    leaves = np.array(list(map(trees.leaves.add, writes)), np.int32)
    return Lookup(rows, columns, leaves[leaf_indices].reshape(shape), asked)


def _distinct_pairs(left: NDArray[np.integer], right: NDArray[np.integer]) -> tuple[Ints, Ints, Ints]:
    """Find the distinct pairs (left[i], right[i]).

    Returns their left parts, their right parts, and for each i the index of its pair among them.
    """
    indices, pairs = pd.factorize((left.astype(np.int64) << 32) | right, sort=True)
    return pairs >> 32, pairs & 0xFFFFFFFF, indices
