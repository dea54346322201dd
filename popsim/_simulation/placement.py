"""Deals out the starting states among the agents, as the scenario's `placement` says."""

import numpy as np

from popsim._arrays import Stream
from popsim._blueprint.blueprint import Blueprint
from popsim._engines.agents import passes
from popsim._engines.interface import AgentEngine


def arrange(blueprint: Blueprint, engine: AgentEngine, stream: Stream) -> None:
    assert blueprint.arrangement is not None
    states, pinned = engine.states, blueprint.arrangement.pinned
    passes.shuffle(states, stream, len(states))
    others, is_free = states.copy(), np.ones(len(states), bool)
    for named, agents in pinned.items():
        fitting = np.flatnonzero(others & np.uint32(named.mask) == named.value)
        if len(fitting) < len(agents):
            cause = f"the count of {named.name} at the start is {len(fitting):,}"
            message = f"it names {len(agents):,} nodes, but {cause}"
            raise blueprint.document.error(("placement", named.name), message)
        slots = engine.roster.slots_of(np.array(agents, np.int64))
        states[slots], is_free[slots] = others[fitting[: len(agents)]], False
        others = np.delete(others, fitting[: len(agents)])
    if pinned:  # taking out the first of a state has left the rest of it further back
        passes.shuffle(others, stream, len(others))
        states[is_free] = others
    engine.restore(states, 0)
