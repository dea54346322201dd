"""A scenario's transition hooks together: called directly, or tabulated."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from popsim._errors import PluginError
from popsim._large_pages import on_large_pages
from popsim._states.catalog import Catalog
from popsim._states.space import LOW
from popsim._tables.branches import Branches, branch
from popsim._tables.nodes import Nodes
from popsim._tables.stage import Effect, Stage, threshold
from popsim._tables.table import EAGER_KEYS, Table, TooLarge, pair_words

LISTED_STATES = 1500
_FUSED_ENTRIES = 1 << 22
_FUSED_QUESTIONS = 4
_PROBES = 400

Flip = Callable[[int, int], bool]  # (salt, threshold) -> answer


class Step(NamedTuple):
    """What one hook did in one interaction."""

    stage: Stage
    effect: Effect
    flips: list[tuple[float, bool]]


class Complete(NamedTuple):
    """Every outcome of every ordered pair of `codes`; pair a * len(codes) + b is (a, b)."""

    codes: np.ndarray
    branches: Branches
    reacts: np.ndarray  # [a, b]: whether either agent can change


class Fused(NamedTuple):
    """One table for all hooks: `entries[answers, number[a], number[b]]` is a' | b' << 16."""

    number: np.ndarray
    size: int
    entries: np.ndarray
    questions: np.ndarray


class Rules:
    def __init__(self, catalog: Catalog, stages: Sequence[Stage], patient: bool = False) -> None:
        """`patient`: the complete table is worth seconds of calling hooks."""
        self.catalog, self.stages = catalog, stages
        self.live = any(stage.live for stage in stages)
        self.nodes = Nodes()
        self.tables = [
            Table(stage, self.nodes, LISTED_STATES**2 if patient else 2 * EAGER_KEYS) for stage in stages
        ]

    def call(self, before: int, flip: Flip) -> tuple[int, list[Step]]:
        """The plain path: one interaction, by calling the hooks."""
        after, steps = before, []
        for stage in self.stages:
            flips: list[tuple[float, bool]] = []

            def chance(p: float, stage: Stage = stage, flips: list[tuple[float, bool]] = flips) -> bool:
                flips.append((p, flip(stage.salt(len(flips)), threshold(p))))
                return flips[-1][1]

            effect = stage.run(before, after, chance)
            after = effect.applied(after)
            steps.append(Step(stage, effect, flips))
        if not (self.catalog.allows(after & LOW) and self.catalog.allows(after >> 32)):
            raise self._ruled_out(before, after, [step.stage for step in steps if step.effect.written])
        return after, steps

    def _ruled_out(self, before: int, after: int, writers: Sequence[Stage]) -> PluginError:
        code = after >> 32 if self.catalog.allows(after & LOW) else after & LOW
        return writers[-1].failure(
            before, f"it leaves an agent in {self.catalog.space.state(code)!r}, which is not a possible state"
        )

    def branches(self, before: np.ndarray) -> Branches:
        """Every outcome of these pairs, checked."""
        rows = branch(self.tables, self.nodes, before)
        allowed = self.catalog.allows.over(rows.after.view(np.uint32))
        if not allowed.all():
            row = int(np.argmin(allowed)) // 2
            read = self.catalog.allows.mask * (1 + (1 << 32))
            writers = [table.stage for table in self.tables if table.written & read]
            raise self._ruled_out(int(before[rows.pair[row]]), int(rows.after[row]), writers)
        return rows

    @cached_property
    def complete(self) -> Complete | None:
        codes = self.catalog.representatives(self.catalog.space.mask, LISTED_STATES)
        if codes is None or self.live:
            return None
        for table in self.tables:  # finds the fields that each reads on few pairs, not on all
            table.grid(self.catalog)
        before = pair_words(codes, codes)
        try:
            rows = self.branches(before)
        except TooLarge:
            return None
        reacts = np.zeros(len(before), bool)
        reacts[rows.pair[rows.after != before[rows.pair]]] = True
        return Complete(codes, rows, reacts.reshape(len(codes), -1))

    @cached_property
    def fused(self) -> Fused | None:
        if self.catalog.space.bits > 16 or self.complete is None:
            return None
        codes, rows, _ = self.complete
        count = len(self.nodes.questions)
        if count > _FUSED_QUESTIONS or len(codes) ** 2 << count > _FUSED_ENTRIES:
            return None
        entries = on_large_pages(len(codes) ** 2 << count, np.dtype(np.uint32)).reshape(1 << count, -1)
        packed = (rows.after | rows.after >> np.uint64(16)).astype(np.uint32)
        for answers in range(1 << count):
            taken = rows.asked & answers == rows.answers
            entries[answers, rows.pair[taken]] = packed[taken]
        number = np.zeros(self.catalog.space.mask + 1, np.uint16)
        number[codes] = np.arange(len(codes))
        return Fused(number, len(codes), entries.ravel(), self.nodes.questions.array[:count].copy())

    def probe(self, starting: np.ndarray) -> None:
        """Try the hooks on a sample of pairs, so that most faults show before a run starts."""
        catalog, rng = self.catalog, np.random.default_rng(0)
        codes = rng.choice(starting if catalog.bound is None else catalog.bound, 2 * _PROBES)
        for slot in catalog.free:
            values = rng.integers(len(slot.values), size=len(codes), dtype=np.uint32)
            codes = codes & np.uint32(LOW & ~slot.mask) | values << slot.shift
        self.branches(codes.view(np.uint64))

    def any_reaction(self, codes: np.ndarray, counts: np.ndarray) -> tuple[int, int] | None:
        """Two of these states that are there to meet and can react, or None for a silent population."""
        if self.complete is not None:
            numbers = np.searchsorted(self.complete.codes, codes)
            reacts = self.complete.reacts[numbers][:, numbers]
            reacts.flat[:: len(codes) + 1] &= counts > 1
            first, second = divmod(int(reacts.argmax()), len(codes))
            return (int(codes[first]), int(codes[second])) if reacts[first, second] else None
        for index in np.argsort(-counts):
            others = codes if counts[index] > 1 else np.delete(codes, index)
            for start in range(0, len(others), 256):
                before = pair_words(codes[index : index + 1], others[start : start + 256])
                rows = self.branches(before)
                for pair in rows.pair[rows.after != before[rows.pair]][:1]:
                    return int(before[pair]) & LOW, int(before[pair]) >> 32
        return None
