"""What a run asks of its engine. Callers go by these protocols, and never by an engine's name or class.

- A *code* is a state as an integer. A *word* is two codes, or two agents, in one 64-bit integer, with the
  initiator's in the low half.
- A *position* is the number of interactions that a run has done.
- A *stream* is a source of random numbers (see `_jit/random_bits.py`).
- A population is *silent* when no interaction can change a count.
"""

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
    """Consecutive interactions from number `first` on, called its *steps*. Each array has a word for each."""

    first: int
    pairs: Words  # the two agents' numbers
    before: Words  # their states as they met
    after: Words  # their states as they parted

    def cut(self, steps: int) -> "Log":
        """The log of just the first `steps` steps."""
        return Log(self.first, self.pairs[:steps], self.before[:steps], self.after[:steps])


class Census(NamedTuple):
    """A request to note the counts at some positions on the way, so that a record costs no call of its own.

    The engine fills in the rows for the positions that it has gone beyond. The other rows mean nothing.
    """

    positions: Ints  # [record]: ascending, and none in the past
    counts: Ints  # [record, index into the engine's `census_codes`]: how many agents are in that state


NO_CENSUS = Census(np.zeros(0, np.int64), np.zeros((0, 0), np.int64))


class TimedCensus(NamedTuple):
    """A request to a `TimedEngine` to note the counts at some times. It fills in the other two arrays."""

    times: Floats  # [record]: ascending, and none in the past
    positions: Ints  # [record]: how many reactions had fired by then
    counts: Ints  # [record, index into the engine's `census_codes`]


NO_TIMED_CENSUS = TimedCensus(np.zeros(0), *NO_CENSUS)


class Fence(NamedTuple):
    """Bounds on some counts, by which a run on counts stops at the very interaction that meets a condition.

    An engine without agents does many interactions in one go, which is a *round*, and the counts in the
    middle of a round are never known. The caller chooses bounds inside which its condition cannot change.
    The engine then sees to it that a count leaves them only in the last interaction of a round. Outside them,
    a round has just one interaction that changes a count, which is its last.
    """

    tests: Mapping[str, StateFunction[bool]]  # each count is that of the agents whose state passes a test
    lowest: Sequence[int]  # [test]: the least count that is inside
    highest: Sequence[int]  # [test]: the greatest count that is inside
    halts: bool  # whether the engine is to return after a round that ends outside


NO_FENCE = Fence({}, (), (), False)
TRACED_ROUNDS = 2048  # the most rounds that one call reports, unless the caller gives another limit


class Rounds(NamedTuple):
    """The rounds by which an engine without agents moved, with the counts of a `Fence` after each."""

    positions: Ints  # [round]: the position after it
    passing: Ints  # [test, round]: how many agents passed the test after it
    times: Floats | None = None  # [round]: the time after it. Only a `TimedEngine` gives this.


class Engine(Protocol):
    """A population, and a way to apply the rules to it.

    Every engine is also an `AgentEngine`, a `CountEngine` or a `TimedEngine`.
    """

    rules: RuleSet  # the run replaces them when a plugin's attributes change
    position: int  # how many interactions are done

    @property
    def n(self) -> int:
        """How many agents there are now."""

    def populate(self, groups: Sequence[Group], stream: Stream, position: int = 0) -> None:
        """Create the population from these groups. A new engine gets this call or `restore` first of all."""

    def save(self) -> SavedPopulation:
        """All that the engine's future depends on, but for the rules, the seed and `position`.

        The result may be the engine's own array, so a caller that keeps it must copy it.
        """

    def restore(self, population: SavedPopulation, position: int, roster: Roster | None = None) -> None:
        """Go on from what `save` gave, and from the `roster` if it had one. The engine keeps the array."""

    def counts(self) -> Counts:
        """How many agents are in each occupied state."""

    @property
    def census_codes(self) -> Codes | None:
        """The codes of all states in ascending order, or None if the engine cannot take a `Census`."""

    def move(self, moves: Sequence[Move], stream: Stream) -> None:
        """Carry out each move, on agents chosen uniformly from those in its origin."""

    def scramble(self, stream: Stream, agents: int | None = None) -> None:
        """Put all agents, or a random sample of size `agents`, into uniformly random states.

        Sources, which are the states of fixed inputs, are neither left nor entered.
        """

    def add(self, groups: Sequence[Group], stream: Stream) -> None:
        """Add these agents to the population."""

    def remove(self, sample: Sample, stream: Stream) -> None:
        """Take a random sample of agents out of the population."""


