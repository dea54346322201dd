"""The engine for reaction networks. It is exact in distribution.

Where counts are large it takes *leaps* of many reactions (`leaping.py`), and where they are small it takes
single steps (`gillespie.py`). It comes in two forms.

- If meetings of pairs of agents could carry out the network's reactions too, time is *discrete*: it is
  counted in whole interactions, as on the other engines, and each interaction has at most one reaction.
- Otherwise time is continuous, and the engine keeps it itself.
"""

import math
import weakref
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from popsim import _limits
from popsim._arrays import Codes, Floats, Ints, Stream
from popsim._engines.clock import Moment
from popsim._engines.counted_population import CountedPopulation
from popsim._engines.interface import NO_CENSUS, NO_FENCE, TRACED_ROUNDS, Census, Fence, Rounds, TimedCensus
from popsim._engines.leaps.kinetics import (
    Kinetics,
    ReactionLimits,
    ReactionTrace,
    kinetics_of,
    new_partition,
    new_propensity_tree,
)
from popsim._engines.leaps.leaping import choose_partition
from popsim._engines.leaps.reaction_loop import leap_cost, run_reactions, step_cost
from popsim._engines.population import Counts, Group, SavedPopulation
from popsim._errors import EngineError
from popsim._schedulers.roster import Roster
from popsim._schedulers.scheduler import Scheduler
from popsim._tables.rule_set import RuleSet

_MOST_INTERACTIONS_PER_CALL = 1 << 46  # so few that doubles hold every sum of them exactly
# The results of `_kinetics`, by the rules and then by the bytes of the tests.
_KINETICS: weakref.WeakKeyDictionary[RuleSet, dict[bytes, Kinetics]] = weakref.WeakKeyDictionary()


def _kinetics(rules: RuleSet, tests: Ints) -> Kinetics:
    """The rules' network in the kernels' form, for a fence with these tests (see `kinetics_of`)."""
    known = _KINETICS.setdefault(rules, {})
    key = tests.tobytes()
    if key not in known:
        assert rules.network is not None, "`LeapsKind.obstacle` rules that out"
        known[key] = kinetics_of(rules.network, rules.chemistry.pace, tests)
    return known[key]


def _all_codes(rules: RuleSet) -> Codes:
    """The codes of all states, in the order in which the network numbers them."""
    assert rules.chemistry.codes is not None, "`LeapsKind.obstacle` rules that out"
    return rules.chemistry.codes


class _CallResult(NamedTuple):
    """What one call of the kernel has done. Times and reactions count from the start of the call."""

    reactions: int
    time: float
    breakpoints_passed: int
    trace: ReactionTrace  # cut down to the rounds that there were


class _LeapsEngine(CountedPopulation):
    """What the engine's two forms share: the population, and the call of the kernel."""

    forced_leap = 0  # tests set this above 0 to get leaps of that length, where single steps would be chosen

    def __init__(self, rules: RuleSet, seed: int) -> None:
        super().__init__(rules, seed, _all_codes(rules))

    def _run(
        self,
        breakpoints: Floats,
        most_reactions: int,
        to_silence: bool,
        fence: Fence,
        breakpoint_counts: Ints,
        most_rounds: int,
    ) -> _CallResult:
        """Go toward the last of the `breakpoints`, which are times from now, and report up to `most_rounds`.

        At each earlier breakpoint that is passed, the counts are written to a row of `breakpoint_counts`.
        """
        tests = np.array([test.over(self._codes) for test in fence.tests.values()], np.int64)
        tests = tests.reshape(-1, len(self._codes))  # it must have two dimensions even if there are no tests
        kinetics = _kinetics(self.rules, tests)
        amounts = np.concatenate([self._counts, tests @ self._counts, [1.0]])  # as `Kinetics` describes them
        limits = ReactionLimits(
            breakpoints=breakpoints,
            most_reactions=most_reactions,
            to_silence=to_silence,
            lowest=np.array(fence.lowest, np.float64),
            highest=np.array(fence.highest, np.float64),
            halts=fence.halts,
        )
        trace = ReactionTrace(
            breakpoint_counts=breakpoint_counts,
            breakpoint_reactions=np.empty(len(breakpoints) - 1, np.int64),
            round_times=np.empty(most_rounds),
            round_reactions=np.empty(most_rounds, np.int64),
            round_passing=np.empty((len(tests), most_rounds), np.int64),
        )
        partition = new_partition(kinetics)
        tree = new_propensity_tree(kinetics)
        reactions, time, passed, rounds, cost = run_reactions(
            self._stream, kinetics, amounts, limits, trace, partition, tree, self.forced_leap
        )
        self._counts[:] = amounts[: len(self._codes)]
        self.cost += cost
        return _CallResult(reactions, time, passed, trace.first_rounds(rounds))


