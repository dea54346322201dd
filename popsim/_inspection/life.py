"""What happens to chosen agents."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd

from popsim._arrays import Ints, Words
from popsim._engines.clock import Clock, Moment
from popsim._engines.interface import Log
from popsim._inspection import turn_tables
from popsim._inspection.turn import Turn
from popsim._schedulers.node_names import UNNAMED, NodeNames
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.run import Run
from popsim._simulation.seeking import excursion
from popsim._simulation.simulation import Simulation
from popsim._simulation.stopping.agent_stops import Chosen
from popsim._states.space import LOW, Space

_SHOWN = 20


class Meeting(NamedTuple):
    """A tracked agent's part in an interaction. The last three are words, as in a `Log`."""

    interaction: int
    role: int  # 0 for the initiator
    pair: int
    before: int
    after: int


class Placed(NamedTuple):
    """A tracked agent was put from one state into another."""

    moment: Moment
    agent: int
    before: int
    after: int
    placement: Placement

    @property
    def interaction(self) -> int:
        """The number of the next one."""
        return self.moment.interactions


Entry = Meeting | Placed


class Turns(Sequence[Turn]):
    """A sequence of `Turn`s."""

    def __init__(self, entries: list[Entry], space: Space, clock: Clock, nodes: NodeNames = UNNAMED) -> None:
        self._entries, self._space, self._clock, self._nodes = entries, space, clock, nodes

    def __len__(self) -> int:
        return len(self._entries)

    @overload
    def __getitem__(self, place: int) -> Turn: ...
    @overload
    def __getitem__(self, place: slice) -> "Turns": ...
    def __getitem__(self, place: int | slice) -> "Turn | Turns":
        if isinstance(place, slice):
            return Turns(self._entries[place], self._space, self._clock, self._nodes)
        return _turn(self._entries[place], self._space, self._clock, self._nodes)

    def _header(self) -> list[str]:
        sides = [f"{field}_{side}" for side in ("before", "after") for field in self._space.names]
        return ["interaction", "time", "agent", "partner", "initiator", *sides, "cause"]

    def _rows(self) -> Iterator[list[Any]]:
        for turn in self:
            sides = *turn.before._asdict().values(), *turn.after._asdict().values()
            yield [turn.index, turn.time, *turn.names, turn.initiator, *sides, turn.cause]

    def to_frame(self) -> pd.DataFrame:
        """A row per turn, with the columns of trace.csv."""
        frame = pd.DataFrame(list(self._rows()), columns=self._header())
        return frame if self._nodes.labels else frame.astype({"partner": "Int64"})

    def __repr__(self) -> str:
        return "\n".join(turn_tables.as_lines(self, _SHOWN)) or "No interactions."

    def _repr_html_(self) -> str:
        return turn_tables.as_html(self, _SHOWN)


class Tracker(Listener):
    """Keeps the interactions of chosen agents, as rows with the fields of `Meeting`, and their placements."""

    def __init__(self, run: Run, agents: Iterable[int]) -> None:
        self._run, self._chosen = run, Chosen(agents)
        self._blocks = [np.zeros((0, len(Meeting._fields)), np.uint64)]
        self._held: list[int] = []  # their states before a placement
        self.placed_agents: list[Placed] = []

    @property
    def agents(self) -> list[int]:
        return self._chosen.agents.tolist()

    @property
    def rows(self) -> Words:
        self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    @rows.setter
    def rows(self, rows: Words) -> None:
        self._blocks = [rows]

    def saw(self, log: Log) -> None:
        if len(places := self._chosen.places(log.pairs)):
            self._blocks.append(meetings_at(log, places))

    def placing(self) -> None:
        self._held = self._run.agents.codes_of(self._chosen.agents).tolist()

    def placed(self, placement: Placement) -> None:
        run = self._run
        now = run.agents.codes_of(self._chosen.agents).tolist()
        for agent, old, new in zip(self.agents, self._held, now, strict=True):
            if (old < 0) != (new < 0):
                text, code = f"{placement.text}; it {'joins' if old < 0 else 'leaves'}", max(old, new)
                self.placed_agents.append(
                    Placed(run.moment, agent, code, code, placement._replace(text=text, total=True))
                )
            elif new != old or (old >= 0 and placement.total and not run.blueprint.catalog.is_source(old)):
                self.placed_agents.append(Placed(run.moment, agent, old, new, placement))

    def rewound(self) -> None:
        now, interactions = self._run.moment, self.rows[:, 0]
        self.rows = self.rows[interactions < now.interactions]
        self.placed_agents = [each for each in self.placed_agents if each.moment <= now]

    def entries(self) -> list[Entry]:
        """In the order in which they happened."""
        entries: list[Entry] = [*self.placed_agents, *map(Meeting._make, self.rows.tolist())]
        return sorted(entries, key=operator.attrgetter("interaction"))

    def turns(self) -> Turns:
        return Turns(self.entries(), self._run.blueprint.space, self._run.clock, self._run.nodes)


def meetings_at(log: Log, places: Ints) -> Words:
    """A row with the fields of `Meeting` for each place that `Chosen.places` has found in the log."""
    steps, roles = places >> 1, places & 1
    columns = np.empty((len(Meeting._fields), len(places)), np.uint64)
    columns[:2] = steps + log.first, roles
    columns[2:] = log.pairs[steps], log.before[steps], log.after[steps]
    return columns.T


def _turn(entry: Entry, space: Space, clock: Clock, nodes: NodeNames) -> Turn:
    if isinstance(entry, Placed):
        cause = f"{entry.placement.kind}: {entry.placement.text}"
        return Turn(
            *entry.moment,
            entry.agent,
            space.state(entry.before),
            space.state(entry.after),
            cause=cause,
            _nodes=nodes,
        )
    index, me, pair, before, after = entry
    agents, old = (pair & LOW, pair >> 32), space.pair(before)
    time = clock.after(index + 1).time
    return Turn(
        index,
        time,
        agents[me],
        old[me],
        space.pair(after)[me],
        agents[1 - me],
        old[1 - me],
        not me,
        None,
        nodes,
    )


class Watch:
    """Made by `Model.watch`. Collects the turns of its agents from then on, until `stop()`."""

    def __init__(self, run: Run, agents: Iterable[int]) -> None:
        self._run, self._tracker = run, Tracker(run, agents)
        run.listeners.append(self._tracker)

    @property
    def turns(self) -> Turns:
        return self._tracker.turns()

    def stop(self) -> None:
        if self._tracker in self._run.listeners:
            self._run.listeners.remove(self._tracker)

    def __repr__(self) -> str:
        return f"<Watch of {len(self._tracker.agents):,} agents: {len(self._tracker.entries()):,} turns>"


def life(simulation: Simulation, agent: int) -> Turns:
    tracker = Tracker(simulation.run, [agent])
    with excursion(simulation) as now:
        simulation.run.listeners.append(tracker)
        simulation.go_back(None)
        simulation.advance(now)
    return tracker.turns()
