"""`Model.life` and `Model.watch`: the turns of chosen agents, from a replay or as the run goes on."""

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
from popsim._simulation.stopping.agent_stops import ChosenAgents
from popsim._states.space import LOW, Space

_SHOWN_TURNS = 20  # The most turns that are shown when `Turns` are printed.


class Meeting(NamedTuple):
    """A tracked agent's part in an interaction.

    Each of the last three fields packs two numbers into one, with the initiator's in the low 32 bits.
    """

    interaction: int  # The number of the interaction.
    role: int  # 0 if the tracked agent is the initiator, and 1 if it is the responder.
    pair: int  # The numbers of the two agents.
    before: int  # The codes of their states as they met.
    after: int  # The codes of their states as they parted.


class PlacedAgent(NamedTuple):
    """A tracked agent's part in a placement, which is an event or an edit that puts agents into states."""

    moment: Moment
    agent: int
    before: int  # The code of the agent's old state.
    after: int  # The code of its new state.
    placement: Placement

    @property
    def interaction(self) -> int:
        """The number of the first interaction after the placement."""
        return self.moment.interactions


# A turn in the compact form in which it is kept. It is decoded to a `Turn` when the user asks for it.
Entry = Meeting | PlacedAgent


class Turns(Sequence[Turn]):
    """A sequence of `Turn` objects, oldest first. `Model.life` and `Watch.turns` give this.

    It has a length, and can be indexed, sliced and iterated over. It prints as a table, which leaves some
    turns out if there are many.

    Examples:
        >>> model = popsim.load("epidemic", n=10)
        >>> _ = model.meet(7, 8), model.meet(0, 7)
        >>> turns = model.life(7)
        >>> len(turns), turns[-1].partner
        (2, 0)
        >>> turns.to_frame()["state_after"].tolist()
        ['S', 'I']
    """

    def __init__(self, entries: list[Entry], space: Space, clock: Clock, nodes: NodeNames = UNNAMED) -> None:
        self._entries = entries
        self._space = space
        self._clock = clock
        self._nodes = nodes

    def __len__(self) -> int:
        return len(self._entries)

    @overload
    def __getitem__(self, index: int) -> Turn: ...
    @overload
    def __getitem__(self, index: slice) -> "Turns": ...
    def __getitem__(self, index: int | slice) -> "Turn | Turns":
        if isinstance(index, slice):
            return Turns(self._entries[index], self._space, self._clock, self._nodes)
        entry = self._entries[index]
        if isinstance(entry, PlacedAgent):
            return self._turn_of_placement(entry)
        return self._turn_of_meeting(entry)

    def _turn_of_placement(self, placed: PlacedAgent) -> Turn:
        return Turn(
            index=placed.moment.interactions,
            time=placed.moment.time,
            agent=placed.agent,
            before=self._space.state(placed.before),
            after=self._space.state(placed.after),
            cause=f"{placed.placement.kind}: {placed.placement.text}",
            _nodes=self._nodes,
        )

    def _turn_of_meeting(self, meeting: Meeting) -> Turn:
        me = meeting.role
        partner = 1 - me
        agents = meeting.pair & LOW, meeting.pair >> 32
        before = self._space.pair(meeting.before)
        after = self._space.pair(meeting.after)
        return Turn(
            index=meeting.interaction,
            time=self._clock.after(meeting.interaction + 1).time,
            agent=agents[me],
            before=before[me],
            after=after[me],
            partner=agents[partner],
            partner_before=before[partner],
            initiator=me == 0,
            _nodes=self._nodes,
        )

    def _header(self) -> list[str]:
        """The names of the columns of trace.csv."""
        states = [f"{field}_{side}" for side in ("before", "after") for field in self._space.names]
        return ["interaction", "time", "agent", "partner", "initiator", *states, "cause"]

    def _rows(self) -> Iterator[list[Any]]:
        """The rows of trace.csv."""
        for turn in self:
            states = *turn.before._asdict().values(), *turn.after._asdict().values()
            yield [turn.index, turn.time, *turn.names, turn.initiator, *states, turn.cause]

    def to_frame(self) -> pd.DataFrame:
        """Make a table of the turns, as in trace.csv.

        Returns:
            A row for each turn. The columns are `interaction`, `time`, `agent`, `partner`, `initiator`, then
                `FIELD_before` and `FIELD_after` for each field, and `cause`.
        """
        frame = pd.DataFrame(list(self._rows()), columns=self._header())
        if self._nodes.labels:
            return frame
        return frame.astype({"partner": "Int64"})  # A missing partner would turn the numbers into floats.

    def __repr__(self) -> str:
        return "\n".join(turn_tables.as_lines(self, _SHOWN_TURNS)) or "No interactions."

    def _repr_html_(self) -> str:
        return turn_tables.as_html(self, _SHOWN_TURNS)


