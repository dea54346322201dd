"""Keeps a batch of interactions from carrying a count past a bound unseen, so that a run can stop exactly.

A *fence* has a lower and an upper bound on how many agents pass each of some tests (see `Fence`). There are
two ways to stay inside it. An interaction changes a count by 2 at most, so a batch can be cut to half the
distance to the bound. Or agents can *sit out*: if 5 leaders take no part in a batch, there are at least 5 all
through it. The batch then ends just before the first interaction that would involve one of them, and that
interaction is done on its own.

States are numbered as in `OutcomeTable`, and `counts` has the number of agents in each.
"""

import math
from typing import NamedTuple

from popsim._arrays import Ints, Stream
from popsim._engines.counts.batches import BatchScratch, draw_products, run_batch
from popsim._jit.compiling import helper, outer_helper
from popsim._jit.random_bits import integer_below, uniform
from popsim._tables.outcomes import OutcomeTable


class FenceArrays(NamedTuple):
    """A `Fence` in the form that the kernel takes. It may have no tests."""

    tests: Ints  # [test, state]: 1 if the state passes the test, and else 0
    lowest: Ints  # [test]: the fewest agents that may pass it in the middle of a round
    highest: Ints  # [test]: the most agents that may pass it in the middle of a round
    halts: bool  # whether to return after a round that ends outside


@helper
def count_passing(fence: FenceArrays, test: int, counts: Ints) -> int:
    """How many agents pass the test with this index."""
    total = 0
    for state in range(len(counts)):
        total += fence.tests[test, state] * counts[state]
    return total


@helper
def is_inside(fence: FenceArrays, counts: Ints) -> bool:
    """Whether the counts are within the bounds of every test."""
    inside = True
    for test in range(len(fence.tests)):
        inside &= fence.lowest[test] <= count_passing(fence, test, counts) <= fence.highest[test]
    return inside


@helper
def safe_length(fence: FenceArrays, counts: Ints, n: int, wanted: int, sitting: Ints) -> tuple[int, int]:
    """How long a batch may be, up to `wanted`, and how many agents must sit out.

    `sitting` gets the number of those agents in each state. A length below 1 means that no batch is safe.
    """
    length = wanted
    sitting_out = 0
    if len(fence.tests):
        for state in range(len(counts)):
            sitting[state] = 0
    for test in range(len(fence.tests)):
        passing = count_passing(fence, test, counts)
        # Both bounds are taken as lower ones: on the agents that fail the test, and on those that pass it.
        for passes in range(2):
            present = passing if passes else n - passing
            needed = fence.lowest[test] if passes else n - fence.highest[test]
            cut_length = (present - needed) // 2
            if needed <= 0 or cut_length >= length:  # this bound cannot be crossed
                continue
            # The batch is cut if the count is outside already, or if sitting out would end it about as soon.
            if cut_length < 0 or n // (4 * (sitting_out + needed)) <= cut_length:
                length = cut_length
                continue
            # Agents that already sit out for another bound serve for this one too.
            for state in range(len(counts)):
                if fence.tests[test, state] == passes:
                    taken = min(needed, counts[state])
                    needed -= taken
                    sitting_out += max(taken - sitting[state], 0)
                    sitting[state] = max(sitting[state], taken)
    return length, sitting_out


@helper
def _take_one(stream: Stream, counts: Ints, total: int) -> int:
    """Remove a random one of the `total` agents in `counts`, and return its state."""
    agent = integer_below(stream, total)
    state = 0
    while agent >= counts[state]:
        agent -= counts[state]
        state += 1
    counts[state] -= 1
    return state


@outer_helper
def run_fenced_batch(
    stream: Stream,
    table: OutcomeTable,
    counts: Ints,
    occupied: Ints,
    n: int,
    length: int,
    scratch: BatchScratch,
    sitting: Ints,
    sitting_out: int,
) -> int:
    """Do a batch of up to `length` interactions, and return how many it has done.

    `sitting` and `sitting_out` are the agents that `safe_length` has chosen to sit out.
    """
    others = n - sitting_out
    # The numbers of ordered pairs in which both agents sit out, and in which just one does.
    both_sitting = sitting_out * (sitting_out - 1.0)
    one_sitting = 2.0 * sitting_out * others
    undisturbed = length  # how many interactions come before the first with an agent that sits out
    if sitting_out:
        for state in occupied:
            counts[state] -= sitting[state]
        probability = (both_sitting + one_sitting) / (n * (n - 1.0))
        # At probability 1, compiled `log1p` gives -inf where Python's would raise, so the quotient is 0.
        undisturbed = int(min(math.log(uniform(stream)) / math.log1p(-probability), float(length)))
    done = run_batch(stream, table, counts, occupied, others, undisturbed, scratch)
    if done == undisturbed < length:  # the next interaction has an agent that sits out
        a = _take_one(stream, sitting, sitting_out)
        if uniform(stream) * (both_sitting + one_sitting) < both_sitting:
            b = _take_one(stream, sitting, sitting_out - 1)
        else:
            b = _take_one(stream, counts, others)
        one, other = draw_products(stream, table, a, b)
        counts[one] += 1
        counts[other] += 1
        done += 1
    if sitting_out:
        for state in occupied:
            counts[state] += sitting[state]
    return done
