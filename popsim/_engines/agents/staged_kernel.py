"""The agents engine's loop where each hook has a table of its own, in `StageTables`."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import States, Words
from popsim._engines.agents.chunks import CHUNK, Agents, Chunk, Workspace, draw_chunk
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import bits, salted
from popsim._schedulers.scheduler import PairBlock
from popsim._tables.flip_trees import FIRST_FLIP, NO_NODE
from popsim._tables.lookups import DRAWN_QUESTIONS
from popsim._tables.staged import HASH_AFTER, HASH_BEFORE, StageTables

NO_STAGE = -1
# Indices are unsigned, which spares Numba's check for negative ones.
_LOW, _HALF, _ONE, _TWO = uint64(0xFFFFFFFF), uint64(32), uint64(1), uint64(2)


class Halt(NamedTuple):
    """How many interactions are `done`. If that is not all, the other fields are about the next one."""

    done: int
    stage: int  # the stage that lacks an entry for it; NO_STAGE if it would end in an impossible state
    before: uint64  # the pair's states as they met
    after: uint64  # and as the stages before that one left them


class Pairs(NamedTuple):
    """The interactions from number `first` on, with a word for each, as in `Workspace`."""

    first: int
    before: Words
    after: Words
    answers: Words


@helper
def _hashed_node(tables: StageTables, stage: int, before: uint64, after: uint64) -> int:
    """Probes the slots in the order in which `Staged` fills them."""
    key_before = before & tables.stages[stage].read_before
    key_after = after & tables.stages[stage].read_after
    tag, last = uint64(stage + 1), uint64(len(tables.slots) - 1)
    mixed = key_before ^ (key_before >> uint64(29)) ^ ((key_after + tag) * uint64(HASH_AFTER))
    place = ((mixed * uint64(HASH_BEFORE)) >> uint64(40)) & last
    while True:
        slot = tables.slots[place]
        if slot.before == key_before and slot.after == key_after and slot.tag == tag:
            return slot.node
        if slot.tag == 0:
            return NO_NODE
        place = (place + _ONE) & last


@helper
def _gridded_node(tables: StageTables, stage: int, before: uint64) -> int:
    place = tables.row_starts[stage, before & _LOW] + tables.columns[stage, before >> _HALF]
    return tables.grids[uint64(place)]


@helper
def _leaf_below(tables: StageTables, node: int, answers: uint64, seed: uint64, interaction: int) -> int:
    """Follows a node's flips, with the answers that they get in this interaction."""
    while node < 0:
        flip = tables.flips[uint64(FIRST_FLIP - node)]
        number = uint64(flip.question)
        if number < uint64(DRAWN_QUESTIONS):
            is_true = (answers >> number) & _ONE == _ONE
        else:
            question = tables.questions[number]
            is_true = bits(salted(seed, question.salt), uint64(interaction)) < question.threshold
        node = flip.if_true if is_true else flip.if_false
    return node


@helper
def _apply_answered_grid(tables: StageTables, stage: int, pairs: Pairs, count: int) -> None:
    """A grid that holds a leaf for each combination of answers needs no branch."""
    row_starts, columns = tables.row_starts[stage], tables.columns[stage]
    stride, asked = tables.stages[stage].stride, tables.stages[stage].asked
    codes = pairs.before.view(np.uint32)
    for step in range(uint64(count)):
        at = uint64(step) * _TWO
        place = uint64(row_starts[codes[at]]) + uint64(columns[codes[at + _ONE]])
        leaf = tables.leaves[uint64(tables.grids[place + (pairs.answers[step] & asked) * stride])]
        pairs.after[step] = (pairs.after[step] & leaf.kept) | leaf.written


@kernel()
def apply_stages(tables: StageTables, pairs: Pairs, seed: uint64) -> tuple[int, int]:
    """Each stage over all the pairs, whose `after` starts equal to `before`.

    Returns how many pairs got through all stages, and the stage that lacks an entry for the next pair.
    """
    count, lacking = len(pairs.before), NO_STAGE
    for stage in range(len(tables.stages)):
        layout = tables.stages[stage]
        if layout.stride:
            _apply_answered_grid(tables, stage, pairs, count)
        else:
            for step in range(count):
                if layout.is_hashed:
                    node = _hashed_node(tables, stage, pairs.before[step], pairs.after[step])
                else:
                    node = _gridded_node(tables, stage, pairs.before[step])
                if node == NO_NODE:
                    count, lacking = step, stage
                    break
                node = _leaf_below(tables, node, pairs.answers[step], seed, pairs.first + step)
                leaf = tables.leaves[uint64(node)]
                pairs.after[step] = (pairs.after[step] & leaf.kept) | leaf.written
    return count, lacking


