"""The compiled loops of the agents engine. They serve every protocol.

A kernel takes the agents as bytes, with their width. It draws pairs `AHEAD` interactions early and
prefetches them. Pairs wait in row 0 of `log`; with `keep`, all of them stay there, beside the pair's
states before and after in rows 1 and 2.
"""

from typing import Any

import numpy as np

from popsim._engines.bits import PAIRS, U64, bits, helper, kernel, pair, pair_floor, prefetch, salted
from popsim._tables.nodes import FIRST_FLIP
from popsim._tables.staged import HASH_AFTER, HASH_BEFORE

AHEAD = 32
_LOW, _HALF = U64(0xFFFFFFFF), U64(32)
_RUN = "u1[::1], i8, u8, u8, u8, u8[:, ::1], b1"  # agents, width, seed, first, count, log, keep


@helper
def _schedule(states: Any, key: Any, position: Any, floor: Any) -> Any:
    both = pair(key, position, U64(len(states)), floor)
    prefetch(states, both & _LOW)
    prefetch(states, both >> _HALF)
    return both


@helper
def _begin(states: Any, seed: Any, first: Any, log: Any, questions: Any) -> Any:
    key, floor = salted(seed, U64(PAIRS)), pair_floor(U64(len(states)))
    for step in range(AHEAD):
        log[0, step] = _schedule(states, key, first + U64(step), floor)
    keys = np.empty(len(questions), np.uint64)
    for question in range(len(questions)):
        keys[question] = salted(seed, questions[question, 0])
    return key, floor, keys


@helper
def _fused_loop(
    states: Any,
    seed: Any,
    first: Any,
    count: Any,
    log: Any,
    keep: bool,
    number: Any,
    size: Any,
    entries: Any,
    questions: Any,
    asked: int,
) -> None:
    key, floor, keys = _begin(states, seed, first, log, questions)
    pairs, before, after = log[0], log[1], log[2]
    wrap = ~U64(0) if keep else U64(2 * AHEAD - 1)
    for step in range(count):
        pairs[(step + U64(AHEAD)) & wrap] = _schedule(states, key, first + step + U64(AHEAD), floor)
        answers = U64(0)
        for question in range(asked):
            answers |= U64(bits(keys[question], first + step) < questions[question, 1]) << U64(question)
        both = pairs[step & wrap]
        i, j = both & _LOW, both >> _HALF
        a, b = U64(states[i]), U64(states[j])
        entry = U64(entries[(answers * size + U64(number[a])) * size + U64(number[b])])
        states[i], states[j] = entry & U64(0xFFFF), entry >> U64(16)
        if keep:
            before[step] = a | (b << _HALF)
            after[step] = (entry & U64(0xFFFF)) | ((entry >> U64(16)) << _HALF)


@helper
def _fused_variants(states: Any, seed: Any, first: Any, count: Any, log: Any, keep: bool, *table: Any) -> None:
    """The common cases get constants, so that the compiler can drop what they do not need."""
    number, size, entries, questions = table
    if len(questions) > 1 or (keep and len(questions) == 1):
        _fused_loop(states, seed, first, count, log, keep, number, size, entries, questions, len(questions))
    elif len(questions) == 1:
        _fused_loop(states, seed, first, count, log, False, number, size, entries, questions, np.int64(1))
    elif keep:
        _fused_loop(states, seed, first, count, log, True, number, size, entries, questions, np.int64(0))
    else:
        _fused_loop(states, seed, first, count, log, False, number, size, entries, questions, np.int64(0))


@kernel(f"void({_RUN}, u2[::1], u8, u4[::1], u8[:, ::1])")
def run_fused(
    agents: Any,
    width: int,
    seed: Any,
    first: Any,
    count: Any,
    log: Any,
    keep: bool,
    number: Any,
    size: Any,
    entries: Any,
    questions: Any,
) -> None:
    if width == 1:
        _fused_variants(agents, seed, first, count, log, keep, number, size, entries, questions)
    else:
        _fused_variants(agents.view(np.uint16), seed, first, count, log, keep, number, size, entries, questions)


@helper
def _staged_loop(states: Any, seed: Any, first: Any, count: Any, log: Any, keep: bool, *tables: Any) -> Any:
    offsets, masks, grids, slots, leaves, flips, questions = tables
    key, floor, keys = _begin(states, seed, first, log, questions)
    pairs = log[0]
    wrap = ~U64(0) if keep else U64(2 * AHEAD - 1)
    last_slot, allowed = U64(len(slots) - 1), U64(offsets.shape[1] - 1)
    for step in range(count):
        pairs[(step + U64(AHEAD)) & wrap] = _schedule(states, key, first + step + U64(AHEAD), floor)
        both = pairs[step & wrap]
        i, j = both & _LOW, both >> _HALF
        a, b = U64(states[i]), U64(states[j])
        before = after = a | (b << _HALF)
        for stage in range(U64(len(masks))):
            if masks[stage, 0] == 0:
                column = stage * U64(2)
                node = np.int64(grids[U64(offsets[a, column]) + U64(offsets[b, column + U64(1)])])
            else:
                old, new, tag = before & masks[stage, 1], after & masks[stage, 2], stage + U64(1)
                mixed = (old ^ (old >> U64(29)) ^ ((new + tag) * U64(HASH_AFTER))) * U64(HASH_BEFORE)
                slot = (mixed >> U64(40)) & last_slot
                while slots[slot, 0] != old or slots[slot, 1] != new or slots[slot, 2] != tag:
                    if slots[slot, 2] == 0:
                        return step, np.int64(stage), before, after
                    slot = (slot + U64(1)) & last_slot
                node = np.int64(slots[slot, 3])
            while node < 0:
                flip = U64(FIRST_FLIP - node)
                question = U64(flips[flip, 0])
                answer = bits(keys[question], first + step) < questions[question, 1]
                node = np.int64(flips[flip, U64(1) + U64(answer)])
            after = (after & leaves[U64(node), 0]) | leaves[U64(node), 1]
        a, b = after & _LOW, after >> _HALF
        if len(offsets) > 1 and offsets[a, allowed] & offsets[b, allowed] == 0:
            return step, np.int64(-1), before, after
        states[i], states[j] = a, b
        if keep:
            log[1, step], log[2, step] = before, after
    return count, np.int64(-1), U64(0), U64(0)


@kernel(
    f"Tuple((u8, i8, u8, u8))({_RUN}, u4[:, ::1], u8[:, ::1], i4[::1], u8[:, ::1], u8[:, ::1], "
    "i4[:, ::1], u8[:, ::1])"
)
def run_staged(
    agents: Any,
    width: int,
    seed: Any,
    first: Any,
    count: Any,
    log: Any,
    keep: bool,
    offsets: Any,
    masks: Any,
    grids: Any,
    slots: Any,
    leaves: Any,
    flips: Any,
    questions: Any,
) -> Any:
    """Interactions done and, if too few, the stage that lacks an entry (-1: the result is not a state)."""
    tables = offsets, masks, grids, slots, leaves, flips, questions
    if width == 1:
        return _staged_loop(agents, seed, first, count, log, keep, *tables)
    if width == 2:
        return _staged_loop(agents.view(np.uint16), seed, first, count, log, keep, *tables)
    return _staged_loop(agents.view(np.uint32), seed, first, count, log, keep, *tables)
