"""The engine that keeps only how many agents are in each state. It is exact in distribution.

It moves in *rounds* of many interactions each. `rounds.py` has the compiled loop.
"""

from typing import Literal

import numpy as np

from popsim._arrays import Codes
from popsim._engines.counted_population import CountedPopulation
from popsim._engines.counts.fences import FenceArrays
from popsim._engines.counts.rounds import RoundLimits, RoundScratch, RoundTrace, new_round_scratch, run_rounds
from popsim._engines.interface import NO_CENSUS, TRACED_ROUNDS, Census, Fence, Rounds
from popsim._errors import EngineError
from popsim._schedulers.scheduler import Scheduler
from popsim._tables.outcomes import OutcomeTable
from popsim._tables.rule_set import LISTED_STATES, RuleSet

# The estimated nanoseconds after which a call returns, so that the run can look for Ctrl-C, and check that
# this is still the faster engine.
_BUDGET_NS = 1e7
_UNLIMITED_ROUNDS = 1 << 62
_NO_FENCE = FenceArrays(np.zeros((0, 0), np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64), False)
_NO_TRACE = RoundTrace(np.zeros(0, np.int64), np.zeros((0, 0), np.int64))


class CountsEngine(CountedPopulation):
    """Implements `CountEngine`, where its methods are described, for uniformly random pairs.

    If not all possible states can be listed, `states` must be a set of them that leads to no others.
    """

    keeps_time: Literal[False] = False
    forced_batch = 0  # tests set this above 0 to get batches of that length, where skipping would be chosen

    def __init__(self, rules: RuleSet, seed: int, states: Codes | None = None) -> None:
        if states is None:
            assert rules.complete is not None, "`CountsKind.obstacle` rules that out"
            states = rules.complete.codes
        super().__init__(rules, seed, states)
        self._scratch: RoundScratch | None = None
        self._scratch_table: OutcomeTable | None = None  # the table for which the scratch arrays were sized

    def advance(self, end: int, to_silence: bool, census: Census = NO_CENSUS) -> None:
        limits = RoundLimits(end, _UNLIMITED_ROUNDS, _BUDGET_NS, to_silence, self.forced_batch)
        self._run(limits, _NO_FENCE, _NO_TRACE, census)

    def trace(
        self, end: int, to_silence: bool, fence: Fence, census: Census, rounds: int | None = None
    ) -> Rounds:
        codes = self._codes[self._table().order]
        tests = np.array([test.over(codes) for test in fence.tests.values()], np.int64)
        fence_arrays = FenceArrays(
            tests=tests.reshape(-1, len(codes)),  # it must have two dimensions even if there are no tests
            lowest=np.array(fence.lowest, np.int64),
            highest=np.array(fence.highest, np.int64),
            halts=fence.halts,
        )
        most_rounds = rounds or TRACED_ROUNDS
        limits = RoundLimits(end, most_rounds, _BUDGET_NS, to_silence, self.forced_batch)
        trace = RoundTrace(np.empty(most_rounds, np.int64), np.empty((len(tests), most_rounds), np.int64))
        done = self._run(limits, fence_arrays, trace, census)
        return Rounds(trace.positions[:done], trace.passing[:, :done])

    def _table(self) -> OutcomeTable:
        """The table of the present rules, which the run may have replaced since the last call."""
        listing = self.rules.closed_set or self.rules.closure_of(self._codes, len(self._codes))
        if listing is None:
            raise EngineError("the rules have grown too large for the counts engine; use `engine: agents`")
        return listing.outcomes

    def _run(self, limits: RoundLimits, fence: FenceArrays, trace: RoundTrace, census: Census) -> int:
        """Call the kernel, with the counts in the table's order of states. Returns the number of rounds."""
        table = self._table()
        if self._scratch is None or self._scratch_table is not table:
            self._scratch = new_round_scratch(table)
            self._scratch_table = table
        counts = self._counts[table.order]
        self.position, rounds, cost = run_rounds(
            self._stream, table, counts, self.position, limits, fence, self._scratch, trace, census
        )
        self._counts[table.order] = counts
        self.cost += cost
        return rounds


class CountsKind:
    """The `EngineKind` of the engine `counts`."""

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
        if rules.tabulates_all_pairs:
            return f"the pairs of its {states:,} states have too many outcomes to list, as counts need"
        return (
            f"counts would need all pairs of its {states:,} states tabulated first, which only `engine: "
            "counts` waits for"
        )

    def prepare(self, rules: RuleSet, starting: Codes) -> None:
        # A run of no interactions makes the table, and compiles the kernel or loads it from the cache.
        CountsEngine(rules, seed=0).advance(end=0, to_silence=False)

    def create(self, rules: RuleSet, seed: int, scheduler: Scheduler) -> CountsEngine:
        return CountsEngine(rules, seed)
