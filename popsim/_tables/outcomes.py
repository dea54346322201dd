"""The tables as the counts engine takes them: by unordered pair, with the states in groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from popsim._states.space import LOW
from popsim._tables.rules import Complete


class Outcomes(NamedTuple):
    """States are renumbered group by group. A state reacts alike with all those of later groups.

    The outcomes of the pair (a, b) are the rows from `first[a * size + b]` to the next pair's, the rarest
    first. Who was the initiator does not show in counts, so both orders are averaged.
    """

    group: np.ndarray
    reactivity: np.ndarray  # [a, b]: the probability that either agent changes
    first: np.ndarray
    products: np.ndarray  # two states
    chances: np.ndarray  # its probability; the same, given none before it; the part in which an agent changes
    alone: (
        np.ndarray
    )  # what a state becomes with any partner of its own group; -1 if that matters in the group


def outcomes_of(complete: Complete) -> tuple[np.ndarray, Outcomes]:
    """For each new number the state's place in `complete.codes`, and the tables."""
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
        for weights in (rows.probability, rows.probability * ((x != a) | (y != b)))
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
    reactivity = np.bincount(pair, changing, size**2).reshape(size, size)
    chances = np.column_stack([probability, probability / remaining, changing])
    return order, Outcomes(group, reactivity, first, products, chances, _alone(group, first, products))


def _alone(group: np.ndarray, first: np.ndarray, products: np.ndarray) -> np.ndarray:
    size = len(group)
    own = products[first[np.arange(size) * (size + 1)], 0]
    expected = np.sort(np.stack(np.broadcast_arrays(own[:, None], own), axis=2).reshape(-1, 2))
    fits = (np.diff(first) == 1) & (np.sort(products[first[:-1]]) == expected).all(axis=1)
    misfits = (~fits.reshape(size, size) & (group[:, None] == group)).any(axis=1)
    return np.where(np.isin(group, group[misfits]), -1, own)


def _groups(laws: np.ndarray) -> list[np.ndarray]:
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
