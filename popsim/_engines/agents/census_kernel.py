"""The loop of `fused_kernel.py` with the counts kept up to date, for records and for silence."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Codes, Flags, Ints, Words
from popsim._engines.agents import passes
from popsim._engines.agents.chunks import CHUNK, Agents, Workspace
from popsim._engines.agents.fused_kernel import run_fused
from popsim._engines.interface import Census
from popsim._jit.compiling import helper, kernel
from popsim._schedulers.scheduler import PairBlock, part_of
from popsim._tables.complete import Fused

_AGENTS_PER_STEP = 3  # so many can be counted anew in the time that it takes to follow one interaction


class Ledger(NamedTuple):
    """The counts, and what they say about silence. States are numbered as in `Complete`."""

    codes: Codes  # [state]
    reacts: Flags  # [a, b]: whether their meeting can change a count
    by_code: Ints  # [code]: how many agents have it
    lanes: passes.Lanes  # changes that are not in `by_code` yet; all zeros before and after the kernel


@helper
def _empty_the_lanes(ledger: Ledger) -> None:
    for code in ledger.codes:
        for lane in range(uint64(passes.LANES)):
            ledger.by_code[code] += ledger.lanes[lane, code]
            ledger.lanes[lane, code] = 0


@helper
def _count_anew(agents: Agents, ledger: Ledger) -> None:
    for code in ledger.codes:
        ledger.by_code[code] = 0
    if agents.width == 1:
        passes.add_to_lanes(agents.data, ledger.lanes)
    else:
        passes.add_to_lanes(agents.data.view(np.uint16), ledger.lanes)
    _empty_the_lanes(ledger)


@helper
def _follow(before: Words, after: Words, scratch: Words, ledger: Ledger) -> None:
    """The steps that changed anything are listed first. A branch for each would often be mispredicted."""
    changes = uint64(0)
    for step in range(uint64(len(before))):
        scratch[changes] = step
        changes += uint64(before[step] != after[step])
    old, new = before.view(np.uint32), after.view(np.uint32)
    for step in scratch[:changes]:
        initiator, responder = uint64(2) * step, uint64(2) * step + uint64(1)
        ledger.lanes[0, old[initiator]] -= 1
        ledger.lanes[1, old[responder]] -= 1
        ledger.lanes[2, new[initiator]] += 1
        ledger.lanes[3, new[responder]] += 1
    _empty_the_lanes(ledger)


@helper
def _take_census(census: Census, record: int, position: int, ledger: Ledger) -> int:
    """Fill in the rows that are due, from `record` on. Returns the next one."""
    while record < len(census.positions) and census.positions[record] == position:
        for state, code in enumerate(ledger.codes):
            census.counts[record, state] = ledger.by_code[code]
        record += 1
    return record


@helper
def _can_react(ledger: Ledger, a: int, b: int) -> bool:
    is_there = ledger.by_code[ledger.codes[a]] > 0 and ledger.by_code[ledger.codes[b]] > (a == b)
    return is_there and ledger.reacts[a, b]


@helper
def _reacting_pair(ledger: Ledger) -> tuple[int, int]:
    """Two states whose agents can change a count, or (-1, -1)."""
    for a in range(len(ledger.codes)):
        if ledger.by_code[ledger.codes[a]]:
            for b in range(len(ledger.codes)):
                if _can_react(ledger, a, b):
                    return a, b
    return -1, -1


@helper
def _undo(agents: Agents, pairs: Words, before: Words) -> None:
    if agents.width == 1:
        passes.undo(agents.data, pairs, before)
    else:
        passes.undo(agents.data.view(np.uint16), pairs, before)


@kernel()
def run_and_count(
    agents: Agents,
    block: PairBlock,
    seed: uint64,
    table: Fused,
    work: Workspace,
    keep: bool,
    ledger: Ledger,
    census: Census,
    to_silence: bool,
) -> int:
    """`run_fused`, taking the census on the way. Returns the position that it has reached.

    With `to_silence`, it stops at the very interaction after which no count can change.
    """
    position, end = block.first, block.first + block.size
    n, record = len(agents.data) // agents.width, 0
    a = b = 0  # the states that were last found to react
    while position < end:
        record = _take_census(census, record, position, ledger)
        left = (min(end, census.positions[record]) if record < len(census.positions) else end) - position
        follows = keep or to_silence or _AGENTS_PER_STEP * left < n
        size = min(left, CHUNK) if follows else left
        start = position - block.first if keep else 0
        log = Workspace(work.pairs[start:], work.before[start:], work.after[start:], work.answers[start:])
        run_fused(agents, part_of(block, position, position + size), seed, table, log, follows)
        if follows:
            _follow(log.before[:size], log.after[:size], log.answers, ledger)
        else:
            _count_anew(agents, ledger)
        if to_silence and (a < 0 or not _can_react(ledger, a, b)):
            a, b = _reacting_pair(ledger)
            needed = passes.last_change(log.before[:size], log.after[:size]) + 1 if a < 0 else 0
            if needed:  # any later steps have only traded states
                _undo(agents, log.pairs[needed:size], log.before[needed:size])
                return position + needed
        position += size
    return position
