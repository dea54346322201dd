"""A population of which only the count of each state is kept. The engines `counts` and `leaps` extend it."""

from collections.abc import Sequence
from typing import Literal, cast

import numpy as np

from popsim._arrays import Codes, Ints, Stream
from popsim._engines.population import Counts, Group, Move, Sample, SavedPopulation
from popsim._jit.random_bits import COUNTS, new_stream
from popsim._jit.variates import binomial, multivariate_hypergeometric
from popsim._schedulers.roster import Roster
from popsim._tables.rule_set import RuleSet


class CountedPopulation:
    """Implements the protocol `Engine`, where its methods are described. A subclass adds the interactions.

    `codes` are the codes of all states that the population can be in, ascending.
    """

    has_agents: Literal[False] = False

    def __init__(self, rules: RuleSet, seed: int, codes: Codes) -> None:
        self.rules = rules
        self.position = 0
        self.cost = 0.0  # the estimated cost of all work so far, in the nanoseconds of `costs.py`
        self._seed = seed
        self._codes = codes
        self._counts: Ints = np.zeros(len(codes), np.int64)  # how many agents have each of the codes
        self._stream = new_stream(seed, COUNTS)  # the random numbers for the interactions

    @property
    def n(self) -> int:
        return int(self._counts.sum())

    def populate(self, groups: Sequence[Group], stream: Stream, position: int = 0) -> None:
        self.position = position
        # A run may switch to this engine more than once, and must get other random numbers each time.
        self._stream = new_stream(self._seed, COUNTS, position)
        self.add(groups, stream)

    def add(self, groups: Sequence[Group], stream: Stream) -> None:
        for code, count in groups:
            if code is None:
                self._add_in_random_states(count, stream)
            else:
                self._counts[self._codes.searchsorted(code)] += count

    def save(self) -> SavedPopulation:
        """The count of each state in the order of their codes, and then the counter of the random stream."""
        return np.concatenate([self._counts, self._stream.view(np.int64)])

    def restore(self, population: SavedPopulation, position: int, roster: Roster | None = None) -> None:
        self._counts = cast(Ints, population[:-1])
        self._stream = population[-1:].view(np.uint64)
        self.position = position

    def counts(self) -> Counts:
        occupied = self._counts.nonzero()[0]
        return Counts(self._codes[occupied], self._counts[occupied])

    @property
    def census_codes(self) -> Codes:
        return self._codes

    def move(self, moves: Sequence[Move], stream: Stream) -> None:
        for origin, target, agents in moves:
            self._counts[self._codes.searchsorted(origin)] -= agents
            self._counts[self._codes.searchsorted(target)] += agents

    def remove(self, sample: Sample, stream: Stream) -> None:
        pool = np.where(sample.test(self._codes), self._counts, 0)
        self._counts -= multivariate_hypergeometric(pool, sample.agents, stream)

    def scramble(self, stream: Stream, agents: int | None = None) -> None:
        pool = np.where(self.rules.catalog.is_source.over(self._codes), 0, self._counts)
        taken = pool if agents is None else multivariate_hypergeometric(pool, agents, stream)
        self._counts -= taken
        self._add_in_random_states(int(taken.sum()), stream)

    def _add_in_random_states(self, count: int, stream: Stream) -> None:
        """Add agents in uniformly random states, but none in a source, which is a fixed input."""
        states = np.flatnonzero(~self.rules.catalog.is_source.over(self._codes))
        for done, state in enumerate(states):
            taken = binomial(stream, count, 1 / (len(states) - done))
            self._counts[state] += taken
            count -= taken
