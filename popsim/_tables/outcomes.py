"""The tables as the counts engine takes them: by unordered pair, with the states in groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from popsim._arrays import Floats, Ints, Rows, Words
from popsim._states.space import LOW
from popsim._tables.complete import Complete

OUTCOME = np.dtype(
    [
        ("one", np.int32),  # the two states that come of the meeting
        ("other", np.int32),
        ("probability", np.float64),
        ("if_none_before", np.float64),  # its probability, given that it is none of the pair's earlier rows
        ("changing", np.float64),  # its probability if it changes a count, and else 0
    ]
)


class Outcomes(NamedTuple):
    """What comes of each meeting. Counts do not show who was the initiator, so both orders are averaged.

    States are numbered group by group. The groups are such that a state reacts alike with all states of
    later groups: the two products have the same law, whichever of them it meets.
    """

    group: Ints  # [state]: its group's number
    reactivity: Floats  # [a, b]: the probability that their meeting changes a count
    first_row: Ints  # [a * states + b]: where that pair's rows begin. They end where the next pair's begin.
    rows: Rows  # of OUTCOME, with each pair's rarest first
    # [state]: what it becomes with any partner of its own group, or -1 if the partner matters in this group.
    within_group: Ints


class Renumbered(NamedTuple):
    order: Ints  # [state's number in `table`]: its number in `Complete`
    table: Outcomes


def outcomes_of(complete: Complete) -> Renumbered:
    codes, rows, _ = complete
    size = len(codes)
    a, b = np.divmod(rows.pair.astype(np.int64), size)
    x, y = (np.searchsorted(codes, half.astype(np.uint32)) for half in (rows.after & LOW, rows.after >> 32))
    product = np.minimum(x, y) * size + np.maximum(x, y)
    keys, inverse = np.unique(
        np.r_[a * size + b, b * size + a] * size**2 + np.tile(product, 2), return_inverse=True
    )
    probability, changing = (
        np.bincount(inverse, np.tile(weights / 2, 2))
        for weights in (
            rows.probability,
            rows.probability * (product != np.minimum(a, b) * size + np.maximum(a, b)),
        )
    )
    pair, product = np.divmod(keys, size**2)
    # Equal sums mean equal laws, but for a chance of 2^-64.
    marks = pd.util.hash_array(pd.util.hash_array(probability) ^ product.astype(np.uint64))
    laws = np.add.reduceat(marks, np.searchsorted(pair, np.arange(size**2))).reshape(size, size)
    groups = _groups(laws)
    order = np.concatenate(groups)
    number = np.argsort(order)
    pair = number[pair // size] * size + number[pair % size]
    rank = np.lexsort((probability, pair))
    pair, product, probability, changing = pair[rank], product[rank], probability[rank], changing[rank]
    remaining = pd.Series(probability[::-1]).groupby(pair[::-1]).cumsum().to_numpy()[::-1]
    group = np.repeat(np.arange(len(groups)), [len(each) for each in groups])
    first = np.searchsorted(pair, np.arange(size**2 + 1))
    products = np.column_stack([number[product // size], number[product % size]])
    reactivity = np.bincount(pair, changing, size**2).astype(np.float64).reshape(size, size)
    outcomes = np.empty(len(products), OUTCOME)
    outcomes["one"], outcomes["other"] = products.T
    outcomes["probability"], outcomes["changing"] = probability, changing
    outcomes["if_none_before"] = probability / remaining
    return Renumbered(
        order, Outcomes(group, reactivity, first, outcomes, _within_group(group, first, products))
    )


def _within_group(group: Ints, first: Ints, products: Ints) -> Ints:
    size = len(group)
    own = products[first[np.arange(size) * (size + 1)], 0]
    expected = np.sort(np.stack(np.broadcast_arrays(own[:, None], own), axis=2).reshape(-1, 2))
    fits = (np.diff(first) == 1) & (np.sort(products[first[:-1]]) == expected).all(axis=1)
    misfits = (~fits.reshape(size, size) & (group[:, None] == group)).any(axis=1)
    return np.where(np.isin(group, group[misfits]), -1, own)


def _groups(laws: Words) -> list[Ints]:
    """Peel off small sets of states to which all other partners are the same. In PopComp: each level."""
    left, groups = np.arange(len(laws)), []
    while len(left) > 3:
        among = laws[np.ix_(left, left)]
        usual = np.sort(among, axis=1)[:, len(left) // 2]  # a law that most partners share is the median
        special = (among != usual[:, None]) | np.eye(len(left), dtype=bool)
        inside = special[special.sum(axis=1).argmin()]
        while (grown := special[inside].any(axis=0)).sum() > inside.sum():
            inside = grown
        if inside.all():
            break
        groups.append(left[inside])
        left = left[~inside]
    return [*groups, left]