@helper
def part_of_pairs(pairs: Pairs, start: int, end: int) -> Pairs:
    return Pairs(
        pairs.first + start, pairs.before[start:end], pairs.after[start:end], pairs.answers[start:end]
    )


@helper
def _apply(states: States, chunk: Chunk, first: int, seed: uint64, tables: StageTables) -> Halt:
    """Does a chunk whose first interaction has the number `first`.

    The stages are quickest over many pairs at once, so they take a group of pairs as if no agent were in
    two of them. The results are then stored in order, and a pair that has changed meanwhile is done again.
    """
    everything = Pairs(first, chunk.before.view(uint64), chunk.after.view(uint64), chunk.answers)
    size, start = len(chunk.answers), 0
    longest = min(128, 4 + int(len(states) ** 0.5) // 4)  # short enough for few agents to come twice
    while start < size:
        group = part_of_pairs(everything, start, min(start + longest, size))
        agents = chunk.agents[2 * start :]
        for step in range(uint64(len(group.answers))):  # these loads overlap: prefetching gains nothing
            at = uint64(step) * _TWO
            word = uint64(states[agents[at]]) | (uint64(states[agents[at + _ONE]]) << _HALF)
            group.before[step], group.after[step] = word, word
        known, _ = apply_stages(tables, group, seed)
        steps = min(len(group.answers), known + 1)
        for step in range(uint64(steps)):
            at, index = uint64(step) * _TWO, int(np.int64(step))
            initiator, responder = agents[at], agents[at + _ONE]
            word = uint64(states[initiator]) | (uint64(states[responder]) << _HALF)
            if word != group.before[step] or index == known:
                group.before[step], group.after[step] = word, word
                _, lacking = apply_stages(tables, part_of_pairs(group, index, index + 1), seed)
                if lacking != NO_STAGE:
                    return Halt(start + index, lacking, word, group.after[step])
            a, b = group.after[step] & _LOW, group.after[step] >> _HALF
            if len(tables.allowed) and not tables.allowed[a] & tables.allowed[b]:
                return Halt(start + index, NO_STAGE, word, group.after[step])
            states[initiator], states[responder] = a, b
        start += steps
    return Halt(size, NO_STAGE, uint64(0), uint64(0))


@helper
def _run(
    states: States, block: PairBlock, seed: uint64, tables: StageTables, work: Workspace, keep: bool
) -> Halt:
    done = 0
    while done < block.size:
        # Short chunks at first: while a table is being learned, most of a long one would be wasted.
        size = min(CHUNK, block.size - done, 16 + done)
        chunk = draw_chunk(block, done, size, len(states), seed, tables.questions, work, keep)
        halt = _apply(states, chunk, block.first + done, seed, tables)
        done += halt.done
        if halt.done < size:
            return Halt(done, halt.stage, halt.before, halt.after)
    return Halt(done, NO_STAGE, uint64(0), uint64(0))


@kernel()
def run_staged(
    agents: Agents, block: PairBlock, seed: uint64, tables: StageTables, work: Workspace, keep: bool
) -> tuple[int, int, int, int]:
    """Do the block's interactions, up to one that the tables cannot do, with flips from `seed`.

    With `keep`, `work` is their log afterwards. Returns the fields of a `Halt`: Numba takes microseconds
    to hand Python a named tuple.
    """
    if agents.width == 1:
        halt = _run(agents.data, block, seed, tables, work, keep)
    elif agents.width == 2:
        halt = _run(agents.data.view(np.uint16), block, seed, tables, work, keep)
    else:
        halt = _run(agents.data.view(np.uint32), block, seed, tables, work, keep)
    return halt.done, halt.stage, int(halt.before), int(halt.after)
