"""Turns a file, or a graph of NetworkX, into popsim's `Edges`."""

import inspect
import io
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
from numpy.typing import NDArray

import popsim

from .edge_lists import EdgeTable, Names, Role
from .families import sorted_edges
from .unpacking import text_of

_OTHER_FORMATS = {
    rb"\s*(graph\s*\[|Creator )": "GML",
    rb"(?i)\s*\*(vertices|network)": "Pajek",
    rb"(?s).{0,400}<gexf": "GEXF",
    rb"\s*[\[{]\s*[\"\[{]": "JSON",
    rb"\s*(strict\s+)?(di)?graph\b[^\n]*\{": "DOT",
    rb"(c\b[^\n]*\n)*p \w+ \d+ \d+": "DIMACS",
}


@dataclass
class Found:
    """A graph as it was given, with any loops and repeats."""

    ends: NDArray[np.integer]  # [edge, end]: places among the names
    names: Any
    weights: NDArray[np.float64] | None = None
    is_directed: bool = False
    goes_both_ways: bool = False  # for certain, so that the order of an edge's ends means nothing
    calls_itself_directed: bool = False  # where that need not be what the user wants
    doubts: list[str] = field(default_factory=list)

    def as_edges(self, directed: bool | None) -> "popsim.Edges":
        """It adds to the `doubts`."""
        if directed is None and self.calls_itself_directed:
            self.doubts.append(
                "it says that it is directed, but its edges are taken to go both ways. Say `directed: true` "
                "to have each row's first node be the initiator, or else `directed: false`"
            )
        directed = not self.goes_both_ways and (self.is_directed if directed is None else directed)
        ends, weights = self.ends, self.weights
        if (is_loop := ends[:, 0] == ends[:, 1]).any():
            self.doubts.append(f"loops are left out, as no agent meets itself; it has {is_loop.sum():,}")
            ends, weights = ends[~is_loop], None if weights is None else weights[~is_loop]
        pairs, weights = sorted_edges(ends, weights, directed)
        if repeats := len(ends) - len(pairs):
            self.doubts.append(
                f"{repeats:,} of its {len(ends):,} edges are "
                f"repeated{'' if directed else ', in either direction'}. "
                + ("Each edge counts once" if weights is None else "Their weights are added up")
            )
        return popsim.Edges(pairs, weights, directed=directed, names=self.names)


def from_networkx(graph: nx.Graph, weighted: bool | None) -> Found:
    places, edges = {node: place for place, node in enumerate(graph)}, list(graph.edges(data="weight"))
    ends = np.array([(places[one], places[other]) for one, other, _ in edges], np.int64).reshape(-1, 2)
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
    return found


def from_file(
    file: "popsim.DataFile",
    weighted: bool | None,
    columns: Sequence[Role] | None,
    header: bool | None,
    names: Names,
) -> Found:
    """Its contents tell its format, and not its name."""
    text = text_of(file)
    for pattern, kind in _OTHER_FORMATS.items():
        if re.match(pattern, text[:1000]):
            raise ValueError(
                f"popsim does not read {kind}; convert it to GraphML or an edge list, as NetworkX can"
            )
    start = text[:1000].lstrip().lower()
    if start.startswith((b"%%matrixmarket", b"<")):
        if columns is not None or header is not None:
            raise ValueError("`columns` and `header` are for edge lists, and this is none")
        return _graphml(text, weighted) if start.startswith(b"<") else _matrix_market(text.lstrip(), weighted)
    if re.search(rb"(?m)^[^#%\n]*\S \S+ \{.*\}\r?$", text[:4096]):
        return _with_attributes(text, weighted)
    return _edge_list(EdgeTable(text, header), weighted, columns, names)


def _graphml(text: bytes, weighted: bool | None) -> Found:
    if b"<!ENTITY" in text:
        raise ValueError("it declares XML entities, which popsim does not expand")
    try:
        return from_networkx(nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text.decode())), weighted)
    except (ParseError, nx.NetworkXError, KeyError, RecursionError) as error:
        raise ValueError(f"it cannot be read as GraphML: {error}") from None


