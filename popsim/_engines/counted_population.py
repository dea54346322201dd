"""A population of which only the counts are kept. The engines without agents build on it."""

from collections.abc import Sequence
from typing import Literal, cast

import numpy as np

from popsim._arrays import Codes, Ints, Stream
from popsim._engines.population import Counts, Group, Move, Sample, SavedPopulation
from popsim._jit.random_bits import COUNTS, new_stream
from popsim._jit.variates import binomial, sample_of
from popsim._schedulers.roster import Roster
from popsim._tables.rule_set import RuleSet


class Counted:
    """All of an `Engine`, but for a way to move on."""

    has_agents: Literal[False] = False

    def __init__(self, rules: RuleSet, seed: int, codes: Codes) -> None:
        self.rules, self.position, self._seed = rules, 0, seed
        self.cost = 0.0  # of all rounds so far, in the nanoseconds of `costs`
        self._codes = codes
        self._numbers: Ints = np.zeros(len(codes), np.int64)  # [place in _codes]
        self._stream = new_stream(seed, COUNTS)

    @property
    def n(self) -> int:
        return int(self._numbers.sum())

    def place(self, groups: Sequence[Group], stream: Stream, position: int = 0) -> None:
        # A run may come to counts more than once, and must get other random numbers each time.
        self.position, self._stream = position, new_stream(self._seed, COUNTS, position)
        self.add(groups, stream)

    def add(self, groups: Sequence[Group], stream: Stream) -> None:
        for code, count in groups:
            if code is None:
                self._spread(count, stream)
            else:
                self._numbers[self._codes.searchsorted(code)] += count

    def save(self) -> SavedPopulation:
        """A count for each state in the order of their codes, and then the place in the random stream."""
        return np.concatenate([self._numbers, self._stream.view(np.int64)])

    def restore(self, population: SavedPopulation, position: int, roster: Roster | None = None) -> None:
        self._numbers, self._stream = cast(Ints, population[:-1]), population[-1:].view(np.uint64)
        self.position = position

    def counts(self) -> Counts:
        occupied = self._numbers.nonzero()[0]
        return Counts(self._codes[occupied], self._numbers[occupied])

    @property
    def census_codes(self) -> Codes:
        return self._codes

    def move(self, moves: Sequence[Move], stream: Stream) -> None:
        for origin, target, agents in moves:
            self._numbers[self._codes.searchsorted(origin)] -= agents
            self._numbers[self._codes.searchsorted(target)] += agents

    def remove(self, sample: Sample, stream: Stream) -> None:
        self._numbers -= sample_of(self._numbers * sample.test(self._codes), sample.agents, stream)

    def scramble(self, stream: Stream, agents: int | None = None) -> None:
        pool = self._numbers * ~self.rules.catalog.is_source.over(self._codes)
        taken = pool if agents is None else sample_of(pool, agents, stream)
        self._numbers -= taken
        self._spread(int(taken.sum()), stream)

    def _spread(self, count: int, stream: Stream) -> None:
        """Add agents in uniformly random states that are not sources."""
        places = np.flatnonzero(~self.rules.catalog.is_source.over(self._codes))
        for done, place in enumerate(places):
            taken = binomial(stream, count, 1 / (len(places) - done))
            self._numbers[place] += taken
            count -= taken
