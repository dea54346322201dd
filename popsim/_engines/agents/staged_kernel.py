"""The agents engine's loop where the hooks have tables of their own, which are applied one after another.

Each of those steps is a *stage*, and maps a pair to a *node*: a tree of coin flips, with writes as its leaves
(see `_tables/staged.py`). A hashed stage may have no entry for a pair yet. That is a *miss*, at which the
kernel returns so that Python can add the entry.

A *word* is a pair's two state codes in 64 bits, with the initiator's in the low half. The kernel works
through a block of interactions in chunks, as `chunks.py` describes.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import States, Words
from popsim._engines.agents.chunks import CHUNK_SIZE, AgentBytes, Chunk, Workspace, draw_chunk
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import bits_at, salted_key
from popsim._jit.unsigned import HALF_BITS, LOW_HALF, ONE, TWO
from popsim._schedulers.scheduler import PairBlock
from popsim._tables.flip_trees import FIRST_FLIP, NO_NODE
from popsim._tables.lookups import PREDRAWN_QUESTIONS
from popsim._tables.staged import HASH_AFTER, HASH_BEFORE, StageTables

NO_STAGE = -1  # stands for the stage that missed, where none did

_FIRST_CHUNK_SIZE = 16  # interactions


class _Exit(NamedTuple):
    """How many interactions are `done`. If that is not all, the other fields say why the next one is not."""

    done: int
    stage: int  # the stage that missed, or NO_STAGE if the pair would end in an impossible state
    before: uint64  # the pair's states as they met
    after: uint64  # the pair's states as the earlier stages left them


class PairStates(NamedTuple):
    """The states of the pairs in consecutive interactions, with a word for each in each array."""

    first: int  # the number of the first of these interactions in the run
    before: Words  # the states as they met
    after: Words  # the states as the stages so far have left them
    answers: Words  # the coin flips that were drawn in advance, as in `Workspace`


@helper
def _hashed_node(tables: StageTables, stage: int, before: uint64, after: uint64) -> int:
    """The pair's node in a hashed stage, or NO_NODE. Hash and probing must match `StageTableBuilder`'s."""
    key_before = before & tables.stages[stage].read_before
    key_after = after & tables.stages[stage].read_after
    tag = uint64(stage + 1)
    index_mask = uint64(len(tables.buckets) - 1)
    mixed = key_before ^ (key_before >> uint64(29)) ^ ((key_after + tag) * uint64(HASH_AFTER))
    index = ((mixed * uint64(HASH_BEFORE)) >> uint64(40)) & index_mask
    while True:
        bucket = tables.buckets[index]
        if bucket.before == key_before and bucket.after == key_after and bucket.tag == tag:
            return bucket.node
        if bucket.tag == 0:
            return NO_NODE
        index = (index + ONE) & index_mask


@helper
def _grid_node(tables: StageTables, stage: int, before: uint64) -> int:
    """The pair's node in a stage that has a complete grid."""
    index = tables.row_starts[stage, before & LOW_HALF] + tables.columns[stage, before >> HALF_BITS]
    return tables.grids[uint64(index)]


@helper
def _leaf_below(tables: StageTables, node: int, answers: uint64, seed: uint64, interaction: int) -> int:
    """Follow a node's flips down to a leaf, with the answers that they get in this interaction."""
    while node < 0:
        flip = tables.flips[uint64(FIRST_FLIP - node)]
        number = uint64(flip.question)
        if number < uint64(PREDRAWN_QUESTIONS):
            is_true = ((answers >> number) & ONE) == ONE
        else:
            question = tables.questions[number]
            is_true = bits_at(salted_key(seed, question.salt), uint64(interaction)) < question.threshold
        node = flip.if_true if is_true else flip.if_false
    return node


@helper
def _apply_answered_grid(tables: StageTables, stage: int, pairs: PairStates, count: int) -> None:
    """Apply a stage to the first `count` pairs, if its grid has a leaf for each combination of answers.

    Such a grid has no misses and no flips to follow, so this loop has no branch.
    """
    row_starts, columns = tables.row_starts[stage], tables.columns[stage]
    stride, asked = tables.stages[stage].stride, tables.stages[stage].asked
    codes = pairs.before.view(np.uint32)
    for step in range(uint64(count)):
        index = uint64(step) * TWO  # of the initiator's code
        cell = uint64(row_starts[codes[index]]) + uint64(columns[codes[index + ONE]])
        leaf = tables.leaves[uint64(tables.grids[cell + (pairs.answers[step] & asked) * stride])]
        pairs.after[step] = (pairs.after[step] & leaf.kept) | leaf.written


