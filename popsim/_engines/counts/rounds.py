"""The counts engine's loop. It moves in *rounds*, each by whichever of two exact methods is cheaper.

- A *batch* does many interactions at once (see `batches.py`).
- A *skip* passes over the interactions that change nothing, and does the next *reaction*, which is an
  interaction that changes a count.

States are numbered as in `OutcomeTable`, and `counts` has the number of agents in each. `occupied` lists the
states that have any. The *weight* of two states is the number of ordered pairs of agents in them, times the
probability that such a pair reacts.
"""

import math
from typing import NamedTuple

import numpy as np

from popsim._arrays import Floats, Ints, Stream
from popsim._engines import costs
from popsim._engines.counts.batches import BatchScratch, new_batch_scratch
from popsim._engines.counts.fences import FenceArrays, count_passing, is_inside, run_fenced_batch, safe_length
from popsim._engines.interface import Census
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import uniform
from popsim._tables.outcomes import OutcomeTable


class RoundLimits(NamedTuple):
    """When `run_rounds` is to return. It does so at the first limit that it reaches."""

    end: int  # the run's number of interactions at which to stop
    rounds: int  # the most rounds in this call
    budget: float  # the nanoseconds that these rounds may cost, by the estimates of `costs.py`
    to_silence: bool  # if true: when no pair can react any more
    forced_batch: int  # this is no limit. Tests set it above 0, to make every round a batch of that length.


class RoundTrace(NamedTuple):
    """What `run_rounds` notes after each round, as long as the arrays have room."""

    positions: Ints  # [round]: how many interactions of the run are done
    passing: Ints  # [test, round]: how many agents pass that test of the fence


class RoundScratch(NamedTuple):
    """The arrays that `run_rounds` works in, since it is compiled without `allocates`."""

    occupied: Ints  # room for the list of occupied states
    row_weights: Floats  # [index in that list]: the sum of the state's weights with all states
    sitting: Ints  # [state]: how many of its agents sit out a batch (see `fences.py`)
    batch: BatchScratch


def new_round_scratch(table: OutcomeTable) -> RoundScratch:
    states = len(table.order)
    occupied, sitting = np.empty((2, states), np.int64)
    return RoundScratch(occupied, np.empty(states), sitting, new_batch_scratch(table))


@helper
def _list_occupied(counts: Ints, occupied: Ints) -> tuple[int, int]:
    """Write the occupied states to the start of `occupied`. Returns their number, and the fullest state."""
    size = 0
    fullest = 0
    for state in range(len(counts)):
        if counts[state]:
            occupied[size] = state
            size += 1
            if counts[state] > counts[fullest]:
                fullest = state
    return size, fullest


@helper
def _weight(counts: Ints, table: OutcomeTable, a: int, b: int) -> float:
    # An agent cannot meet itself. Subtracting the comparison avoids a branch in the callers' loops.
    return table.reactivity[a, b] * counts[a] * (counts[b] - (a == b))


@helper
def _row_weight(counts: Ints, table: OutcomeTable, occupied: Ints, a: int) -> float:
    """The sum of the weights of the state a with all states, itself included."""
    total = 0.0
    for b in occupied:
        total += _weight(counts, table, a, b)
    return total


@helper
def _length_without_silence(counts: Ints, table: OutcomeTable, occupied: Ints, wanted: int) -> int:
    """A number of interactions, up to `wanted`, after which some pair is sure still to be able to react.

    An interaction takes at most two agents from a state. The result is below 1 if no number is safe.
    """
    most = 0  # a number of agents that both states of some reacting pair have at least
    for a in occupied:
        if counts[a] > most:
            for b in occupied:
                if table.reactivity[a, b] > 0:
                    most = max(most, min(counts[a], counts[b]))
        if most >= 2 * wanted + 2:
            return wanted
    return most // 2 - 1


