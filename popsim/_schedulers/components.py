"""The connected components of an interaction graph, and the other figures that describe it."""

import weakref
from typing import NamedTuple

import numpy as np

from popsim._arrays import Codes
from popsim._jit.compiling import helper, kernel
from popsim._schedulers.schedules import Edges, Pairs


class GraphSummary(NamedTuple):
    """The figures that a run's summary gives about its graph."""

    nodes: int
    edges: int
    directed: bool
    weighted: bool
    isolated: int  # how many nodes have no edge
    components: int  # how many connected components there are; in a directed graph, strongly connected ones
    largest_component: int  # how many nodes the largest of them has


# The shapes found so far, because the trials of a sweep may share one large graph.
_SHAPES: "weakref.WeakKeyDictionary[Edges, GraphSummary]" = weakref.WeakKeyDictionary()


def shape_of(edges: Edges, n: int) -> GraphSummary:
    """The shape of the graph that has these edges among n nodes."""
    if edges not in _SHAPES or _SHAPES[edges].nodes != n:
        _SHAPES[edges] = _measure(edges, n)
    return _SHAPES[edges]


def _measure(edges: Edges, n: int) -> GraphSummary:
    pairs = edges._pairs
    component_of = _strong_components(pairs, n) if edges._is_directed else _components(pairs, n)
    sizes = np.bincount(component_of)
    sizes = sizes[sizes > 0]
    isolated = 0
    if sizes.min() == 1:  # an isolated node is a component of its own
        isolated = n - int(np.count_nonzero(np.bincount(pairs.ravel())))
    return GraphSummary(
        nodes=n,
        edges=len(pairs),
        directed=edges._is_directed,
        weighted=edges._weights is not None,
        isolated=isolated,
        components=len(sizes),
        largest_component=int(sizes.max()),
    )


def _strong_components(pairs: Pairs, n: int) -> Codes:
    """For each node of a directed graph, a number that names its strongly connected component."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    tails, heads = pairs.T.astype(np.int32)
    matrix = csr_array((np.ones(len(pairs), np.bool_), (tails, heads)), shape=(n, n))
    return connected_components(matrix, connection="strong")[1]


@helper
def _root(parents: Codes, node: np.uint32) -> np.uint32:
    """The root of the node's tree in a union-find forest. It halves the path on the way."""
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel(allocates=True)
def _components(pairs: Pairs, n: int) -> Codes:
    """For each node of an undirected graph, the lowest node of its component.

    It uses union-find, because SciPy's search takes longer than reading the graph does.
    """
    parents = np.arange(n).astype(np.uint32)
    for edge in range(len(pairs)):
        one, other = _root(parents, pairs[edge, 0]), _root(parents, pairs[edge, 1])
        parents[max(one, other)] = min(one, other)
    # A parent is lower than its children, so one pass upward points each node at its root.
    for node in range(n):
        parents[node] = parents[parents[node]]
    return parents
