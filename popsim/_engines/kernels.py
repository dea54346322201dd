"""The compiled loops of the agents engine. They serve every protocol.

A kernel takes the agents as bytes, with their width. It draws a block of pairs and flips with vector
instructions, then applies it; the fused one prefetches the agents `AHEAD` interactions on. The rows of
`log` are pairs, states before, states after and flips; with `keep`, each block gets its own columns.
"""

from typing import Any

import numpy as np

from popsim._engines.bits import (
    PAIRS,
    U64,
    bare_kernel,
    bits,
    draw_answers,
    draw_pairs,
    helper,
    prefetch,
    salted,
)
from popsim._engines.passes import LANES, add_to_lanes
from popsim._tables.lookups import DRAWN_QUESTIONS
from popsim._tables.nodes import FIRST_FLIP
from popsim._tables.staged import HASH_AFTER, HASH_BEFORE

AHEAD = 16
_BLOCK = 1024
_CACHED_BYTES = 1 << 18  # agents that fit here need no prefetching
_LOW, _HALF, _ONE, _TWO = U64(0xFFFFFFFF), U64(32), U64(1), U64(2)
_RUN = "u1[::1], i8, u8, i8, i8, u8[:, ::1], b1"  # agents, width, seed, first, count, log, keep


@helper
def _draw(n: int, seed: Any, first: int, size: int, log: Any, at: int, questions: Any) -> Any:
    """A block's agents, as (initiator, responder, initiator, ...), and its rows of the log."""
    ordered_pairs = U64(n) * U64(n - 1)
    floor = (U64(0) - ordered_pairs) % ordered_pairs
    pairs, answers = log[0, at : at + size + AHEAD], log[3, at : at + size]
    draw_pairs(pairs, salted(seed, U64(PAIRS)), U64(first), U64(n), floor)
    if len(questions):  # or else no answer counts
        draw_answers(answers, seed, U64(first), questions[:DRAWN_QUESTIONS])
    return pairs.view(np.uint32), log[1, at:].view(np.uint32), log[2, at:].view(np.uint32), answers


@helper
def _apply_fused(states: Any, block: Any, table: Any, far: bool, flipping: bool, keep: bool) -> None:
    (agents, before, after, answers), (number, size, entries) = block, table
    for step in range(U64(len(answers))):
        at = step * _TWO
        if far:
            prefetch(states, U64(agents[at + U64(2 * AHEAD)]))
            prefetch(states, U64(agents[at + U64(2 * AHEAD + 1)]))
        i, j = agents[at], agents[at + _ONE]
        a, b = states[i], states[j]
        row = answers[step] * size + U64(number[a]) if flipping else U64(number[a])
        entry = entries[row * size + U64(number[b])]
        states[i], states[j] = entry, entry >> 16
        if keep:
            before[at], before[at + _ONE] = a, b
            after[at], after[at + _ONE] = entry & 0xFFFF, entry >> 16


@helper
def _fused(states: Any, run: Any, table: Any, questions: Any) -> None:
    seed, first, count, log, keep = run
    far, flipping = len(states) * states.itemsize > _CACHED_BYTES, len(questions) > 0
    for done in range(0, count, _BLOCK):
        size = min(_BLOCK, count - done)
        block = _draw(len(states), seed, first + done, size, log, done if keep else 0, questions)
        # With constants for the common cases, the compiler drops what they do not need.
        if keep:
            _apply_fused(states, block, table, True, flipping, True)
        elif flipping:
            _apply_fused(states, block, table, True, True, False)
        elif far:
            _apply_fused(states, block, table, True, False, False)
        else:
            _apply_fused(states, block, table, False, False, False)


@bare_kernel(f"void({_RUN}, u2[::1], u8, u4[::1], u8[:, ::1])")
def run_fused(
    agents: Any,
    width: int,
    seed: Any,
    first: int,
    count: int,
    log: Any,
    keep: bool,
    number: Any,
    size: Any,
    entries: Any,
    questions: Any,
) -> None:
    run, table = (seed, first, count, log, keep), (number, size, entries)
    if width == 1:
        _fused(agents, run, table, questions)
    else:
        _fused(agents.view(np.uint16), run, table, questions)


