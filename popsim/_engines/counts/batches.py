"""A *batch*: many interactions at once, exactly, on the counts of the states.

The method follows Berenbrink, Hammer, Kaaser, Meyer, Penschuck and Tran, "Simulating Population Protocols in
Sub-Constant Time per Interaction" (ESA 2020).

- At the start of a batch, all agents are in an *urn*.
- An interaction of two agents that are new to the batch is *delayed*: it is only counted, and their states
  stay undrawn.
- A *collision* is an interaction with an agent that has been *seen* in the batch before. It is done at once.
  Its agents are then *updated*: their states are known, and are kept in a list outside the urn.
- In the end, the agents of the delayed pairs are drawn from the urn and matched in bulk, by
  `batch_matching.py`.

States are numbered as in `OutcomeTable`. An `index` is one into the list of the occupied states.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Ints, Stream
from popsim._engines.counts.batch_matching import (
    DelayedPairs,
    MatchingScratch,
    match_by_class,
    match_by_group,
    new_matching_scratch,
)
from popsim._jit.compiling import helper, kernel, outer_helper
from popsim._jit.random_bits import integer_below, uniform
from popsim._jit.unsigned import ONE
from popsim._tables.classes import StateClasses
from popsim._tables.outcomes import OutcomeTable
from popsim._tables.pairs import PairTable

_GUIDE_CELLS = 1024  # the room for an urn's guide table, unless there are more states than this
_GUIDE_CELLS_PER_STATE = 32  # the most for each occupied state
_MAX_UPDATED_AGENTS = 1 << 17  # a batch ends early when its list of updated agents is full
_UPDATED_PER_COLLISION = 4  # at most: its two agents, and the partners of their delayed interactions


class BatchScratch(NamedTuple):
    """The arrays that a batch works in, since its kernels are compiled without `allocates`.

    None of them has a meaning between batches.
    """

    undrawn: Ints  # room for `_Urn.undrawn`
    ends: Ints  # room for `_Urn.ends`
    guide: Ints  # room for `_Urn.guide`
    updated_states: Ints  # room for the state of each updated agent
    matching: MatchingScratch


class _Urn(NamedTuple):
    """The agents whose states are not drawn yet.

    Think of the n agents at the start as numbered from 0, state by state. Of each state's numbers, the
    highest are the ones that are still in the urn.
    """

    states: Ints  # [index]: the states that were occupied at the start, ascending
    undrawn: Ints  # [index]: how many agents of that state are still in the urn
    ends: Ints  # [index]: one more than the highest number of that state's agents
    guide: Ints  # [agent >> shift]: an index at or before that of the agent's state, to start a search from
    shift: uint64
    n: int


def new_batch_scratch(table: OutcomeTable) -> BatchScratch:
    states = len(table.order)
    undrawn, ends = np.empty((2, states), np.int64)
    guide = np.empty(max(states, _GUIDE_CELLS), np.int64)
    updated_states = np.empty(_MAX_UPDATED_AGENTS, np.int64)
    return BatchScratch(undrawn, ends, guide, updated_states, new_matching_scratch(table))


@helper
def _draw_outcome(stream: Stream, table: PairTable, a: int, b: int) -> tuple[int, int]:
    """Draw one of the table's outcomes for the pair (a, b). If there is only one, no number is drawn."""
    pair = uint64(a * table.size + b)
    row, last = table.first_row[pair], table.first_row[pair + ONE] - 1
    if row < last:
        u = uniform(stream)
        while row < last and u >= table.rows[row].probability:
            u -= table.rows[row].probability
            row += 1
    outcome = table.rows[uint64(row)]
    return outcome.one, outcome.other


@helper
def _apply_effect(classes: StateClasses, effect: int, state: int) -> int:
    """The new state of an agent, after this effect on its class."""
    member = state - classes.first_state[uint64(classes.of_state[uint64(state)])]
    return int(np.int32(classes.results[uint64(effect), uint64(member)]))


@helper
def draw_products(stream: Stream, table: OutcomeTable, a: int, b: int) -> tuple[int, int]:
    """Draw the two states that come of one meeting of the states a and b.

    It uses the table of classes if there is one, because that fits the cache better.
    """
    classes = table.classes
    if not classes.pairs.size:
        return _draw_outcome(stream, table.pairs, a, b)
    class_a, class_b = classes.of_state[uint64(a)], classes.of_state[uint64(b)]
    on_a, on_b = _draw_outcome(stream, classes.pairs, class_a, class_b)
    return _apply_effect(classes, on_a, a), _apply_effect(classes, on_b, b)


@helper
def _draw_from_urn(stream: Stream, urn: _Urn) -> int:
    """Take one random agent from the urn, and return its state."""
    while True:
        agent = integer_below(stream, urn.n)
        index = uint64(urn.guide[uint64(agent) >> urn.shift])
        while agent >= urn.ends[index]:
            index += ONE
        if urn.ends[index] - agent <= urn.undrawn[index]:  # or else that agent is gone, and it draws again
            urn.undrawn[index] -= 1
            return urn.states[index]


