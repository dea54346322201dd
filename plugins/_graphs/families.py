"""Graphs by name, built with whole arrays: NetworkX takes a minute for a million nodes.

The random ones draw from NumPy's `RandomState`, whose numbers are the same in all its releases.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState
from numpy.typing import NDArray

Pairs = NDArray[np.integer]  # [edge, end]
Keys = NDArray[np.int64]  # an edge as one number, which is the same in both directions

_SHIFT, _LOW = 32, (1 << 32) - 1
_ROUNDS_OF_REPAIR = 200


def _keys(one: NDArray[np.integer], other: NDArray[np.integer]) -> Keys:
    keys = np.minimum(one, other, dtype=np.int64)
    keys <<= _SHIFT  # in place, as these arrays can be large
    keys |= np.maximum(one, other)
    return keys


def _pairs(keys: Keys) -> Pairs:
    return keys.astype("<i8", copy=False).view("<i4").reshape(-1, 2)[:, ::-1]


def _are_repeats(ascending: Keys) -> NDArray[np.bool_]:
    return np.concatenate([np.zeros(min(len(ascending), 1), bool), ascending[1:] == ascending[:-1]])


def _are_in(keys: Keys, ascending: Keys) -> NDArray[np.bool_]:
    return ascending[np.minimum(ascending.searchsorted(keys), len(ascending) - 1)] == keys


def _are_alone(values: NDArray[np.int64]) -> NDArray[np.bool_]:
    _, places, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    return (counts[places] == 1).reshape(values.shape)


def sorted_edges(
    ends: NDArray[np.integer], weights: NDArray[np.float64] | None, directed: bool
) -> tuple[Pairs, NDArray[np.float64] | None]:
    """Each edge once, with the sum of its weights."""
    keys = ends[:, 0].astype(np.int64) << _SHIFT | ends[:, 1] if directed else _keys(*ends.T)
    if weights is None:
        keys.sort()
        is_repeat = _are_repeats(keys)
        return _pairs(keys[~is_repeat] if is_repeat.any() else keys), None
    keys, places = np.unique(keys, return_inverse=True)
    return _pairs(keys), np.bincount(places, weights).astype(np.float64)


def lattice(shape: Sequence[int], wraps: bool) -> Pairs:
    """Nodes are counted row by row. A cycle and a path have one side, and a hypercube has sides of 2."""
    nodes, parts = np.arange(math.prod(shape)).reshape(shape), []
    for axis, side in enumerate(shape):
        along = np.moveaxis(nodes, axis, 0)
        parts.append(np.column_stack([along[:-1].ravel(), along[1:].ravel()]))
        if wraps and side > 2:
            parts.append(np.column_stack([along[-1].ravel(), along[0].ravel()]))
    return np.concatenate(parts)


def star(n: int) -> Pairs:
    return np.column_stack([np.zeros(n - 1, np.int64), np.arange(1, n)])


def gnp(n: int, p: float, random: RandomState) -> Pairs:
    """It skips from one edge to the next by geometric steps (Batagelj and Brandes, 2005)."""
    pairs, parts, last = n * (n - 1) // 2, [], -1
    while last < pairs:
        steps = np.minimum(random.geometric(p, int(p * (pairs - last)) + 64), pairs + 1)
        parts.append(last + np.cumsum(np.where(steps > 0, steps, pairs + 1)))  # too long a step overflows
        last = int(parts[-1].max())
    chosen = np.concatenate(parts)
    chosen = chosen[: np.argmax(chosen >= pairs)]
    larger = ((1 + np.sqrt(1 + 8.0 * chosen)) / 2).astype(np.int64)
    larger -= larger * (larger - 1) // 2 > chosen  # the root may be rounded either way
    larger += larger * (larger + 1) // 2 <= chosen
    return np.column_stack([chosen - larger * (larger - 1) // 2, larger])


def regular(n: int, degree: int, random: RandomState) -> Pairs:
    """Half-edges are paired at random, and each loop or repeat then trades ends with a random edge.

    That is close to uniform among the regular graphs, and the closer the larger n is beside the degree.
    """
    if 2 * degree > n - 1:  # a trade seldom finds room in a dense graph
        missing = regular(n, n - 1 - degree, random) if degree < n - 1 else np.zeros((0, 2), np.int64)
        return _pairs(np.setdiff1d(_keys(*np.triu_indices(n, 1)), _keys(*missing.T), assume_unique=True))
    while True:
        ends = np.repeat(np.arange(n, dtype=np.int64), degree)
        random.shuffle(ends)
        keys = np.sort(_keys(ends[::2], ends[1::2]))
        for _ in range(_ROUNDS_OF_REPAIR):
            faulty = np.flatnonzero(_are_repeats(keys) | (keys >> _SHIFT == keys & _LOW))
            if not len(faulty):
                return _pairs(keys)
            _trade_ends(keys, faulty, random)
            keys.sort(kind="stable")  # which is quick on what is nearly in order


def _trade_ends(keys: Keys, faulty: NDArray[np.int64], random: RandomState) -> None:
    """Only where that makes two edges that are sound and new."""
    places = np.column_stack([faulty, random.randint(len(keys), size=len(faulty), dtype=np.int64)])
    (a, b), (c, d) = _pairs(keys[places[:, 0]]).T, _pairs(keys[places[:, 1]]).T
    c, d = np.where(random.random_sample(len(faulty)) < 0.5, (c, d), (d, c))
    new = np.column_stack([_keys(a, c), _keys(b, d)])
    is_sound = (a != c) & (b != d) & (_are_alone(places) & _are_alone(new) & ~_are_in(new, keys)).all(axis=1)
    keys[places[is_sound]] = new[is_sound]


def small_world(n: int, degree: int, p: float, random: RandomState) -> Pairs:
    """A ring on which each edge moves its far end to a random node with probability p (Watts and Strogatz).

    An edge that finds no free place stays where it was.
    """
    near = np.tile(np.arange(n, dtype=np.int64), degree // 2)
    keys = _keys(near, (near + np.repeat(np.arange(1, degree // 2 + 1), n)) % n)
    moving = np.flatnonzero(random.random_sample(len(keys)) < p)
    for _ in range(_ROUNDS_OF_REPAIR):
        if not len(moving):
            break
        far = random.randint(n, size=len(moving), dtype=np.int64)
        new = _keys(near[moving], far)
        is_free = (far != near[moving]) & _are_alone(new) & ~_are_in(new, np.sort(keys))
        keys[moving[is_free]], moving = new[is_free], moving[~is_free]
    return _pairs(keys)
