"""Where the page draws the nodes and edges of a small graph."""

import weakref
from typing import Any

import networkx as nx
import numpy as np

from popsim._arrays import Floats
from popsim._page.agent_views import GRID_AGENTS
from popsim._schedulers.schedules import Edges, edges_of
from popsim._simulation.run import Run

_WIDTH, _HEIGHT = 640, 400
_MOST_EDGES = 4000
_LAYOUTS: "weakref.WeakKeyDictionary[Edges, Floats]" = weakref.WeakKeyDictionary()


def drawing_of(run: Run) -> dict[str, Any] | None:
    """`points` has a place for each of the page's cells. The edges are one path of SVG."""
    edges, n = edges_of(run.who_meets), run.blueprint.scenario.n
    if edges is None or n > GRID_AGENTS or len(edges._pairs) > _MOST_EDGES:
        return None
    radius = min(16.0, 0.27 * (_WIDTH * _HEIGHT / n) ** 0.5)
    if edges not in _LAYOUTS:
        _LAYOUTS[edges] = _fitted(_layout(edges, n), radius + 4)
    points = _LAYOUTS[edges]
    is_there = run.agents.roster.slots_of(run.scheduler.starting_roster(n).all_numbers) >= 0
    lines = points[edges._pairs[is_there[edges._pairs].all(axis=1)]]
    return {
        "box": f"0 0 {_WIDTH} {_HEIGHT}",
        "radius": radius,
        "points": points[is_there].round(1).tolist(),
        "path": "".join(_line(start, end, radius, edges._is_directed) for start, end in lines),
    }


def _layout(edges: Edges, n: int) -> Floats:
    if edges._positions is not None:
        return edges._positions
    graph = nx.empty_graph(n)
    graph.add_edges_from(edges._pairs.tolist())
    places = nx.kamada_kawai_layout(graph) if nx.is_connected(graph) else nx.spring_layout(graph, seed=1)
    return np.array([places[node] for node in range(n)])


def _fitted(points: Floats, margin: float) -> Floats:
    spans = np.ptp(points, axis=0)
    shares = np.divide(points - points.min(axis=0), spans, out=np.full(points.shape, 0.5), where=spans > 1e-9)
    return margin + shares * (np.array([_WIDTH, _HEIGHT]) - 2 * margin)


def _line(start: Floats, end: Floats, radius: float, has_arrow: bool) -> str:
    path = "M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*start, *end)
    if not has_arrow or not (length := np.hypot(*(end - start))):
        return path
    along = (end - start) / length * radius
    tip, across = end - along, np.array([-along[1], along[0]]) / 4
    barbs = tip - along * 0.6 + across, tip - along * 0.6 - across
    return path + "M{:.1f} {:.1f}L{:.1f} {:.1f}L{:.1f} {:.1f}".format(*barbs[0], *tip, *barbs[1])
