"""A table with the possible outcomes of each pair, in the form that the counts engine draws from.

The things that meet are states, and each outcome is two new states. `classes.py` uses the same form for
classes of states, with two effects as the outcome.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from popsim._arrays import Floats, Ints, Rows

OUTCOME = np.dtype(
    [
        ("one", np.int32),  # the first product of the meeting
        ("other", np.int32),  # the second product
        ("probability", np.float64),
        ("conditional", np.float64),  # its probability, given that none of the pair's earlier rows happens
        # Its probability if it changes a count, and else 0. In a table of classes it is unused, and always 0.
        ("changing", np.float64),
    ]
)


class PairTable(NamedTuple):
    """A list of outcomes for each pair.

    Counts do not show who was the initiator, so each list is the average over both orders of its pair.
    """

    size: int  # how many states, or classes, there are to meet
    first_row: Ints  # [a * size + b]: where that pair's rows begin. They end where the next pair's begin.
    rows: Rows  # of OUTCOME, with each pair's rarest first


NO_PAIRS = PairTable(0, np.zeros(1, np.int64), np.zeros(0, OUTCOME))


def merge_equal_outcomes(
    pair: Ints, one: Ints, other: Ints, probability: Floats
) -> tuple[Ints, Ints, Ints, Floats]:
    """Sort the rows of these four columns, and add up the probabilities of those that agree in the rest."""
    base = int(max(one.max(), other.max())) + 1
    # The first three columns are packed into one key, as its digits in this base.
    keys, key_indices = np.unique((pair * base + one) * base + other, return_inverse=True)
    summed = np.bincount(key_indices, probability).astype(np.float64)
    return keys // base**2, keys // base % base, keys % base, summed


def pair_table(
    size: int, pair: Ints, one: Ints, other: Ints, probability: Floats, changing: Floats
) -> PairTable:
    """Make the table from columns whose rows are in any order. `pair` is a * size + b for each row."""
    order = np.lexsort((probability, pair))
    order = order[probability[order] > 0]
    pair, probability = pair[order], probability[order]
    # For each row, the sum of its own probability and those of its pair's later rows.
    remaining = pd.Series(probability[::-1]).groupby(pair[::-1]).cumsum().to_numpy()[::-1]
    rows = np.empty(len(order), OUTCOME)
    rows["one"] = one[order]
    rows["other"] = other[order]
    rows["probability"] = probability
    rows["conditional"] = probability / remaining
    rows["changing"] = changing[order]
    return PairTable(size, np.searchsorted(pair, np.arange(size**2 + 1)), rows)
