"""Many interactions at once, exactly, on counts.

After Berenbrink, Hammer, Kaaser, Meyer, Penschuck and Tran, "Simulating Population Protocols in
Sub-Constant Time per Interaction" (ESA 2020). At the start of a batch all agents are in an *urn*. An
interaction of two agents that are new to the batch is *put off*: it is counted, and their states stay
undrawn. A *collision*, in which an agent takes part again, is done at once, and its agents are then
*held*. In the end the pairs that were put off are drawn from the urn and matched in bulk, by `matching.py`.

States are numbered as in `Outcomes`. A *place* is an index into the list of the occupied states.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Ints, Stream
from popsim._engines.counts.batch_matching import (
    MatchingSpace,
    Pending,
    match_by_class,
    match_by_group,
    new_matching_space,
)
from popsim._jit.compiling import helper, kernel, outer_helper
from popsim._jit.random_bits import below, uniform
from popsim._tables.classes import Classes
from popsim._tables.outcomes import Outcomes
from popsim._tables.pairs import PairTable

_GUIDE = 1024
_HELD = 1 << 17


class BatchSpace(NamedTuple):
    """Scratch arrays, since these kernels allocate nothing. None has a meaning between batches."""

    undrawn: Ints  # for `_Urn`
    ends: Ints  # for `_Urn`
    guide: Ints  # for `_Urn`
    held: Ints  # the state of each held agent
    matching: MatchingSpace


class _Urn(NamedTuple):
    """The agents whose states are not drawn yet. Think of all n as numbered from 0, state by state."""

    states: Ints  # [place]: the states that were occupied at the start, ascending
    undrawn: Ints  # [place]: how many agents of that state are still in the urn
    ends: Ints  # [place]: how many agents there were at the start, up to and with that state
    guide: Ints  # [agent >> shift]: a place at or before the agent's own, to start the search from
    shift: uint64
    n: int


def new_batch_space(table: Outcomes) -> BatchSpace:
    states = len(table.order)
    undrawn, ends = np.empty((2, states), np.int64)
    guide, held = np.empty(max(states, _GUIDE), np.int64), np.empty(_HELD, np.int64)
    return BatchSpace(undrawn, ends, guide, held, new_matching_space(table))


@helper
def _one_outcome(stream: Stream, table: PairTable, a: int, b: int) -> tuple[int, int]:
    pair = uint64(a * table.size + b)
    row, last = table.first_row[pair], table.first_row[pair + uint64(1)] - 1
    if row < last:
        u = uniform(stream)
        while row < last and u >= table.rows[row].probability:
            u -= table.rows[row].probability
            row += 1
    outcome = table.rows[uint64(row)]
    return outcome.one, outcome.other


@helper
def _affected(classes: Classes, effect: int, state: int) -> int:
    member = state - classes.first_state[uint64(classes.of_state[uint64(state)])]
    return int(np.int32(classes.results[uint64(effect), uint64(member)]))


@helper
def react(stream: Stream, table: Outcomes, a: int, b: int) -> tuple[int, int]:
    """The two states that come of one meeting of a and b. Tables by class fit the cache better."""
    classes = table.classes
    if not classes.pairs.size:
        return _one_outcome(stream, table.pairs, a, b)
    on_a, on_b = _one_outcome(stream, classes.pairs, classes.of_state[uint64(a)], classes.of_state[uint64(b)])
    return _affected(classes, on_a, a), _affected(classes, on_b, b)


@helper
def _draw(stream: Stream, urn: _Urn) -> int:
    """Take one agent from the urn, and return its state. A number that was drawn already is tried again."""
    while True:
        agent = below(stream, urn.n)
        place = uint64(urn.guide[uint64(agent) >> urn.shift])
        while agent >= urn.ends[place]:
            place += uint64(1)
        if urn.ends[place] - agent <= urn.undrawn[place]:
            urn.undrawn[place] -= 1
            return urn.states[place]


@helper
def _collide(
    stream: Stream, table: Outcomes, urn: _Urn, held: Ints, holding: int, put_off: int, both_seen: bool
) -> tuple[int, int]:
    """Do one collision. `held[:holding]` is in use. Returns `holding` and the pairs `put_off` afterwards."""
    a = b = 0
    for _ in range(1 + both_seen):
        b = a
        chosen = below(stream, holding + 2 * put_off)
        if chosen < holding:
            holding -= 1
            a, held[uint64(chosen)] = held[uint64(chosen)], held[uint64(holding)]
        else:  # it is one of a pair that was put off, and that meeting must now be done first
            x, y = react(stream, table, _draw(stream, urn), _draw(stream, urn))
            swap = (x ^ y) * (chosen & 1)  # either of the two, with no branch
            a, held[uint64(holding)] = x ^ swap, y ^ swap
            holding += 1
            put_off -= 1
    if not both_seen:
        b = _draw(stream, urn)
    held[uint64(holding)], held[uint64(holding + 1)] = react(stream, table, a, b)
    return holding + 2, put_off


@kernel()
def _schedule(stream: Stream, table: Outcomes, urn: _Urn, held: Ints, length: int) -> tuple[int, int, int]:
    """Go through up to `length` interactions. Returns how many, the agents held, and the pairs put off.

    Collisions get likelier as agents are seen. They are found by thinning a geometric sequence whose
    rate is the highest in a window.
    """
    n = urn.n
    per_pair, least_window = 1.0 / (float(n) * (n - 1)), int(math.sqrt(n))
    done = holding = put_off = 0
    while done < length and holding + 4 <= len(held):
        window_end = min(length, done + max(least_window, done // 2))
        most_seen = float(min(holding + 2 * (put_off + window_end - done), n))
        highest_rate = min(most_seen * (2.0 * n - most_seen - 1) * per_pair, 1.0)
        scale = 1.0 / math.log1p(-highest_rate)
        while done < window_end and holding + 4 <= len(held):
            skipped = int(min(math.log(uniform(stream)) * scale, float(window_end - done)))
            put_off += skipped
            done += skipped
            if done == window_end:
                break
            done += 1
            seen, u = float(holding + 2 * put_off), uniform(stream) * highest_rate
            if u < seen * (2.0 * n - seen - 1) * per_pair:
                both_seen = u < seen * (seen - 1) * per_pair
                holding, put_off = _collide(stream, table, urn, held, holding, put_off, both_seen)
            else:
                put_off += 1
    return done, holding, put_off


@helper
def _fill_urn(counts: Ints, occupied: Ints, n: int, space: BatchSpace) -> _Urn:
    """Move all agents from `counts` to an urn."""
    undrawn, ends = space.undrawn[: len(occupied)], space.ends[: len(occupied)]
    total = 0
    for place in range(len(occupied)):
        undrawn[place], counts[occupied[place]] = counts[occupied[place]], 0
        total += undrawn[place]
        ends[place] = total
    shift = start = 0
    while n >> shift >= min(len(space.guide), 32 * len(occupied)):
        shift += 1
    for place in range(len(occupied)):
        stop = ((ends[place] - 1) >> shift) + 1
        for cell in range(uint64(start), uint64(stop)):
            space.guide[cell] = place
        start = stop
    return _Urn(occupied, undrawn, ends, space.guide, uint64(shift), n)


@outer_helper
def run_batch(
    stream: Stream, table: Outcomes, counts: Ints, occupied: Ints, n: int, length: int, space: BatchSpace
) -> int:
    """Do `length` interactions on `counts`, or fewer if no more agents can be held. Returns how many."""
    urn = _fill_urn(counts, occupied, n, space)
    done, holding, put_off = _schedule(stream, table, urn, space.held, length)
    pending = Pending(put_off, urn.states, urn.undrawn, n - holding)
    if table.classes.pairs.size:
        match_by_class(stream, table.classes, counts, pending, space.matching)
    else:
        match_by_group(stream, table, counts, pending, space.matching)
    for place in range(len(occupied)):
        counts[occupied[place]] += urn.undrawn[place]
    for agent in range(holding):
        counts[uint64(space.held[agent])] += 1
    return done
