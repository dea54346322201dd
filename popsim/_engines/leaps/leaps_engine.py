"""The engine for reaction networks: exact leaps where counts are large, and single steps where they are
small.
"""

import math
import weakref
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from popsim import _limits
from popsim._arrays import Codes, Floats, Ints, Stream
from popsim._engines.clock import Moment
from popsim._engines.counted_population import Counted
from popsim._engines.interface import NO_CENSUS, NO_FENCE, TRACED_ROUNDS, Census, Fence, Rounds, TimedCensus
from popsim._engines.leaps.kinetics import Course, Kinetics, Notes, kinetics_of, new_plan, new_tree
from popsim._engines.leaps.leaping import make_plan
from popsim._engines.leaps.reaction_loop import leap_cost, react, step_cost
from popsim._engines.population import Counts, Group, SavedPopulation
from popsim._errors import EngineError
from popsim._schedulers.roster import Roster
from popsim._schedulers.scheduler import Scheduler
from popsim._tables.rule_set import RuleSet

_LONGEST_SPAN = 1 << 46  # interactions in one call, so that doubles hold every sum of them exactly
_known: weakref.WeakKeyDictionary[RuleSet, dict[bytes, Kinetics]] = weakref.WeakKeyDictionary()


def _kinetics(rules: RuleSet, tests: Ints) -> Kinetics:
    known = _known.setdefault(rules, {})
    if (key := tests.tobytes()) not in known:
        assert rules.network is not None, "`LeapsKind.obstacle` rules that out"
        known[key] = kinetics_of(rules.network, rules.chemistry.pace, tests)
    return known[key]


def _all_codes(rules: RuleSet) -> Codes:
    assert rules.chemistry.codes is not None, "`LeapsKind.obstacle` rules that out"
    return rules.chemistry.codes


class _Moved(NamedTuple):
    """What a call has done. Times and reactions count from its start."""

    reactions: int
    time: float
    rests: int  # that it has passed
    notes: Notes  # with just the rounds that there were


class _Reacting(Counted):
    forced_leap = 0  # a length for every leap, to test them where single steps would be chosen

    def __init__(self, rules: RuleSet, seed: int) -> None:
        super().__init__(rules, seed, _all_codes(rules))

    def _react(
        self, rests: Floats, most: int, to_silence: bool, fence: Fence, rest_counts: Ints, rounds: int
    ) -> _Moved:
        """`rest_counts` gets a row for each rest that is passed, but the last."""
        tests = np.array([test.over(self._codes) for test in fence.tests.values()], np.int64)
        kinetics = _kinetics(self.rules, tests := tests.reshape(-1, len(self._codes)))
        amounts = np.concatenate([self._numbers, tests @ self._numbers, [1.0]])
        bounds = np.array(fence.lowest, np.float64), np.array(fence.highest, np.float64)
        notes = Notes(
            rest_counts,
            np.empty(len(rests) - 1, np.int64),
            np.empty(rounds),
            np.empty(rounds, np.int64),
            np.empty((len(tests), rounds), np.int64),
        )
        course = Course(rests, most, to_silence, *bounds, fence.halts)
        reactions, time, passed, noted, cost = react(
            self._stream,
            kinetics,
            amounts,
            course,
            notes,
            new_plan(kinetics),
            new_tree(kinetics),
            self.forced_leap,
        )
        self._numbers[:], self.cost = amounts[: len(self._codes)], self.cost + cost
        filled = notes.round_times[:noted], notes.round_reactions[:noted], notes.round_passing[:, :noted]
        return _Moved(reactions, time, passed, Notes(notes.rest_counts, notes.rest_reactions, *filled))


