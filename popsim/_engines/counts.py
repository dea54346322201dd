"""The engine that keeps only how many agents are in each state. It is exact in distribution."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from popsim._engines.bits import COUNTS, new_stream
from popsim._engines.population import Counts, Group, Move
from popsim._engines.rounds import run_rounds
from popsim._engines.samplers import binomial
from popsim._errors import EngineError
from popsim._states.functions import StateFunction
from popsim._tables.outcomes import Outcomes, outcomes_of
from popsim._tables.rules import Rules

_BUDGET = 5e7  # nanoseconds between two looks at Ctrl-C
_GUIDE = 1024
_HELD = 1 << 17
_TRACED_ROUNDS = 2048
_UNLIMITED = 1 << 62
_tables: WeakKeyDictionary[Rules, tuple[np.ndarray, Outcomes]] = WeakKeyDictionary()


def tables_of(rules: Rules) -> tuple[np.ndarray, Outcomes]:
    if rules not in _tables:
        if rules.complete is None:
            raise EngineError("the rules have grown too large for the counts engine; use `engine: agents`")
        _tables[rules] = outcomes_of(rules.complete)
    return _tables[rules]


class CountsEngine:
    can_count_in_bulk = False
    forced_batch = 0  # a length for every batch, to test them where skipping would be chosen

    def __init__(self, rules: Rules, seed: int) -> None:
        assert rules.complete is not None
        self.rules, self._codes = rules, rules.complete.codes
        size = len(self._codes)
        self._work = np.empty((6, max(size, _GUIDE)), np.int64), np.empty(size), np.empty(_HELD, np.int64)
        self._untraced = np.zeros((0, size), np.int64), np.zeros((1, 0), np.int64)
        self.restore(np.r_[np.zeros(size, np.int64), new_stream(seed, COUNTS).view(np.int64)], 0)
        self.cost = 0.0

    @classmethod
    def start(cls, rules: Rules, seed: int, groups: Sequence[Group], stream: np.ndarray) -> "CountsEngine":
        engine = cls(rules, seed)
        for code, count in groups:
            if code is None:
                engine._spread(count, stream)
            else:
                engine._numbers[engine._codes.searchsorted(code)] += count
        return engine

    def save(self) -> np.ndarray:
        """A count for each state, then the place in the random stream."""
        return self._state

    def restore(self, state: np.ndarray, position: int) -> None:
        self._state, self.position = state, position
        self._numbers, self._stream = state[:-1], state[-1:].view(np.uint64)

    def counts(self) -> Counts:
        occupied = self._numbers.nonzero()[0]
        return Counts(self._codes[occupied], self._numbers[occupied])

    def advance(self, end: int, to_silence: bool, rounds: int | None = None, budget: float = _BUDGET) -> None:
        """Go toward interaction `end`, for a fraction of a second at most."""
        self._run(
            end,
            (_UNLIMITED if rounds is None else rounds, budget, to_silence, self.forced_batch),
            *self._untraced,
        )

    def trace(
        self, end: int, tests: Sequence[StateFunction], to_silence: bool, rounds: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`advance`, with a row per round: the position, whether it skipped, and the agents in each test."""
        codes, most = self._codes[tables_of(self.rules)[0]], rounds or _TRACED_ROUNDS
        passing = np.array([test.over(codes) for test in tests], np.int64).reshape(len(tests), len(codes))
        trace = np.empty((len(tests) + 2, most), np.int64)
        done = self._run(end, (most, _BUDGET, to_silence, self.forced_batch), passing, trace)
        return trace[0, :done], trace[1, :done], trace[2:, :done]

    def _run(
        self, end: int, limits: tuple[int, float, bool, int], tests: np.ndarray, trace: np.ndarray
    ) -> int:
        order, table = tables_of(self.rules)
        numbers, span = self._numbers[order], (self.position, end)
        self.position, rounds, cost = run_rounds(
            self._stream, (*table,), numbers, span, limits, self._work, tests, trace
        )
        self._numbers[order] = numbers
        self.cost += cost
        return rounds

    def move(self, moves: Sequence[Move], stream: np.ndarray) -> None:
        for origin, target, agents in moves:
            self._numbers[self._codes.searchsorted(origin)] -= agents
            self._numbers[self._codes.searchsorted(target)] += agents

    def scramble(self, stream: np.ndarray) -> None:
        others = ~self.rules.catalog.is_source.over(self._codes)
        count, self._numbers[others] = int(self._numbers[others].sum()), 0
        self._spread(count, stream)

    def _spread(self, count: int, stream: np.ndarray) -> None:
        """Add agents in uniformly random states that are not sources."""
        places = np.flatnonzero(~self.rules.catalog.is_source.over(self._codes))
        for done, place in enumerate(places):
            taken = binomial(stream, count, 1 / (len(places) - done))
            self._numbers[place] += taken
            count -= taken
