"""What a run asks of its engine. Callers go by these protocols, and never by an engine's name or class."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np

from popsim._arrays import Codes, Floats, Ints, States, Stream, Words
from popsim._engines.clock import Moment
from popsim._engines.population import Counts, Group, Move, Sample, SavedPopulation
from popsim._schedulers.roster import Roster
from popsim._schedulers.scheduler import Scheduler
from popsim._states.functions import StateFunction
from popsim._tables.rule_set import RuleSet


class Log(NamedTuple):
    """Interactions from number `first` on. Each array has a word for each of these *steps*."""

    first: int
    pairs: Words  # the two agents' numbers
    before: Words  # their states as they met
    after: Words  # their states as they parted

    def cut(self, steps: int) -> "Log":
        return Log(self.first, self.pairs[:steps], self.before[:steps], self.after[:steps])


class Census(NamedTuple):
    """Counts that an engine takes in passing, so that a record costs no call of its own.

    It fills in the rows of the positions that it has left behind, and the other rows mean nothing.
    """

    positions: Ints  # [record]: how many interactions of the run are done by then; none is in the past
    counts: Ints  # [record, place in the engine's `census_codes`]


NO_CENSUS = Census(np.zeros(0, np.int64), np.zeros((0, 0), np.int64))


class TimedCensus(NamedTuple):
    """The same for a `TimedEngine`, which also fills in the positions."""

    times: Floats  # [record]: none is in the past
    positions: Ints
    counts: Ints


NO_TIMED_CENSUS = TimedCensus(np.zeros(0), *NO_CENSUS)


class Fence(NamedTuple):
    """Bounds on how many agents pass some tests.

    Within them an engine may do many interactions in one round. But a count leaves them only in the last
    interaction of a round, and outside them a round has just one interaction that changes a count: its last.
    """

    tests: Mapping[str, StateFunction[bool]]
    lowest: Sequence[int]
    highest: Sequence[int]
    halts: bool  # whether to return after a round that ends outside


NO_FENCE = Fence({}, (), (), False)
TRACED_ROUNDS = 2048  # in one call, unless fewer are asked for


class Rounds(NamedTuple):
    """How an engine without agents moved. A round is as many interactions as it does in one go."""

    positions: Ints  # [round]: how many interactions of the run were done after it
    passing: Ints  # [test, round]: how many agents passed the test after it
    times: Floats | None = None  # [round]: from a `TimedEngine`


class Engine(Protocol):
    """A population, and a way to apply the rules to it. Every engine is also one of the three kinds below."""

    rules: RuleSet  # the run replaces them when a plugin's attributes change
    position: int  # how many interactions are done

    @property
    def n(self) -> int:
        """How many agents there are now."""

    def place(self, groups: Sequence[Group], stream: Stream, position: int = 0) -> None:
        """Make the population. A new engine gets this call or `restore`, before any other."""

    def save(self) -> SavedPopulation:
        """All that the engine's future depends on, but for the rules, the seed and `position`. Not a copy."""

    def restore(self, population: SavedPopulation, position: int, roster: Roster | None = None) -> None:
        """Go on from what `save` gave, and from the `roster` if it had one. The array is now the engine's."""

    def counts(self) -> Counts: ...

    @property
    def census_codes(self) -> Codes | None:
        """All states in ascending order, or None if it cannot take a `Census`."""

    def move(self, moves: Sequence[Move], stream: Stream) -> None:
        """Carry out each move, on agents chosen uniformly from those in its origin."""

    def scramble(self, stream: Stream, agents: int | None = None) -> None:
        """Put all agents but the sources, or so many of them, into random states that are not sources."""

    def add(self, groups: Sequence[Group], stream: Stream) -> None: ...

    def remove(self, sample: Sample, stream: Stream) -> None: ...


class AgentEngine(Engine, Protocol):
    """An engine with single agents. Its path depends on the seed alone, and not on where it is stopped."""

    @property
    def has_agents(self) -> Literal[True]: ...

    @property
    def keeps_time(self) -> Literal[False]: ...

    @property
    def states(self) -> States:
        """The code in each slot. Read it, and write through `put`."""

    @property
    def roster(self) -> Roster: ...

    def code_of(self, agent: int) -> int:
        """Agents are given by their numbers, here and below. Raises IndexError if it is not there."""

    def codes_of(self, agents: Ints) -> Ints:
        """With -1 for those that are not there."""

    def advance(self, end: int, *, logged: bool = False, tally: bool = False) -> Log:
        """Go toward `end` interactions, for a fraction of a second at most.

        The log is empty unless `logged`, and lasts until the next call. With `tally`, `counts` will be
        asked often.
        """

    def advance_counting(self, end: int, to_silence: bool, census: Census, *, logged: bool = False) -> Log:
        """`advance`, for an engine that has `census_codes`. `to_silence` is as for a `CountEngine`."""

    def rewind(self, log: Log, kept: int) -> None:
        """Take back all but the first `kept` steps of the latest log."""

    def next_pair(self) -> tuple[int, int]:
        """Whom the scheduler has chosen for the next interaction."""

    def meet(self, initiator: int, responder: int, forced: Mapping[int, bool] | None = None) -> Log:
        """Do the next interaction with this pair in place of the scheduler's, and these answers to flips."""

    def put(self, agent: int, code: int) -> None: ...

    def dismiss(self, agent: int) -> None: ...

    def twin(self, states: States, position: int, roster: Roster | None = None) -> "AgentEngine":
        """An engine for other agents, with the same rules, pairs and flips."""


class CountEngine(Engine, Protocol):
    """An engine that only counts agents. Its path may depend on each `end` and census that it is given."""

    @property
    def has_agents(self) -> Literal[False]: ...

    @property
    def keeps_time(self) -> Literal[False]: ...

    @property
    def cost(self) -> float:
        """Of all its work so far, in the nanoseconds of `costs.py`."""

    def advance(self, end: int, to_silence: bool, census: Census = NO_CENSUS) -> None:
        """Go toward `end` interactions, for a fraction of a second at most.

        With `to_silence`, it stops at the very interaction after which no count can change.
        """

    def trace(
        self, end: int, to_silence: bool, fence: Fence, census: Census, rounds: int | None = None
    ) -> Rounds:
        """`advance`, with a note of each round, and for at most so many.

        The limit does not change the path.
        """


class TimedEngine(Engine, Protocol):
    """An engine that counts molecules, and keeps time itself. Its `position` is the number of reactions."""

    time: float

    @property
    def has_agents(self) -> Literal[False]: ...

    @property
    def keeps_time(self) -> Literal[True]: ...

    def react(
        self, end: Moment, to_silence: bool, fence: Fence, census: TimedCensus, rounds: int | None = None
    ) -> Rounds:
        """As `CountEngine.trace`, toward that time or that many reactions, whichever comes first."""


# `if engine.has_agents:` and `if engine.keeps_time:` tell mypy which it is.
AnyEngine = AgentEngine | CountEngine | TimedEngine


class EngineKind(Protocol):
    """How to choose and make an engine. `kinds.py` lists them."""

    @property
    def has_agents(self) -> bool: ...

    def obstacle(self, rules: RuleSet) -> str | None:
        """Why this engine cannot apply these rules, if it cannot."""

    def prepare(self, rules: RuleSet, starting: Codes) -> None:
        """Tabulate and compile ahead of the run, so that faults show early and the run's clock is fair."""

    def create(self, rules: RuleSet, seed: int, scheduler: Scheduler) -> AnyEngine: ...
