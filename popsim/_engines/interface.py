"""What a run asks of its engine. Callers go by these protocols, and never by an engine's name or class."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

from popsim._arrays import Codes, Ints, States, Stream, Words
from popsim._engines.population import Counts, Group, Move, SavedPopulation
from popsim._engines.schedulers import Scheduler
from popsim._states.functions import StateFunction
from popsim._tables.rules import Rules


class Log(NamedTuple):
    """Interactions from number `first` on. Each array has a word for each of these *steps*."""

    first: int
    pairs: Words  # the two agents' indices
    before: Words  # their states as they met
    after: Words  # their states as they parted

    def cut(self, steps: int) -> "Log":
        return Log(self.first, self.pairs[:steps], self.before[:steps], self.after[:steps])


class Fence(NamedTuple):
    """Bounds on how many agents pass some tests.

    Within them an engine may do many interactions in one round. But a count leaves them only in the last
    interaction of a round, and outside them a round has just one interaction that changes a count: its last.
    """

    tests: Mapping[str, StateFunction[bool]]
    lowest: Sequence[int]
    highest: Sequence[int]
    halts: bool  # whether to return after a round that ends outside


class Rounds(NamedTuple):
    """How an engine without agents moved. A round is as many interactions as it does in one go."""

    positions: Ints  # [round]: how many interactions of the run were done after it
    passing: Ints  # [test, round]: how many agents passed the test after it


class Engine(Protocol):
    """A population, and a way to apply the rules to it. Every engine is also one of the two kinds below."""

    rules: Rules  # the run replaces them when a plugin's attributes change
    position: int  # how many interactions are done

    @property
    def n(self) -> int:
        """How many agents there are now."""

    def place(self, groups: Sequence[Group], stream: Stream) -> None:
        """Make the population of the start. A new engine gets this call or `restore`, before any other."""

    def save(self) -> SavedPopulation:
        """All that the engine's future depends on, but for the rules, the seed and `position`. Not a copy."""

    def restore(self, population: SavedPopulation, position: int) -> None:
        """Go on from what `save` gave. The array now belongs to the engine."""

    def counts(self) -> Counts: ...

    def move(self, moves: Sequence[Move], stream: Stream) -> None:
        """Carry out each move, on agents chosen uniformly from those in its origin."""

    def scramble(self, stream: Stream) -> None:
        """Put each agent that is not a source into a uniformly random state that is not one."""


class AgentEngine(Engine, Protocol):
    """An engine with single agents. Its path depends on the seed alone, and not on where it is stopped."""

    @property
    def has_agents(self) -> Literal[True]: ...

    @property
    def states(self) -> States:
        """Each agent's code. Read it, and write through `put`."""

    def advance(self, end: int, *, logged: bool = False, tally: bool = False) -> Log:
        """Go toward `end` interactions, for a fraction of a second at most.

        The log is empty unless `logged`, and lasts until the next call. With `tally`, `counts` will be
        asked often.
        """

    def rewind(self, log: Log, kept: int) -> None:
        """Take back all but the first `kept` steps of the latest log."""

    def next_pair(self) -> tuple[int, int]:
        """Whom the scheduler has chosen for the next interaction."""

    def meet(self, initiator: int, responder: int) -> Log:
        """Do the next interaction with this pair in place of the scheduler's."""

    def put(self, agent: int, code: int) -> None: ...

    @property
    def can_count_in_bulk(self) -> bool:
        """Whether it offers `count_at`. It does where that beats `advance` and `counts` in turns."""

    def count_at(self, stops: Ints) -> tuple[Codes, States]:
        """Go through these positions in one call. Returns all codes, and a row of counts for each stop."""

    def twin(self, states: States, position: int) -> "AgentEngine":
        """An engine for other agents, with the same rules, pairs and flips."""


class CountEngine(Engine, Protocol):
    """An engine that only counts agents. Its path may depend on each `end` that it is given."""

    @property
    def has_agents(self) -> Literal[False]: ...

    def advance(self, end: int, to_silence: bool) -> None:
        """Go toward `end` interactions, for a fraction of a second at most.

        With `to_silence`, it stops at the very interaction after which no count can change.
        """

    def trace(self, end: int, to_silence: bool, fence: Fence, rounds: int | None = None) -> Rounds:
        """`advance`, with a note of each round, and for at most so many.

        The limit does not change the path.
        """


# `if engine.has_agents:` tells mypy which of the two it is.
AnyEngine = AgentEngine | CountEngine


class EngineKind(Protocol):
    """How to choose and make an engine. `kinds.py` lists them."""

    @property
    def has_agents(self) -> bool: ...

    def obstacle(self, rules: Rules) -> str | None:
        """Why this engine cannot apply these rules, if it cannot."""

    def prepare(self, rules: Rules, starting: Codes) -> None:
        """Tabulate and compile ahead of the run, so that faults show early and the run's clock is fair."""

    def create(self, rules: Rules, seed: int, scheduler: Scheduler) -> AnyEngine: ...
