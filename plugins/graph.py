"""Agents that sit on the nodes of a graph, and meet only along its edges."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import networkx as nx
import numpy as np

import popsim
from popsim import DataFile, Edges, OptionError, hookimpl

from ._graphs import families as families
from ._graphs.edge_lists import Names, Role
from ._graphs.graph_files import Found, from_file, from_networkx

__all__ = ["Graph"]

Kind = Literal[
    "complete", "cycle", "path", "star", "grid", "torus", "hypercube", "regular", "gnp", "small_world"
]

_FOR_FILES = ("directed", "weighted", "columns", "header", "names")
_OPTIONS = {
    "file": _FOR_FILES,
    "graph": _FOR_FILES[:2],
    "grid": ("shape",),
    "torus": ("shape", "degree"),
    "regular": ("degree", "seed"),
    "gnp": ("p", "degree", "seed"),
    "small_world": ("degree", "p", "seed"),
}
_USUAL_DEGREE, _USUAL_REWIRING = 4, 0.1
_MOST_DRAWN = 1000  # nodes


class Graph:
    """Agents meet along the edges of a graph: one of a `kind`, one in a `file`, or a `graph` of NetworkX.

    Each interaction draws an edge, uniformly or by weight, and then its direction, unless it is `directed`.
    A random graph is drawn from the run's seed, unless it has a `seed` of its own.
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
        self.kind, self.degree, self.p, self.shape, self.seed = kind, degree, p, shape, seed
        self.directed, self.weighted, self.columns, self.header, self.names = (
            directed,
            weighted,
            columns,
            header,
            names,
        )
        if sum(each is not None for each in (kind, file, graph)) != 1:
            raise ValueError(
                "expected one of `kind`, `file` and `graph`, as in {use: graph, kind: regular, degree: 4}"
            )
        self._refuse_stray_options(kind or ("graph" if isinstance(graph, nx.Graph) else "file"))
        self._file = graph if isinstance(graph, DataFile) else file
        self._edges: Edges | None = None  # once they are made, if they are the same for all seeds
        self._size: int | None = math.prod(shape) if shape else None
        self._doubts: list[str] = []
        if isinstance(graph, nx.Graph):
            self._take(from_networkx(graph, weighted), "the graph")
        elif graph is not None and not isinstance(graph, DataFile):
            raise OptionError("graph", f"expected a graph of NetworkX, not a {type(graph).__name__}")

    def _refuse_stray_options(self, source: str) -> None:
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
        self._edges, self._size = found.as_edges(self.directed), len(found.names)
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
    def popsim_schedule(self, n: int, rng: np.random.Generator) -> Edges | None:
        if self.popsim_size() not in (None, n):
            raise ValueError(f"the graph has {self._size:,} nodes, but n is {n:,}; leave out n")
        while self._doubts:
            self._setup.warn(self, self._doubts.pop(0))
        if self._edges is not None or self.kind == "complete":  # which is uniform, and can run on counts
            return self._edges
        bits = rng.bit_generator if self.seed is None else np.random.PCG64(self.seed)
        edges = Edges(self._pairs(n, np.random.RandomState(bits)), positions=self._positions(n))
        if self.seed is not None or "seed" not in _OPTIONS.get(str(self.kind), ()):
            self._edges = edges
        return edges

    def _pairs(self, n: int, random: np.random.RandomState) -> families.Pairs:
        if self.kind == "gnp":
            if (self.p is None) == (self.degree is None):
                raise ValueError("gnp takes either `p`, the probability of each edge, or the mean `degree`")
            p = self._checked_degree(n) / (n - 1) if self.p is None else self.p
            _check_size(n, p * (n - 1))
            return families.gnp(n, p, random) if p else np.zeros((0, 2), np.int64)
        if self.kind in ("regular", "small_world"):
            _check_size(n, degree := self._checked_degree(n))
            if degree % 2 and (n % 2 or self.kind == "small_world"):
                why = (
                    "each node has as many neighbors on each side"
                    if self.kind == "small_world"
                    else "n is odd"
                )
                raise OptionError("degree", f"it must be even, as {why}")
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
        """Where the page's own layout would hide the pattern."""
        if n > _MOST_DRAWN:
            return None
        if self.kind in ("grid", "torus") and len(sides := self._sides(n)) == 2:
            return np.column_stack(np.divmod(np.arange(n), sides[1])[::-1])
        if self.kind in ("cycle", "path", "small_world"):
            angles = np.linspace(0, 2 * math.pi * (0.9 if self.kind == "path" else 1), n, endpoint=False)
            return np.column_stack([np.sin(angles), -np.cos(angles)])
        return None


def _check_size(n: int, degree: float) -> None:
    if max(n, edges := n * degree / 2) > Edges.LIMIT:
        raise ValueError(
            f"that is {n:,} nodes and about {edges:,.0f} edges; the limit for each is {Edges.LIMIT:,}"
        )