class DiscreteLeapsEngine(_LeapsEngine):
    """Implements `CountEngine`, where its methods are described. Its time is counted in interactions."""

    keeps_time: Literal[False] = False

    def advance(self, end: int, to_silence: bool, census: Census = NO_CENSUS) -> None:
        self.trace(end, to_silence, NO_FENCE, census, rounds=0)

    def trace(
        self, end: int, to_silence: bool, fence: Fence, census: Census, rounds: int | None = None
    ) -> Rounds:
        start = self.position
        end = min(end, start + _MOST_INTERACTIONS_PER_CALL)
        positions = np.append(census.positions[census.positions < end], end)
        breakpoints = (positions - start).astype(np.float64)
        most_rounds = TRACED_ROUNDS if rounds is None else rounds
        result = self._run(breakpoints, _limits.INTERACTIONS, to_silence, fence, census.counts, most_rounds)
        self.position += int(result.time)
        return Rounds(start + result.trace.round_times.astype(np.int64), result.trace.round_passing)


class TimedLeapsEngine(_LeapsEngine):
    """Implements `TimedEngine`, where its methods are described. Its time is continuous."""

    keeps_time: Literal[True] = True
    time = 0.0

    def populate(self, groups: Sequence[Group], stream: Stream, position: int = 0) -> None:
        super().populate(groups, stream, position)
        self.time = 0.0

    def save(self) -> SavedPopulation:
        """The counts and the counter of the random stream, followed by the 64 bits of the time."""
        return np.append(super().save(), np.float64(self.time).view(np.int64))

    def restore(self, population: SavedPopulation, position: int, roster: Roster | None = None) -> None:
        super().restore(population[:-1], position)
        self.time = population[-1:].view(np.float64).item()

    def react(
        self, end: Moment, to_silence: bool, fence: Fence, census: TimedCensus, rounds: int | None = None
    ) -> Rounds:
        if self.n > _limits.POPULATION:
            codes, numbers = self.counts()
            fullest = self.rules.catalog.space.state(int(codes[numbers.argmax()]))
            raise EngineError(
                f"the network explodes: at time {self.time:.10g} there are more than {_limits.POPULATION:,} "
                f"molecules, the limit, and most are {fullest}. To stop sooner, give run.until an earlier "
                "time, or a condition such as `n > 1e9`"
            )
        start = Moment(self.position, self.time)
        breakpoints = np.append(census.times[census.times < end.time], end.time)
        most_reactions = end.interactions - start.interactions
        most_rounds = 0 if fence is NO_FENCE else rounds or TRACED_ROUNDS
        result = self._run(
            breakpoints - start.time, most_reactions, to_silence, fence, census.counts, most_rounds
        )
        trace = result.trace
        records = min(result.breakpoints_passed, len(breakpoints) - 1)
        census.positions[:records] = start.interactions + trace.breakpoint_reactions[:records]
        self.position += result.reactions
        self.time = _clamp_to_breakpoints(start.time + result.time, breakpoints, result.breakpoints_passed)
        times = np.minimum(start.time + trace.round_times, self.time)
        return Rounds(start.interactions + trace.round_reactions, trace.round_passing, times)


def _clamp_to_breakpoints(time: float, breakpoints: Floats, passed: int) -> float:
    """The time, kept strictly between the last breakpoint that was passed and the next, or at the very last.

    The kernel counts time from the start of its call, and adding that start could round across a breakpoint.
    """
    if passed == len(breakpoints):
        return breakpoints.item(-1)
    earliest = math.nextafter(breakpoints[passed - 1], math.inf) if passed else 0.0
    latest = math.nextafter(breakpoints[passed], 0)
    return min(max(time, earliest), latest)


def cost_on_leaps(rules: RuleSet, counts: Counts) -> float:
    """The cost of an interaction on this engine, while the counts are about as they are.

    It is in the nanoseconds of `costs.py`, and infinite if the rules are not a reaction network.
    """
    if rules.network is None:
        return math.inf
    codes = _all_codes(rules)
    kinetics = _kinetics(rules, tests=np.zeros((0, len(codes)), np.int64))
    amounts = np.zeros(len(codes) + 1)  # as `Kinetics` describes them
    amounts[codes.searchsorted(counts.codes)] = counts.numbers
    amounts[-1] = 1
    per_interaction, _, per_leap = choose_partition(kinetics, new_partition(kinetics), amounts)
    cost_of_reaction = min(step_cost(kinetics), leap_cost(kinetics) / max(per_leap, 1))
    return per_interaction * cost_of_reaction


class LeapsKind:
    """The `EngineKind` of the engine `leaps`."""

    has_agents = False

    def obstacle(self, rules: RuleSet) -> str | None:
        return rules.chemistry.obstacle

    def prepare(self, rules: RuleSet, starting: Codes) -> None:
        # A run of no reactions reads the network, and compiles the kernel or loads it from the cache.
        _LeapsEngine(rules, 0)._run(np.zeros(1), 0, False, NO_FENCE, NO_CENSUS.counts, 0)

    def create(
        self, rules: RuleSet, seed: int, scheduler: Scheduler
    ) -> DiscreteLeapsEngine | TimedLeapsEngine:
        if rules.chemistry.pace:
            return DiscreteLeapsEngine(rules, seed)
        return TimedLeapsEngine(rules, seed)
