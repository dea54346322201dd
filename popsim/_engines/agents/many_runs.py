"""Many short runs of explicit agents in one compiled call, each just as `AgentsEngine` would do it."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Bytes, Ints, States, Words
from popsim._engines.agents import passes
from popsim._engines.agents.census_kernel import Ledger, run_and_count
from popsim._engines.agents.chunks import CHUNK, Agents, Workspace, new_workspace
from popsim._engines.interface import Census
from popsim._jit.compiling import kernel
from popsim._jit.random_bits import PAIRS, salted
from popsim._schedulers.scheduler import PairBlock
from popsim._tables.complete import Complete, Fused


class Runs(NamedTuple):
    """Each array has a place, or a row, for each run."""

    seeds: Words
    ends: Ints  # after how many interactions it is to stop, and afterwards where it has stopped
    counts: Ints  # [run, state as `Complete` numbers them]: the result
    censuses: Ints  # [run, record, state]: the `counts` of its `Census`


class _Start(NamedTuple):
    data: Bytes  # as in `Agents`
    by_code: Ints  # as in `Ledger`


def run_many(
    start: States,
    complete: Complete,
    fused: Fused,
    seeds: list[int],
    ends: list[int],
    records: Ints,
    to_silence: bool,
) -> Runs:
    """With uniform pairs, and each from the same `start`.

    `records` are the positions of each one's census.
    """
    counts, censuses = (np.empty((len(seeds), *rows, fused.size), np.int64) for rows in ((), (len(records),)))
    runs = Runs(np.array(seeds, uint64), np.array(ends), counts, censuses)
    first = _Start(start.view(np.uint8), np.bincount(start, minlength=len(fused.number)))
    agents = Agents(first.data.copy(), start.itemsize)
    ledger = Ledger(
        complete.codes, complete.reacts, first.by_code.copy(), passes.new_lanes(len(fused.number))
    )
    _run_many(runs, first, agents, fused, new_workspace(CHUNK), False, ledger, records, to_silence)
    return runs


@kernel()
def _run_many(
    runs: Runs,
    start: _Start,
    agents: Agents,
    table: Fused,
    work: Workspace,
    keep: bool,
    ledger: Ledger,
    records: Ints,
    to_silence: bool,
) -> None:
    """The arguments from `agents` on are for `run_and_count`. A constant there would compile it again."""
    for run, seed in enumerate(runs.seeds):
        for place in range(len(start.data)):
            agents.data[place] = start.data[place]
        for code in ledger.codes:
            ledger.by_code[code] = start.by_code[code]
        block = PairBlock(0, runs.ends[run], salted(seed, uint64(PAIRS)), runs.seeds[:0])
        census = Census(records, runs.censuses[run])
        runs.ends[run] = run_and_count(agents, block, seed, table, work, keep, ledger, census, to_silence)
        for state, code in enumerate(ledger.codes):
            runs.counts[run, state] = ledger.by_code[code]
