"""Turns a file, or a graph of NetworkX, into popsim's `Edges`."""

import inspect
import io
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray

import popsim

from . import graphml, matrix_market
from .edge_lists import EdgeListTable, Names, Role
from .families import sorted_edges
from .unpacking import text_of

_OTHER_FORMATS = {  # how a file begins if it is in a format that popsim does not read
    rb"\s*(graph\s*\[|Creator )": "GML",
    rb"(?i)\s*\*(vertices|network)": "Pajek",
    rb"(?s).{0,400}<gexf": "GEXF",
    rb"\s*[\[{]\s*[\"\[{]": "JSON",
    rb"\s*(strict\s+)?(di)?graph\b[^\n]*\{": "DOT",
    rb"(c\b[^\n]*\n)*p \w+ \d+ \d+": "DIMACS",
}
_KONECT_HAS_WEIGHTS = {"unweighted": False, "positive": True, "posweighted": True}  # by its word for them


@dataclass
class Found:
    """A graph as it was given, with any loops and repeats."""

    ends: NDArray[np.integer]  # [edge, end]: indexes into `names`
    names: Any  # of the nodes, as a list or an array
    weights: NDArray[np.float64] | None = None  # [edge]
    is_directed: bool = False  # whether it is directed unless the user says otherwise
    goes_both_ways: bool = False  # whether it is undirected for certain, whatever the user says
    calls_itself_directed: bool = False  # whether the file says so, which earns only a warning
    doubts: list[str] = field(default_factory=list)  # warnings for the user
    has_one_way_edges: bool = False  # whether an arc lacks a like reverse; `as_edges` sets this

    def as_edges(self, directed: bool | None) -> "popsim.Edges":
        """The graph without loops and repeats, for the user's option `directed`. It may add to `doubts`."""
        if directed is None and self.calls_itself_directed:
            self.doubts.append(
                "it says that it is directed, but its edges are taken to go both ways. Say `directed: true` "
                "to have each row's first node be the initiator, or else `directed: false`"
            )
        if self.goes_both_ways:
            directed = False
        elif directed is None:
            directed = self.is_directed
        ends = self.ends
        weights = self.weights
        are_loops = ends[:, 0] == ends[:, 1]
        if are_loops.any():
            self.doubts.append(f"loops are left out, as no agent meets itself; it has {are_loops.sum():,}")
            ends = ends[~are_loops]
            if weights is not None:
                weights = weights[~are_loops]
        pairs, weights = sorted_edges(ends, weights, directed)
        if repeats := len(ends) - len(pairs):
            how = "repeated" if directed else "repeated, in either direction"
            effect = "Each edge counts once" if weights is None else "Their weights are added up"
            self.doubts.append(f"{repeats:,} of its {len(ends):,} edges are {how}. {effect}")
        self.has_one_way_edges = directed and not _is_symmetric(pairs, weights)
        return popsim.Edges(pairs, weights, directed=directed, names=self.names)


def _is_lopsided(arcs: NDArray[np.integer]) -> bool:
    """Whether the arcs' two ends have different sums.

    That shows most graphs to be asymmetric, and quickly.
    """
    return bool(arcs[:, 0].sum() != arcs[:, 1].sum())


def _is_symmetric(arcs: NDArray[np.integer], weights: NDArray[np.float64] | None) -> bool:
    """Whether each of these sorted arcs has a reverse with the same weight."""
    if _is_lopsided(arcs):
        return False
    reverses, reverse_weights = sorted_edges(arcs[:, ::-1], weights, directed=True)
    if weights is not None and reverse_weights is not None and (weights != reverse_weights).any():
        return False
    return np.array_equal(arcs, reverses)


