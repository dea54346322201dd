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
    space, engine = run.blueprint.space, run.agents
    index = (
        pd.RangeIndex(engine.n)
        if engine.roster.numbers is None
        else pd.Index(engine.roster.numbers, np.int64)
    )
    fields = {name: space.column(engine.states, name) for name in space.names}
    return pd.DataFrame(fields, index.map(run.nodes.name_of) if run.nodes.labels else index).rename_axis(
        "agent"
    )


def event_frame(run: Run) -> pd.DataFrame:
    descriptions = [event.description for event in run.blueprint.events]
    rows = [
        (moment.time, moment.interactions, descriptions[event], before is not None)
        for event, moment, before, _ in run.events.done
    ]
    kinds = {"time": float, "interactions": np.int64, "event": object, "begins_phase": bool}
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)


def _edges(run: Run) -> tuple[Edges, Codes]:
    """With the numbers of the two agents of each, whether or not these are still there."""
    if (edges := edges_of(run.who_meets)) is None:
        raise EngineError("there is no graph, as any two agents of this scenario may meet")
    return edges, edges._pairs if run.nodes.numbers is None else run.nodes.numbers[edges._pairs]


def neighbors(run: Run, agent: int) -> list[int]:
    edges, pairs = _edges(run)
    found = [pairs[pairs[:, role] == agent, 1 - role] for role in ((0,) if edges._is_directed else (0, 1))]
    numbers = np.unique(np.concatenate(found))
    return numbers[run.agents.roster.slots_of(numbers) >= 0].tolist()


def as_networkx(run: Run) -> nx.Graph:
    (edges, pairs), agents = _edges(run), agent_frame(run)
    graph = nx.DiGraph() if edges._is_directed else nx.Graph()
    graph.add_nodes_from(agents.to_dict("index").items())
    for place in np.flatnonzero((run.agents.roster.slots_of(pairs) >= 0).all(axis=1)).tolist():
        ends: list[Name] = list(map(run.nodes.name_of, pairs[place].tolist()))
        graph.add_edge(*ends)
        if edges._weights is not None:
            graph.edges[ends]["weight"] = graph.edges[ends].get("weight", 0) + edges._weights.item(place)
    return graph