@helper
def _count(states: Any, codes: Any, lanes: Any, counts: Any) -> None:
    """`lanes` is all zeros, before and after."""
    add_to_lanes(states, lanes)
    for place, code in enumerate(codes):
        counts[place] = 0
        for lane in range(U64(LANES)):
            counts[place] += lanes[lane, code]
            lanes[lane, code] = 0


@bare_kernel()
def run_fused_counting(
    agents: Any, width: int, run: Any, table: Any, codes: Any, lanes: Any, counts: Any
) -> None:
    """From interaction `first`, and at each stop a row of `counts`, with a place for each of the `codes`."""
    (seed, first, stops, log), (number, size, entries, questions) = run, table
    for row, stop in enumerate(stops):
        run_fused(agents, width, seed, first, stop - first, log, False, number, size, entries, questions)
        first = stop
        if width == 1:
            _count(agents, codes, lanes, counts[row])
        else:
            _count(agents.view(np.uint16), codes, lanes, counts[row])


@helper
def _stage_applied(tables: Any, stage: int, before: Any, after: Any, answers: Any, seed: Any, at: int) -> Any:
    """The pair after one stage in interaction `at`, and whether the stage knows this pair."""
    offsets, masks, grids, slots, leaves, flips, questions = tables
    if masks[stage, 0]:
        key, key_after, tag = before & masks[stage, 1], after & masks[stage, 2], U64(stage + 1)
        last = U64(len(slots) - 1)
        slot = (
            ((key ^ (key >> U64(29)) ^ ((key_after + tag) * U64(HASH_AFTER))) * U64(HASH_BEFORE)) >> U64(40)
        ) & last
        while slots[slot, 0] != key or slots[slot, 1] != key_after or slots[slot, 2] != tag:
            if slots[slot, 2] == 0:
                return after, False
            slot = (slot + _ONE) & last
        node = np.int64(slots[slot, 3])
    else:
        node = np.int64(
            grids[U64(offsets[2 * stage, before & _LOW] + offsets[2 * stage + 1, before >> _HALF])]
        )
    while node < 0:
        flip = U64(FIRST_FLIP - node)
        question = U64(flips[flip, 0])
        if question < U64(DRAWN_QUESTIONS):
            answer = (answers >> question) & _ONE
        else:
            answer = U64(bits(salted(seed, questions[question, 0]), U64(at)) < questions[question, 1])
        node = np.int64(flips[flip, _ONE + answer])
    return (after & leaves[U64(node), 0]) | leaves[U64(node), 1], True


@helper
def _apply_grid(grid: Any, pairs: Any, count: int, stride: Any, asked: Any) -> None:
    (first_offsets, second_offsets, grids, writes), (halves, after, answers) = grid, pairs
    for step in range(U64(count)):
        place = U64(first_offsets[halves[step * _TWO]]) + U64(second_offsets[halves[step * _TWO + _ONE]])
        leaf = U64(grids[place + (answers[step] & asked) * stride]) * _TWO
        after[step] = (after[step] & writes[leaf]) | writes[leaf + _ONE]


@bare_kernel()
def _apply_stages(tables: Any, before: Any, after: Any, answers: Any, seed: Any, first: int) -> Any:
    """Each stage over all the pairs. Returns how many pairs are done, and the stage that lacks the next."""
    offsets, masks, grids, _, leaves, _, _ = tables
    count, lacking, halves, writes = len(before), -1, before.view(np.uint32), leaves.reshape(-1)
    for stage in range(len(masks)):
        if masks[stage, 3]:
            pairs, stride, asked = (halves, after, answers), masks[stage, 3], masks[stage, 4]
            grid = offsets[2 * stage], offsets[2 * stage + 1], grids, writes
            if asked:
                _apply_grid(grid, pairs, count, stride, asked)
            else:  # with the constant, the compiler drops the answers
                _apply_grid(grid, pairs, count, stride, U64(0))
            continue
        for index in range(count):
            word, known = _stage_applied(
                tables, stage, before[index], after[index], answers[index], seed, first + index
            )
            if not known:
                count, lacking = index, stage
                break
            after[index] = word
    return count, lacking


