"""Compiled passes over all agents, or over a log of interactions.

`states` has each agent's state as an integer *code*. `pairs`, `before` and `after` are the arrays of a `Log`,
whose interactions are its *steps*. For each step they have a 64-bit word with the two agents, their codes as
they met, and their codes as they parted. The initiator's is in the low half.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from popsim._arrays import Bytes, Codes, Floats, Ints, States, Stream, Words
from popsim._jit.compiling import also_in_kernels, helper, kernel
from popsim._jit.random_bits import integer_below
from popsim._jit.unsigned import HALF_BITS, LOW_HALF

# [lane, code]: several partial histograms, called *lanes*, whose sum is the whole. Successive agents go to
# different lanes, so that the processor need not wait on one counter when they have the same state.
Lanes = Ints
LANES = 4
MARKS = 1 << 16  # the length of the filter `marks` that `occurrences_of` takes
_ORIGIN_FILTER_MASK = 4095  # the bits of a code by which `move_at_random` filters agents


class MoveArrays(NamedTuple):
    """Some `Move`s, sorted by origin, in the form that a kernel takes. Each array has an item for each."""

    origins: Ints  # the code that its agents have
    targets: Ints  # the code that they get
    wanted: Ints  # how many agents are still to be moved
    unseen: Ints  # for the first move of each origin: how many agents with that code the pass has yet to see


class StateSet(NamedTuple):
    """A set of states: any one of `base_codes`, with any value in each of the *free* fields."""

    base_codes: Codes
    free_shifts: Ints  # [free field]: its lowest bit in a code
    free_masks: Ints  # [free field]: all its bits
    free_sizes: Ints  # [free field]: how many values it has


@also_in_kernels
def new_lanes(codes: int) -> Lanes:
    """Empty lanes for the codes below this number."""
    return np.zeros((LANES, codes + 8), np.int64)  # the padding keeps lanes apart in the cache


@helper
def add_to_lanes(states: States, lanes: Lanes) -> None:
    """Count these agents into the lanes."""
    groups = uint64(len(states) // LANES)
    for group in range(groups):
        for lane in range(uint64(LANES)):
            lanes[lane, states[uint64(group) * uint64(LANES) + lane]] += 1
    for agent in range(groups * uint64(LANES), uint64(len(states))):
        lanes[0, states[agent]] += 1


@kernel(allocates=True)
def histogram(states: States, size: int) -> Ints:
    """How many agents have each code. All codes must be below `size`."""
    total = np.zeros(size, np.int64)
    if 16 * size >= len(states):  # with so few agents, adding up the lanes would cost more than they save
        for state in states:
            total[state] += 1
        return total
    lanes = new_lanes(size)
    add_to_lanes(states, lanes)
    for lane in range(LANES):
        for code in range(size):
            total[code] += lanes[lane, code]
    return total


@kernel()
def update_histogram(counts: Ints, before: Words, after: Words) -> None:
    """Bring the count of each code up to date with these steps."""
    for step in range(len(before)):
        old, new = before[step], after[step]
        if old != new:
            counts[old & LOW_HALF] -= 1
            counts[old >> HALF_BITS] -= 1
            counts[new & LOW_HALF] += 1
            counts[new >> HALF_BITS] += 1


@kernel()
def undo(states: States, pairs: Words, before: Words) -> None:
    """Take these steps back, the last one first. Here `pairs` has the agents' indices in `states`."""
    for step in range(len(pairs) - 1, -1, -1):
        states[pairs[step] & LOW_HALF] = before[step] & LOW_HALF
        states[pairs[step] >> HALF_BITS] = before[step] >> HALF_BITS