class PacedLeapsEngine(_Reacting):
    """A `CountEngine`, for a network that pairs of agents could play too. It counts their interactions."""

    keeps_time: Literal[False] = False

    def advance(self, end: int, to_silence: bool, census: Census = NO_CENSUS) -> None:
        self.trace(end, to_silence, NO_FENCE, census, 0)

    def trace(
        self, end: int, to_silence: bool, fence: Fence, census: Census, rounds: int | None = None
    ) -> Rounds:
        start, end = self.position, min(end, self.position + _LONGEST_SPAN)
        rests = np.append(census.positions[census.positions < end], end) - start
        rounds = TRACED_ROUNDS if rounds is None else rounds
        moved = self._react(1.0 * rests, _limits.INTERACTIONS, to_silence, fence, census.counts, rounds)
        self.position += int(moved.time)
        return Rounds(start + moved.notes.round_times.astype(np.int64), moved.notes.round_passing)


class TimedLeapsEngine(_Reacting):
    """A `TimedEngine`."""

    keeps_time: Literal[True] = True
    time = 0.0

    def place(self, groups: Sequence[Group], stream: Stream, position: int = 0) -> None:
        super().place(groups, stream, position)
        self.time = 0.0

    def save(self) -> SavedPopulation:
        """As for counts, and then the bits of the time."""
        return np.append(super().save(), np.float64(self.time).view(np.int64))

    def restore(self, population: SavedPopulation, position: int, roster: Roster | None = None) -> None:
        super().restore(population[:-1], position)
        self.time = population[-1:].view(np.float64).item()

    def react(
        self, end: Moment, to_silence: bool, fence: Fence, census: TimedCensus, rounds: int | None = None
    ) -> Rounds:
        if self.n > _limits.POPULATION:
            codes, numbers = self.counts()
            raise EngineError(
                f"the network explodes: at time {self.time:.10g} there are more than {_limits.POPULATION:,} "
                "molecules, the limit, and most are "
                f"{self.rules.catalog.space.state(int(codes[numbers.argmax()]))}"
            )
        start = Moment(self.position, self.time)
        rests = np.append(census.times[census.times < end.time], end.time)
        rounds = 0 if fence is NO_FENCE else rounds or TRACED_ROUNDS
        moved = self._react(
            rests - start.time, end.interactions - self.position, to_silence, fence, census.counts, rounds
        )
        taken = min(moved.rests, len(rests) - 1)
        census.positions[:taken] = self.position + moved.notes.rest_reactions[:taken]
        self.position += moved.reactions
        self.time = _between(rests, moved.rests, start.time + moved.time)
        times = np.minimum(start.time + moved.notes.round_times, self.time)
        return Rounds(start.interactions + moved.notes.round_reactions, moved.notes.round_passing, times)


def _between(rests: Floats, passed: int, time: float) -> float:
    """Rounding must not take the time across a rest."""
    if passed == len(rests):
        return rests.item(-1)
    earliest = math.nextafter(rests[passed - 1], math.inf) if passed else 0.0
    return min(max(time, earliest), math.nextafter(rests[passed], 0))


def cost_on_leaps(rules: RuleSet, counts: Counts) -> float:
    """Of an interaction, in the nanoseconds of `costs.py`, while the counts are about as they are."""
    if rules.network is None:
        return math.inf
    codes = _all_codes(rules)
    kinetics, amounts = _kinetics(rules, np.zeros((0, len(codes)), np.int64)), np.zeros(len(codes) + 1)
    amounts[codes.searchsorted(counts.codes)], amounts[-1] = counts.numbers, 1
    reactions, _, likely = make_plan(kinetics, new_plan(kinetics), amounts)
    return reactions * min(step_cost(kinetics), leap_cost(kinetics) / max(likely, 1))


class LeapsKind:
    """The `EngineKind` of `leaps`."""

    has_agents = False

    def obstacle(self, rules: RuleSet) -> str | None:
        return rules.chemistry.obstacle

    def prepare(self, rules: RuleSet, starting: Codes) -> None:
        _Reacting(rules, 0)._react(np.zeros(1), 0, False, NO_FENCE, NO_CENSUS.counts, 0)

    def create(self, rules: RuleSet, seed: int, scheduler: Scheduler) -> PacedLeapsEngine | TimedLeapsEngine:
        return (PacedLeapsEngine if rules.chemistry.pace else TimedLeapsEngine)(rules, seed)
