"""The agents engine's loop where all hooks fit into one `FusedTable`, so that an interaction is one lookup.

It works through a block of interactions in chunks, as `chunks.py` describes.
"""

from typing import cast

import numpy as np
from numpy import uint64

from popsim._arrays import States
from popsim._engines.agents.chunks import (
    CHUNK_SIZE,
    PREFETCH_DISTANCE,
    AgentBytes,
    Chunk,
    Workspace,
    draw_chunk,
)
from popsim._jit.compiling import helper, kernel
from popsim._jit.intrinsics import prefetch
from popsim._jit.unsigned import ONE, TWO
from popsim._schedulers.scheduler import PairBlock
from popsim._tables.complete import FusedTable

_CACHED_BYTES = 1 << 18  # an array of states up to this size stays in the cache, and needs no prefetching
# Numba compiles a helper anew for each literal True or False that it is given. These constants avoid that,
# and LLVM still folds them.
_TRUE = cast(bool, np.True_)
_FALSE = cast(bool, np.False_)


@helper
def _apply_chunk(
    states: States, chunk: Chunk, table: FusedTable, prefetching: bool, has_flips: bool, logged: bool
) -> None:
    """Do the chunk's interactions in order. `has_flips` says whether any hook calls `chance`."""
    size = uint64(table.size)
    for step in range(uint64(len(chunk.answers))):
        index = uint64(step) * TWO  # of the initiator, in the chunk's arrays
        if prefetching:
            prefetch(states, uint64(chunk.agents[index + uint64(2 * PREFETCH_DISTANCE)]))
            prefetch(states, uint64(chunk.agents[index + uint64(2 * PREFETCH_DISTANCE + 1)]))
        initiator, responder = chunk.agents[index], chunk.agents[index + ONE]
        a, b = states[initiator], states[responder]
        row = uint64(table.number[a])
        if has_flips:
            row += chunk.answers[step] * size
        entry = table.entries[row * size + uint64(table.number[b])]
        # An entry has the two new codes in 16 bits each. Storing it in `states` cuts off the high half.
        states[initiator], states[responder] = entry, entry >> 16
        if logged:
            chunk.before[index], chunk.before[index + ONE] = a, b
            # An entry has the initiator's new code in its low 16 bits, and the responder's in its high 16.
            chunk.after[index], chunk.after[index + ONE] = entry & 0xFFFF, entry >> 16


@helper
def _run_block(
    states: States, block: PairBlock, seed: uint64, table: FusedTable, work: Workspace, logged: bool
) -> None:
    is_large = len(states) * states.itemsize > _CACHED_BYTES
    has_flips = len(table.questions) > 0
    for done in range(0, block.size, CHUNK_SIZE):
        size = min(CHUNK_SIZE, block.size - done)
        chunk = draw_chunk(block, done, size, len(states), seed, table.questions, work, logged)
        # The last three arguments are `prefetching`, `has_flips` and `logged`. With constants for them, each
        # common case gets a loop of its own, from which the compiler drops what it does not need.
        if logged:
            _apply_chunk(states, chunk, table, _TRUE, has_flips, _TRUE)
        elif has_flips:
            _apply_chunk(states, chunk, table, _TRUE, _TRUE, _FALSE)
        elif is_large:
            _apply_chunk(states, chunk, table, _TRUE, _FALSE, _FALSE)
        else:
            _apply_chunk(states, chunk, table, _FALSE, _FALSE, _FALSE)


@kernel()
def run_fused(
    agents: AgentBytes, block: PairBlock, seed: uint64, table: FusedTable, work: Workspace, logged: bool
) -> None:
    """Do the block's interactions, with coin flips from `seed`. If `logged`, `work` then holds their log."""
    if agents.width == 1:
        _run_block(agents.data, block, seed, table, work, logged)
    else:
        _run_block(agents.data.view(np.uint16), block, seed, table, work, logged)
