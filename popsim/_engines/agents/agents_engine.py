"""The engine with explicit agents: one array of states, changed pair by pair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, cast

import numpy as np

from popsim import _interrupts
from popsim._arrays import Codes, Flags, Ints, States, Stream
from popsim._engines.agents import passes, rehearsal
from popsim._engines.agents.census_kernel import Ledger, run_and_count
from popsim._engines.agents.chunks import Agents, new_workspace
from popsim._engines.agents.fused_kernel import run_fused
from popsim._engines.agents.staged_kernel import NO_STAGE, run_staged
from popsim._engines.agents.tally import Tally
from popsim._engines.interface import Census, Log
from popsim._engines.population import Counts, Group, Move, Sample, SavedPopulation
from popsim._errors import PluginError
from popsim._jit.random_bits import plain_bits, stream_key
from popsim._large_pages import copied, on_large_pages
from popsim._schedulers.roster import Roster
from popsim._schedulers.scheduler import Scheduler, UniformScheduler
from popsim._states.catalog import Catalog
from popsim._states.space import LOW
from popsim._tables.complete import Fused
from popsim._tables.rule_set import Flip, RuleSet
from popsim._tables.staged import Staged

LOG_BLOCK = 1 << 14  # interactions in one call that keeps a log
_BLOCK = 1 << 22  # and in one that does not
_LESSONS_PER_BLOCK = 256
_WORTH_LEARNING_AT_ONCE = 8  # pairs
_REST_AFTER_A_POOR_ONE = 8  # in lengths of that rehearsal
_FREQUENT_HALTS = 128  # interactions between two, below which a rehearsal pays
_AGENTS_AT_ONCE = 1 << 20


def flips_at(seed: int, position: int, forced: Mapping[int, bool] | None = None) -> Flip:
    """Answers the flips of one interaction as the kernels do, but for those `forced`, by their salts."""
    if forced:
        return lambda salt, threshold: forced.get(salt, _flip(seed, position, salt, threshold))
    return partial(_flip, seed, position)


def _flip(seed: int, position: int, salt: int, threshold: int) -> bool:
    return plain_bits(stream_key(seed, salt), position) < threshold


class AgentsEngine:
    """An `AgentEngine`. With `plain`, it calls the hooks at each interaction, and uses no table."""

    has_agents: Literal[True] = True
    keeps_time: Literal[False] = False

    def __init__(self, rules: RuleSet, seed: int, scheduler: Scheduler, plain: bool) -> None:
        self.rules, self.position = rules, 0
        self._seed, self._scheduler, self._plain = np.uint64(seed), scheduler, plain
        self._space = rules.catalog.space
        self._work = new_workspace(LOG_BLOCK)
        self.states: States = np.zeros(0, self._space.dtype)
        self.roster = Roster.of(0)
        self._agents = Agents(self.states.view(np.uint8), self.states.itemsize)
        self._tally = Tally(self._space, self.states)
        self._lanes: passes.Lanes | None = None
        self._rehearsal_space: rehearsal.RehearsalSpace | None = None
        self._next_rehearsal = 0  # the position from which on there may be one

    @property
    def n(self) -> int:
        return len(self.states)

    def place(self, groups: Sequence[Group], stream: Stream, position: int = 0) -> None:
        self.restore(self._joined_by(self.states[:0], groups, stream), position)

    def _joined_by(self, present: States, groups: Sequence[Group], stream: Stream) -> States:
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
        """Each agent's code."""
        return self.states

    def restore(self, population: SavedPopulation, position: int, roster: Roster | None = None) -> None:
        self.states, self.position = cast(States, population), position
        self.roster = roster or self._scheduler.starting_roster(len(population))
        self._agents = Agents(population.view(np.uint8), population.itemsize)
        self._tally = Tally(self._space, self.states)

    def twin(self, states: States, position: int, roster: Roster | None = None) -> "AgentsEngine":
        twin = AgentsEngine(self.rules, int(self._seed), self._scheduler, self._plain)
        twin.restore(states, position, roster or self.roster)
        return twin

    def counts(self) -> Counts:
        return self._tally.counts()

    def _slot_of(self, agent: int) -> int:
        if (slot := self.roster.slot_of(agent)) < 0:
            raise IndexError(self.roster.absence_of(agent))
        return slot

    def code_of(self, agent: int) -> int:
        return self.states.item(self._slot_of(agent))

    def codes_of(self, agents: Ints) -> Ints:
        slots = self.roster.slots_of(agents)
        return np.where(slots < 0, -1, self.states[slots].astype(np.int64))

    def advance(self, end: int, *, logged: bool = False, tally: bool = False) -> Log:
        first, left = self.position, end - self.position
        tally = tally or (left <= LOG_BLOCK and self._tally.is_worth_keeping_for(left))
        keep = logged or tally or self._plain
        size = min(left, LOG_BLOCK if keep else _BLOCK)
        try:
            if self._plain:
                self._call_hooks(size)
            elif (fused := self.rules.fused) is not None:
                self._run_fused(fused, size, keep)
            else:
                self._run_staged(size, keep)
        finally:  # a hook may fail after some interactions
            log = self._log(first, self.position - first if keep else 0)
            if tally:
                self._tally.follow(log.before, log.after)
            else:
                self._tally.forget()
        return log

    @property
    def census_codes(self) -> Codes | None:
        complete = None if self._plain or self.rules.fused is None else self.rules.complete
        return None if complete is None else complete.codes

    def advance_counting(self, end: int, to_silence: bool, census: Census, *, logged: bool = False) -> Log:
        fused, complete, first = self.rules.fused, self.rules.complete, self.position
        assert fused is not None and complete is not None, "or it would have no `census_codes`"
        if self._lanes is None:
            self._lanes = passes.new_lanes(len(fused.number))
        ledger = Ledger(complete.codes, complete.reacts, self._tally.lend(), self._lanes)
        block = self._scheduler.block(first, min(end - first, LOG_BLOCK if logged else _BLOCK), self.roster)
        self.position = run_and_count(
            self._agents, block, self._seed, fused, self._work, logged, ledger, census, to_silence
        )
        return self._log(first, self.position - first if logged else 0)

    def _log(self, first: int, steps: int) -> Log:
        pairs = self.roster.numbered(self._work.pairs[:steps])
        return Log(first, pairs, self._work.before[:steps], self._work.after[:steps])

    def _run_fused(self, fused: Fused, size: int, keep: bool) -> None:
        """A log ends with the scheduler's first block."""
        end = self.position + size
        while True:
            block = self._scheduler.block(self.position, end - self.position, self.roster)
            run_fused(self._agents, block, self._seed, fused, self._work, keep)
            self.position += block.size
            if keep or self.position == end or _interrupts.pending():
                return

    def _run_staged(self, size: int, keep: bool) -> None:
        """The kernel halts at each pair that a table lacks, and goes on once the table has learned it."""
        staged, first = self.rules.staged(self.states[:1].astype(np.uint32)), self.position
        for _ in range(_LESSONS_PER_BLOCK):
            so_far = self.position - first
            work = self._work.after_first(so_far) if keep else self._work
            block = self._scheduler.block(self.position, size - so_far, self.roster)
            done, stage, before, after = run_staged(
                self._agents, block, self._seed, staged.arrays, work, keep
            )
            self.position += done
            if done == block.size or _interrupts.pending():
                return
            if stage == NO_STAGE:  # not a possible state: calling the hooks raises, and says who is to blame
                self.rules.call(before, flips_at(int(self._seed), self.position))
                continue
            staged.learn(stage, before, after)
            if done < _FREQUENT_HALTS < block.size - done and self.position >= self._next_rehearsal:
                self._rehearse(staged, min(block.size - done, rehearsal.LONGEST, self.n))

    def _rehearse(self, staged: Staged, size: int) -> None:
        """Have the tables learn what the next interactions need, as long as that is much at a time.

        Among few agents, nearly all that follows a lacking pair depends on it, and a rehearsal finds little.
        """
        space = self._rehearsal_space = self._rehearsal_space or rehearsal.new_rehearsal_space()
        block = self._scheduler.block(self.position, size, self.roster)
        self._next_rehearsal = self.position + _REST_AFTER_A_POOR_ONE * size
        while not _interrupts.pending():
            found = rehearsal.rehearse(self._agents, block, self._seed, staged.arrays, space)
            if found < _WORTH_LEARNING_AT_ONCE or not staged.learn_ahead(space.lacking.first(found)):
                return
            self._next_rehearsal = self.position + size

    def _call_hooks(self, size: int) -> None:
        for step in range(size):
            self._interact(step, *self._scheduler.pair(self.position, self.roster))
            if _interrupts.pending():
                return

    def _interact(
        self, step: int, initiator: int, responder: int, forced: Mapping[int, bool] | None = None
    ) -> None:
        """Of two slots."""
        before, roster = int(self.states[initiator]) | int(self.states[responder]) << 32, self.roster
        after, _ = self.rules.call(before, flips_at(int(self._seed), self.position, forced))
        if self.roster is not roster:
            raise PluginError(
                "a transition cannot add or remove agents; do that in popsim_steer, or in an event"
            )
        self.states[initiator], self.states[responder] = after & LOW, after >> 32
        self._work.pairs[step] = initiator | responder << 32
        self._work.before[step], self._work.after[step] = before, after
        self.position += 1

    def next_pair(self) -> tuple[int, int]:
        initiator, responder = self._scheduler.pair(self.position, self.roster)
        return self.roster.number_in(initiator), self.roster.number_in(responder)

    def meet(self, initiator: int, responder: int, forced: Mapping[int, bool] | None = None) -> Log:
        self._interact(0, self._slot_of(initiator), self._slot_of(responder), forced)
        log = self._log(self.position - 1, 1)
        self._tally.follow(log.before, log.after)
        return log

    def rewind(self, log: Log, kept: int) -> None:
        passes.undo(self.states, self._work.pairs[kept : len(log.pairs)], log.before[kept:])
        self.position = log.first + kept
        self._tally.follow(log.after[kept:], log.before[kept:])

    def put(self, agent: int, code: int) -> None:
        self.states[self._slot_of(agent)] = code
        self._tally.forget()

    def move(self, moves: Sequence[Move], stream: Stream) -> None:
        if not moves:
            return
        codes, numbers = self.counts()
        origins, targets, wanted = np.array(sorted(moves, key=lambda move: move.origin), np.int64).T.copy()
        present = numbers[np.searchsorted(codes, origins)]
        passes.move_at_random(self.states, stream, passes.Transfers(origins, targets, wanted, present))
        self._tally.forget()

    def scramble(self, stream: Stream, agents: int | None = None) -> None:
        choices, is_source = _non_sources(self.rules.catalog), self.rules.catalog.is_source
        self._tally.forget()
        if agents is not None:
            slots = self._drawn(Sample(lambda codes: ~is_source.over(codes), agents), stream)
            self.states[slots] = passes.random_states(stream, agents, choices)
            return
        for start in range(0, self.n, _AGENTS_AT_ONCE):
            some = self.states[start : start + _AGENTS_AT_ONCE]
            taken = ~is_source.over(some)
            some[taken] = passes.random_states(stream, int(taken.sum()), choices)

    def _drawn(self, sample: Sample, stream: Stream) -> Ints:
        slots = np.flatnonzero(sample.test(self.states))
        passes.shuffle(slots, stream, sample.agents)
        return slots[: sample.agents]

    def add(self, groups: Sequence[Group], stream: Stream) -> None:
        states = self._joined_by(self.states, groups, stream)
        self.restore(states, self.position, self.roster.changed(None, len(states) - self.n, self.position))

    def remove(self, sample: Sample, stream: Stream) -> None:
        self._vacate(self._drawn(sample, stream))

    def dismiss(self, agent: int) -> None:
        self._vacate(self._slot_of(agent))

    def _vacate(self, slots: Ints | int) -> None:
        staying: Flags = np.ones(self.n, bool)
        staying[slots] = False
        self.restore(
            copied(self.states[staying]), self.position, self.roster.changed(staying, 0, self.position)
        )


def _non_sources(catalog: Catalog) -> passes.Choices:
    assert catalog.bound is not None, "the scenario was checked to have a list of states"
    return passes.Choices(
        bound=catalog.bound[~catalog.is_source.over(catalog.bound)],
        free_shifts=np.array([slot.shift for slot in catalog.free], np.int64),
        free_masks=np.array([slot.mask for slot in catalog.free], np.int64),
        free_sizes=np.array([len(slot.values) for slot in catalog.free], np.int64),
    )


@dataclass(frozen=True)
class AgentsKind:
    """The `EngineKind` of `agents` and of `plain`."""

    plain: bool
    has_agents: bool = True

    def obstacle(self, rules: RuleSet) -> str | None:
        return None

    def prepare(self, rules: RuleSet, starting: Codes) -> None:
        if self.plain:
            return
        if rules.fused is None:
            rules.staged(starting)
        engine = self.create(rules, 0, UniformScheduler(0))
        engine.restore(starting.astype(rules.catalog.space.dtype), 0)
        engine.advance(0)

    def create(self, rules: RuleSet, seed: int, scheduler: Scheduler) -> AgentsEngine:
        return AgentsEngine(rules, seed, scheduler, self.plain)
