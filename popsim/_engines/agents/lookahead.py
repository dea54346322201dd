"""Looks ahead in a run, to find many of the pairs that the staged kernel has no table entry for.

That kernel returns to Python at each such *miss*, which is slow. A *lookahead* does the coming interactions
and then takes them back. It leaves out each one that misses, and each later one that depends on one that was
left out. So every pair that it reports is one that the run will really meet.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Bytes, States
from popsim._engines.agents.chunks import AgentBytes, Workspace, draw_chunk, new_workspace
from popsim._engines.agents.staged_kernel import NO_STAGE, PairStates, apply_stages, slice_pairs
from popsim._jit.compiling import helper, kernel
from popsim._jit.unsigned import HALF_BITS, LOW_HALF
from popsim._schedulers.scheduler import PairBlock
from popsim._tables.staged import Misses, StageTables

LONGEST_LOOKAHEAD = 4096  # interactions
_FLAGS = 1 << 16  # the length of `LookaheadScratch.is_unknown`


class LookaheadScratch(NamedTuple):
    """The arrays that a lookahead works in, since its kernel is compiled without `allocates`."""

    work: Workspace
    # [agent % _FLAGS]: 1 if an agent with that remainder was in an interaction that was left out, so that its
    # state is not known. It is all zeros between two lookaheads.
    is_unknown: Bytes
    misses: Misses  # room for the result


def new_lookahead_scratch() -> LookaheadScratch:
    size = LONGEST_LOOKAHEAD
    misses = Misses(np.empty(size, np.int64), np.empty(size, uint64), np.empty(size, uint64))
    return LookaheadScratch(new_workspace(size), np.zeros(_FLAGS, np.uint8), misses)


@helper
def _look_ahead(
    states: States, block: PairBlock, seed: uint64, tables: StageTables, scratch: LookaheadScratch
) -> int:
    work, is_unknown, misses = scratch
    # The whole block is one chunk, with no interactions done before it, and it is not logged.
    chunk = draw_chunk(block, 0, block.size, len(states), seed, tables.questions, work, False)
    pairs = PairStates(block.first, work.before, work.after, chunk.answers)
    found = 0
    for step in range(block.size):
        initiator, responder = chunk.agents[2 * step], chunk.agents[2 * step + 1]
        both_states = uint64(states[initiator]) | (uint64(states[responder]) << HALF_BITS)
        work.before[step] = work.after[step] = both_states
        if not is_unknown[initiator % _FLAGS] | is_unknown[responder % _FLAGS]:
            _, missed_stage = apply_stages(tables, slice_pairs(pairs, step, step + 1), seed)
            a, b = work.after[step] & LOW_HALF, work.after[step] >> HALF_BITS
            if missed_stage != NO_STAGE:
                misses.stages[found] = missed_stage
                misses.before[found] = work.before[step]
                misses.after[found] = work.after[step]
                found += 1
            elif not len(tables.allowed) or tables.allowed[a] & tables.allowed[b]:
                states[initiator], states[responder] = a, b
                continue
        # This interaction is left out: it missed, ends in an impossible state, or has an unknown agent.
        is_unknown[initiator % _FLAGS] = is_unknown[responder % _FLAGS] = 1

    # All interactions are taken back, the last one first.
    for step in range(block.size - 1, -1, -1):
        initiator, responder = chunk.agents[2 * step], chunk.agents[2 * step + 1]
        states[initiator], states[responder] = work.before[step] & LOW_HALF, work.before[step] >> HALF_BITS
        is_unknown[initiator % _FLAGS] = is_unknown[responder % _FLAGS] = 0
    return found


@kernel()
def look_ahead(
    agents: AgentBytes, block: PairBlock, seed: uint64, tables: StageTables, scratch: LookaheadScratch
) -> int:
    """Find misses in the block's interactions, put them in `scratch.misses`, and return how many there are.

    The agents are left as they were.
    """
    if agents.width == 1:
        return _look_ahead(agents.data, block, seed, tables, scratch)
    if agents.width == 2:
        return _look_ahead(agents.data.view(np.uint16), block, seed, tables, scratch)
    return _look_ahead(agents.data.view(np.uint32), block, seed, tables, scratch)
