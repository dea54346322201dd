"""A scenario's transition hooks together: called directly, or tabulated."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from popsim._arrays import Codes, Flags, Ints, Words
from popsim._errors import PluginError
from popsim._states.catalog import Catalog
from popsim._states.functions import ReadWatcher
from popsim._states.space import LOW
from popsim._tables.branches import Branches, branch
from popsim._tables.complete import Complete, Fused, changes_counts, complete_of, fused
from popsim._tables.flip_trees import FlipTrees
from popsim._tables.network import Chemistry, Network, propensities
from popsim._tables.outcomes import Listing
from popsim._tables.purity import ImpureHook
from popsim._tables.stage import Effect, Stage, threshold
from popsim._tables.staged import Staged
from popsim._tables.table import EAGER_KEYS, HookTable, TableTooLarge, pair_words

LISTED_STATES = 1500
FINE_CHANCE = 1e-11  # from here on, a table has a chance to eight digits
_PROBES = 400
_FIRST_PAIRS = 256

Flip = Callable[[int, int], bool]  # (salt, threshold) -> answer


class Step(NamedTuple):
    """What one hook did in one interaction."""

    stage: Stage
    effect: Effect
    flips: list[tuple[float, bool]]


def _chance(stage: Stage, flip: Flip, flips: list[tuple[float, bool]], p: float) -> bool:
    answer = flip(stage.salt(len(flips)), threshold(p))
    flips.append((p, answer))
    return answer


def _are_changed(before: Words, rows: Branches) -> Flags:
    changed = np.zeros(len(before), bool)
    changed[rows.pair[rows.after != before[rows.pair]]] = True
    return changed


class RuleSet:
    def __init__(
        self,
        catalog: Catalog,
        stages: Sequence[Stage],
        watcher: ReadWatcher,
        live: bool,
        patient: bool,
        chemistry: Chemistry,
        read_network: Callable[[], Network],
    ) -> None:
        """`live` hooks must not be tabulated. With `patient`, the complete table is worth seconds."""
        self.catalog, self.stages, self.live, self._watcher = catalog, stages, live, watcher
        self.patient, self.nodes = patient, FlipTrees()
        self.chemistry, self._read_network = chemistry, read_network
        most_keys = LISTED_STATES**2 if patient else 2 * EAGER_KEYS
        self.tables = [HookTable(stage, self.nodes, watcher, most_keys) for stage in stages]
        self._staged: Staged | None = None
        self._self_reactions: dict[int, bool] = {}
        self._latest_listing: Listing | None = None

    def call(self, before: int, flip: Flip) -> tuple[int, list[Step]]:
        """The plain path: one interaction, by calling the hooks."""
        after, steps = before, []
        with self._watcher:
            for stage in self.stages:
                flips: list[tuple[float, bool]] = []
                effect = stage.run(before, after, partial(_chance, stage, flip, flips))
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

    def branches(self, before: Words) -> Branches:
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
        try:
            return complete_of(codes, self.branches(pair_words(codes, codes)))
        except TableTooLarge:
            return None

    @cached_property
    def network(self) -> Network | None:
        """The protocol's own reactions, with their rates in time, if they are all that happens."""
        if self.chemistry.obstacle:
            return None
        with self._watcher:
            return self._read_network()

    @cached_property
    def fused(self) -> Fused | None:
        return self.complete and fused(self.catalog.space, self.complete, self.nodes.questions.rows)

    @cached_property
    def listing(self) -> Listing | None:
        """Of all states."""
        return self.complete and Listing(self.catalog.space, self.complete, self.fused)

    def between(self, codes: Codes, lenient: bool = True) -> Complete | None:
        """The table of just these states, which may lead to others. None if it cannot be had.

        Unless it is `lenient`, a hook that fails on a pair is an error, though that pair may never meet.
        """
        rows_at_once = EAGER_KEYS // len(codes)
        parts = []
        try:
            for first in range(0, len(codes), rows_at_once):
                part = self.branches(pair_words(codes[first : first + rows_at_once], codes))
                parts.append(part._replace(pair=part.pair + first * len(codes)))
        except TableTooLarge:
            return None
        except PluginError as error:
            if isinstance(error, ImpureHook) or not lenient:
                raise
            return None
        return complete_of(codes, Branches._make(map(np.concatenate, zip(*parts, strict=True))))

    def listing_around(self, codes: Codes, most: int = LISTED_STATES) -> Listing | None:
        """Of these states and all that they can lead to, unless those are more than `most`."""
        while len(codes) <= min(most, LISTED_STATES):
            if self._latest_listing and np.array_equal(self._latest_listing.complete.codes, codes):
                return self._latest_listing
            if (complete := self.between(codes)) is None:
                return None
            reached = np.union1d(codes, pd.unique(complete.branches.after.view(np.uint32)))
            if len(reached) == len(codes):
                self._latest_listing = Listing(self.catalog.space, complete, None)
            codes = reached
        return None

    def staged(self, starting: Codes) -> Staged:
        """`starting` are some states that occur, to try the hooks on if the states cannot be listed."""
        if self._staged is None:
            self.probe(starting)
            self._staged = Staged(self.catalog, self.tables, self.nodes)
        return self._staged

    @property
    def has_tables(self) -> bool:
        """Whether anything has been tabulated, which the plain engine has no need of."""
        return any(table.has_entries for table in self.tables)

    @property
    def least_chance(self) -> float:
        """Of those above 0 that tables were made with. A table rounds each down to a multiple of 2^-64."""
        return min((stage.least_chance for stage in self.stages), default=1.0)

    def still_hold(self) -> bool:
        """Whether the hooks would make the same tables again."""
        tables = {*self.tables, *(self._staged.tables if self._staged else ())}
        return all(table.still_holds() for table in tables)

    def probe(self, starting: Codes) -> None:
        """Try the hooks on a sample of pairs, so that most faults show before a run starts."""
        catalog, rng = self.catalog, np.random.default_rng(0)
        codes = rng.choice(starting if catalog.bound is None else catalog.bound, 2 * _PROBES)
        for slot in catalog.free:
            values = rng.integers(len(slot.values), size=len(codes), dtype=np.uint32)
            codes = codes & np.uint32(LOW & ~slot.mask) | values << slot.shift
        self.branches(codes.view(np.uint64))

    @cached_property
    def moves_sources(self) -> bool:
        """Whether an agent can stop being a source, as when a rule hands a catalyst to its partner."""
        catalog = self.catalog
        if self.live or catalog.bound is None:
            return self.live
        sources, others = catalog.bound[catalog.is_source.over(catalog.bound)], catalog.bound[:LISTED_STATES]
        for source in sources[:, None]:
            before = np.concatenate([pair_words(source, others), pair_words(others, source)])
            rows = self.branches(before)
            old, new = before[rows.pair].view(np.uint32), rows.after.view(np.uint32)
            if ((old ^ new)[old == source] & np.uint32(catalog.named_mask)).any():
                return True
        return False

    def is_silent(self, codes: Codes, counts: Ints) -> bool:
        """Whether no count can change."""
        if self.network is None or self.chemistry.codes is None:
            return self._any_reaction(codes, counts) is None
        everyone = np.zeros(self.network.size)
        everyone[self.chemistry.codes.searchsorted(codes)] = counts
        return not propensities(self.network, everyone).any()

    def _any_reaction(self, codes: Codes, counts: Ints) -> tuple[int, int] | None:
        """Two of these states that are there to meet and can change a count, or None if there are none."""
        if self.complete is not None:
            numbers = np.searchsorted(self.complete.codes, codes)
            reacts = self.complete.reacts[numbers][:, numbers]
            reacts.flat[:: len(codes) + 1] &= counts > 1
            first, second = divmod(int(reacts.argmax()), len(codes))
            return (int(codes[first]), int(codes[second])) if reacts[first, second] else None
        order = np.argsort(-counts)
        codes, counts = codes[order], counts[order]
        if counts[0] > 1 and self._reacts_with_itself(fullest := int(codes[0])):
            return fullest, fullest
        # Mostly the first few pairs settle it. Each look-up has a fixed cost, so later ones take more.
        start, size = 0, _FIRST_PAIRS
        while start < len(codes) ** 2:
            a, b = np.divmod(np.arange(start, min(start + size, len(codes) ** 2)), len(codes))
            # A lone agent cannot meet itself. Its neighbor in the list stands in for it.
            b = np.where((a == b) & (counts[a] == 1), a - 1, b)
            before = np.column_stack([codes[a], codes[b]]).view(np.uint64).ravel()
            rows = self.branches(before)
            for pair in rows.pair[changes_counts(before[rows.pair], rows.after)][:1]:
                return int(before[pair]) & LOW, int(before[pair]) >> 32
            start, size = start + size, min(2 * size, EAGER_KEYS)
        return None

    def can_change(self, before: Words) -> Flags:
        """Whether either agent of each pair may end in another state, if only in its partner's."""
        if self.complete is not None:
            a, b = self.complete.codes.searchsorted(before.view(np.uint32)).reshape(-1, 2).T
            return self._changing_pairs[a * len(self.complete.codes) + b]
        places, distinct = pd.factorize(before)
        return _are_changed(distinct, self.branches(distinct))[places]

    @cached_property
    def _changing_pairs(self) -> Flags:
        assert self.complete is not None
        return _are_changed(pair_words(self.complete.codes, self.complete.codes), self.complete.branches)

    def _reacts_with_itself(self, code: int) -> bool:
        if code not in self._self_reactions:
            before = np.array([code | code << 32], np.uint64)
            self._self_reactions[code] = bool(changes_counts(before, self.branches(before).after).any())
        return self._self_reactions[code]
