"""Finds many pairs that the stage tables lack at once, as a halt of the kernel for each is slow.

A rehearsal does the interactions to come, and then takes them back. One whose entry is lacking is left out,
and so is each later one that depends on it. So every pair that it reports is one that the run will meet.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Bytes, States
from popsim._engines.agents.chunks import Agents, Workspace, draw_chunk, new_workspace
from popsim._engines.agents.staged_kernel import NO_STAGE, Pairs, apply_stages, part_of_pairs
from popsim._jit.compiling import helper, kernel
from popsim._schedulers.scheduler import PairBlock
from popsim._tables.staged import Lacking, StageTables

LONGEST = 4096  # interactions
_MARKS = 1 << 16
_LOW, _HALF = uint64(0xFFFFFFFF), uint64(32)


class RehearsalSpace(NamedTuple):
    work: Workspace
    waiting: Bytes  # [agent % _MARKS]: 1 if such an agent's state is unknown; all zeros before and after
    lacking: Lacking  # room for the result


def new_rehearsal_space() -> RehearsalSpace:
    lacking = Lacking(np.empty(LONGEST, np.int64), np.empty(LONGEST, uint64), np.empty(LONGEST, uint64))
    return RehearsalSpace(new_workspace(LONGEST), np.zeros(_MARKS, np.uint8), lacking)


@helper
def _rehearse(
    states: States, block: PairBlock, seed: uint64, tables: StageTables, space: RehearsalSpace
) -> int:
    work, waiting, lacking = space
    chunk = draw_chunk(block, 0, block.size, len(states), seed, tables.questions, work, False)
    pairs, found = Pairs(block.first, work.before, work.after, chunk.answers), 0
    for step in range(block.size):
        initiator, responder = chunk.agents[2 * step], chunk.agents[2 * step + 1]
        work.before[step] = work.after[step] = uint64(states[initiator]) | uint64(states[responder]) << _HALF
        if not waiting[initiator % _MARKS] | waiting[responder % _MARKS]:
            _, stage = apply_stages(tables, part_of_pairs(pairs, step, step + 1), seed)
            a, b = work.after[step] & _LOW, work.after[step] >> _HALF
            if stage != NO_STAGE:
                lacking.stages[found] = stage
                lacking.before[found], lacking.after[found] = work.before[step], work.after[step]
                found += 1
            elif not len(tables.allowed) or tables.allowed[a] & tables.allowed[b]:
                states[initiator], states[responder] = a, b
                continue
        waiting[initiator % _MARKS] = waiting[responder % _MARKS] = 1
    for step in range(block.size - 1, -1, -1):
        initiator, responder = chunk.agents[2 * step], chunk.agents[2 * step + 1]
        states[initiator], states[responder] = work.before[step] & _LOW, work.before[step] >> _HALF
        waiting[initiator % _MARKS] = waiting[responder % _MARKS] = 0
    return found


@kernel()
def rehearse(
    agents: Agents, block: PairBlock, seed: uint64, tables: StageTables, space: RehearsalSpace
) -> int:
    """Returns how many places of `space.lacking` it has filled. The agents stay as they are."""
    if agents.width == 1:
        return _rehearse(agents.data, block, seed, tables, space)
    if agents.width == 2:
        return _rehearse(agents.data.view(np.uint16), block, seed, tables, space)
    return _rehearse(agents.data.view(np.uint32), block, seed, tables, space)
