"""Graphs by name, built with whole arrays: NetworkX takes a minute for a million nodes.

The random ones draw from NumPy's `RandomState`, whose numbers are the same in all its releases.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState
from numpy.typing import NDArray

Pairs = NDArray[np.integer]  # [edge, end]
Keys = NDArray[np.int64]  # [edge]: its *key*, with the first end in the high 32 bits and the other in the low

_SHIFT = 32
_LOW = (1 << 32) - 1
_ROUNDS_OF_REPAIR = 200  # how often the random families try to move the edges that are loops or repeats


def _keys(one: NDArray[np.integer], other: NDArray[np.integer]) -> Keys:
    """The keys of the undirected edges with these ends. The smaller end comes first."""
    keys = np.minimum(one, other, dtype=np.int64)
    keys <<= _SHIFT  # in place, as these arrays can be large
    keys |= np.maximum(one, other)
    return keys


def _pairs(keys: Keys) -> Pairs:
    """The two ends of each key, as a view of its 32-bit halves."""
    return keys.astype("<i8", copy=False).view("<i4").reshape(-1, 2)[:, ::-1]


def _are_repeats(ascending: Keys) -> NDArray[np.bool_]:
    """For each of these sorted keys, whether it equals the one before it."""
    return np.concatenate([np.zeros(min(len(ascending), 1), bool), ascending[1:] == ascending[:-1]])


def _are_in(keys: Keys, ascending: Keys) -> NDArray[np.bool_]:
    """For each key, whether it is among the sorted keys `ascending`."""
    return ascending[np.minimum(ascending.searchsorted(keys), len(ascending) - 1)] == keys


def _are_unique(values: NDArray[np.int64]) -> NDArray[np.bool_]:
    """For each value, whether it occurs only once in the whole array."""
    _, inverse, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    return (counts[inverse] == 1).reshape(values.shape)


def sorted_edges(
    ends: NDArray[np.integer], weights: NDArray[np.float64] | None, directed: bool
) -> tuple[Pairs, NDArray[np.float64] | None]:
    """Each edge once, with the sum of its weights."""
    keys = ends[:, 0].astype(np.int64) << _SHIFT | ends[:, 1] if directed else _keys(*ends.T)
    if weights is None:
        keys.sort()
        is_repeat = _are_repeats(keys)
        return _pairs(keys[~is_repeat] if is_repeat.any() else keys), None
    keys, inverse = np.unique(keys, return_inverse=True)
    return _pairs(keys), np.bincount(inverse, weights).astype(np.float64)


def lattice(shape: Sequence[int], wraps: bool) -> Pairs:
    """The edges of a grid with sides of these lengths, or of a torus if it `wraps`.

    Nodes are numbered row by row. A cycle and a path have one side, and a hypercube has sides of 2.
    """
    nodes = np.arange(math.prod(shape)).reshape(shape)
    parts = []
    for axis, side in enumerate(shape):
        along = np.moveaxis(nodes, axis, 0)
        parts.append(np.column_stack([along[:-1].ravel(), along[1:].ravel()]))
        if wraps and side > 2:
            parts.append(np.column_stack([along[-1].ravel(), along[0].ravel()]))
    return np.concatenate(parts)


def star(n: int) -> Pairs:
    """The edges from node 0 to all others."""
    return np.column_stack([np.zeros(n - 1, np.int64), np.arange(1, n)])


def gnp(n: int, p: float, random: RandomState) -> Pairs:
    """The edges of an Erdős-Rényi graph, in which each pair of nodes has an edge with probability p.

    It numbers the pairs, and skips from one edge to the next by geometric steps (Batagelj and Brandes, 2005).
    """
    pair_count = n * (n - 1) // 2
    parts = []
    last = -1  # the number of the last pair that was chosen
    while last < pair_count:
        steps = np.minimum(random.geometric(p, int(p * (pair_count - last)) + 64), pair_count + 1)
        steps = np.where(steps > 0, steps, pair_count + 1)  # a step that is not positive has overflowed
        parts.append(last + np.cumsum(steps))
        last = int(parts[-1].max())
    chosen = np.concatenate(parts)
    chosen = chosen[: np.argmax(chosen >= pair_count)]

    # The pair (smaller, larger) has the number larger * (larger - 1) / 2 + smaller.
    larger = ((1 + np.sqrt(1 + 8.0 * chosen)) / 2).astype(np.int64)
    larger -= larger * (larger - 1) // 2 > chosen  # corrects a root that was rounded up
    larger += larger * (larger + 1) // 2 <= chosen  # corrects a root that was rounded down
    smaller = chosen - larger * (larger - 1) // 2
    return np.column_stack([smaller, larger])


def regular(n: int, degree: int, random: RandomState) -> Pairs:
    """The edges of a random graph in which every node has this degree.

    Half-edges are paired at random, and each loop or repeat then trades ends with a random edge. That is
    close to uniform among the regular graphs, and the closer the larger n is beside the degree.
    """
    if 2 * degree > n - 1:  # trades seldom succeed in a dense graph, so its complement is drawn instead
        missing = regular(n, n - 1 - degree, random) if degree < n - 1 else np.zeros((0, 2), np.int64)
        return _pairs(np.setdiff1d(_keys(*np.triu_indices(n, 1)), _keys(*missing.T), assume_unique=True))
    while True:
        ends = np.repeat(np.arange(n, dtype=np.int64), degree)
        random.shuffle(ends)
        keys = np.sort(_keys(ends[::2], ends[1::2]))
        for _ in range(_ROUNDS_OF_REPAIR):
            are_loops = keys >> _SHIFT == keys & _LOW
            faulty = np.flatnonzero(_are_repeats(keys) | are_loops)
            if not len(faulty):
                return _pairs(keys)
            _trade_ends(keys, faulty, random)
            keys.sort(kind="stable")  # this kind of sort is quick on an array that is nearly in order


def _trade_ends(keys: Keys, faulty: NDArray[np.int64], random: RandomState) -> None:
    """Let each faulty edge (a, b) and a random edge (c, d) become (a, c) and (b, d), in the sorted `keys`.

    A trade is left out if it would make a loop or a repeat, or shares an edge with another trade.
    """
    partners = random.randint(len(keys), size=len(faulty), dtype=np.int64)
    traded = np.column_stack([faulty, partners])
    a, b = _pairs(keys[faulty]).T
    c, d = _pairs(keys[partners]).T
    c, d = np.where(random.random_sample(len(faulty)) < 0.5, (c, d), (d, c))
    new = np.column_stack([_keys(a, c), _keys(b, d)])
    is_clear_of_others = (_are_unique(traded) & _are_unique(new) & ~_are_in(new, keys)).all(axis=1)
    is_sound = (a != c) & (b != d) & is_clear_of_others
    keys[traded[is_sound]] = new[is_sound]


def small_world(n: int, degree: int, p: float, random: RandomState) -> Pairs:
    """A ring on which each edge moves its far end to a random node with probability p (Watts and Strogatz).

    An edge stays where it was if every node that it tries would make it a loop or a repeat.
    """
    near = np.tile(np.arange(n, dtype=np.int64), degree // 2)
    # On the ring, each node has edges to the next degree / 2 nodes.
    keys = _keys(near, (near + np.repeat(np.arange(1, degree // 2 + 1), n)) % n)
    moving = np.flatnonzero(random.random_sample(len(keys)) < p)
    for _ in range(_ROUNDS_OF_REPAIR):
        if not len(moving):
            break
        far = random.randint(n, size=len(moving), dtype=np.int64)
        new = _keys(near[moving], far)
        is_free = (far != near[moving]) & _are_unique(new) & ~_are_in(new, np.sort(keys))
        keys[moving[is_free]] = new[is_free]
        moving = moving[~is_free]
    return _pairs(keys)