@kernel()
def apply_stages(tables: StageTables, pairs: PairStates, seed: uint64) -> tuple[int, int]:
    """Apply each stage in turn to all the pairs, whose `after` must start equal to `before`.

    Returns how many of the first pairs got through all stages, and the stage that missed the next pair, or
    else NO_STAGE.
    """
    count = len(pairs.before)
    missed_stage = NO_STAGE
    for stage in range(len(tables.stages)):
        layout = tables.stages[stage]
        if layout.stride:
            _apply_answered_grid(tables, stage, pairs, count)
        else:
            for step in range(count):
                if layout.is_hashed:
                    node = _hashed_node(tables, stage, pairs.before[step], pairs.after[step])
                else:
                    node = _grid_node(tables, stage, pairs.before[step])
                if node == NO_NODE:
                    count = step
                    missed_stage = stage
                    break
                node = _leaf_below(tables, node, pairs.answers[step], seed, pairs.first + step)
                leaf = tables.leaves[uint64(node)]
                pairs.after[step] = (pairs.after[step] & leaf.kept) | leaf.written
    return count, missed_stage


@helper
def slice_pairs(pairs: PairStates, start: int, end: int) -> PairStates:
    """A view of the pairs with the indices from `start` up to, but not including, `end`."""
    return PairStates(
        pairs.first + start, pairs.before[start:end], pairs.after[start:end], pairs.answers[start:end]
    )


@helper
def _apply_chunk(states: States, chunk: Chunk, first: int, seed: uint64, tables: StageTables) -> _Exit:
    """Do a chunk whose first interaction has the number `first`, up to one that the tables cannot do.

    The stages are quickest over many pairs at once, so they take a group of pairs as if no agent were in
    two of them. The results are then stored in order, and a pair that has changed meanwhile is done again.
    """
    all_pairs = PairStates(first, chunk.before.view(uint64), chunk.after.view(uint64), chunk.answers)
    size = len(chunk.answers)
    start = 0
    group_size = min(128, 4 + int(len(states) ** 0.5) // 4)  # small enough that few agents come twice
    while start < size:
        group = slice_pairs(all_pairs, start, min(start + group_size, size))
        agents = chunk.agents[2 * start :]
        # The processor overlaps these loads by itself, so prefetching would gain nothing.
        for step in range(uint64(len(group.answers))):
            index = uint64(step) * TWO  # of the initiator, in `agents`
            word = uint64(states[agents[index]]) | (uint64(states[agents[index + ONE]]) << HALF_BITS)
            group.before[step] = group.after[step] = word
        first_miss, _ = apply_stages(tables, group, seed)
        # The pair that missed is tried again below, because its agents may have changed by its turn.
        steps = min(len(group.answers), first_miss + 1)
        for step in range(uint64(steps)):
            index = uint64(step) * TWO
            signed_step = int(np.int64(step))
            initiator, responder = agents[index], agents[index + ONE]
            word = uint64(states[initiator]) | (uint64(states[responder]) << HALF_BITS)
            if word != group.before[step] or signed_step == first_miss:
                group.before[step] = group.after[step] = word
                _, missed_stage = apply_stages(tables, slice_pairs(group, signed_step, signed_step + 1), seed)
                if missed_stage != NO_STAGE:
                    return _Exit(start + signed_step, missed_stage, word, group.after[step])
            a, b = group.after[step] & LOW_HALF, group.after[step] >> HALF_BITS
            if len(tables.allowed) and not tables.allowed[a] & tables.allowed[b]:
                return _Exit(start + signed_step, NO_STAGE, word, group.after[step])
            states[initiator], states[responder] = a, b
        start += steps
    return _Exit(size, NO_STAGE, uint64(0), uint64(0))  # all are done, so there is no pair to report


@helper
def _run_block(
    states: States, block: PairBlock, seed: uint64, tables: StageTables, work: Workspace, logged: bool
) -> _Exit:
    done = 0
    while done < block.size:
        # The first chunks are short, because a miss wastes the rest of its chunk, and misses may be frequent.
        size = min(CHUNK_SIZE, block.size - done, _FIRST_CHUNK_SIZE + done)
        chunk = draw_chunk(block, done, size, len(states), seed, tables.questions, work, logged)
        result = _apply_chunk(states, chunk, block.first + done, seed, tables)
        done += result.done
        if result.done < size:
            return _Exit(done, result.stage, result.before, result.after)
    return _Exit(done, NO_STAGE, uint64(0), uint64(0))  # all are done, so there is no pair to report


@kernel()
def run_staged(
    agents: AgentBytes, block: PairBlock, seed: uint64, tables: StageTables, work: Workspace, logged: bool
) -> tuple[int, int, int, int]:
    """Do the block's interactions, up to one that the tables cannot do, with coin flips from `seed`.

    If `logged`, `work` then holds their log. The result has the fields of an `_Exit`. It is a plain tuple,
    because Numba takes microseconds to hand Python a named one.
    """
    if agents.width == 1:
        result = _run_block(agents.data, block, seed, tables, work, logged)
    elif agents.width == 2:
        result = _run_block(agents.data.view(np.uint16), block, seed, tables, work, logged)
    else:
        result = _run_block(agents.data.view(np.uint32), block, seed, tables, work, logged)
    return result.done, result.stage, int(result.before), int(result.after)
