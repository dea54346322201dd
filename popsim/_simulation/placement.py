"""Deals out the starting states among the agents, as the scenario's `placement` says."""

import numpy as np

from popsim._arrays import Stream
from popsim._blueprint.blueprint import Blueprint
from popsim._engines.agents import passes
from popsim._engines.interface import AgentEngine


def arrange(blueprint: Blueprint, engine: AgentEngine, stream: Stream) -> None:
    """Give the nodes that `placement` names their states, and deal out the other states at random."""
    assert blueprint.arrangement is not None
    pinned = blueprint.arrangement.pinned
    states = engine.states
    passes.shuffle(states, stream, len(states))
    undealt = states.copy()
    is_free = np.ones(len(states), bool)  # [slot]: whether `placement` leaves its state open
    for named, agents in pinned.items():
        fitting = np.flatnonzero(undealt & np.uint32(named.mask) == named.value)
        if len(fitting) < len(agents):
            cause = f"the count of {named.name} at the start is {len(fitting):,}"
            message = f"it names {len(agents):,} nodes, but {cause}"
            raise blueprint.document.error(("placement", named.name), message)
        taken = fitting[: len(agents)]
        slots = engine.roster.slots_of(np.array(agents, np.int64))
        states[slots] = undealt[taken]
        is_free[slots] = False
        undealt = np.delete(undealt, taken)
    if pinned:
        # Taking the earliest agents of a state has biased the order of the others, so they are shuffled
        # again.
        passes.shuffle(undealt, stream, len(undealt))
        states[is_free] = undealt
    engine.restore(states, 0)