def _with_attributes(text: bytes, weighted: bool | None) -> Found:
    """As NetworkX's `write_edgelist` leaves them: 0 1 {'weight': 2}."""
    lines, graph = text.decode().splitlines(), nx.MultiDiGraph()
    for number, line in enumerate(lines, 1):
        try:
            edges = nx.parse_edgelist([line], create_using=nx.DiGraph).edges(data=True)
        except TypeError:
            edges = None
        if not edges and line.strip() and not line.lstrip().startswith("#"):
            raise ValueError(
                f"line {number}: expected two nodes and their edge's attributes, not {line[:60]!r}"
            )
        graph.add_edges_from(edges)
    found = from_networkx(graph, weighted)
    found.is_directed = False
    return found


def _matrix_market(text: bytes, weighted: bool | None) -> Found:
    from scipy import io as scipy_io
    from scipy.sparse import coo_array

    rows, columns, entries, _, values, symmetry = scipy_io.mminfo(io.BytesIO(text))
    if rows != columns:
        raise ValueError(
            f"a graph's matrix is square, and this one has {rows:,} rows and {columns:,} columns"
        )
    if max(rows, entries) > popsim.Edges.LIMIT:
        raise ValueError(
            f"it has {rows:,} nodes and {entries:,} entries; the limit is {popsim.Edges.LIMIT:,}"
        )
    if weighted and values in ("pattern", "complex"):
        raise ValueError(f"it is a {values} matrix, and so has no weights")
    # SciPy has this option from 1.15 on, and later warns if it is left out.
    as_array = {"spmatrix": False} if "spmatrix" in inspect.signature(scipy_io.mmread).parameters else {}
    matrix = coo_array(scipy_io.mmread(io.BytesIO(text), **as_array))
    kept = (matrix.data != 0) & ((matrix.row >= matrix.col) | (symmetry == "general"))
    if weighted is None and len(np.unique(matrix.data[kept])) > 1:
        raise ValueError(
            "its entries have values. Say `weighted: true` if they are weights, or else `weighted: false`"
        )
    return Found(
        np.column_stack([matrix.row[kept], matrix.col[kept]]),
        np.arange(1, rows + 1),
        matrix.data[kept].astype(np.float64) if weighted else None,
        goes_both_ways=symmetry != "general",
        calls_itself_directed=symmetry == "general" and bool(((matrix != 0) != (matrix.T != 0)).nnz),
    )


def _edge_list(
    table: EdgeTable, weighted: bool | None, columns: Sequence[Role] | None, names: Names
) -> Found:
    konect = re.match(r"%\s*(sym|asym|bip)\s+(\S+)", "".join(table.comments[:1]))
    roles = table.roles(columns)
    if roles is None:
        said = {"unweighted": False, "positive": True, "posweighted": True}.get(konect[2]) if konect else None
        has_weights = said if weighted is None else weighted
        if has_weights is None and table.width > 2:
            raise table.ambiguity(
                "[source, target, weight]", "[source, target, skip]", "[time, source, target]"
            )
        if weighted is not None and said is None and table.width > 3:
            raise table.ambiguity("[source, target, weight, skip]")
        roles = ["source", "target", "weight"] if has_weights and table.width > 2 else ["source", "target"]
    if weighted and "weight" not in roles:
        raise ValueError(
            "it has no column of weights; name one with `columns`, as in [source, target, weight]"
        )
    if columns is None and weighted is None and "weight" not in roles and table.roles(None):
        unused = [
            name
            for name, role in zip(table.headings, roles, strict=False)
            if role == "skip" and name.lower() not in ("", "id")
        ]
        table.doubts += [
            f"the column {name!r} is not used. Name it in `columns` if it holds weights, or else say "
            "`weighted: false`"
            for name in unused
            if table.frame.dtypes.iloc[table.headings.index(name)].kind in "iuf"
        ][:1]
    found = Found(*table.nodes(roles, names), doubts=table.doubts)
    if "weight" in roles and weighted is not False:
        found.weights = table.numbers(roles.index("weight"), "weight")
    is_said = any(re.match(r"#\s*Directed", line) for line in table.comments)
    is_said |= "Type" in table.headings and bool(
        (table.frame.iloc[:, table.headings.index("Type")] == "Directed").any()
    )
    found.calls_itself_directed = is_said or bool(konect and konect[1] == "asym")
    if konect and konect[1] == "bip":  # each side counts its nodes from 1
        sides, places = np.unique(found.ends + [0, len(found.names)], return_inverse=True)
        labels = [f"{side}{name}" for side in "LR" for name in found.names]
        found.ends, found.names = places.reshape(-1, 2), [labels[place] for place in sides]
    return found
