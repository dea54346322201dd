"""Grids with their flips answered ahead, and two of them composed into one, which saves the kernel a pass."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from popsim._arrays import Ints
from popsim._tables.flip_trees import FIRST_FLIP, FlipTrees

DRAWN_QUESTIONS = 4  # further questions are answered only when they are asked
_MOST_ENTRIES = 1 << 17  # a larger lookup misses the cache so often that two passes can be faster
_MOST_LEAVES = 1 << 14


class Lookup(NamedTuple):
    """For the possible states numbered a and b, the node is `nodes[answers & asked, rows[a], columns[b]]`."""

    rows: Ints
    columns: Ints
    nodes: NDArray[np.int32]
    asked: int = 0

    @property
    def is_answered(self) -> bool:
        return bool(self.nodes.min() >= 0)


def answered(lookup: Lookup, nodes: FlipTrees) -> Lookup:
    """With a leaf for each combination of answers, if all its questions are among those drawn."""
    layers, asked = np.tile(lookup.nodes.ravel(), (1 << DRAWN_QUESTIONS, 1)), 0
    for answers, layer in enumerate(layers):
        while len(places := np.flatnonzero(layer <= FIRST_FLIP)):
            flips = nodes.flips.rows.take(FIRST_FLIP - layer[places])
            question = flips["question"]
            if question.max() >= DRAWN_QUESTIONS:
                return lookup
            asked |= int(np.bitwise_or.reduce(1 << question))
            layer[places] = np.where(answers >> question & 1, flips["if_true"], flips["if_false"])
    return lookup._replace(nodes=layers[: asked + 1].reshape(-1, *lookup.nodes.shape[1:]), asked=asked)


def composed(first: Lookup, second: Lookup, nodes: FlipTrees) -> Lookup | None:
    """One after the other, unless that is too large."""
    if not (first.is_answered and second.is_answered):
        return None
    row_pairs, rows = _distinct(first.rows, second.rows)
    column_pairs, columns = _distinct(first.columns, second.columns)
    answers = np.arange((first.asked | second.asked) + 1)
    shape = len(answers), len(row_pairs[0]), len(column_pairs[0])
    if np.prod(shape) > _MOST_ENTRIES:
        return None
    early, late = (
        each.nodes[np.ix_(answers & each.asked, row_pairs[side], column_pairs[side])].ravel()
        for side, each in enumerate((first, second))
    )
    leaf_pairs, places = _distinct(early, late)
    if len(leaf_pairs[0]) > _MOST_LEAVES:
        return None
    earlier, later = (nodes.leaves.rows.take(each) for each in leaf_pairs)
    kept = earlier["kept"] & later["kept"]
    written = earlier["written"] & later["kept"] | later["written"]
    writes = zip(kept.tolist(), written.tolist(), strict=True)
    leaves = np.array(list(map(nodes.leaves.number, writes)), np.int32)
    return Lookup(rows, columns, leaves[places].reshape(shape), first.asked | second.asked)


def _distinct(left: NDArray[np.integer], right: NDArray[np.integer]) -> tuple[tuple[Ints, Ints], Ints]:
    """The distinct pairs of these numbers, and each pair's place among them."""
    places, pairs = pd.factorize(left.astype(np.int64) << 32 | right, sort=True)
    return (pairs >> 32, pairs & 0xFFFFFFFF), places
