"""The engine that keeps only how many agents are in each state. It is exact in distribution."""

from typing import Literal

import numpy as np

from popsim._arrays import Codes
from popsim._engines.counted_population import Counted
from popsim._engines.counts.fences import Bounds
from popsim._engines.counts.rounds import Limits, RoundSpace, Trace, new_round_space, run_rounds
from popsim._engines.interface import NO_CENSUS, TRACED_ROUNDS, Census, Fence, Rounds
from popsim._errors import EngineError
from popsim._schedulers.scheduler import Scheduler
from popsim._tables.outcomes import Outcomes
from popsim._tables.rule_set import LISTED_STATES, RuleSet

_BUDGET = 1e7  # nanoseconds between two looks at Ctrl-C, and at whether this is still the faster engine
_UNLIMITED = 1 << 62
_NO_BOUNDS = Bounds(np.zeros((0, 0), np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), False)
_NO_TRACE = Trace(np.zeros(0, np.int64), np.zeros((0, 0), np.int64))


class CountsEngine(Counted):
    """A `CountEngine`, for uniformly random pairs."""

    keeps_time: Literal[False] = False
    forced_batch = 0  # a length for every batch, to test them where skipping would be chosen

    def __init__(self, rules: RuleSet, seed: int, states: Codes | None = None) -> None:
        """Where not all states can be listed, `states` are some that lead to no others."""
        if states is None:
            assert rules.complete is not None, "`CountsKind.obstacle` rules that out"
            states = rules.complete.codes
        super().__init__(rules, seed, states)
        self._space: RoundSpace | None = None
        self._space_for: Outcomes | None = None  # the table whose sizes it has

    def advance(self, end: int, to_silence: bool, census: Census = NO_CENSUS) -> None:
        limits = Limits(end, _UNLIMITED, _BUDGET, to_silence, self.forced_batch)
        self._run(limits, _NO_BOUNDS, _NO_TRACE, census)

    def trace(
        self, end: int, to_silence: bool, fence: Fence, census: Census, rounds: int | None = None
    ) -> Rounds:
        codes, most = self._codes[self._table().order], rounds or TRACED_ROUNDS
        tests = np.array([test.over(codes) for test in fence.tests.values()], np.int64).reshape(
            -1, len(codes)
        )
        bounds = Bounds(
            tests, np.array(fence.lowest, np.int64), np.array(fence.highest, np.int64), fence.halts
        )
        trace = Trace(np.empty(most, np.int64), np.empty((len(tests), most), np.int64))
        done = self._run(Limits(end, most, _BUDGET, to_silence, self.forced_batch), bounds, trace, census)
        return Rounds(trace.positions[:done], trace.passing[:, :done])

    def _table(self) -> Outcomes:
        listing = self.rules.listing or self.rules.listing_around(self._codes, len(self._codes))
        if listing is None:
            raise EngineError("the rules have grown too large for the counts engine; use `engine: agents`")
        return listing.outcomes

    def _run(self, limits: Limits, bounds: Bounds, trace: Trace, census: Census) -> int:
        """Returns the number of rounds."""
        table = self._table()
        if self._space is None or self._space_for is not table:
            self._space, self._space_for = new_round_space(table), table
        counts = self._numbers[table.order]
        self.position, rounds, cost = run_rounds(
            self._stream, table, counts, self.position, limits, bounds, self._space, trace, census
        )
        self._numbers[table.order] = counts
        self.cost += cost
        return rounds


class CountsKind:
    """The `EngineKind` of `counts`."""

    has_agents = False

    def obstacle(self, rules: RuleSet) -> str | None:
        if rules.complete is not None:
            return None
        states = rules.catalog.size
        if rules.catalog.space.open_slot:
            return (
                "the states are not listed ahead, but found as the run goes, and counts need a list of them"
            )
        if states is None or states > LISTED_STATES:
            return f"there are too many states for counts, which take up to {LISTED_STATES:,}"
        if rules.patient:
            return f"the pairs of its {states:,} states have too many outcomes to list, as counts need"
        return (
            f"counts would need all pairs of its {states:,} states tabulated first, which only `engine: "
            "counts` waits for"
        )

    def prepare(self, rules: RuleSet, starting: Codes) -> None:
        CountsEngine(rules, 0).advance(0, False)

    def create(self, rules: RuleSet, seed: int, scheduler: Scheduler) -> CountsEngine:
        return CountsEngine(rules, seed)
