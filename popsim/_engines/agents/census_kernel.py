"""The loop of `fused_kernel.py`, with the count of each state kept up to date.

That lets it take a *census*, which is the counts after given numbers of interactions, and stop at *silence*,
when no interaction can change a count any more. A *code* is a state as an integer, and a *word* is a pair's
two codes in 64 bits.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Codes, Flags, Ints, Words
from popsim._engines.agents import passes
from popsim._engines.agents.chunks import CHUNK_SIZE, AgentBytes, Workspace
from popsim._engines.agents.fused_kernel import run_fused
from popsim._engines.interface import Census
from popsim._jit.compiling import helper, kernel
from popsim._jit.unsigned import ONE, TWO
from popsim._schedulers.scheduler import PairBlock, sub_block
from popsim._tables.complete import FusedTable

_AGENTS_PER_UPDATE = 3  # the number of agents counted in the time of an update for one interaction


class RunningCounts(NamedTuple):
    """The counts, and what is needed to tell whether they are silent. States are numbered from 0."""

    codes: Codes  # [state]: its code
    reacts: Flags  # [a, b]: whether a meeting of these two states can change a count
    histogram: Ints  # [code]: how many agents have it
    lanes: passes.Lanes  # changes that are not in `histogram` yet; all zeros before and after the kernel


@helper
def _flush_lanes(counts: RunningCounts) -> None:
    """Move the changes from the lanes into the histogram."""
    for code in counts.codes:
        for lane in range(uint64(passes.LANES)):
            counts.histogram[code] += counts.lanes[lane, code]
            counts.lanes[lane, code] = 0


@helper
def _recount(agents: AgentBytes, counts: RunningCounts) -> None:
    """Bring the histogram up to date by counting all agents."""
    for code in counts.codes:
        counts.histogram[code] = 0
    if agents.width == 1:
        passes.add_to_lanes(agents.data, counts.lanes)
    else:
        passes.add_to_lanes(agents.data.view(np.uint16), counts.lanes)
    _flush_lanes(counts)


@helper
def _update(before: Words, after: Words, scratch: Words, counts: RunningCounts) -> None:
    """Bring the histogram up to date from a log of interactions. It overwrites `scratch`."""
    # The steps that changed anything are listed first, without a branch, which would often be mispredicted.
    # Each step is written to the end of the list, and stays there only if the list then grows.
    changes = uint64(0)
    for step in range(uint64(len(before))):
        scratch[changes] = step
        changes += uint64(before[step] != after[step])
    old, new = before.view(np.uint32), after.view(np.uint32)
    for step in scratch[:changes]:
        initiator, responder = TWO * step, TWO * step + ONE
        counts.lanes[0, old[initiator]] -= 1
        counts.lanes[1, old[responder]] -= 1
        counts.lanes[2, new[initiator]] += 1
        counts.lanes[3, new[responder]] += 1
    _flush_lanes(counts)


@helper
def _take_census(census: Census, record: int, position: int, counts: RunningCounts) -> int:
    """Fill in the rows from `record` on that are due at this position. Returns the first row that is left."""
    while record < len(census.positions) and census.positions[record] == position:
        for state, code in enumerate(counts.codes):
            census.counts[record, state] = counts.histogram[code]
        record += 1
    return record


@helper
def _can_react(counts: RunningCounts, a: int, b: int) -> bool:
    """Whether there are two agents in the states a and b, and their meeting can change a count."""
    taken = 1 if a == b else 0  # an agent cannot meet itself
    are_present = counts.histogram[counts.codes[a]] > 0 and counts.histogram[counts.codes[b]] > taken
    return are_present and counts.reacts[a, b]


@helper
def _reacting_pair(counts: RunningCounts) -> tuple[int, int]:
    """Two states whose agents can change a count, or (-1, -1) if the population is silent."""
    for a in range(len(counts.codes)):
        if counts.histogram[counts.codes[a]]:
            for b in range(len(counts.codes)):
                if _can_react(counts, a, b):
                    return a, b
    return -1, -1


@helper
def _undo(agents: AgentBytes, pairs: Words, before: Words) -> None:
    if agents.width == 1:
        passes.undo(agents.data, pairs, before)
    else:
        passes.undo(agents.data.view(np.uint16), pairs, before)


@kernel()
def run_and_count(
    agents: AgentBytes,
    block: PairBlock,
    seed: uint64,
    table: FusedTable,
    work: Workspace,
    logged: bool,
    counts: RunningCounts,
    census: Census,
    to_silence: bool,
) -> int:
    """Do the block's interactions as `run_fused` does, and take the census on the way.

    With `to_silence`, it stops at the very interaction after which no count can change. It returns how many
    interactions of the run are then done.
    """
    position = block.first
    end = block.first + block.size
    n = len(agents.data) // agents.width
    record = 0
    # Two states that were last found to react. As long as they still do, there is no need for a search.
    a = b = 0
    while position < end:
        record = _take_census(census, record, position, counts)
        next_pause = min(end, census.positions[record]) if record < len(census.positions) else end
        left = next_pause - position
        # The counts are either updated from a log, a chunk at a time, or counted anew at the pause.
        uses_log = logged or to_silence or _AGENTS_PER_UPDATE * left < n
        size = min(left, CHUNK_SIZE) if uses_log else left
        start = position - block.first if logged else 0
        log = Workspace(work.pairs[start:], work.before[start:], work.after[start:], work.answers[start:])
        run_fused(agents, sub_block(block, position, position + size), seed, table, log, uses_log)
        if uses_log:
            _update(log.before[:size], log.after[:size], log.answers, counts)
        else:
            _recount(agents, counts)
        if to_silence and (a < 0 or not _can_react(counts, a, b)):
            a, b = _reacting_pair(counts)
            if a < 0:
                # Silence began with the last change of a count. Later steps may still have traded states.
                kept = passes.last_change(log.before[:size], log.after[:size]) + 1
                if kept:
                    _undo(agents, log.pairs[kept:size], log.before[kept:size])
                    return position + kept
        position += size
    return position
