"""The engine with explicit agents: one array of states, changed pair by pair.

The array has each agent's state as an integer *code*, at the agent's *slot*. A *word* is two codes or two
slots in 64 bits, with the initiator's in the low half. An interaction is done in one of three ways.

- If all hooks fit into one *fused* table, `fused_kernel.py` looks it up there.
- Otherwise `staged_kernel.py` applies a table for each hook in turn. Those tables may be incomplete, and the
  kernel returns at each *miss*, so that the missing entry can be added.
- The engine `plain` uses no tables, and calls the hooks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, cast

import numpy as np

from popsim import _interrupts
from popsim._arrays import Codes, Flags, Ints, States, Stream
from popsim._engines.agents import passes
from popsim._engines.agents.census_kernel import RunningCounts, run_and_count
from popsim._engines.agents.chunks import AgentBytes, new_workspace
from popsim._engines.agents.fused_kernel import run_fused
from popsim._engines.agents.lookahead import (
    LONGEST_LOOKAHEAD,
    LookaheadScratch,
    look_ahead,
    new_lookahead_scratch,
)
from popsim._engines.agents.staged_kernel import NO_STAGE, run_staged
from popsim._engines.agents.tally import Tally
from popsim._engines.interface import Census, Log
from popsim._engines.population import Counts, Group, Move, Sample, SavedPopulation
from popsim._errors import PluginError
from popsim._jit.random_bits import python_bits_at, stream_key
from popsim._large_pages import copied, on_large_pages
from popsim._schedulers.roster import Roster
from popsim._schedulers.scheduler import Scheduler, UniformScheduler
from popsim._states.catalog import Catalog
from popsim._states.space import LOW
from popsim._tables.complete import FusedTable
from popsim._tables.rule_set import Flip, RuleSet
from popsim._tables.staged import StageTableBuilder

LOG_BLOCK = 1 << 14  # the most interactions in a call that keeps a log
_UNLOGGED_BLOCK = 1 << 22  # the most interactions in a call that keeps no log
_MISSES_PER_CALL = 256  # the number of misses after which `advance` returns to its caller
_SHORT_GAP_INTERACTIONS = 128  # a lookahead pays if two misses are fewer interactions apart than this
_LEAST_LOOKAHEAD_YIELD = 8  # a lookahead that finds fewer misses was not worth its cost
_PAUSE_AFTER_POOR_LOOKAHEAD = 8  # the wait until the next one, in lengths of the poor one
_AGENTS_AT_ONCE = 1 << 20  # the most agents that get random states at a time, which bounds the memory


def flips_at(seed: int, position: int, forced: Mapping[int, bool] | None = None) -> Flip:
    """A function that answers the calls of `chance` in interaction number `position`, as the kernels do.

    `forced` prescribes the answers to some of them, by their salts (see `Stage.salt`).
    """
    if forced:
        return lambda salt, threshold: forced.get(salt, _flip(seed, position, salt, threshold))
    return partial(_flip, seed, position)


def _flip(seed: int, position: int, salt: int, threshold: int) -> bool:
    return python_bits_at(stream_key(seed, salt), position) < threshold


class AgentsEngine:
    """Implements `AgentEngine`, where its methods are described. With `plain`, it uses no tables."""

    has_agents: Literal[True] = True
    keeps_time: Literal[False] = False

    def __init__(self, rules: RuleSet, seed: int, scheduler: Scheduler, plain: bool) -> None:
        self.rules = rules
        self.position = 0
        self._seed = np.uint64(seed)
        self._scheduler = scheduler
        self._plain = plain
        self._space = rules.catalog.space
        self._work = new_workspace(LOG_BLOCK)
        self.states: States = np.zeros(0, self._space.dtype)
        self.roster = Roster.of(0)
        self._agents = AgentBytes(self.states.view(np.uint8), self.states.itemsize)  # a view of `states`
        self._tally = Tally(self._space, self.states)
        # These two are scratch arrays, made when they are first needed.
        self._lanes: passes.Lanes | None = None
        self._lookahead_scratch: LookaheadScratch | None = None
        self._next_lookahead = 0  # the earliest position at which there may be another lookahead

    @property
    def n(self) -> int:
        return len(self.states)

    def populate(self, groups: Sequence[Group], stream: Stream, position: int = 0) -> None:
        self.restore(self._with_groups(self.states[:0], groups, stream), position)

    def _with_groups(self, present: States, groups: Sequence[Group], stream: Stream) -> States:
        """A new array with the `present` states, followed by those of the groups."""
        offset = len(present)
        states = on_large_pages(offset + sum(group.agents for group in groups), self._space.dtype)
        states[:offset] = present
        for code, count in groups:
            members = states[offset : offset + count]
            offset += count
            if code is not None:
                members[:] = code
                continue
            choices = _non_sources(self.rules.catalog)
            for start in range(0, count, _AGENTS_AT_ONCE):
                some = members[start : start + _AGENTS_AT_ONCE]
                some[:] = passes.random_states(stream, len(some), choices)
        return states

    def save(self) -> SavedPopulation:
        """The code in each slot."""
        return self.states

    def restore(self, population: SavedPopulation, position: int, roster: Roster | None = None) -> None:
        self.states = cast(States, population)
        self.position = position
        self.roster = roster or self._scheduler.starting_roster(len(population))
        self._agents = AgentBytes(population.view(np.uint8), population.itemsize)
        self._tally = Tally(self._space, self.states)

    def twin(self, states: States, position: int, roster: Roster | None = None) -> "AgentsEngine":
        twin = AgentsEngine(self.rules, int(self._seed), self._scheduler, self._plain)
        twin.restore(states, position, roster or self.roster)
        return twin

    def counts(self) -> Counts:
        return self._tally.counts()

    def _slot_of(self, agent: int) -> int:
        slot = self.roster.slot_of(agent)
        if slot < 0:
            raise IndexError(self.roster.absence_message(agent))
        return slot

    def code_of(self, agent: int) -> int:
        return self.states.item(self._slot_of(agent))

    def codes_of(self, agents: Ints) -> Ints:
        slots = self.roster.slots_of(agents)
        return np.where(slots < 0, -1, self.states[slots].astype(np.int64))

    def advance(self, end: int, *, logged: bool = False, tally: bool = False) -> Log:
        first = self.position
        left = end - first
        updates_tally = tally or (left <= LOG_BLOCK and self._tally.is_worth_updating_for(left))
        needs_log = logged or updates_tally or self._plain
        size = min(left, LOG_BLOCK if needs_log else _UNLOGGED_BLOCK)
        try:
            if self._plain:
                self._call_hooks(size)
            elif self.rules.fused is not None:
                self._run_fused(self.rules.fused, size, needs_log)
            else:
                self._run_staged(size, needs_log)
        finally:  # a hook may fail after some interactions, and the tally must not miss those
            log = self._log(first, self.position - first if needs_log else 0)
            if updates_tally:
                self._tally.update(log.before, log.after)
            else:
                self._tally.invalidate()
        return log

    @property
    def census_codes(self) -> Codes | None:
        if self._plain or self.rules.fused is None:
            return None
        assert self.rules.complete is not None, "the fused table is made from it"
        return self.rules.complete.codes

    def advance_counting(self, end: int, to_silence: bool, census: Census, *, logged: bool = False) -> Log:
        fused, complete = self.rules.fused, self.rules.complete
        assert fused is not None and complete is not None, "or it would have no `census_codes`"
        if self._lanes is None:
            self._lanes = passes.new_lanes(len(fused.number))
        counts = RunningCounts(complete.codes, complete.reacts, self._tally.lend_histogram(), self._lanes)
        first = self.position
        size = min(end - first, LOG_BLOCK if logged else _UNLOGGED_BLOCK)
        block = self._scheduler.block(first, size, self.roster)
        self.position = run_and_count(
            self._agents, block, self._seed, fused, self._work, logged, counts, census, to_silence
        )
        return self._log(first, self.position - first if logged else 0)

    def _log(self, first: int, steps: int) -> Log:
        """The workspace's first `steps` steps, as the log of the interactions from number `first` on."""
        pairs = self.roster.numbered(self._work.pairs[:steps])
        return Log(first, pairs, self._work.before[:steps], self._work.after[:steps])

    def _run_fused(self, fused: FusedTable, size: int, logged: bool) -> None:
        """Do up to `size` interactions by the fused table.

        If `logged`, it returns after the scheduler's first block, since the next would overwrite the log.
        """
        end = self.position + size
        while True:
            block = self._scheduler.block(self.position, end - self.position, self.roster)
            run_fused(self._agents, block, self._seed, fused, self._work, logged)
            self.position += block.size
            if logged or self.position == end or _interrupts.pending():
                return

    def _run_staged(self, size: int, logged: bool) -> None:
        """Do up to `size` interactions by the stages' tables, and add the entries that the kernel misses."""
        builder = self.rules.staged(self.states[:1].astype(np.uint32))
        first = self.position
        for _ in range(_MISSES_PER_CALL):
            so_far = self.position - first
            work = self._work.without_first(so_far) if logged else self._work
            block = self._scheduler.block(self.position, size - so_far, self.roster)
            done, stage, before, after = run_staged(
                self._agents, block, self._seed, builder.arrays, work, logged
            )
            self.position += done
            left = block.size - done
            if not left or _interrupts.pending():
                return
            if stage == NO_STAGE:
                # The pair would end in an impossible state. Calling the hooks raises the error for that.
                self.rules.call(before, flips_at(int(self._seed), self.position))
                continue
            builder.learn(stage, before, after)
            if done < _SHORT_GAP_INTERACTIONS < left and self.position >= self._next_lookahead:
                self._learn_ahead(builder, min(left, LONGEST_LOOKAHEAD, self.n))

    def _learn_ahead(self, builder: StageTableBuilder, size: int) -> None:
        """Add the entries that the next `size` interactions would miss, while lookaheads find many at a time.

        Among few agents, nearly all that follows a miss depends on it, so a lookahead finds little.
        """
        if self._lookahead_scratch is None:
            self._lookahead_scratch = new_lookahead_scratch()
        scratch = self._lookahead_scratch
        block = self._scheduler.block(self.position, size, self.roster)
        self._next_lookahead = self.position + _PAUSE_AFTER_POOR_LOOKAHEAD * size
        while not _interrupts.pending():
            found = look_ahead(self._agents, block, self._seed, builder.arrays, scratch)
            if found < _LEAST_LOOKAHEAD_YIELD or not builder.learn_many(scratch.misses.first(found)):
                return
            self._next_lookahead = self.position + size

    def _call_hooks(self, size: int) -> None:
        """Do up to `size` interactions without tables."""
        for step in range(size):
            initiator, responder = self._scheduler.pair(self.position, self.roster)
            self._interact(step, initiator, responder)
            if _interrupts.pending():
                return

    def _interact(
        self, step: int, initiator: int, responder: int, forced: Mapping[int, bool] | None = None
    ) -> None:
        """Call the hooks on the agents in these two slots, and write that to the log as this `step`."""
        before = int(self.states[initiator]) | (int(self.states[responder]) << 32)
        roster = self.roster
        after, _ = self.rules.call(before, flips_at(int(self._seed), self.position, forced))
        if self.roster is not roster:
            raise PluginError(
                "a transition cannot add or remove agents; do that in popsim_steer, or in an event"
            )
        self.states[initiator], self.states[responder] = after & LOW, after >> 32
        self._work.pairs[step] = initiator | (responder << 32)
        self._work.before[step] = before
        self._work.after[step] = after
        self.position += 1

    def next_pair(self) -> tuple[int, int]:
        initiator, responder = self._scheduler.pair(self.position, self.roster)
        return self.roster.number_in(initiator), self.roster.number_in(responder)

    def meet(self, initiator: int, responder: int, forced: Mapping[int, bool] | None = None) -> Log:
        step = 0  # the log has only this interaction
        self._interact(step, self._slot_of(initiator), self._slot_of(responder), forced)
        log = self._log(self.position - 1, 1)
        self._tally.update(log.before, log.after)
        return log

    def rewind(self, log: Log, kept: int) -> None:
        # The log has the agents' numbers, so their slots are taken from the workspace.
        passes.undo(self.states, self._work.pairs[kept : len(log.pairs)], log.before[kept:])
        self.position = log.first + kept
        self._tally.update(before=log.after[kept:], after=log.before[kept:])

    def put(self, agent: int, code: int) -> None:
        self.states[self._slot_of(agent)] = code
        self._tally.invalidate()

    def move(self, moves: Sequence[Move], stream: Stream) -> None:
        if not moves:
            return
        codes, numbers = self.counts()
        by_origin = sorted(moves, key=lambda move: move.origin)
        origins, targets, wanted = np.array(by_origin, np.int64).T.copy()
        present = numbers[np.searchsorted(codes, origins)]
        passes.move_at_random(self.states, stream, passes.MoveArrays(origins, targets, wanted, present))
        self._tally.invalidate()

    def scramble(self, stream: Stream, agents: int | None = None) -> None:
        choices = _non_sources(self.rules.catalog)
        is_source = self.rules.catalog.is_source
        self._tally.invalidate()
        if agents is not None:
            slots = self._draw_slots(Sample(lambda codes: ~is_source.over(codes), agents), stream)
            self.states[slots] = passes.random_states(stream, agents, choices)
            return
        for start in range(0, self.n, _AGENTS_AT_ONCE):
            some = self.states[start : start + _AGENTS_AT_ONCE]
            taken = ~is_source.over(some)
            some[taken] = passes.random_states(stream, int(taken.sum()), choices)

    def _draw_slots(self, sample: Sample, stream: Stream) -> Ints:
        """Draw the sample's agents, and return their slots."""
        slots = np.flatnonzero(sample.test(self.states))
        passes.shuffle(slots, stream, sample.agents)
        return slots[: sample.agents]

    def add(self, groups: Sequence[Group], stream: Stream) -> None:
        states = self._with_groups(self.states, groups, stream)
        roster = self.roster.changed(None, len(states) - self.n, self.position)
        self.restore(states, self.position, roster)

    def remove(self, sample: Sample, stream: Stream) -> None:
        self._remove_slots(self._draw_slots(sample, stream))

    def remove_agent(self, agent: int) -> None:
        self._remove_slots(self._slot_of(agent))

    def _remove_slots(self, slots: Ints | int) -> None:
        """Remove the agents in these slots. The others close ranks, in the same order."""
        staying: Flags = np.ones(self.n, bool)
        staying[slots] = False
        roster = self.roster.changed(staying, newcomers=0, position=self.position)
        self.restore(copied(self.states[staying]), self.position, roster)


