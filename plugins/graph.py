"""Agents that sit on the nodes of a graph, and meet only along its edges."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import networkx as nx
import numpy as np

import popsim
from popsim import DataFile, Edges, OptionError, hookimpl

from ._graphs import families as families
from ._graphs.arrows import warn_if_unordered
from ._graphs.edge_lists import Names, Role
from ._graphs.graph_files import Found, from_file, from_networkx

__all__ = ["Graph"]

Kind = Literal[
    "complete", "cycle", "path", "star", "grid", "torus", "hypercube", "regular", "gnp", "small_world"
]

_FOR_FILES = ("directed", "weighted", "columns", "header", "names")
# The options that apply to each source or kind of graph. A kind that is not listed takes none.
_OPTIONS = {
    "file": _FOR_FILES,
    "graph": _FOR_FILES[:2],
    "grid": ("shape",),
    "torus": ("shape", "degree"),
    "regular": ("degree", "seed"),
    "gnp": ("p", "degree", "seed"),
    "small_world": ("degree", "p", "seed"),
}
_USUAL_DEGREE = 4
_USUAL_REWIRING = 0.1
_MOST_DRAWN = 1000  # A graph with more nodes than this gets no positions for the page.


class Graph:
    """Agents meet along the edges of a graph: one of a `kind`, one in a `file`, or a `graph` of NetworkX.

    This is the scheduler `graph`, and it takes just one of these three options. Each interaction draws an
    edge, uniformly or by weight. Either end is then the initiator, unless the graph is directed. If a file, a
    NetworkX graph or a `shape` gives the number of nodes, the scenario needs no n.

    Args:
        kind: One of "complete", "cycle", "path", "star", "grid", "torus" and "hypercube", or of the random
            kinds "regular", "gnp" and "small_world".
        file: An edge list, or a file in the format Matrix Market or GraphML. It may be packed with gzip,
            bzip2, xz, zip or tar.
        graph: A graph of NetworkX.
        degree: The number of neighbors of a node, for "regular", "small_world" and "torus", where it is 4 by
            default. For "gnp" it is the mean, and may be given in place of `p`.
        p: For "gnp", the probability of each edge. For "small_world", the probability that an edge is
            rewired, which is 0.1 by default.
        shape: For "grid" and "torus", the lengths of the sides, such as [30, 20]. By default, they are equal.
        seed: For a random kind, a seed that gives all runs the same graph. By default, the graph is drawn
            from the run's seed.
        directed: For a `file` or a `graph`, whether the first node of an edge is always the initiator. By
            default, only GraphML and NetworkX graphs that call themselves directed are.
        weighted: For a `file` or a `graph`, whether to use its weights. For a file with three columns, True
            takes the third.
        columns: For a `file`, what each column holds: "source", "target", "weight", "time" or "skip".
        header: For a `file`, whether the first row is a header, or gives the numbers of nodes and edges. By
            default, popsim tells by its contents.
        names: With "text", a `file` may mix numbers and words as its nodes. By default, a word among numbers
            is taken for a fault.

    Raises:
        ValueError: Unless just one of `kind`, `file` and `graph` is given.
        OptionError: If an option is out of range or does not apply to this graph, or if the file cannot be
            read as a graph.

    Examples:
        >>> scheduler = {"use": "graph", "kind": "grid", "shape": [3, 3]}
        >>> model = popsim.load("epidemic", n=None, scheduler=scheduler)
        >>> model.n, [agent.index for agent in model.neighbors(4)]
        (9, [1, 3, 5, 7])
    """

    def __init__(
        self,
        kind: Kind | None = None,
        file: DataFile | None = None,
        graph: DataFile | nx.Graph | None = None,
        degree: int | None = None,
        p: float | None = None,
        shape: Sequence[int] | None = None,
        seed: int | None = None,
        directed: bool | None = None,
        weighted: bool | None = None,
        columns: Sequence[Role] | None = None,
        header: bool | None = None,
        names: Names | None = None,
    ) -> None:
        self.kind = kind
        self.degree = degree
        self.p = p
        self.shape = shape
        self.seed = seed
        self.directed = directed
        self.weighted = weighted
        self.columns = columns
        self.header = header
        self.names = names
        if sum(each is not None for each in (kind, file, graph)) != 1:
            raise ValueError(
                "expected one of `kind`, `file` and `graph`, as in {use: graph, kind: regular, degree: 4}"
            )
        self._refuse_stray_options(kind or ("graph" if isinstance(graph, nx.Graph) else "file"))
        self._file = graph if isinstance(graph, DataFile) else file
        self._edges: Edges | None = None  # The edges are kept here if they are the same for all seeds.
        self._size: int | None = math.prod(shape) if shape else None
        self._doubts: list[str] = []
        self._has_one_way_edges = False
        if isinstance(graph, nx.Graph):
            self._take(from_networkx(graph, weighted), "the graph")
        elif graph is not None and not isinstance(graph, DataFile):
            raise OptionError("graph", f"expected a graph of NetworkX, not a {type(graph).__name__}")

    def _refuse_stray_options(self, source: str) -> None:
        """Refuse the options that do not apply to this source or kind of graph, or are out of range."""
        for option in ("degree", "p", "shape", "seed", *_FOR_FILES):
            if getattr(self, option) is not None and option not in _OPTIONS.get(source, ()):
                takers = [name for name, options in _OPTIONS.items() if option in options]
                raise OptionError(option, f"it does not apply to `{source}`, only to {', '.join(takers)}")
        if self.p is not None and not 0 <= self.p <= 1:
            raise OptionError("p", f"expected a probability from 0 to 1, not {self.p:g}")
        if self.shape is not None and min(self.shape, default=0) < 1:
            raise OptionError("shape", "expected the lengths of the sides, such as [30, 20]")
        if self.seed is not None and self.seed < 0:
            raise OptionError("seed", f"expected a whole number from 0 on, not {self.seed}")

    def _take(self, found: Found, name: str) -> None:
        """Keep a graph that was read. Its warnings begin with `name`."""
        self._edges = found.as_edges(self.directed)
        self._size = len(found.names)
        self._has_one_way_edges = found.has_one_way_edges
        self._doubts = [f"{name}: {doubt}" for doubt in found.doubts]

    def _read_the_file(self) -> None:
        if self._file is None or self._edges is not None:
            return
        try:
            self._take(
                from_file(self._file, self.weighted, self.columns, self.header, self.names or "auto"),
                self._file.name,
            )
        except OptionError:
            raise
        except ValueError as error:
            raise OptionError("file", f"{self._file.name}: {error}") from None

    @hookimpl
    def popsim_size(self) -> int | None:
        self._read_the_file()
        return self._size

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        self._setup = setup

    @hookimpl
    def popsim_ready(self, setup: "popsim.Setup") -> None:
        if self._has_one_way_edges:
            warn_if_unordered(setup)

    @hookimpl
    def popsim_schedule(self, n: int, rng: np.random.Generator) -> Edges | None:
        if self.popsim_size() not in (None, n):
            raise ValueError(f"the graph has {self._size:,} nodes, but n is {n:,}; leave out n")
        while self._doubts:
            self._setup.warn(self, self._doubts.pop(0))
        # The complete graph gives None, which means uniform pairs and lets the run use counts.
        if self._edges is not None or self.kind == "complete":
            return self._edges
        bits = rng.bit_generator if self.seed is None else np.random.PCG64(self.seed)
        edges = Edges(self._pairs(n, np.random.RandomState(bits)), positions=self._positions(n))
        if self.seed is not None or "seed" not in _OPTIONS.get(str(self.kind), ()):
            self._edges = edges
        return edges

    def _pairs(self, n: int, random: np.random.RandomState) -> families.Pairs:
        """The edges of the graph of this `kind` with n nodes."""
        if self.kind == "gnp":
            if (self.p is None) == (self.degree is None):
                raise ValueError("gnp takes either `p`, the probability of each edge, or the mean `degree`")
            p = self._checked_degree(n) / (n - 1) if self.p is None else self.p
            _check_size(n, p * (n - 1))
            return families.gnp(n, p, random) if p else np.zeros((0, 2), np.int64)
        if self.kind in ("regular", "small_world"):
            degree = self._checked_degree(n)
            _check_size(n, degree)
            if degree % 2 and self.kind == "small_world":
                raise OptionError(
                    "degree", "it must be even, as each node has as many neighbors on each side"
                )
            if degree % 2 and n % 2:
                raise OptionError("degree", "it must be even, as n is odd")
            if self.kind == "regular":
                return families.regular(n, degree, random)
            return families.small_world(n, degree, _USUAL_REWIRING if self.p is None else self.p, random)
        if self.kind == "star":
            _check_size(n, 2)
            return families.star(n)
        sides = self._sides(n)
        _check_size(n, sum(min(side - 1, 2) for side in sides))
        return families.lattice(sides, wraps=self.kind in ("cycle", "torus"))

    def _checked_degree(self, n: int) -> int:
        degree = _USUAL_DEGREE if self.degree is None else self.degree
        if not 0 < degree < n:
            raise OptionError("degree", f"expected from 1 to n - 1 = {n - 1:,} neighbors, not {degree:,}")
        return degree

    def _sides(self, n: int) -> Sequence[int]:
        """The lengths of the sides, for the kinds that are lattices."""
        if self.kind in ("cycle", "path"):
            return [n]
        if self.kind == "hypercube":
            if n & (n - 1):
                raise ValueError(
                    f"a hypercube has a power of 2 as its n, such as {1 << n.bit_length():,}, not {n:,}"
                )
            return [2] * (n.bit_length() - 1)
        dimensions = len(self.shape) if self.shape else max(self._checked_degree(10**9) // 2, 1)
        if self.degree not in (None, 2 * dimensions):
            raise OptionError(
                "degree", f"a torus has two neighbors in each dimension, so here {2 * dimensions}"
            )
        side = round(n ** (1 / dimensions))
        if not self.shape and side**dimensions != n:
            raise ValueError(
                f"n = {n:,} fills no {self.kind} with {dimensions} equal sides. Take n = "
                f"{max(side, 2) ** dimensions:,}, or give the sides, as in `shape: [30, 20]`"
            )
        return self.shape or [side] * dimensions

    def _positions(self, n: int) -> Any:
        """A point for each node, or None unless the page's own layout would hide this kind's pattern."""
        if n > _MOST_DRAWN:
            return None
        if self.kind in ("grid", "torus") and len(sides := self._sides(n)) == 2:
            return np.column_stack(np.divmod(np.arange(n), sides[1])[::-1])
        if self.kind in ("cycle", "path", "small_world"):
            angles = np.linspace(0, 2 * math.pi * (0.9 if self.kind == "path" else 1), n, endpoint=False)
            return np.column_stack([np.sin(angles), -np.cos(angles)])
        return None


def _check_size(n: int, degree: float) -> None:
    """Refuse a graph of n nodes with this mean degree if it is too large."""
    edges = n * degree / 2
    if max(n, edges) > Edges.LIMIT:
        raise ValueError(
            f"that is {n:,} nodes and about {edges:,.0f} edges; the limit for each is {Edges.LIMIT:,}"
        )