@kernel(allocates=True)
def move_at_random(states: States, stream: Stream, moves: MoveArrays) -> None:
    """Carry out the moves on uniformly chosen agents, in one pass. It counts down the arrays of `moves`.

    This is selection sampling: an agent is taken for a move with the probability wanted / unseen.
    """
    may_be_origin = np.zeros(_ORIGIN_FILTER_MASK + 1, np.bool_)  # it spares most other agents the search
    for origin in moves.origins:
        may_be_origin[origin & _ORIGIN_FILTER_MASK] = True
    for agent in range(len(states)):
        code = np.int64(states[agent])
        if not may_be_origin[code & _ORIGIN_FILTER_MASK]:
            continue
        move = int(np.searchsorted(moves.origins, code))
        if move == len(moves.origins) or moves.origins[move] != code:
            continue
        rank = integer_below(stream, moves.unseen[move])
        moves.unseen[move] -= 1
        while move < len(moves.origins) and moves.origins[move] == code:
            if rank < moves.wanted[move]:
                moves.wanted[move] -= 1
                states[agent] = moves.targets[move]
                break
            rank -= moves.wanted[move]
            move += 1


@kernel()
def shuffle(values: NDArray[np.integer], stream: Stream, count: int) -> None:
    """Permute the values, so that the first `count` are a uniform sample of all in random order."""
    for index in range(count):
        other = index + integer_below(stream, len(values) - index)
        values[index], values[other] = values[other], values[index]


@kernel(allocates=True)
def random_states(stream: Stream, count: int, choices: StateSet) -> Codes:
    """Draw `count` states, each uniformly from the set."""
    codes = np.empty(count, np.uint32)
    for index in range(count):
        code = np.int64(choices.base_codes[integer_below(stream, len(choices.base_codes))])
        for field in range(len(choices.free_sizes)):
            value = integer_below(stream, choices.free_sizes[field])
            code = (code & ~choices.free_masks[field]) | (value << choices.free_shifts[field])
        codes[index] = code
    return codes


@kernel()
def last_change(before: Words, after: Words) -> int:
    """The last step that changed a count, or -1. Two agents that only trade states change no count."""
    for step in range(len(before) - 1, -1, -1):
        old, new = before[step], after[step]
        traded = (old << HALF_BITS) | (old >> HALF_BITS)
        if new != old and new != traded:
            return step
    return -1


@kernel(allocates=True)
def occurrences_of(pairs: Words, marks: Bytes, chosen: Ints) -> Ints:
    """Where the `chosen` agents occur in the log: 2 * step as the initiator, 2 * step + 1 as the responder.

    `chosen` is sorted. `marks[agent % MARKS]` is 1 for each of them, which rules out most others quickly.
    """
    found = np.empty(2 * len(pairs), np.int64)
    count = 0
    mask = uint64(MARKS - 1)
    for step in range(uint64(len(pairs))):
        pair = pairs[step]
        if marks[pair & mask] | marks[(pair >> HALF_BITS) & mask]:
            for role in range(2):
                agent = np.int64(pair >> HALF_BITS if role else pair & LOW_HALF)
                nearest = min(int(np.searchsorted(chosen, agent)), len(chosen) - 1)
                if chosen[nearest] == agent:
                    found[count] = 2 * np.int64(step) + role
                    count += 1
    return found[:count]


@kernel()
def first_entry(before: Words, after: Words, inside: NDArray[np.int8]) -> int:
    """The first step at which an agent enters a set of states, or -1 if there is none.

    `inside[code]` is 1 for the states of the set, and else 0. If codes are too many for such an array, the
    caller replaces each code in `before` and `after` by that 1 or 0, and `inside` is [0, 1].
    """
    for step in range(len(before)):
        old, new = before[step], after[step]
        initiator, responder = inside[new & LOW_HALF], inside[new >> HALF_BITS]
        if not initiator | responder:  # neither ends inside
            continue
        if initiator > inside[old & LOW_HALF] or responder > inside[old >> HALF_BITS]:
            return step
    return -1


@kernel(allocates=True)
def running_count(before: Words, after: Words, inside: NDArray[np.int8], count: int) -> Floats:
    """How many agents are in a set of states after each step, if `count` were before the first.

    `inside` describes the set, as for `first_entry`.
    """
    counts = np.empty(len(before), np.float64)
    for step in range(len(before)):
        old, new = before[step], after[step]
        inside_after = inside[new & LOW_HALF] + inside[new >> HALF_BITS]
        count += inside_after - inside[old & LOW_HALF] - inside[old >> HALF_BITS]
        counts[step] = count
    return counts