def _non_sources(catalog: Catalog) -> passes.StateSet:
    """All possible states but the sources, which are fixed inputs."""
    assert catalog.base_codes is not None, "the scenario was checked to have a list of states"
    return passes.StateSet(
        base_codes=catalog.base_codes[~catalog.is_source.over(catalog.base_codes)],
        free_shifts=np.array([field.shift for field in catalog.free_slots], np.int64),
        free_masks=np.array([field.mask for field in catalog.free_slots], np.int64),
        free_sizes=np.array([len(field.values) for field in catalog.free_slots], np.int64),
    )


@dataclass(frozen=True)
class AgentsKind:
    """The `EngineKind` of the engines `agents` and `plain`."""

    plain: bool
    has_agents: bool = True

    def obstacle(self, rules: RuleSet) -> str | None:
        return None

    def prepare(self, rules: RuleSet, starting: Codes) -> None:
        if self.plain:
            return
        if rules.fused is None:
            rules.staged(starting)
        # A run of no interactions compiles the kernel, or loads it from the cache.
        engine = self.create(rules, seed=0, scheduler=UniformScheduler(seed=0))
        engine.restore(starting.astype(rules.catalog.space.dtype), position=0)
        engine.advance(end=0)

    def create(self, rules: RuleSet, seed: int, scheduler: Scheduler) -> AgentsEngine:
        return AgentsEngine(rules, seed, scheduler, self.plain)