def from_networkx(graph: nx.Graph, weighted: bool | None) -> Found:
    """The graph of a NetworkX object. With None for `weighted`, it has weights if any edge has one."""
    index_of = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data="weight"))
    ends = np.array([(index_of[one], index_of[other]) for one, other, _ in edges], np.int64).reshape(-1, 2)
    found = Found(ends, list(graph), is_directed=graph.is_directed(), goes_both_ways=not graph.is_directed())
    if weighted or (weighted is None and any(weight is not None for *_, weight in edges)):
        if all(weight is None for *_, weight in edges):
            raise ValueError("its edges have no attribute `weight`")
        for one, other, weight in edges:
            if not (weight is None or isinstance(weight, numbers.Real) and float(weight) >= 0):
                raise ValueError(
                    f"the edge from {one} to {other} has the weight {weight!r}; or say `weighted: false`"
                )
        found.weights = np.array([1 if weight is None else weight for *_, weight in edges], np.float64)
    elif weighted is None:
        _warn_of_unused_weights(graph, found.doubts)
    return found


def _warn_of_unused_weights(graph: nx.Graph, doubts: list[str]) -> None:
    """Warn if the first edge has an attribute such as `Weight`, which NetworkX does not take for one."""
    *_, attributes = next(iter(graph.edges(data=True)), [{}])
    unused = [name for name in attributes if name != "weight" and str(name).lower() == "weight"]
    if unused:
        doubts.append(
            f"the edges' attribute {unused[0]!r} is not used. Rename it to `weight`, or say `weighted: false`"
        )


def from_file(
    file: "popsim.DataFile",
    weighted: bool | None,
    columns: Sequence[Role] | None,
    header: bool | None,
    names: Names,
) -> Found:
    """The graph in a file, whose format is told by its contents.

    The other arguments are `graph`'s options.
    """
    doubts: list[str] = []
    text = text_of(file, doubts)
    for pattern, kind in _OTHER_FORMATS.items():
        if re.match(pattern, text[:1000]):
            raise ValueError(
                f"popsim does not read {kind}; convert it to GraphML or an edge list, as NetworkX can"
            )
    start = text[:1000].lstrip().lower()
    has_table_options = columns is not None or header is not None
    if has_table_options and start.startswith((b"%%matrixmarket", b"<")):
        raise ValueError("`columns` and `header` are for edge lists, and this is none")
    if start.startswith(b"<"):
        found = from_networkx(graphml.graph_in(text, weighted, doubts), weighted)
    elif start.startswith(b"%%matrixmarket") or (matrix_market.has_banner(text) and not has_table_options):
        found = _from_matrix(matrix_market.in_standard_form(text), weighted)
    elif b"{" in text[:4096] and re.search(rb"(?m)^[^#%\n].* \S+ \{.*\}\r?$", text[:4096]):
        found = _with_attributes(text, weighted)
    else:
        found = _edge_list(EdgeListTable(text, header, doubts), weighted, columns, names)
    found.doubts[:0] = doubts
    return found


