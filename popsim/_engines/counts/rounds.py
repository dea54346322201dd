"""The counts engine's loop. Each round is a batch, or a skip to the next reaction, whichever is cheaper.

States are numbered as in `Outcomes`, and `counts` has the number of agents in each. `occupied` lists those
that have any. The *weight* of two states is their ordered pairs of agents times their chance to react.
"""

import math
from typing import NamedTuple

import numpy as np

from popsim._arrays import Floats, Ints, Stream
from popsim._engines import costs
from popsim._engines.counts.batches import BatchSpace, new_batch_space
from popsim._engines.counts.fences import Bounds, is_inside, passing, run_fenced_batch, safe_length
from popsim._engines.interface import Census
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import uniform
from popsim._tables.outcomes import Outcomes


class Limits(NamedTuple):
    """`run_rounds` returns at the first of these."""

    end: int  # this many interactions of the run are done
    rounds: int  # it has done this many rounds
    budget: float  # they have cost this many nanoseconds, by `costs`
    to_silence: bool  # if true: no pair can react
    forced_batch: int  # no limit, but for tests: above 0, every round is a batch of this length


class Trace(NamedTuple):
    """What `run_rounds` notes after each round, as long as the arrays have room."""

    positions: Ints  # [round]: how many interactions of the run are done
    passing: Ints  # [test, round]: how many agents pass that test of the `Bounds`


class RoundSpace(NamedTuple):
    """Scratch arrays, since the kernel allocates nothing."""

    occupied: Ints  # room for the list of occupied states
    row_weights: Floats  # [place in that list]: the state's weights with all states, itself too, added up
    sitting: Ints  # [state]: the agents that sit out a batch
    batch: BatchSpace


def new_round_space(table: Outcomes) -> RoundSpace:
    states = len(table.order)
    occupied, sitting = np.empty((2, states), np.int64)
    return RoundSpace(occupied, np.empty(states), sitting, new_batch_space(table))


@helper
def _survey(counts: Ints, occupied: Ints) -> tuple[int, int]:
    """List the occupied states. Returns their number, and the fullest one."""
    size = fullest = 0
    for state in range(len(counts)):
        if counts[state]:
            occupied[size] = state
            size += 1
            fullest = state if counts[state] > counts[fullest] else fullest
    return size, fullest


@helper
def _weight(counts: Ints, table: Outcomes, a: int, b: int) -> float:
    return table.reactivity[a, b] * counts[a] * (counts[b] - (a == b))


@helper
def _row_weight(counts: Ints, table: Outcomes, occupied: Ints, a: int) -> float:
    total = 0.0
    for b in occupied:
        total += _weight(counts, table, a, b)
    return total


@helper
def _noisy_for(counts: Ints, table: Outcomes, occupied: Ints, wanted: int) -> int:
    """So many interactions, up to `wanted`, are sure to leave untouched two agents that can react."""
    most = 0
    for a in occupied:
        if counts[a] > most:
            for b in occupied:
                if table.reactivity[a, b] > 0:
                    most = max(most, min(counts[a], counts[b]))
        if most >= 2 * wanted + 2:
            return wanted
    return most // 2 - 1


@helper
def _one_reaction(
    stream: Stream, table: Outcomes, counts: Ints, occupied: Ints, row_weights: Floats, total: float
) -> None:
    """Draw a pair and its outcome, in proportion to their weights. Rounding falls to the last with any."""
    a = b = chosen = 0
    u, weight_of_a = uniform(stream) * total, 0.0
    for place in range(len(occupied)):
        if row_weights[place] > 0 and u >= 0:
            a, weight_of_a = occupied[place], row_weights[place]
            u -= weight_of_a
    u = uniform(stream) * weight_of_a
    for state in occupied:
        weight = _weight(counts, table, a, state)
        if u >= 0 and weight > 0:
            b = state
            u -= weight
    u, pair = uniform(stream) * table.reactivity[a, b], a * len(counts) + b
    first_row, rows = table.pairs.first_row, table.pairs.rows
    for row in range(first_row[pair], first_row[pair + 1]):
        if u >= 0 and rows[row].changing > 0:
            chosen = row
            u -= rows[row].changing
    counts[a] -= 1
    counts[b] -= 1
    counts[rows[chosen].one] += 1
    counts[rows[chosen].other] += 1


@kernel()
def run_rounds(
    stream: Stream,
    table: Outcomes,
    counts: Ints,
    position: int,
    limits: Limits,
    bounds: Bounds,
    space: RoundSpace,
    trace: Trace,
    census: Census,
) -> tuple[int, int, float]:
    """Go on from `position` interactions. Returns the new position, the number of rounds, and their cost.

    It returns only between rounds, and a round depends on the counts, the stream, the bounds,
    `limits.to_silence`, and the next position of the census or `limits.end` alone. So the limits on rounds
    and cost do not change the run.
    """
    n = 0
    for count in counts:
        n += count
    pairs, rounds, spent, record = float(n) * (n - 1), 0, 0.0, 0
    while position < limits.end and rounds < limits.rounds and spent < limits.budget:
        while record < len(census.positions) and census.positions[record] == position:
            for state in range(len(counts)):
                census.counts[record, table.order[state]] = counts[state]
            record += 1
        end = min(limits.end, census.positions[record]) if record < len(census.positions) else limits.end
        size, fullest = _survey(counts, space.occupied)
        occupied, left = space.occupied[:size], end - position
        matching = costs.matching_cost(table, occupied)
        length = min(limits.forced_batch or max(1, int(costs.best_batch(n, matching, size))), left)
        if limits.to_silence:  # a batch could not say at which of its interactions the silence began
            length = _noisy_for(counts, table, occupied, length)
        length, sitting_out = safe_length(bounds, counts, n, length, space.sitting)
        expected = min(length, n // (2 * sitting_out)) if sitting_out else length
        batch_cost = costs.batch_cost(n, matching, size, expected)
        skip_cost = costs.reaction_cost(size, len(counts))

        # Up to this total weight, reactions are so rare that skipping is cheaper.
        if length < 1:
            skip_up_to = math.inf
        elif limits.forced_batch:
            skip_up_to = -1.0
        else:
            skip_up_to = pairs * batch_cost / (expected * skip_cost)
        total = _row_weight(counts, table, occupied, fullest)  # mostly this alone is above it
        if total <= skip_up_to:
            total = 0.0
            for place in range(size):
                space.row_weights[place] = _row_weight(counts, table, occupied, occupied[place])
                total += space.row_weights[place]

        if total > skip_up_to:
            position += run_fenced_batch(
                stream, table, counts, occupied, n, length, space.batch, space.sitting, sitting_out
            )
            spent += batch_cost
        elif total == 0 and limits.to_silence and rounds:
            break
        else:
            idle = math.log(uniform(stream)) / math.log1p(-min(total / pairs, 1.0)) if total else math.inf
            if idle < left:
                position += int(idle) + 1
                _one_reaction(stream, table, counts, occupied, space.row_weights, total)
            else:
                position = end
            spent += skip_cost
        if rounds < len(trace.positions):
            trace.positions[rounds] = position
            for test in range(len(bounds.tests)):
                trace.passing[test, rounds] = passing(bounds, test, counts)
        rounds += 1
        if bounds.halts and not is_inside(bounds, counts):
            break
    return position, rounds, spent
