"""Reads GraphML. NetworkX's reader leaves out nested graphs and the defaults of keys, without a word."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, XMLParser, fromstring

import networkx as nx


def graph_in(text: bytes, weighted: bool | None, doubts: list[str]) -> nx.Graph:
    """The graph with the nodes and edges of all levels, and with their weights. It may add to `doubts`."""
    root = _root_of(text)
    namespace = root.tag.removesuffix("graphml")
    graphs = root.findall(f"{namespace}graph")
    if not graphs:
        raise ValueError("it is XML, but has no graph in the format GraphML")
    if len(graphs) > 1:
        doubts.append(f"it has {len(graphs)} graphs, and only the first is used")
    if graphs[0].find(f".//{namespace}hyperedge") is not None:
        raise ValueError("it has a hyperedge, but agents meet in pairs")

    edges = list(_edges(graphs[0], namespace))
    directions = {is_directed for _, is_directed in edges}
    if len(directions) > 1:
        raise ValueError("it has both directed and undirected edges; write each undirected one as two arcs")
    graph = nx.MultiDiGraph() if True in directions else nx.MultiGraph()
    graph.add_nodes_from(_required(node, "id") for node in graphs[0].iter(f"{namespace}node"))

    keys = [key for key in root.findall(f"{namespace}key") if key.get("for", "all") in ("edge", "all")]
    weights = _weights([edge for edge, _ in edges], keys, namespace)
    for (edge, _), weight in zip(edges, weights, strict=True):
        graph.add_edge(_required(edge, "source"), _required(edge, "target"), weight=weight)
    if weighted is None and all(weight is None for weight in weights):
        _warn_of_unused_key(keys, doubts)
    return graph


def _root_of(text: bytes) -> Element:
    if b"<!ENTITY" in text:
        raise ValueError("it declares XML entities, which popsim does not expand")
    try:  # The text is in UTF-8 by now, whatever it declares.
        return fromstring(text.lstrip(), XMLParser(encoding="utf-8"))
    except ParseError as error:
        raise ValueError(f"it cannot be read as GraphML: {error}") from None


def _edges(top: Element, namespace: str) -> Iterator[tuple[Element, bool]]:
    """Each edge of a graph and of the graphs within it, and whether it is directed."""
    for graph in top.iter(f"{namespace}graph"):
        default = graph.get("edgedefault", top.get("edgedefault", "")).lower() == "directed"
        for edge in graph.findall(f"{namespace}edge"):
            yield edge, edge.get("directed", str(default)).lower() in ("true", "1")


def _required(element: Element, attribute: str) -> str:
    value = element.get(attribute)
    if value is None:
        raise ValueError(f"it has an element <{element.tag.rpartition('}')[2]}> without `{attribute}`")
    return value


def _name_of(key: Element) -> str:
    return key.get("attr.name", key.get("id", ""))


def _weights(edges: list[Element], keys: list[Element], namespace: str) -> list[float | str | None]:
    """Each edge's weight, or else its key's default, or else None. What is no number is left as text."""
    # NetworkX writes one key for the weights of each type, so there may be several.
    weight_keys = [key for key in keys if _name_of(key) == "weight"]
    weight_keys = weight_keys or [key for key in keys if _name_of(key).lower() == "weight"]
    ids = {key.get("id") for key in weight_keys}
    defaults = (key.findtext(f"{namespace}default", "").strip() for key in weight_keys)
    default = next(filter(None, defaults), None)
    weights: list[float | str | None] = []
    for edge in edges:
        given = (data.text or "" for data in edge if data.get("key") in ids)
        text = next(given, "").strip() or default
        try:
            weights.append(None if text is None else float(text))
        except ValueError:
            weights.append(text)
    return weights


def _warn_of_unused_key(keys: list[Element], doubts: list[str]) -> None:
    """Warn of the first attribute of edges that holds numbers, as these may be weights."""
    numeric = [_name_of(key) for key in keys if key.get("attr.type") in ("int", "long", "float", "double")]
    unused = [name for name in numeric if name.lower() not in ("weight", "id", "key", "edge id")]
    if unused:
        doubts.append(
            f"the edges' attribute {unused[0]!r} is not used. Rename it to `weight` if it holds weights, or "
            "else say `weighted: false`"
        )
