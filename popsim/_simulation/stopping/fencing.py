"""Finds a *fence*: wide bounds around the present counts within which no condition can change its truth.

An engine without agents does many interactions in one round. It lets a count cross the fence only in the last
interaction of a round, so the run can still stop at the very interaction at which a condition comes true. A
resumed run must take the same path as an unbroken one, so the fence depends on the run's state alone.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from popsim._arrays import Ints
from popsim._engines.interface import NO_FENCE, Fence
from popsim._expressions.intervals import Interval
from popsim._simulation.run import Run
from popsim._simulation.stopping.conditions import Condition, KnownFence
from popsim._simulation.stopping.detectors import Detector
from popsim._states.functions import StateFunction

_POWERS_OF_TWO = 2 ** np.arange(63)

_COUNT_CEILING = 1 << 52  # more agents than there can be

# A range for each count, by its name. If the ends of the ranges are arrays, it stands for a series of boxes.
Box = Mapping[str, Interval]


def conditions_on_counts(detectors: Sequence[Detector]) -> list[Condition]:
    """Those of the detectors that a fence can serve: the conditions that name no measured column."""
    return [detector for detector in detectors if isinstance(detector, Condition) and not detector.stepwise]


def fence_and_end(
    run: Run, detectors: Sequence[Detector], end: int, end_time: float | None = None
) -> tuple[Fence | None, int]:
    """The fence, if the detectors need one, and up to which position it holds.

    `end_time` is for an engine that keeps time itself.
    """
    fence = None
    if conditions := conditions_on_counts(detectors):
        fence, end = _fence_for(run, conditions, end, end_time)
    if any(detector.stepwise for detector in detectors):
        fence = _one_reaction_a_round(run, fence or NO_FENCE, halts=True)
    return fence, end


def _one_reaction_a_round(run: Run, fence: Fence, halts: bool) -> Fence:
    """The fence with one more bound that no count can meet, so that each round has just one reaction."""
    everyone = StateFunction(run.blueprint.space, lambda state: True)
    # The new test has no name, as no condition reads it. Its lower bound lies above its upper one.
    return Fence(
        {**fence.tests, "": everyone},
        [*fence.lowest, _COUNT_CEILING + 1],
        [*fence.highest, _COUNT_CEILING],
        halts,
    )


def _fence_for(
    run: Run, conditions: Sequence[Condition], end: int, end_time: float | None
) -> tuple[Fence, int]:
    """The fence for these conditions, and up to which position it holds."""
    counts = {name: count for condition in conditions for name, count in condition.counted().items()}
    search = _Search(run, conditions, end, end_time)
    if any(condition.reads_clock for condition in conditions):
        fence = search.fence_around({name: Interval(count, count) for name, count in counts.items()})
        return fence, search.end
    # A search takes as long as thousands of reactions, which is too much for each record. So it starts from a
    # cell of a fixed grid, and its result serves for as long as the counts stay in that cell.
    key = [(each.formula.source, each.is_armed, search.largest_count) for each in conditions]
    known = conditions[0].last_fence  # the first condition keeps the fence for all of them
    if not (known and known.key == key and _contains(known.cell, counts)):
        cell = search.cell_of(counts)
        known = KnownFence(key, cell, search.fence_around(cell))
        conditions[0].last_fence = known
    return known.fence, end


def _contains(box: Box, counts: Mapping[str, int]) -> bool:
    return all(box[name].low <= count <= box[name].high for name, count in counts.items())


class _Search:
    """One search for a fence. A box is *safe* if no condition can turn while the counts are in it."""

    def __init__(self, run: Run, conditions: Sequence[Condition], end: int, end_time: float | None) -> None:
        self._run = run
        self._conditions = conditions
        self._position = run.engine.position
        # The position up to which the fence holds. `fence_around` lowers it if a condition reads the clock.
        self.end = end
        self._time_span: Interval | None = (
            None  # the span of time to cover, for an engine that keeps time itself
        )
        self.largest_count = run.n
        if end_time is not None:
            # The end time itself is left out, as the run halts there and asks the conditions.
            self._time_span = Interval(run.moment.time, math.nextafter(end_time, 0))
            self.largest_count = _COUNT_CEILING
        self._widths = _POWERS_OF_TWO[: self.largest_count.bit_length() + 1]  # the widths that are tried

    def _last_safe(self, boxes: Box, choices: int, ends: Ints | None = None) -> int:
        """Of so many ever larger boxes, the index of the last one that is safe, or -1 if none is.

        `ends` has the position up to which each must be safe, if that is not `self.end`.
        """
        if ends is None:
            ends = np.array([self.end])
        can_turn = np.zeros(choices, bool)
        for condition in self._conditions:
            can_turn |= condition.can_turn(boxes, self._position + 1, ends, self._time_span)
        return int(can_turn.argmax()) - 1 if can_turn.any() else choices - 1

    def cell_of(self, counts: Mapping[str, int]) -> Box:
        """The largest safe cell with the counts in it, among grids whose spacings are powers of two."""
        lows = {name: count - count % self._widths for name, count in counts.items()}
        cells = {name: self._clipped(low, low + self._widths - 1) for name, low in lows.items()}
        return _box_at(cells, max(self._last_safe(cells, len(self._widths)), 0))

    def fence_around(self, box: Box) -> Fence:
        """Widen the box as far as it stays safe, and make a fence of it. This may lower `end`."""
        reads_clock = any(condition.reads_clock for condition in self._conditions)
        tests = {name: test for condition in self._conditions for name, test in condition.tests.items()}
        if reads_clock and self._time_span and self._last_safe(box, 1, np.array([self._position + 1])) < 0:
            # Time alone may turn a condition, so it must be asked after every reaction.
            return _one_reaction_a_round(
                self._run, Fence(tests, [0] * len(tests), [0] * len(tests), False), halts=False
            )
        choices = len(self._widths)
        widened = {
            name: self._clipped(low - self._widths, high + self._widths) for name, (low, high) in box.items()
        }
        # First all sides move out together, so that none takes the room of another.
        common = self._last_safe(widened, choices, np.minimum(self._position + self._widths, self.end))
        if common >= 0:
            box = _box_at(widened, common)
        if reads_clock:
            self._shorten_to_fit(box)
        if common < choices - 1:
            box = self._widen_each_side(box, widened)
        lowest = [int(interval.low) for interval in box.values()]
        highest = [int(interval.high) for interval in box.values()]
        # Outside the box, time alone could meet a condition while the engine skips to its next reaction, so
        # the engine must halt there. An engine that keeps time itself has no interactions to skip.
        return Fence(tests, lowest, highest, halts=reads_clock and not self._time_span)

    def _shorten_to_fit(self, box: Box) -> None:
        """Bring `end` closer, to a position up to which the box is safe."""
        spans = _POWERS_OF_TWO[: (self.end - self._position).bit_length() + 1]
        ends = np.minimum(self._position + spans, self.end)
        self.end = int(ends[max(self._last_safe(box, len(ends), ends), 0)])

    def _widen_each_side(self, box: Box, widened: Box) -> Box:
        """Move one side of the box after another, to the farthest of its bounds in `widened` that is safe."""
        for name in widened:
            for side in Interval._fields:
                bounds = getattr(widened[name], side)
                candidates = {**box, name: box[name]._replace(**{side: bounds})}
                index = self._last_safe(candidates, len(self._widths))
                if index >= 0:
                    box = {**box, name: box[name]._replace(**{side: bounds[index]})}
        return box

    def _clipped(self, lows: ArrayLike, highs: ArrayLike) -> Interval:
        """These ranges, cut to the values that a count can have."""
        return Interval(
            np.maximum(lows, 0).astype(np.float64), np.minimum(highs, self.largest_count).astype(np.float64)
        )


def _box_at(boxes: Box, index: int) -> Box:
    """One box out of a series."""
    return {
        name: Interval(np.asarray(lows)[index], np.asarray(highs)[index])
        for name, (lows, highs) in boxes.items()
    }
