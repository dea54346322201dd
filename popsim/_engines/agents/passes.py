"""Compiled passes over all agents, or over a log of interactions.

`pairs`, `before` and `after` are the arrays of a `Log`: a word for each step. `inside` has a place for
each code: 1 if that state passes some test, and else 0. Where codes are too many for that, the caller
puts each state's result in place of its code, and `inside` is [0, 1].
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from popsim._arrays import Bytes, Codes, Floats, Ints, States, Stream, Words
from popsim._jit.compiling import also_in_kernels, helper, kernel
from popsim._jit.random_bits import below

# [lane, code]: tallies side by side, so that a run of equal states does not wait on one counter.
Lanes = Ints
LANES = 4
MARKS = 1 << 16
_LOW, _HALF = uint64(0xFFFFFFFF), uint64(32)


class Transfers(NamedTuple):
    """Agents to put into other states. The arrays have a place for each move, sorted by origin."""

    origins: Ints  # the code that the agents have
    targets: Ints  # the code that they get
    wanted: Ints  # how many are still to be moved
    unseen: Ints  # at an origin's first move: how many agents with that code are still to come


class Choices(NamedTuple):
    """A set of states: any one of `bound`, with any value in each of the free fields."""

    bound: Codes
    free_shifts: Ints  # [field]: its lowest bit in a code
    free_masks: Ints  # [field]: all its bits
    free_sizes: Ints  # [field]: how many values it has


@also_in_kernels
def new_lanes(codes: int) -> Lanes:
    return np.zeros((LANES, codes + 8), np.int64)  # the padding keeps lanes apart in the cache


@helper
def add_to_lanes(states: States, lanes: Lanes) -> None:
    groups = uint64(len(states) // LANES)
    for group in range(groups):
        for lane in range(uint64(LANES)):
            lanes[lane, states[uint64(group) * uint64(LANES) + lane]] += 1
    for index in range(groups * uint64(LANES), uint64(len(states))):
        lanes[0, states[index]] += 1


@kernel(allocates=True)
def histogram(states: States, size: int) -> Ints:
    """How many agents have each code below `size`."""
    total = np.zeros(size, np.int64)
    if 16 * size >= len(states):  # adding up the lanes would cost more than they save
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
def retally(tally: Ints, before: Words, after: Words) -> None:
    """Bring a histogram up to date with these steps."""
    for step in range(len(before)):
        old, new = before[step], after[step]
        if old != new:
            tally[old & _LOW] -= 1
            tally[old >> _HALF] -= 1
            tally[new & _LOW] += 1
            tally[new >> _HALF] += 1


@kernel()
def undo(states: States, pairs: Words, before: Words) -> None:
    """Take these steps back, the last one first."""
    for step in range(len(pairs) - 1, -1, -1):
        states[pairs[step] & _LOW] = before[step] & _LOW
        states[pairs[step] >> _HALF] = before[step] >> _HALF


@kernel(allocates=True)
def move_at_random(states: States, stream: Stream, moves: Transfers) -> None:
    """Choose each move's agents uniformly in one pass, by selection sampling. It uses up `moves`."""
    may_be_origin = np.zeros(4096, np.bool_)  # by a code's last 12 bits
    for origin in moves.origins:
        may_be_origin[origin & 4095] = True
    for agent in range(len(states)):
        code = np.int64(states[agent])
        if not may_be_origin[code & 4095]:
            continue
        move = int(np.searchsorted(moves.origins, code))
        if move == len(moves.origins) or moves.origins[move] != code:
            continue
        rank = below(stream, moves.unseen[move])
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
    """Afterwards the first `count` values are a uniform sample of all, in a uniformly random order."""
    for place in range(count):
        other = place + below(stream, len(values) - place)
        values[place], values[other] = values[other], values[place]


@kernel(allocates=True)
def random_states(stream: Stream, count: int, choices: Choices) -> Codes:
    """So many states, each uniform among the choices."""
    codes = np.empty(count, np.uint32)
    for index in range(count):
        code = np.int64(choices.bound[below(stream, len(choices.bound))])
        for field in range(len(choices.free_sizes)):
            value = below(stream, choices.free_sizes[field])
            code = (code & ~choices.free_masks[field]) | (value << choices.free_shifts[field])
        codes[index] = code
    return codes


@kernel()
def last_change(before: Words, after: Words) -> int:
    """The last step that changed a count, which trading states does not, or -1."""
    for step in range(len(before) - 1, -1, -1):
        old, new = before[step], after[step]
        if new != old and new != (old << _HALF | old >> _HALF):
            return step
    return -1


@kernel(allocates=True)
def places_of(pairs: Words, marks: Bytes, chosen: Ints) -> Ints:
    """2 * step + role, for each time that one of the `chosen` agents takes part. The initiator's role is 0.

    `chosen` is sorted. `marks[agent % MARKS]` is 1 for each of them, which rules out most others quickly.
    """
    found = np.empty(2 * len(pairs), np.int64)
    count, last_mark = 0, uint64(MARKS - 1)
    for step in range(uint64(len(pairs))):
        both = pairs[step]
        if marks[both & last_mark] | marks[(both >> _HALF) & last_mark]:
            for role in range(2):
                agent = np.int64(both >> _HALF if role else both & _LOW)
                nearest = min(int(np.searchsorted(chosen, agent)), len(chosen) - 1)
                if chosen[nearest] == agent:
                    found[count] = 2 * np.int64(step) + role
                    count += 1
    return found[:count]


@kernel()
def first_entry(before: Words, after: Words, inside: NDArray[np.int8]) -> int:
    """The first step at which an agent goes from a state that is not `inside` to one that is, or -1."""
    for step in range(len(before)):
        old, new = before[step], after[step]
        initiator, responder = inside[new & _LOW], inside[new >> _HALF]
        if initiator | responder and (initiator > inside[old & _LOW] or responder > inside[old >> _HALF]):
            return step
    return -1


@kernel(allocates=True)
def running_count(before: Words, after: Words, inside: NDArray[np.int8], count: int) -> Floats:
    """How many agents are `inside` after each step, from `count` before the first."""
    counts = np.empty(len(before), np.float64)
    for step in range(len(before)):
        old, new = before[step], after[step]
        count += inside[new & _LOW] + inside[new >> _HALF] - inside[old & _LOW] - inside[old >> _HALF]
        counts[step] = count
    return counts
