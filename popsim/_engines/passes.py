"""Compiled passes over all agents, or over a log of interactions."""

from typing import Any

import numpy as np

from popsim._engines.bits import U64, below, helper, kernel

LANES = 4  # tallies side by side, so that a run of equal states does not wait on one counter
_LOW, _HALF = U64(0xFFFFFFFF), U64(32)


def _for_each_width(signature: str) -> Any:
    return kernel([signature.format(f"u{width}[::1]") for width in (1, 2, 4)])  # type: ignore[arg-type]


@helper
def add_to_lanes(states: Any, lanes: Any) -> None:
    groups = U64(len(states) // LANES)
    for group in range(groups):
        for lane in range(U64(LANES)):
            lanes[lane, states[group * U64(LANES) + lane]] += np.uint32(1)
    for index in range(groups * U64(LANES), U64(len(states))):
        lanes[0, states[index]] += np.uint32(1)


@_for_each_width("i8[::1]({}, i8)")
def histogram(states: Any, size: int) -> Any:
    total = np.zeros(size, np.int64)
    if 16 * size >= len(states):
        for state in states:
            total[state] += 1
        return total
    lanes = np.zeros((LANES, size + 16), np.uint32)
    add_to_lanes(states, lanes)
    for lane in range(LANES):
        for code in range(size):
            total[code] += lanes[lane, code]
    return total


@kernel("void(i8[::1], u8[::1], u8[::1])")
def retally(counts: Any, before: Any, after: Any) -> None:
    for step in range(len(before)):
        old, new = before[step], after[step]
        if old != new:
            counts[old & _LOW] -= 1
            counts[old >> _HALF] -= 1
            counts[new & _LOW] += 1
            counts[new >> _HALF] += 1


@_for_each_width("void({}, u8[::1], u8[::1])")
def undo(states: Any, pairs: Any, before: Any) -> None:
    for step in range(len(pairs) - 1, -1, -1):
        states[pairs[step] & _LOW] = before[step] & _LOW
        states[pairs[step] >> _HALF] = before[step] >> _HALF


@_for_each_width("void({}, u8[::1], i8[::1], i8[::1], i8[::1], i8[::1])")
def move_at_random(states: Any, stream: Any, origins: Any, present: Any, targets: Any, wanted: Any) -> None:
    """Selection sampling: move `wanted[m]` of the `present[m]` agents in sorted `origins[m]`."""
    maybe = np.zeros(4096, np.bool_)
    for origin in origins:
        maybe[origin & 4095] = True
    for index in range(len(states)):
        code = np.int64(states[index])
        if not maybe[code & 4095]:
            continue
        move = np.searchsorted(origins, code)
        if move == len(origins) or origins[move] != code:
            continue
        rank = below(stream, present[move])
        present[move] -= 1
        while move < len(origins) and origins[move] == code:
            if rank < wanted[move]:
                wanted[move] -= 1
                states[index] = targets[move]
                break
            rank -= wanted[move]
            move += 1


@kernel("u4[::1](u8[::1], i8, u4[::1], i8[:, ::1])")
def random_states(stream: Any, count: int, bound: Any, free: Any) -> Any:
    """Uniform over `bound`, with uniform values in the free slots, each (shift, values, mask)."""
    codes = np.empty(count, np.uint32)
    for index in range(count):
        code = np.int64(bound[below(stream, len(bound))])
        for slot in range(len(free)):
            code = (code & ~free[slot, 2]) | (below(stream, free[slot, 1]) << free[slot, 0])
        codes[index] = code
    return codes


@kernel("i8(u8[::1], u8[::1])")
def last_change(before: Any, after: Any) -> int:
    for step in range(len(before) - 1, -1, -1):
        if before[step] != after[step]:
            return step
    return -1


@kernel("i8[::1](u8[::1], u1[::1], i8[::1])")
def places_of(pairs: Any, marks: Any, chosen: Any) -> Any:
    """2 * step + role for each of the sorted `chosen` agents, whose indices modulo 2^16 are marked."""
    found = np.empty(2 * len(pairs), np.int64)
    count = 0
    for step in range(U64(len(pairs))):
        both = pairs[step]
        if marks[both & U64(0xFFFF)] | marks[(both >> _HALF) & U64(0xFFFF)]:
            for role in range(2):
                agent = np.int64(both >> _HALF if role else both & _LOW)
                if chosen[min(np.searchsorted(chosen, agent), len(chosen) - 1)] == agent:
                    found[count] = 2 * np.int64(step) + role
                    count += 1
    return found[:count]


@kernel("i8(u8[::1], u8[::1], i1[::1])")
def first_entry(before: Any, after: Any, inside: Any) -> int:
    """The first step at which an agent goes from a state that is not `inside` to one that is."""
    for step in range(len(before)):
        old, new = before[step], after[step]
        if inside[new & _LOW] | inside[new >> _HALF] and (
            inside[new & _LOW] > inside[old & _LOW] or inside[new >> _HALF] > inside[old >> _HALF]
        ):
            return step
    return -1


@kernel("f8[::1](u8[::1], u8[::1], i1[::1], i8)")
def running_count(before: Any, after: Any, inside: Any, count: int) -> Any:
    """How many agents are `inside` after each step, from `count` before the first."""
    counts = np.empty(len(before), np.float64)
    for step in range(len(before)):
        old, new = before[step], after[step]
        count += inside[new & _LOW] + inside[new >> _HALF] - inside[old & _LOW] - inside[old >> _HALF]
        counts[step] = count
    return counts
