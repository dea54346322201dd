"""A run's agents, events and graph, in the forms of pandas and NetworkX."""

import networkx as nx
import numpy as np
import pandas as pd

from popsim._arrays import Codes
from popsim._errors import EngineError
from popsim._schedulers.node_names import Name
from popsim._schedulers.schedules import Edges, edges_of
from popsim._simulation.run import Run


def agent_frame(run: Run) -> pd.DataFrame:
    """A row for each agent, under its number or its node's name, and a column for each field."""
    space = run.blueprint.space
    engine = run.agents
    numbers = engine.roster.numbers
    index = pd.RangeIndex(engine.n) if numbers is None else pd.Index(numbers, np.int64)
    if run.nodes.labels:
        index = index.map(run.nodes.name_of)
    fields = {name: space.column(engine.states, name) for name in space.names}
    return pd.DataFrame(fields, index).rename_axis("agent")


def event_frame(run: Run) -> pd.DataFrame:
    """The table of events.csv, with a row for each time that an event has come."""
    descriptions = [event.description for event in run.blueprint.events]
    rows = [
        (moment.time, moment.interactions, descriptions[event], before is not None)
        for event, moment, before, _ in run.events.done
    ]
    kinds = {"time": float, "interactions": np.int64, "event": object, "begins_phase": bool}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def _edges(run: Run) -> tuple[Edges, Codes]:
    """The run's graph, and the numbers of the two agents of each edge, even of those that have left."""
    edges = edges_of(run.who_meets)
    if edges is None:
        raise EngineError("there is no graph, as any two agents of this scenario may meet")
    if run.nodes.numbers is None:
        return edges, edges._pairs
    return edges, run.nodes.numbers[edges._pairs]


def neighbors(run: Run, agent: int) -> list[int]:
    """The present agents that share an edge with this one. On a directed graph, those that it points to."""
    edges, pairs = _edges(run)
    found = [pairs[pairs[:, 0] == agent, 1]]
    if not edges._is_directed:
        found.append(pairs[pairs[:, 1] == agent, 0])
    numbers = np.unique(np.concatenate(found))
    return numbers[run.agents.roster.slots_of(numbers) >= 0].tolist()


def as_networkx(run: Run) -> nx.Graph:
    """The graph among the present agents, with their fields. The weights of parallel edges add up."""
    edges, pairs = _edges(run)
    agents = agent_frame(run)
    graph = nx.DiGraph() if edges._is_directed else nx.Graph()
    graph.add_nodes_from(agents.to_dict("index").items())
    has_both_agents = (run.agents.roster.slots_of(pairs) >= 0).all(axis=1)
    for edge in np.flatnonzero(has_both_agents).tolist():
        ends: list[Name] = list(map(run.nodes.name_of, pairs[edge].tolist()))
        graph.add_edge(*ends)
        if edges._weights is not None:
            graph.edges[ends]["weight"] = graph.edges[ends].get("weight", 0) + edges._weights.item(edge)
    return graph
