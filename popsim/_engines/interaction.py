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
    """Interaction number `index`, counted from 0. Each pair is (initiator, responder)."""

    index: int
    time: float
    agents: tuple[int, int]
    before: tuple[State, State]
    after: tuple[State, State]
    _nodes: NodeNames = field(default=UNNAMED, compare=False)

    @property
    def names(self) -> tuple[Name, Name]:
        """Of the two agents' nodes. Without names, these are the agents' numbers."""
        return self._nodes.name_of(self.agents[0]), self._nodes.name_of(self.agents[1])

    def __repr__(self) -> str:
        sides = (
            f"agent {agent} ({old})" + (" unchanged" if new == old else f" -> {new}")
            for agent, old, new in zip(self.names, self.before, self.after, strict=True)
        )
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
    """The log's interactions, or those at the given steps of it."""
    chosen = range(len(log.pairs)) if steps is None else steps
    for step in map(int, chosen):
        index, pair = log.first + step, log.pairs.item(step)
        before, after = space.pair(log.before.item(step)), space.pair(log.after.item(step))
        yield Interaction(index, clock.after(index + 1).time, (pair & LOW, pair >> 32), before, after, nodes)
