"""One interaction, as users and observers see it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import pandas as pd

from popsim._engines.clock import Clock
from popsim._engines.interface import Log
from popsim._schedulers.node_names import UNNAMED, Name, NodeNames
from popsim._states.space import LOW, Space
from popsim._states.views import State


@dataclass(frozen=True)
class Interaction:
    """One meeting of two agents.

    `Model.interact`, `Model.meet` and `Model.run` return one, and the hook `popsim_observe` is given one. In
    each pair, the initiator comes first and the responder second.

    Attributes:
        index: The number of the interaction, counted from 0.
        time: The time of the run just after the interaction.
        agents: The numbers of the two agents.
        before: Their states as they met.
        after: Their states as they parted.

    Examples:
        >>> model = popsim.load("epidemic", n=10, engine="agents")
        >>> interaction = model.meet(0, 7)
        >>> interaction
        <Interaction 0 at time 0.1: agent 0 (I) unchanged; agent 7 (S) -> I>
        >>> interaction.agents, interaction.after[1].state
        ((0, 7), 'I')
    """

    index: int
    time: float
    agents: tuple[int, int]
    before: tuple[State, State]
    after: tuple[State, State]
    _nodes: NodeNames = field(default=UNNAMED, compare=False)

    @property
    def names(self) -> tuple[Name, Name]:
        """The names of the two agents' nodes, or the agents' numbers if the nodes have no names."""
        return self._nodes.name_of(self.agents[0]), self._nodes.name_of(self.agents[1])

    def __repr__(self) -> str:
        sides = []
        for agent, old, new in zip(self.names, self.before, self.after, strict=True):
            result = "unchanged" if new == old else f"-> {new}"
            sides.append(f"agent {agent} ({old}) {result}")
        return f"<Interaction {self.index} at time {self.time:.10g}: {'; '.join(sides)}>"

    def _repr_html_(self) -> str:
        rows = {
            (agent, side): state._asdict()
            for agent, *states in zip(self.names, self.before, self.after, strict=True)
            for side, state in zip(("before", "after"), states, strict=True)
        }
        table = pd.DataFrame(rows, dtype=object).T.rename_axis(["agent", ""]).to_html()
        return f"<p>Interaction {self.index} at time {self.time:.10g}</p>{table}"


def interactions(
    log: Log, space: Space, clock: Clock, nodes: NodeNames, steps: Iterable[int] | None = None
) -> Iterator[Interaction]:
    """Decode all interactions of the log, or those at the positions `steps` in it."""
    chosen = range(len(log.pairs)) if steps is None else steps
    for step in map(int, chosen):
        index = log.first + step
        pair = log.pairs.item(step)
        yield Interaction(
            index=index,
            time=clock.after(index + 1).time,
            agents=(pair & LOW, pair >> 32),
            before=space.pair(log.before.item(step)),
            after=space.pair(log.after.item(step)),
            _nodes=nodes,
        )
