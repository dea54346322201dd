"""Keeps a batch from carrying a count past a bound unseen, so that a condition stops a run exactly.

There are two ways. An interaction changes a count by 2 at most, so a batch can be cut to half the distance.
Or agents can *sit out*: if 5 leaders take no part in a batch, there are at least 5 all through it. The batch
then ends just before the first interaction that would involve one of them, which is done on its own.
"""

import math
from typing import NamedTuple

from popsim._arrays import Ints, Stream
from popsim._engines.counts.batches import BatchSpace, react, run_batch
from popsim._jit.compiling import helper, outer_helper
from popsim._jit.random_bits import below, uniform
from popsim._tables.outcomes import Outcomes


class Bounds(NamedTuple):
    """A `Fence` for the kernel. States are numbered as in `Outcomes`. The arrays may have no tests."""

    tests: Ints  # [test, state]: 1 if the state passes the test, and else 0
    lowest: Ints  # [test]: the fewest agents that may pass it in the middle of a round
    highest: Ints  # [test]: the most
    halts: bool  # whether to return after a round that ends outside


@helper
def passing(bounds: Bounds, test: int, counts: Ints) -> int:
    total = 0
    for state in range(len(counts)):
        total += bounds.tests[test, state] * counts[state]
    return total


@helper
def is_inside(bounds: Bounds, counts: Ints) -> bool:
    inside = True
    for test in range(len(bounds.tests)):
        inside &= bounds.lowest[test] <= passing(bounds, test, counts) <= bounds.highest[test]
    return inside


@helper
def safe_length(bounds: Bounds, counts: Ints, n: int, wanted: int, sitting: Ints) -> tuple[int, int]:
    """How long a batch may be, up to `wanted`, and how many agents sit out. `sitting` gets these by state."""
    length, sitting_out = wanted, 0
    for state in range(len(counts) if len(bounds.tests) else 0):
        sitting[state] = 0
    for test in range(len(bounds.tests)):
        inside = passing(bounds, test, counts)
        for side in range(2):  # an upper bound is a lower one for the agents that fail the test
            have = inside if side else n - inside
            needed = bounds.lowest[test] if side else n - bounds.highest[test]
            cut = (have - needed) // 2
            if needed <= 0 or cut >= length:
                continue
            if cut < 0 or n // (4 * (sitting_out + needed)) <= cut:  # sitting out would end it as soon
                length = cut
                continue
            for state in range(len(counts)):
                if bounds.tests[test, state] == side:
                    taken = min(needed, counts[state])
                    needed -= taken
                    sitting_out += max(taken - sitting[state], 0)
                    sitting[state] = max(sitting[state], taken)
    return length, sitting_out


@helper
def _take_one(stream: Stream, counts: Ints, total: int) -> int:
    agent, state = below(stream, total), 0
    while agent >= counts[state]:
        agent -= counts[state]
        state += 1
    counts[state] -= 1
    return state


@outer_helper
def run_fenced_batch(
    stream: Stream,
    table: Outcomes,
    counts: Ints,
    occupied: Ints,
    n: int,
    length: int,
    space: BatchSpace,
    sitting: Ints,
    sitting_out: int,
) -> int:
    """`run_batch`, with the agents that `safe_length` has chosen sitting out."""
    others, undisturbed = n - sitting_out, length
    both_sitting, one_sitting = sitting_out * (sitting_out - 1.0), 2.0 * sitting_out * others
    if sitting_out:
        for state in occupied:
            counts[state] -= sitting[state]
        disturbance = (both_sitting + one_sitting) / (n * (n - 1.0))
        undisturbed = int(min(math.log(uniform(stream)) / math.log1p(-disturbance), float(length)))
    done = run_batch(stream, table, counts, occupied, others, undisturbed, space)
    if done == undisturbed < length:
        a = _take_one(stream, sitting, sitting_out)
        if uniform(stream) * (both_sitting + one_sitting) < both_sitting:
            b = _take_one(stream, sitting, sitting_out - 1)
        else:
            b = _take_one(stream, counts, others)
        one, other = react(stream, table, a, b)
        counts[one] += 1
        counts[other] += 1
        done += 1
    if sitting_out:
        for state in occupied:
            counts[state] += sitting[state]
    return done