@helper
def _apply_staged(states: Any, block: Any, tables: Any, allowed: Any, seed: Any, first: int) -> Any:
    """Stages go over many pairs at once, as if no agent were in two of them. One that is gets a second go."""
    agents, olds, news, all_answers = block
    longest = min(128, 4 + int(len(states) ** 0.5) // 4)
    start = 0
    while start < len(all_answers):
        end = min(start + longest, len(all_answers))
        before, after = olds.view(np.uint64)[start:end], news.view(np.uint64)[start:end]
        answers, pairs = all_answers[start:end], agents[2 * start :]
        for step in range(U64(end - start)):  # these loads overlap by themselves: prefetching gains nothing
            word = U64(states[pairs[step * _TWO]]) | (U64(states[pairs[step * _TWO + _ONE]]) << _HALF)
            before[step], after[step] = word, word
        known, _ = _apply_stages(tables, before, after, answers, seed, first + start)
        steps = min(end - start, known + 1)
        for step in range(U64(steps)):
            i, j = pairs[step * _TWO], pairs[step * _TWO + _ONE]
            word, index = U64(states[i]) | (U64(states[j]) << _HALF), np.int64(step)
            if word != before[step] or index == known:
                before[step], after[step] = word, word
                old, new, own = (
                    before[index : index + 1],
                    after[index : index + 1],
                    answers[index : index + 1],
                )
                _, lacking = _apply_stages(tables, old, new, own, seed, first + start + index)
                if lacking >= 0:
                    return start + index, lacking, word, after[step]
            a, b = after[step] & _LOW, after[step] >> _HALF
            if len(allowed) and not allowed[a] & allowed[b]:
                return start + index, np.int64(-1), word, after[step]
            states[i], states[j] = a, b
        start += steps
    return start, np.int64(-1), U64(0), U64(0)


@helper
def _staged(states: Any, run: Any, tables: Any, allowed: Any) -> Any:
    seed, first, count, log, keep = run
    done = 0
    while done < count:
        # Short blocks at first: while a table is being learned, most of a long one would be wasted.
        size = min(_BLOCK, count - done, 16 + done)
        block = _draw(len(states), seed, first + done, size, log, done if keep else 0, tables[6])
        steps, stage, before, after = _apply_staged(states, block, tables, allowed, seed, first + done)
        done += steps
        if steps < size:
            return done, stage, before, after
    return count, np.int64(-1), U64(0), U64(0)


@bare_kernel(
    f"Tuple((i8, i8, u8, u8))({_RUN}, u4[:, ::1], u8[:, ::1], i4[::1], u8[:, ::1], u8[:, ::1], "
    "i4[:, ::1], u8[:, ::1], u1[::1])"
)
def run_staged(
    agents: Any,
    width: int,
    seed: Any,
    first: int,
    count: int,
    log: Any,
    keep: bool,
    offsets: Any,
    masks: Any,
    grids: Any,
    slots: Any,
    leaves: Any,
    flips: Any,
    questions: Any,
    allowed: Any,
) -> Any:
    """Interactions done and, if too few, the stage that lacks an entry (-1: the result is not a state)."""
    run, tables = (seed, first, count, log, keep), (offsets, masks, grids, slots, leaves, flips, questions)
    if width == 1:
        return _staged(agents, run, tables, allowed)
    if width == 2:
        return _staged(agents.view(np.uint16), run, tables, allowed)
    return _staged(agents.view(np.uint32), run, tables, allowed)
