"""Finds a wide box around the present counts in which no condition can turn.

A resumed run must take the same path as an unbroken one, so the box depends on the run's state alone.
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

_NEVER = 1 << 52  # more agents than there can be

Box = Mapping[str, Interval]


def fence_and_end(
    run: Run, detectors: Sequence[Detector], end: int, end_time: float | None = None
) -> tuple[Fence | None, int]:
    """The fence, if the detectors need one, and up to which position it holds.

    `end_time` is for an engine that keeps time itself.
    """
    conditions = [
        detector for detector in detectors if isinstance(detector, Condition) and not detector.stepwise
    ]
    fence, end = _fence_for(run, conditions, end, end_time) if conditions else (None, end)
    return _closed(run, fence or NO_FENCE, halts=True) if any(
        detector.stepwise for detector in detectors
    ) else fence, end


def _closed(run: Run, fence: Fence, halts: bool) -> Fence:
    """One that the counts are always outside of, so that each round has just one reaction."""
    everyone = StateFunction(run.blueprint.space, lambda state: True)
    return Fence({**fence.tests, "": everyone}, [*fence.lowest, _NEVER + 1], [*fence.highest, _NEVER], halts)


def _fence_for(
    run: Run, conditions: Sequence[Condition], end: int, end_time: float | None
) -> tuple[Fence, int]:
    counts = {name: count for condition in conditions for name, count in condition.counted().items()}
    search = _Search(run, conditions, end, end_time)
    if any(condition.is_timed for condition in conditions):
        return search.fence_around(
            {name: Interval(count, count) for name, count in counts.items()}
        ), search.end
    # A search takes as long as thousands of reactions, which is too much for each record.
    purpose = [(each.formula.source, each.is_armed, search.most) for each in conditions]
    found = conditions[0].last_fence
    if not (found and found.purpose == purpose and _contains(found.cell, counts)):
        cell = search.cell_of(counts)
        found = conditions[0].last_fence = KnownFence(purpose, cell, search.fence_around(cell))
    return found.fence, end


def _contains(box: Box, counts: Mapping[str, int]) -> bool:
    return all(box[name].low <= count <= box[name].high for name, count in counts.items())


class _Search:
    def __init__(self, run: Run, conditions: Sequence[Condition], end: int, end_time: float | None) -> None:
        self._run, self._conditions, self._position = run, conditions, run.engine.position
        # The run rests at the end time, and asks the conditions there.
        self._times = None if end_time is None else Interval(run.moment.time, math.nextafter(end_time, 0))
        self.most = run.n if end_time is None else _NEVER  # that a count can come to
        self._sizes = _POWERS_OF_TWO[: self.most.bit_length() + 1]
        self.end = end  # a condition on the time may bring it closer

    def _widest(self, boxes: Box, choices: int, ends: Ints | None = None) -> int:
        """Of boxes and spans that grow, the place of the last that is safe. -1 if none is."""
        turns = np.zeros(choices, bool)
        for condition in self._conditions:
            turns |= condition.can_turn(
                boxes, self._position + 1, np.array([self.end]) if ends is None else ends, self._times
            )
        return int(turns.argmax()) - 1 if turns.any() else choices - 1

    def cell_of(self, counts: Mapping[str, int]) -> Box:
        """The largest safe cell with the counts in it, of grids whose spacings are powers of two."""
        lows = {name: count - count % self._sizes for name, count in counts.items()}
        cells = {name: self._clipped(low, low + self._sizes - 1) for name, low in lows.items()}
        return _picked(cells, max(self._widest(cells, len(self._sizes)), 0))

    def fence_around(self, box: Box) -> Fence:
        is_timed, choices = any(condition.is_timed for condition in self._conditions), len(self._sizes)
        tests = {name: test for condition in self._conditions for name, test in condition.tests.items()}
        if is_timed and self._times and self._widest(box, 1, np.array([self._position + 1])) < 0:
            return _closed(self._run, Fence(tests, [0] * len(tests), [0] * len(tests), False), halts=False)
        grown = {
            name: self._clipped(low - self._sizes, high + self._sizes) for name, (low, high) in box.items()
        }
        # First all sides grow together, so that none takes the room of another.
        if (common := self._widest(grown, choices, np.minimum(self._position + self._sizes, self.end))) >= 0:
            box = _picked(grown, common)
        if is_timed:
            spans = _POWERS_OF_TWO[: (self.end - self._position).bit_length() + 1]
            ends = np.minimum(self._position + spans, self.end)
            self.end = int(ends[max(self._widest(box, len(ends), ends), 0)])
        # Then each goes as far as it can.
        for name in grown if common < choices - 1 else ():
            for side in Interval._fields:
                bounds = getattr(grown[name], side)
                place = self._widest({**box, name: box[name]._replace(**{side: bounds})}, choices)
                if place >= 0:
                    box = {**box, name: box[name]._replace(**{side: bounds[place]})}
        lowest, highest = ([int(interval[side]) for interval in box.values()] for side in range(2))
        # Outside the box, time alone could meet a condition while the engine skips to its next reaction.
        # One that keeps time itself has no interactions to skip.
        return Fence(tests, lowest, highest, halts=is_timed and not self._times)

    def _clipped(self, lows: ArrayLike, highs: ArrayLike) -> Interval:
        return Interval(
            np.maximum(lows, 0).astype(np.float64), np.minimum(highs, self.most).astype(np.float64)
        )


def _picked(boxes: Box, place: int) -> Box:
    return {name: Interval(*(np.asarray(ends)[place] for ends in each)) for name, each in boxes.items()}