class Tracker(Listener):
    """Listens to a run, and keeps the interactions and the placements of some agents."""

    def __init__(self, run: Run, agents: Iterable[int]) -> None:
        self._run = run
        self._chosen = ChosenAgents(agents)
        # The pieces of `rows`, which are joined only when someone asks for it.
        self._blocks = [np.zeros((0, len(Meeting._fields)), np.uint64)]
        self._codes_before_placement: list[int] = []
        self.placed_agents: list[PlacedAgent] = []

    @property
    def agents(self) -> list[int]:
        """The numbers of the tracked agents."""
        return self._chosen.agents.tolist()

    @property
    def rows(self) -> Words:
        """The tracked agents' interactions so far, each as a row with the fields of `Meeting`."""
        self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0]

    @rows.setter
    def rows(self, rows: Words) -> None:
        self._blocks = [rows]

    def saw(self, log: Log) -> None:
        positions = self._chosen.places(log.pairs)
        if len(positions):
            self._blocks.append(meetings_at(log, positions))

    def placing(self) -> None:
        self._codes_before_placement = self._present_codes()

    def placed(self, placement: Placement) -> None:
        run = self._run
        for agent, old, new in zip(
            self.agents, self._codes_before_placement, self._present_codes(), strict=True
        ):
            was_present = old >= 0
            is_present = new >= 0
            if was_present != is_present:
                self._note_joining_or_leaving(agent, max(old, new), placement, joins=is_present)
                continue
            # A total placement, such as a scramble, also counts for an agent that got its old state again.
            got_the_same_state = was_present and placement.total and not run.blueprint.catalog.is_source(old)
            if new != old or got_the_same_state:
                self.placed_agents.append(PlacedAgent(run.moment, agent, old, new, placement))

    def _present_codes(self) -> list[int]:
        """The code of each tracked agent's state. It is negative for an agent that is not present."""
        return self._run.agents.codes_of(self._chosen.agents).tolist()

    def _note_joining_or_leaving(self, agent: int, code: int, placement: Placement, joins: bool) -> None:
        """Keep a turn that has the agent's one state as both its old and its new state."""
        verb = "joins" if joins else "leaves"
        placement = placement._replace(text=f"{placement.text}; it {verb}", total=True)
        self.placed_agents.append(PlacedAgent(self._run.moment, agent, code, code, placement))

    def rewound(self) -> None:
        now = self._run.moment
        interactions = self.rows[:, 0]
        self.rows = self.rows[interactions < now.interactions]
        self.placed_agents = [placed for placed in self.placed_agents if placed.moment <= now]

    def entries(self) -> list[Entry]:
        """All that was kept, in the order in which it happened."""
        # The sort is stable, so a placement stays ahead of the interaction that follows it.
        entries: list[Entry] = [*self.placed_agents, *map(Meeting._make, self.rows.tolist())]
        return sorted(entries, key=operator.attrgetter("interaction"))

    def turns(self) -> Turns:
        """All that was kept, in the form that users get."""
        return Turns(self.entries(), self._run.blueprint.space, self._run.clock, self._run.nodes)


def meetings_at(log: Log, positions: Ints) -> Words:
    """A row with the fields of `Meeting` for each of these positions in the log.

    A position is 2 * step + role, where the step counts the interactions of the log from 0.
    """
    steps = positions >> 1
    roles = positions & 1
    columns = np.empty((len(Meeting._fields), len(positions)), np.uint64)
    columns[:2] = log.first + steps, roles
    columns[2:] = log.pairs[steps], log.before[steps], log.after[steps]
    return columns.T


class Watch:
    """Collects the turns of some agents as the run goes on. `Model.watch` gives this.

    If the run goes back in time, the turns after that moment are dropped. A copy of the model has no watches.
    """

    def __init__(self, run: Run, agents: Iterable[int]) -> None:
        self._run = run
        self._tracker = Tracker(run, agents)
        run.listeners.append(self._tracker)

    @property
    def turns(self) -> Turns:
        """The turns that have been collected so far."""
        return self._tracker.turns()

    def stop(self) -> None:
        """Stop collecting. The turns so far are kept, and a second call does nothing."""
        if self._tracker in self._run.listeners:
            self._run.listeners.remove(self._tracker)

    def __repr__(self) -> str:
        return f"<Watch of {len(self._tracker.agents):,} agents: {len(self._tracker.entries()):,} turns>"


def life(simulation: Simulation, agent: int) -> Turns:
    """Replay the run from its start, and collect the turns of the agent with this number."""
    tracker = Tracker(simulation.run, [agent])
    with excursion(simulation) as now:
        simulation.run.listeners.append(tracker)
        simulation.go_back(None)
        simulation.advance(now)
    return tracker.turns()
