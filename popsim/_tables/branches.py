"""All hooks applied to many pairs at once, following both answers of every flip."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popsim._tables.nodes import FIRST_FLIP, Nodes
from popsim._tables.table import Table, TooLarge

_MAX_BRANCHES = 12_000_000
TRACKED_QUESTIONS = 8


class Branches(NamedTuple):
    """A row for each way that a pair's interaction can go."""

    pair: np.ndarray  # index into the pairs given
    after: np.ndarray
    probability: np.ndarray
    asked: np.ndarray  # a bit for each of the first TRACKED_QUESTIONS questions
    answers: np.ndarray


def branch(tables: Sequence[Table], nodes: Nodes, before: np.ndarray) -> Branches:
    size = len(before)
    none = np.zeros(size, np.uint8)
    rows = Branches(np.arange(size, dtype=np.int32), before.copy(), np.ones(size), none, none.copy())
    for table in tables:
        at = table.lookup(before[rows.pair], rows.after)
        while len(flipping := np.flatnonzero(at <= FIRST_FLIP)):
            if len(at) + len(flipping) > _MAX_BRANCHES:
                raise TooLarge
            question, if_false, if_true = nodes.flips.array[FIRST_FLIP - at[flipping]].T
            p = nodes.questions.array[question, 1] / 2.0**64
            bit = (1 << np.minimum(question, TRACKED_QUESTIONS)).astype(np.uint8)
            rows.asked[flipping] |= bit
            true = Branches(*(column[flipping] for column in rows))
            true.probability[:] *= p
            true.answers[:] |= bit
            rows.probability[flipping] *= 1 - p
            at[flipping] = if_false
            at = np.concatenate([at, if_true])
            rows = Branches(*map(np.concatenate, zip(rows, true, strict=True)))
        rows.after[:] = rows.after & nodes.leaves.array[:, 0][at] | nodes.leaves.array[:, 1][at]
    return rows
