"""Into how many parts a graph falls."""

import weakref
from typing import NamedTuple

import numpy as np

from popsim._arrays import Codes
from popsim._jit.compiling import helper, kernel
from popsim._schedulers.schedules import Edges, Pairs


class Shape(NamedTuple):
    """What the summary says of a graph. If it is directed, these are its strong components."""

    nodes: int
    edges: int
    directed: bool
    weighted: bool
    isolated: int
    components: int
    largest_component: int


_SHAPES: "weakref.WeakKeyDictionary[Edges, Shape]" = weakref.WeakKeyDictionary()


def shape_of(edges: Edges, n: int) -> Shape:
    if edges not in _SHAPES or _SHAPES[edges].nodes != n:
        pairs, kind = edges._pairs, (edges._is_directed, edges._weights is not None)
        sizes = np.bincount(_strong_components(pairs, n) if edges._is_directed else _components(pairs, n))
        sizes = sizes[sizes > 0]
        isolated = n - np.count_nonzero(np.bincount(pairs.ravel())) if sizes.min() == 1 else 0
        _SHAPES[edges] = Shape(n, len(pairs), *kind, int(isolated), len(sizes), int(sizes.max()))
    return _SHAPES[edges]


def _strong_components(pairs: Pairs, n: int) -> Codes:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    matrix = csr_array((np.ones(len(pairs), np.bool_), tuple(pairs.T.astype(np.int32))), shape=(n, n))
    return connected_components(matrix, connection="strong")[1]


@helper
def _root(parents: Codes, node: np.uint32) -> np.uint32:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel(allocates=True)
def _components(pairs: Pairs, n: int) -> Codes:
    """Each node's, by union and find. SciPy's search takes longer than it does to read the graph."""
    parents = np.arange(n).astype(np.uint32)
    for edge in range(len(pairs)):
        one, other = _root(parents, pairs[edge, 0]), _root(parents, pairs[edge, 1])
        parents[max(one, other)] = min(one, other)
    for node in range(n):  # a parent comes before its children
        parents[node] = parents[parents[node]]
    return parents
