"""The engine with explicit agents: one array of states, changed pair by pair."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from popsim import _interrupts
from popsim._engines import kernels, passes
from popsim._engines.bits import PAIRS, U64, plain_bits, plain_pair, stream_key
from popsim._engines.population import Counts, Group, Move, random_choices
from popsim._large_pages import on_large_pages
from popsim._states.space import LOW
from popsim._tables.rules import Flip, Rules
from popsim._tables.staged import Staged

LOG_BLOCK = 1 << 14
_BLOCK = 1 << 22
_LESSONS_PER_BLOCK = 1000
_TALLY_LIMIT = 1 << 24
_CHUNK = 1 << 20
_staged: WeakKeyDictionary[Rules, Staged] = WeakKeyDictionary()


class Log(NamedTuple):
    """Interactions from number `first` on, a word each: the two agents, their states before and after."""

    first: int
    pairs: np.ndarray
    before: np.ndarray
    after: np.ndarray

    def cut(self, count: int) -> "Log":
        return Log(self.first, self.pairs[:count], self.before[:count], self.after[:count])


def prepare(rules: Rules, starting: np.ndarray) -> None:
    """Tabulate whatever can be tabulated ahead of a run."""
    if rules.fused is None and rules not in _staged:
        rules.probe(starting)
        _staged[rules] = Staged(rules)


def flips_at(seed: int, position: int) -> Flip:
    return partial(_flip, seed, position)


def _flip(seed: int, position: int, salt: int, threshold: int) -> bool:
    return plain_bits(stream_key(seed, salt), position) < threshold


class AgentsEngine:
    """With `plain`, it calls the hooks at each interaction and uses no table and no kernel."""

    def __init__(self, rules: Rules, seed: int, states: np.ndarray, position: int, plain: bool) -> None:
        self.rules, self.seed, self.plain = rules, seed, plain
        self._space, self._pairs_key = rules.catalog.space, stream_key(seed, PAIRS)
        self._log = np.empty((4, LOG_BLOCK + kernels.AHEAD), np.uint64)
        self.restore(states, position)

    @classmethod
    def start(
        cls, rules: Rules, seed: int, groups: Sequence[Group], stream: np.ndarray, plain: bool
    ) -> "AgentsEngine":
        states = on_large_pages(sum(count for _, count in groups), rules.catalog.space.dtype)
        offset = 0
        for code, count in groups:
            group = states[offset : offset + count]
            offset += count
            if code is not None:
                group[:] = code
                continue
            choices = random_choices(rules.catalog)
            for start in range(0, count, _CHUNK):
                chunk = group[start : start + _CHUNK]
                chunk[:] = passes.random_states(stream, len(chunk), *choices)
        return cls(rules, seed, states, 0, plain)

    def save(self) -> np.ndarray:
        return self.states

    def restore(self, states: np.ndarray, position: int) -> None:
        self.states, self.position = states, position
        self._bytes = states.view(np.uint8)
        self._tally: np.ndarray | None = None
        self._counts: Counts | None = None

    def counts(self) -> Counts:
        if self._counts is None:
            size = self._space.code_limit
            if self._tally is None and size <= min(_TALLY_LIMIT, max(4096, 8 * len(self.states))):
                self._tally = passes.histogram(self.states, size)
            if self._tally is None:
                codes, numbers = np.unique(self.states, return_counts=True)
            else:
                codes = self._tally.nonzero()[0]
                numbers = self._tally[codes]
            self._counts = Counts(codes.astype(np.uint32), numbers)
        return self._counts

    def _changed(self, before: np.ndarray, after: np.ndarray, tally: bool) -> None:
        self._counts = None
        if self._tally is not None and tally:
            if (growth := self._space.code_limit - len(self._tally)) > 0:
                self._tally = np.pad(self._tally, (0, growth))
            passes.retally(self._tally, before, after)
        else:
            self._tally = None

    def advance(self, end: int, *, logged: bool = False, tally: bool = False) -> Log:
        """Go toward interaction `end`, for a fraction of a second at most.

        The log is empty unless `logged`, and lasts until the next call. With `tally`, the counts are
        kept up to date, which beats counting again only if they are needed often.
        """
        first, left = self.position, end - self.position
        tally = tally or (self._tally is not None and 16 * left < len(self.states) and left <= LOG_BLOCK)
        keep = logged or tally or self.plain
        count = min(left, LOG_BLOCK if keep else _BLOCK)
        try:
            if self.plain:
                self._call_hooks(count)
            elif (fused := self.rules.fused) is not None:
                width = self.states.itemsize
                kernels.run_fused(self._bytes, width, self.seed, first, count, self._log, keep, *fused)
                self.position += count
            else:
                self._run_staged(count, keep)
        finally:
            done = self.position - first if keep else 0
            log = Log(first, self._log[0, :done], self._log[1, :done], self._log[2, :done])
            self._changed(log.before, log.after, tally)
        return log

    @property
    def can_count_in_bulk(self) -> bool:
        """In a small population the calls around a record cost more than the interactions between two."""
        n, fused = len(self.states), None if self.plain else self.rules.fused
        return fused is not None and fused.size <= 6 * n and n < 1 << 14

    def advance_counting(self, stops: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Go to the last of these interactions. Returns a row for each: the counts of all states, `codes`."""
        fused: Any = self.rules.fused
        counts = np.empty((len(stops), len(codes)), np.uint16)
        lanes = np.zeros((passes.LANES, len(fused.number) + 16), np.uint32)
        run = U64(self.seed), self.position, stops, self._log
        table = fused.number, U64(fused.size), fused.entries, fused.questions
        kernels.run_fused_counting(self._bytes, self.states.itemsize, run, table, codes, lanes, counts)
        self.restore(self.states, stops.item(-1))
        return counts

    def _run_staged(self, count: int, keep: bool) -> None:
        prepare(self.rules, self.states[:1].astype(np.uint32))
        staged, first, width = _staged[self.rules], self.position, self.states.itemsize
        scratch = np.empty_like(self._log) if keep else self._log
        for _ in range(_LESSONS_PER_BLOCK):
            so_far, nodes = self.position - first, staged.nodes
            done, stage, before, after = kernels.run_staged(
                *(self._bytes, width, self.seed, self.position, count - so_far, scratch, keep),
                *(staged.offsets, staged.masks, staged.grids, staged.slots),
                *(nodes.leaves.array, nodes.flips.array, nodes.questions.array[: len(nodes.questions)]),
                staged.allowed,
            )
            if keep:
                self._log[:, so_far : so_far + done] = scratch[:, :done]
            self.position += done
            if so_far + done == count or _interrupts.pending():
                return
            if stage >= 0:
                staged.learn(stage, before, after)
            else:  # not a possible state: the hooks themselves say who is to blame
                self.rules.call(before, flips_at(self.seed, self.position))

    def next_pair(self) -> tuple[int, int]:
        return plain_pair(self._pairs_key, self.position, len(self.states))

    def _call_hooks(self, count: int) -> None:
        for row in range(count):
            self._interact(row, *self.next_pair())
            if _interrupts.pending():
                return

    def _interact(self, row: int, i: int, j: int) -> None:
        before = self.states.item(i) | self.states.item(j) << 32
        after, _ = self.rules.call(before, flips_at(self.seed, self.position))
        self.states[i], self.states[j] = after & LOW, after >> 32
        self._log[:3, row] = i | j << 32, before, after
        self.position += 1

    def meet(self, i: int, j: int) -> Log:
        """The next interaction, with this pair in place of the scheduler's."""
        self._interact(0, i, j)
        log = Log(self.position - 1, *self._log[:3, :1])
        self._changed(log.before, log.after, True)
        return log

    def rewind(self, log: Log, kept: int) -> None:
        """Take back all but the first `kept` interactions of the latest log."""
        passes.undo(self.states, log.pairs[kept:], log.before[kept:])
        self.position = log.first + kept
        self._changed(log.after[kept:], log.before[kept:], True)

    def put(self, index: int, code: int) -> None:
        self.states[index] = code
        self._tally = self._counts = None

    def move(self, moves: Sequence[Move], stream: np.ndarray) -> None:
        """Carry out the moves on agents chosen uniformly from those in each origin."""
        if moves:
            codes, numbers = self.counts()
            origins, targets, wanted = np.array(sorted(moves, key=lambda move: move.origin)).T.copy()
            present = numbers[np.searchsorted(codes, origins)]
            passes.move_at_random(self.states, stream, origins, present, targets, wanted)
            self._tally = self._counts = None

    def scramble(self, stream: np.ndarray) -> None:
        choices = random_choices(self.rules.catalog)
        for start in range(0, len(self.states), _CHUNK):
            chunk = self.states[start : start + _CHUNK]
            taken = ~self.rules.catalog.is_source.over(chunk)
            chunk[taken] = passes.random_states(stream, int(taken.sum()), *choices)
        self._tally = self._counts = None