@helper
def _do_one_reaction(
    stream: Stream, table: OutcomeTable, counts: Ints, occupied: Ints, row_weights: Floats, total: float
) -> None:
    """Draw two states by their weight, and then an outcome that changes a count, and apply it.

    `total` is the sum of `row_weights`. Each of the three draws subtracts weights from u until it is
    negative. If rounding keeps that from happening, the last candidate with any weight is taken.
    """
    a = 0
    weight_of_a = 0.0
    u = uniform(stream) * total
    for index in range(len(occupied)):
        if row_weights[index] > 0 and u >= 0:
            a = occupied[index]
            weight_of_a = row_weights[index]
            u -= weight_of_a

    b = 0
    u = uniform(stream) * weight_of_a
    for state in occupied:
        weight = _weight(counts, table, a, state)
        if u >= 0 and weight > 0:
            b = state
            u -= weight

    chosen = 0
    u = uniform(stream) * table.reactivity[a, b]
    pair = a * len(counts) + b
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
    table: OutcomeTable,
    counts: Ints,
    position: int,
    limits: RoundLimits,
    fence: FenceArrays,
    scratch: RoundScratch,
    trace: RoundTrace,
    census: Census,
) -> tuple[int, int, float]:
    """Go on from `position` interactions. Returns the new position, the number of rounds, and their cost.

    It returns only between rounds, and a round depends on the counts, the stream, the fence,
    `limits.to_silence`, and the next position of the census or `limits.end` alone. So the limits on rounds
    and cost do not change the run.
    """
    n = 0
    for count in counts:
        n += count
    ordered_pairs = float(n) * (n - 1)
    rounds = 0
    cost = 0.0
    record = 0  # the next row of the census
    while position < limits.end and rounds < limits.rounds and cost < limits.budget:
        # Note the counts for the records that are due. No round goes past the next one.
        while record < len(census.positions) and census.positions[record] == position:
            for state in range(len(counts)):
                census.counts[record, table.order[state]] = counts[state]
            record += 1
        end = min(limits.end, census.positions[record]) if record < len(census.positions) else limits.end
        left = end - position

        # Find how long a batch could be, and what each method would cost.
        size, fullest = _list_occupied(counts, scratch.occupied)
        occupied = scratch.occupied[:size]
        matching = costs.matching_cost(table, occupied)
        length = limits.forced_batch or max(1, int(costs.best_batch_length(n, matching, size)))
        length = min(length, left)
        if limits.to_silence:  # a batch could not say at which of its interactions the silence began
            length = _length_without_silence(counts, table, occupied, length)
        length, sitting_out = safe_length(fence, counts, n, length, scratch.sitting)
        # A batch ends early when an agent that sits out is drawn.
        expected_length = min(length, n // (2 * sitting_out)) if sitting_out else length
        batch_cost = costs.batch_cost(n, matching, size, expected_length)
        skip_cost = costs.skip_cost(size, len(counts))

        # Up to this total weight, reactions are so rare that skipping is cheaper.
        if length < 1:
            skip_up_to = math.inf
        elif limits.forced_batch:
            skip_up_to = -1.0
        else:
            skip_up_to = ordered_pairs * batch_cost / (expected_length * skip_cost)
        # Mostly the fullest state's weight alone is above that, and the others need not be added up.
        weight = _row_weight(counts, table, occupied, fullest)
        if weight <= skip_up_to:
            weight = 0.0
            for index in range(size):
                scratch.row_weights[index] = _row_weight(counts, table, occupied, occupied[index])
                weight += scratch.row_weights[index]

        if weight > skip_up_to:
            position += run_fenced_batch(
                stream, table, counts, occupied, n, length, scratch.batch, scratch.sitting, sitting_out
            )
            cost += batch_cost
        elif weight == 0 and limits.to_silence and rounds:  # the previous round has ended in silence
            break
        else:
            # The number of interactions before the next reaction is geometric.
            idle = math.inf
            if weight:
                # At probability 1, compiled `log1p` gives -inf where Python's would raise, so the quotient is
                # 0.
                idle = math.log(uniform(stream)) / math.log1p(-min(weight / ordered_pairs, 1.0))
            if idle < left:
                position += int(idle) + 1
                _do_one_reaction(stream, table, counts, occupied, scratch.row_weights, weight)
            else:
                position = end
            cost += skip_cost

        if rounds < len(trace.positions):
            trace.positions[rounds] = position
            for test in range(len(fence.tests)):
                trace.passing[test, rounds] = count_passing(fence, test, counts)
        rounds += 1
        if fence.halts and not is_inside(fence, counts):
            break
    return position, rounds, cost
