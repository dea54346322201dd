"""What happens to chosen agents."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd

from popsim._engines.clock import Clock, Moment
from popsim._engines.interface import Log
from popsim._inspection.replay import twin_of
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.simulation import Simulation
from popsim._simulation.stops import Chosen
from popsim._states.space import Space
from popsim._states.views import State

_SHOWN = 20


@dataclass(frozen=True)
class Turn:
    """An agent's part in interaction number `index`.

    If an event or an edit changed it instead, `cause` says which, there is no partner, and `index` is
    that of the next interaction.
    """

    index: int
    time: float
    agent: int
    before: State
    after: State
    partner: int | None = None
    partner_before: State | None = None
    initiator: bool | None = None
    cause: str | None = None

    def __repr__(self) -> str:
        what = self.cause or f"met {self.partner} ({self.partner_before})"
        result = "unchanged" if self.after == self.before else f"-> {self.after}"
        return f"#{self.index} t={self.time:.10g} agent {self.agent} ({self.before}) {what} {result}"


class Turns(Sequence[Turn]):
    """A sequence of `Turn`s."""

    def __init__(self, entries: list[Any], space: Space, clock: Clock) -> None:
        self._entries, self._space, self._clock = entries, space, clock

    def __len__(self) -> int:
        return len(self._entries)

    @overload
    def __getitem__(self, place: int) -> Turn: ...
    @overload
    def __getitem__(self, place: slice) -> "Turns": ...
    def __getitem__(self, place: int | slice) -> "Turn | Turns":
        if isinstance(place, slice):
            return Turns(self._entries[place], self._space, self._clock)
        return _turn(self._entries[place], self._space, self._clock)

    def _header(self) -> list[str]:
        sides = [f"{field}_{side}" for side in ("before", "after") for field in self._space.names]
        return ["interaction", "time", "agent", "partner", "initiator", *sides, "cause"]

    def _rows(self) -> Iterator[list[Any]]:
        for turn in self:
            sides = *turn.before._asdict().values(), *turn.after._asdict().values()
            yield [turn.index, turn.time, turn.agent, turn.partner, turn.initiator, *sides, turn.cause]

    def to_frame(self) -> pd.DataFrame:
        """A row per turn, with the columns of trace.csv."""
        return pd.DataFrame(list(self._rows()), columns=self._header()).astype({"partner": "Int64"})

    def _lines(self, most: int | None = _SHOWN) -> list[str]:
        skipped = 0 if most is None else max(0, len(self) - most)
        return [f"... {skipped:,} more before these"] * bool(skipped) + list(map(repr, self[skipped:]))

    def __repr__(self) -> str:
        return "\n".join(self._lines()) or "No interactions."

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, max_rows=_SHOWN, na_rep="")


class Placed(NamedTuple):
    moment: Moment
    agent: int
    before: int
    after: int
    placement: Placement


class Tracker(Listener):
    """Keeps the interactions of chosen agents as rows (index, role, pair, before, after)."""

    def __init__(self, simulation: Simulation, agents: Iterable[int]) -> None:
        self._simulation, self._chosen = simulation, Chosen(agents)
        self._blocks = [np.zeros((0, 5), np.uint64)]
        self.placed_agents: list[Placed] = []

    @property
    def agents(self) -> list[int]:
        return self._chosen.agents.tolist()

    @property
    def rows(self) -> np.ndarray:
        self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    @rows.setter
    def rows(self, rows: np.ndarray) -> None:
        self._blocks = [rows]

    def saw(self, log: Log) -> None:
        if len(places := self._chosen.places(log.pairs)):
            rows, steps = np.empty((5, len(places)), np.uint64), places >> 1
            rows[0], rows[1] = steps + log.first, places & 1
            rows[2], rows[3], rows[4] = log.pairs[steps], log.before[steps], log.after[steps]
            self._blocks.append(rows.T)

    def placing(self, simulation: Simulation) -> None:
        self._held = simulation.engine.states[self._chosen.agents].tolist()

    def placed(self, simulation: Simulation, placement: Placement) -> None:
        for agent, old in zip(self.agents, self._held, strict=True):
            new = simulation.engine.states.item(agent)
            if new != old or (placement.total and not simulation.blueprint.catalog.is_source(old)):
                self.placed_agents.append(Placed(simulation.moment, agent, old, new, placement))

    def rewound(self) -> None:
        now = self._simulation.moment
        self.rows = self.rows[self.rows[:, 0] < now.interactions]
        self.placed_agents = [each for each in self.placed_agents if each.moment <= now]

    def entries(self) -> list[Any]:
        """Rows and placements, in the order in which they happened."""
        entries = [*self.placed_agents, *self.rows.tolist()]
        return sorted(
            entries, key=lambda each: each.moment.interactions if isinstance(each, Placed) else each[0]
        )

    def turns(self) -> Turns:
        return Turns(self.entries(), self._simulation.blueprint.space, self._simulation.clock)


def _turn(entry: Placed | Sequence[int], space: Space, clock: Clock) -> Turn:
    if isinstance(entry, Placed):
        cause = f"{entry.placement.kind}: {entry.placement.text}"
        return Turn(
            *entry.moment, entry.agent, space.state(entry.before), space.state(entry.after), cause=cause
        )
    index, me, pair, before, after = entry
    agents, old = divmod(pair, 1 << 32)[::-1], space.pair(before)
    time = clock.after(index + 1).time
    return Turn(index, time, agents[me], old[me], space.pair(after)[me], agents[1 - me], old[1 - me], not me)


class Watch:
    """Made by `Model.watch`. Collects the turns of its agents from then on, until `stop()`."""

    def __init__(self, simulation: Simulation, agents: Iterable[int]) -> None:
        self._simulation, self._tracker = simulation, Tracker(simulation, agents)
        simulation.listeners.append(self._tracker)

    @property
    def turns(self) -> Turns:
        return self._tracker.turns()

    def stop(self) -> None:
        if self._tracker in self._simulation.listeners:
            self._simulation.listeners.remove(self._tracker)

    def __repr__(self) -> str:
        return f"<Watch of {len(self._tracker.agents):,} agents: {len(self._tracker.entries()):,} turns>"


def life(simulation: Simulation, agent: int) -> Turns:
    with twin_of(simulation) as twin:
        tracker = Tracker(twin, [agent])
        twin.listeners = [tracker]
        twin.start()
        twin.advance(simulation.moment)
    return tracker.turns()
