"""Many short runs of explicit agents in one compiled call, each just as `AgentsEngine` would do it.

Sweeps use this for trials so short that the Python around each run would take most of the time.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Bytes, Ints, States, Words
from popsim._engines.agents import passes
from popsim._engines.agents.census_kernel import RunningCounts, run_and_count
from popsim._engines.agents.chunks import CHUNK_SIZE, AgentBytes, Workspace, new_workspace
from popsim._engines.interface import Census
from popsim._jit.compiling import kernel
from popsim._jit.random_bits import PAIRS, salted_key
from popsim._schedulers.scheduler import PairBlock
from popsim._tables.complete import CompleteTable, FusedTable


class Runs(NamedTuple):
    """The inputs and results of many runs. States are numbered as in `CompleteTable`."""

    seeds: Words  # [run]
    ends: Ints  # [run]: after how many interactions it is to stop, and afterwards after how many it has
    counts: Ints  # [run, state]: the counts at its end
    censuses: Ints  # [run, record, state]: the counts at each record before its end


class _InitialPopulation(NamedTuple):
    """The population to which the agents are reset before each run."""

    data: Bytes  # the agents' states, as in `AgentBytes`
    histogram: Ints  # [code]: how many agents have it


def run_many(
    start: States,
    complete: CompleteTable,
    fused: FusedTable,
    seeds: list[int],
    ends: list[int],
    records: Ints,
    to_silence: bool,
) -> Runs:
    """Do a run for each seed, from the states `start` and with uniformly random pairs.

    A run stops after its number of interactions in `ends`, or with `to_silence` as soon as no count can
    change. `records` are the numbers of interactions after which each run notes its counts.
    """
    runs = Runs(
        seeds=np.array(seeds, uint64),
        ends=np.array(ends),
        counts=np.empty((len(seeds), fused.size), np.int64),
        censuses=np.empty((len(seeds), len(records), fused.size), np.int64),
    )
    codes = len(fused.number)
    initial = _InitialPopulation(start.view(np.uint8), np.bincount(start, minlength=codes))
    agents = AgentBytes(initial.data.copy(), start.itemsize)
    counts = RunningCounts(complete.codes, complete.reacts, initial.histogram.copy(), passes.new_lanes(codes))
    logged = False
    _run_many(runs, initial, agents, fused, new_workspace(CHUNK_SIZE), logged, counts, records, to_silence)
    return runs


@kernel()
def _run_many(
    runs: Runs,
    initial: _InitialPopulation,
    agents: AgentBytes,
    table: FusedTable,
    work: Workspace,
    logged: bool,
    counts: RunningCounts,
    records: Ints,
    to_silence: bool,
) -> None:
    """Do the runs, and fill in their results. The arguments from `agents` on are for `run_and_count`.

    `logged` is always False. It is an argument because a literal would make Numba compile that kernel again.
    """
    for run, seed in enumerate(runs.seeds):
        for byte in range(len(initial.data)):
            agents.data[byte] = initial.data[byte]
        for code in counts.codes:
            counts.histogram[code] = initial.histogram[code]
        none_listed = runs.seeds[:0]  # an empty array of the right type, made without allocating
        block = PairBlock(0, runs.ends[run], salted_key(seed, uint64(PAIRS)), none_listed)
        census = Census(records, runs.censuses[run])
        runs.ends[run] = run_and_count(agents, block, seed, table, work, logged, counts, census, to_silence)
        for state, code in enumerate(counts.codes):
            runs.counts[run, state] = counts.histogram[code]