class AgentEngine(Engine, Protocol):
    """An engine that keeps each agent. Its path depends on the seed alone, and not on where it is stopped.

    Its methods take and give agents by their numbers, which they keep for life.
    """

    @property
    def has_agents(self) -> Literal[True]: ...

    @property
    def keeps_time(self) -> Literal[False]: ...

    @property
    def states(self) -> States:
        """The array of the agents' codes. It is only for reading: write through `put`."""

    @property
    def roster(self) -> Roster:
        """The map between agents' numbers and their indices in `states`."""

    def code_of(self, agent: int) -> int:
        """The agent's state. Raises IndexError if it is not in the population."""

    def codes_of(self, agents: Ints) -> Ints:
        """The state of each of these agents, with -1 for those that are not in the population."""

    def advance(self, end: int, *, logged: bool = False, tally: bool = False) -> Log:
        """Go toward the position `end`, for a fraction of a second at most.

        With `logged`, the result has the interactions, and is valid until the next call. `tally` is a hint
        that `counts` will be asked for often.
        """

    def advance_counting(self, end: int, to_silence: bool, census: Census, *, logged: bool = False) -> Log:
        """Go toward the position `end` as `advance` does, and take the census. It needs `census_codes`.

        With `to_silence`, it stops at the very interaction after which the population is silent.
        """

    def rewind(self, log: Log, kept: int) -> None:
        """Take back all but the first `kept` steps of the latest log."""

    def next_pair(self) -> tuple[int, int]:
        """The initiator and the responder whom the scheduler has chosen for the next interaction."""

    def meet(self, initiator: int, responder: int, forced: Mapping[int, bool] | None = None) -> Log:
        """Do the next interaction with this pair instead of the scheduler's.

        `forced` prescribes the answers to some calls of `chance`, by their salts (see `Stage.salt`).
        """

    def put(self, agent: int, code: int) -> None:
        """Set the agent's state."""

    def remove_agent(self, agent: int) -> None:
        """Take this one agent out of the population."""

    def twin(self, states: States, position: int, roster: Roster | None = None) -> "AgentEngine":
        """A second engine with these states, and with the same rules, pairs and answers of `chance`."""


class CountEngine(Engine, Protocol):
    """An engine that only counts agents. Its path may depend on each `end` and census that it is given."""

    @property
    def has_agents(self) -> Literal[False]: ...

    @property
    def keeps_time(self) -> Literal[False]: ...

    @property
    def cost(self) -> float:
        """The estimated cost of all its work so far, in the nanoseconds of `costs.py`."""

    def advance(self, end: int, to_silence: bool, census: Census = NO_CENSUS) -> None:
        """Go toward the position `end`, for a fraction of a second at most, and take the census.

        With `to_silence`, it stops at the very interaction after which the population is silent.
        """

    def trace(
        self, end: int, to_silence: bool, fence: Fence, census: Census, rounds: int | None = None
    ) -> Rounds:
        """Go on as `advance` does, but keep to the fence, and report the rounds.

        It returns after at most `rounds` rounds. That limit does not change the path, so a caller can stop
        at a round by restoring the engine and repeating the call with a lower limit.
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
        """Go toward the time or the number of reactions of `end`, whichever comes first.

        The other arguments and the result are as for `CountEngine.trace`.
        """


# `if engine.has_agents:` and `if engine.keeps_time:` tell mypy which of the three an engine is.
AnyEngine = AgentEngine | CountEngine | TimedEngine


class EngineKind(Protocol):
    """The factory for one kind of engine, which also knows what that engine can run. See `kinds.py`."""

    @property
    def has_agents(self) -> bool: ...

    def obstacle(self, rules: RuleSet) -> str | None:
        """The reason why this engine cannot apply these rules, or None if it can."""

    def prepare(self, rules: RuleSet, starting: Codes) -> None:
        """Tabulate and compile ahead of the run, so that faults show early and the run is timed fairly.

        `starting` are some states that the run begins with.
        """

    def create(self, rules: RuleSet, seed: int, scheduler: Scheduler) -> AnyEngine:
        """A new engine, which has no population yet."""
