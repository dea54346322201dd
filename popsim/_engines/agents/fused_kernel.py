"""The agents engine's loop where all hooks fit into one table, `Fused`: an interaction is one lookup."""

from typing import cast

import numpy as np
from numpy import uint64

from popsim._arrays import States
from popsim._engines.agents.chunks import AHEAD, CHUNK, Agents, Chunk, Workspace, draw_chunk
from popsim._jit.compiling import helper, kernel
from popsim._jit.intrinsics import prefetch
from popsim._schedulers.scheduler import PairBlock
from popsim._tables.complete import Fused

_CACHED_BYTES = 1 << 18  # agents that fit here need no prefetching
# Indices are unsigned, which spares Numba's check for negative ones.
_ONE, _TWO = uint64(1), uint64(2)
# For a plain True or False, Numba would compile a helper anew. These constants serve LLVM just as well.
_YES, _NO = cast(bool, np.True_), cast(bool, np.False_)


@helper
def _apply(states: States, chunk: Chunk, table: Fused, prefetching: bool, flipping: bool, keep: bool) -> None:
    size = uint64(table.size)
    for step in range(uint64(len(chunk.answers))):
        at = uint64(step) * _TWO
        if prefetching:
            prefetch(states, uint64(chunk.agents[at + uint64(2 * AHEAD)]))
            prefetch(states, uint64(chunk.agents[at + uint64(2 * AHEAD + 1)]))
        initiator, responder = chunk.agents[at], chunk.agents[at + _ONE]
        a, b = states[initiator], states[responder]
        row = uint64(table.number[a])
        if flipping:
            row += chunk.answers[step] * size
        entry = table.entries[row * size + uint64(table.number[b])]
        states[initiator], states[responder] = entry, entry >> 16
        if keep:
            chunk.before[at], chunk.before[at + _ONE] = a, b
            chunk.after[at], chunk.after[at + _ONE] = entry & 0xFFFF, entry >> 16


@helper
def _run(states: States, block: PairBlock, seed: uint64, table: Fused, work: Workspace, keep: bool) -> None:
    is_large = len(states) * states.itemsize > _CACHED_BYTES
    flipping = len(table.questions) > 0
    for done in range(0, block.size, CHUNK):
        size = min(CHUNK, block.size - done)
        chunk = draw_chunk(block, done, size, len(states), seed, table.questions, work, keep)
        # With constants for the common cases, the compiler drops what they do not need.
        if keep:
            _apply(states, chunk, table, _YES, flipping, _YES)
        elif flipping:
            _apply(states, chunk, table, _YES, _YES, _NO)
        elif is_large:
            _apply(states, chunk, table, _YES, _NO, _NO)
        else:
            _apply(states, chunk, table, _NO, _NO, _NO)


@kernel()
def run_fused(
    agents: Agents, block: PairBlock, seed: uint64, table: Fused, work: Workspace, keep: bool
) -> None:
    """Do the block's interactions, with flips from `seed`. With `keep`, `work` is their log afterwards."""
    if agents.width == 1:
        _run(agents.data, block, seed, table, work, keep)
    else:
        _run(agents.data.view(np.uint16), block, seed, table, work, keep)