def _with_attributes(text: bytes, weighted: bool | None) -> Found:
    """The graph in a file from NetworkX's `write_edgelist`, with lines such as 0 1 {'weight': 2}."""
    graph = nx.MultiDiGraph()  # it keeps every line's edge as it is written
    for number, line in enumerate(text.decode().splitlines(), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        try:
            edges = nx.parse_edgelist([line], comments=None, create_using=nx.DiGraph).edges(data=True)
        except TypeError:
            edges = None
        if not edges:
            raise ValueError(
                f"line {number}: expected two nodes and their edge's attributes, not {line[:60]!r}"
            )
        graph.add_edges_from(edges)
    found = from_networkx(graph, weighted)
    found.is_directed = False
    return found


def _from_matrix(text: bytes, weighted: bool | None) -> Found:
    """The graph whose adjacency matrix is in the Matrix Market format. Its nodes are numbered from 1."""
    from scipy import io as scipy_io
    from scipy.sparse import coo_array

    rows, columns, entries, _, value_type, symmetry = scipy_io.mminfo(io.BytesIO(text))
    if rows != columns:
        raise ValueError(
            f"a graph's matrix is square, and this one has {rows:,} rows and {columns:,} columns"
        )
    if max(rows, entries) > popsim.Edges.LIMIT:
        raise ValueError(
            f"it has {rows:,} nodes and {entries:,} entries; the limit is {popsim.Edges.LIMIT:,}"
        )
    if weighted and value_type in ("pattern", "complex"):
        raise ValueError(f"it is a {value_type} matrix, and so has no weights")
    # SciPy has the option `spmatrix` from 1.15 on, and later releases warn if it is left out.
    as_array = {"spmatrix": False} if "spmatrix" in inspect.signature(scipy_io.mmread).parameters else {}
    matrix = coo_array(scipy_io.mmread(io.BytesIO(text), **as_array))
    kept = matrix.data != 0
    if symmetry != "general":
        kept &= matrix.row >= matrix.col  # SciPy has filled in the mirror image of each entry
    if weighted is None and len(np.unique(matrix.data[kept])) > 1:
        raise ValueError(
            "its entries have values. Say `weighted: true` if they are weights, or else `weighted: false`"
        )
    ends = np.column_stack([matrix.row[kept], matrix.col[kept]])
    is_one_way = symmetry == "general" and (_is_lopsided(ends) or ((matrix != 0) != (matrix.T != 0)).nnz > 0)
    return Found(
        ends,
        np.arange(1, rows + 1),
        matrix.data[kept].astype(np.float64) if weighted else None,
        goes_both_ways=symmetry != "general",
        calls_itself_directed=is_one_way,
    )


def _edge_list(
    table: EdgeListTable, weighted: bool | None, columns: Sequence[Role] | None, names: Names
) -> Found:
    """The graph in a table of edges."""
    if columns is None:
        table.check_the_headings()
    roles = table.roles(columns) or table.on_data_columns(_guessed_roles(table, weighted))
    if weighted and "weight" not in roles:
        raise ValueError(
            "it has no column of weights; name one with `columns`, as in [source, target, weight]"
        )
    if columns is None and weighted is None and "weight" not in roles and table.roles(None):
        _warn_of_unused_numbers(table, roles)
    found = Found(*table.nodes(roles, names))
    if "weight" in roles and weighted is not False:
        found.weights = table.numbers(roles.index("weight"), "weight")
    types = _edge_types(table)
    if {"directed", "undirected"} <= types:
        table.doubts.append(
            "it has both directed and undirected edges, but all are read alike. For a directed graph, write "
            "each undirected edge in both directions"
        )
    in_a_comment = any(re.match(r"#\s*Directed", line) for line in table.comments)  # as SNAP says it
    found.calls_itself_directed = in_a_comment or "directed" in types or table.structure == "asym"
    return found


def _guessed_roles(table: EdgeListTable, weighted: bool | None) -> list[Role]:
    """The roles of data columns that have no telling headings: the two nodes, and perhaps a weight."""
    width = len(table.data_columns)
    file_says_weighted = _KONECT_HAS_WEIGHTS.get(table.kind_of_weights)
    has_weights = file_says_weighted if weighted is None else weighted
    if has_weights is None and width > 2:
        raise table.ambiguity("[source, target, weight]", "[source, target, skip]", "[time, source, target]")
    if weighted is not None and file_says_weighted is None and width > 3:
        raise table.ambiguity("[source, target, weight, skip]")
    if has_weights and width > 2:
        return ["source", "target", "weight"]
    return ["source", "target"]


def _warn_of_unused_numbers(table: EdgeListTable, roles: Sequence[Role]) -> None:
    """Warn of the first skipped column that holds numbers, as these may be weights."""
    unused = [
        heading
        for heading, role in zip(table.headings, roles, strict=False)
        if role == "skip" and heading.lower() not in ("", "id", "unnamed: 0")
    ]
    numeric = [name for name in unused if table.frame.dtypes.iloc[table.headings.index(name)].kind in "iuf"]
    if numeric:
        table.doubts.append(
            f"the column {numeric[0]!r} is not used. Name it in `columns` if it holds weights, or else say "
            "`weighted: false`"
        )


def _edge_types(table: EdgeListTable) -> set[str]:
    """The words in Gephi's column Type, in lower case."""
    headings = [heading.lower() for heading in table.headings[: table.width]]
    if "type" not in headings:
        return set()
    return {str(word).strip().lower() for word in table.frame.iloc[:, headings.index("type")].unique()}