@helper
def _collide(
    stream: Stream,
    table: OutcomeTable,
    urn: _Urn,
    updated_states: Ints,
    updated: int,
    delayed: int,
    both_seen: bool,
) -> tuple[int, int]:
    """Do one collision, of two agents that were seen before or of one such agent and a new one.

    `updated` is the number of updated agents, which are at the start of `updated_states`, and `delayed` is
    the number of delayed pairs. Returns these two numbers as they are afterwards.
    """
    a = b = 0
    for _ in range(2 if both_seen else 1):  # each pass takes out one seen agent, and leaves its state in `a`
        b = a
        chosen = integer_below(stream, updated + 2 * delayed)
        if chosen < updated:
            # It is an updated agent. The last one in the list fills its gap.
            updated -= 1
            a = updated_states[uint64(chosen)]
            updated_states[uint64(chosen)] = updated_states[uint64(updated)]
        else:
            # It is in a delayed pair, whose interaction must be done first. Its partner becomes updated.
            x, y = draw_products(stream, table, _draw_from_urn(stream, urn), _draw_from_urn(stream, urn))
            # The lowest bit of `chosen` says which of the two it is. This swaps them without a branch.
            swap = (x ^ y) * (chosen & 1)
            a = x ^ swap
            updated_states[uint64(updated)] = y ^ swap
            updated += 1
            delayed -= 1
    if not both_seen:
        b = _draw_from_urn(stream, urn)
    updated_states[uint64(updated)], updated_states[uint64(updated + 1)] = draw_products(stream, table, a, b)
    return updated + 2, delayed


@kernel()
def _run_collisions(
    stream: Stream, table: OutcomeTable, urn: _Urn, updated_states: Ints, length: int
) -> tuple[int, int, int]:
    """Go through up to `length` interactions, do the collisions among them, and delay the others.

    Returns the numbers of interactions, of updated agents, and of delayed pairs.

    Collisions get likelier as more agents are seen, so they are found by thinning. In each window of
    interactions, candidates come with the highest probability that a collision can have there. Each candidate
    is then accepted in proportion to the true probability.
    """
    n = urn.n
    per_pair = 1.0 / (float(n) * (n - 1))  # the probability of each ordered pair of agents
    shortest_window = int(math.sqrt(n))
    done = updated = delayed = 0
    while done < length and updated + _UPDATED_PER_COLLISION <= len(updated_states):
        window_end = min(length, done + max(shortest_window, done // 2))
        most_seen = float(min(updated + 2 * (delayed + window_end - done), n))
        # Of all ordered pairs, s (2n - s - 1) have at least one of s given agents, and s (s - 1) have two.
        highest_probability = min(most_seen * (2.0 * n - most_seen - 1) * per_pair, 1.0)
        # At probability 1, compiled `log1p` gives -inf where Python's would raise. The scale is then 0, and
        # every interaction is a candidate.
        geometric_scale = 1.0 / math.log1p(-highest_probability)
        while done < window_end and updated + _UPDATED_PER_COLLISION <= len(updated_states):
            before_candidate = int(min(math.log(uniform(stream)) * geometric_scale, float(window_end - done)))
            delayed += before_candidate
            done += before_candidate
            if done == window_end:
                break
            done += 1
            seen = float(updated + 2 * delayed)
            u = uniform(stream) * highest_probability
            if u < seen * (2.0 * n - seen - 1) * per_pair:
                both_seen = u < seen * (seen - 1) * per_pair
                updated, delayed = _collide(stream, table, urn, updated_states, updated, delayed, both_seen)
            else:
                delayed += 1
    return done, updated, delayed


@helper
def _fill_urn(counts: Ints, occupied: Ints, n: int, scratch: BatchScratch) -> _Urn:
    """Move all n agents from `counts` to an urn."""
    undrawn, ends = scratch.undrawn[: len(occupied)], scratch.ends[: len(occupied)]
    total = 0
    for index in range(len(occupied)):
        undrawn[index] = counts[occupied[index]]
        counts[occupied[index]] = 0
        total += undrawn[index]
        ends[index] = total
    # The guide table gets as many cells as the states may have, as far as there is room.
    shift = 0
    while n >> shift >= min(len(scratch.guide), _GUIDE_CELLS_PER_STATE * len(occupied)):
        shift += 1
    start = 0
    for index in range(len(occupied)):
        stop = ((ends[index] - 1) >> shift) + 1
        for cell in range(uint64(start), uint64(stop)):
            scratch.guide[cell] = index
        start = stop
    return _Urn(occupied, undrawn, ends, scratch.guide, uint64(shift), n)


@outer_helper
def run_batch(
    stream: Stream,
    table: OutcomeTable,
    counts: Ints,
    occupied: Ints,
    n: int,
    length: int,
    scratch: BatchScratch,
) -> int:
    """Do `length` interactions among the n agents in `counts`, and return how many it has done.

    They are fewer only if the list of updated agents fills up.
    """
    urn = _fill_urn(counts, occupied, n, scratch)
    done, updated, delayed = _run_collisions(stream, table, urn, scratch.updated_states, length)
    pairs = DelayedPairs(delayed, urn.states, urn.undrawn, n - updated)
    if table.classes.pairs.size:
        match_by_class(stream, table.classes, counts, pairs, scratch.matching)
    else:
        match_by_group(stream, table, counts, pairs, scratch.matching)
    # The agents that took no part, and the updated ones, go back into the counts.
    for index in range(len(occupied)):
        counts[occupied[index]] += urn.undrawn[index]
    for agent in range(updated):
        counts[uint64(scratch.updated_states[agent])] += 1
    return done
