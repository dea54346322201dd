"""All transition hooks of a scenario together, called directly or in each form of table that an engine takes.

A *code* is a state as an integer, and a *word* is a pair of codes in 64 bits, with the initiator's in the low
half. A *stage* is one hook, and a *flip* is one call of `chance` in it. Two states *react* if their meeting
can change the count of some state.
"""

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
from popsim._tables.branches import Branches, all_branches, concatenated
from popsim._tables.complete import CompleteTable, FusedTable, changes_counts, complete_table, fused_table
from popsim._tables.flip_trees import FlipTrees
from popsim._tables.network import Chemistry, Network, propensities
from popsim._tables.outcomes import ClosedStateSet
from popsim._tables.purity import ImpureHook
from popsim._tables.stage import Effect, Stage, threshold
from popsim._tables.staged import StageTableBuilder
from popsim._tables.table import EAGER_KEYS, HookTable, TableTooLarge, pair_words

LISTED_STATES = 1500  # the most states for which all pairs are tabulated
# A table rounds probabilities down to multiples of 2^-64. From this one up, that leaves eight correct digits.
LEAST_ACCURATE_CHANCE = 1e-11
_PROBED_PAIRS = 400  # the size of the random sample of pairs that the hooks are tried on
_FIRST_SEARCHED_PAIRS = 256  # in the search for a pair that reacts

# Gives the answer to a flip. It takes the flip's salt and threshold (see `stage.py`).
Flip = Callable[[int, int], bool]


class Step(NamedTuple):
    """What one hook did in one interaction."""

    stage: Stage
    effect: Effect
    flips: list[tuple[float, bool]]  # the probability and the answer of each


def _recording_chance(stage: Stage, flip: Flip, flips: list[tuple[float, bool]], p: float) -> bool:
    """A hook's `chance(p)`, which takes its answer from `flip` and appends it to `flips`."""
    answer = flip(stage.salt(len(flips)), threshold(p))
    flips.append((p, answer))
    return answer


def _can_change(before: Words, branches: Branches) -> Flags:
    """For each of the pairs `before`, whether any of its branches ends in another word."""
    can_change = np.zeros(len(before), bool)
    can_change[branches.pair[branches.after != before[branches.pair]]] = True
    return can_change


class RuleSet:
    """A scenario's transition hooks, and their tables. Each form of table is made when it is first needed.

    - `watcher` is entered around all calls of the hooks, to note the plugins' attributes that they read.
    - `live` says that some hook is not pure, so that the hooks must be called at every interaction.
    - `tabulates_all_pairs` says that the table of all pairs is wanted even if it takes seconds to make.
    - `chemistry` says whether the protocol is a plain list of reactions, which `read_network` then reads.
    """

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
        self.catalog = catalog
        self.stages = stages
        self.live = live
        self.tabulates_all_pairs = patient
        self.chemistry = chemistry
        self._watcher = watcher
        self._read_network = read_network
        self.trees = FlipTrees()
        most_keys = LISTED_STATES**2 if patient else 2 * EAGER_KEYS
        self.tables = [HookTable(stage, self.trees, watcher, most_keys) for stage in stages]
        self._staged: StageTableBuilder | None = None
        self._self_reactions: dict[int, bool] = {}  # the results of `_reacts_with_itself`, by code
        self._latest_listing: ClosedStateSet | None = None  # the latest result of `closure_of`

    def call(self, before: int, flip: Flip) -> tuple[int, list[Step]]:
        """Do one interaction by calling the hooks. Returns the pair's new word, and what each hook did."""
        after = before
        steps = []
        with self._watcher:
            for stage in self.stages:
                flips: list[tuple[float, bool]] = []
                effect = stage.run(before, after, partial(_recording_chance, stage, flip, flips))
                after = effect.applied(after)
                steps.append(Step(stage, effect, flips))
        if not (self.catalog.allows(after & LOW) and self.catalog.allows(after >> 32)):
            writers = [step.stage for step in steps if step.effect.written]
            raise self._impossible_state_error(before, after, writers)
        return after, steps

    def _impossible_state_error(self, before: int, after: int, writers: Sequence[Stage]) -> PluginError:
        """The error for an interaction that ends in a state which is ruled out. It blames the last writer."""
        code = after >> 32 if self.catalog.allows(after & LOW) else after & LOW
        return writers[-1].failure(
            before, f"it leaves an agent in {self.catalog.space.state(code)!r}, which is not a possible state"
        )

    def branches(self, before: Words) -> Branches:
        """Every outcome of these pairs. Raises PluginError if one has a state that is ruled out."""
        rows = all_branches(self.tables, self.trees, before)
        allowed = self.catalog.allows.over(rows.after.view(np.uint32))  # two flags for each row
        if not allowed.all():
            row = int(np.argmin(allowed)) // 2  # `argmin` finds the first flag that is False
            checked_bits = self.catalog.allows.mask | (self.catalog.allows.mask << 32)
            writers = [table.stage for table in self.tables if table.written & checked_bits]
            raise self._impossible_state_error(int(before[rows.pair[row]]), int(rows.after[row]), writers)
        return rows

    @cached_property
    def complete(self) -> CompleteTable | None:
        """The table of all pairs of possible states. None if that is too large, or the hooks are live."""
        codes = self.catalog.representatives(self.catalog.space.mask, LISTED_STATES)
        if codes is None or self.live:
            return None
        # A grid discovers the fields that a hook reads from few pairs, which is quicker than from all.
        for table in self.tables:
            table.grid(self.catalog)
        try:
            return complete_table(codes, self.branches(pair_words(codes, codes)))
        except TableTooLarge:
            return None

    @cached_property
    def network(self) -> Network | None:
        """The protocol's own reactions, with rates per unit of time. None unless they are all that occurs."""
        if self.chemistry.obstacle:
            return None
        with self._watcher:
            return self._read_network()

    @cached_property
    def fused(self) -> FusedTable | None:
        """The table with which an interaction is a single lookup, or None if it would be too large."""
        if self.complete is None:
            return None
        return fused_table(self.catalog.space, self.complete, self.trees.questions.rows)

    @cached_property
    def closed_set(self) -> ClosedStateSet | None:
        """The counts engine's tables for all possible states, or None if there is no `complete` table."""
        if self.complete is None:
            return None
        return ClosedStateSet(self.catalog.space, self.complete, self.fused)

    def table_of(self, codes: Codes, lenient: bool = True) -> CompleteTable | None:
        """The table of all pairs of just these states, which may lead to others. None if it is too large.

        A hook may fail on a pair that would never meet. If `lenient`, the result is then None too.
        """
        initiators_at_once = EAGER_KEYS // len(codes)
        parts = []
        try:
            for first in range(0, len(codes), initiators_at_once):
                part = self.branches(pair_words(codes[first : first + initiators_at_once], codes))
                parts.append(part._replace(pair=part.pair + first * len(codes)))
        except TableTooLarge:
            return None
        except PluginError as error:
            if isinstance(error, ImpureHook) or not lenient:
                raise
            return None
        return complete_table(codes, concatenated(parts))

    def closure_of(self, codes: Codes, most: int = LISTED_STATES) -> ClosedStateSet | None:
        """The counts engine's tables for these states and all that they can lead to.

        None if those are more than `most` states, or cannot be tabulated.
        """
        while len(codes) <= min(most, LISTED_STATES):
            if self._latest_listing and np.array_equal(self._latest_listing.complete.codes, codes):
                return self._latest_listing
            complete = self.table_of(codes)
            if complete is None:
                return None
            reached = np.union1d(codes, pd.unique(complete.branches.after.view(np.uint32)))
            if len(reached) == len(codes):
                self._latest_listing = ClosedStateSet(self.catalog.space, complete, None)
                return self._latest_listing
            codes = reached
        return None

    def staged(self, starting: Codes) -> StageTableBuilder:
        """The tables for applying the hooks one after another. `starting` is as for `probe`."""
        if self._staged is None:
            self.probe(starting)
            self._staged = StageTableBuilder(self.catalog, self.tables, self.trees)
        return self._staged

    @property
    def has_tables(self) -> bool:
        """Whether anything has been tabulated. On the engine `plain`, nothing is."""
        return any(table.has_entries for table in self.tables)

    @property
    def least_chance(self) -> float:
        """The least probability above 0 that a hook passed to `chance` while it was tabulated."""
        return min((stage.least_chance for stage in self.stages), default=1.0)

    def still_hold(self) -> bool:
        """Whether the hooks would make the same tables again."""
        tables = set(self.tables)
        if self._staged:
            tables.update(self._staged.tables)
        return all(table.still_holds() for table in tables)

    def probe(self, starting: Codes) -> None:
        """Try the hooks on a random sample of pairs, so that most faults show before a run starts.

        `starting` are some states that occur. They are sampled if the possible states cannot be listed.
        """
        catalog = self.catalog
        rng = np.random.default_rng(0)
        codes = rng.choice(starting if catalog.base_codes is None else catalog.base_codes, 2 * _PROBED_PAIRS)
        for field in catalog.free_slots:  # the fields that may have any value in any state
            values = rng.integers(len(field.values), size=len(codes), dtype=np.uint32)
            codes = (codes & np.uint32(LOW & ~field.mask)) | (values << field.shift)
        self.branches(codes.view(np.uint64))

    @cached_property
    def moves_sources(self) -> bool:
        """Whether an agent can stop being a source, as when a rule hands a catalyst to its partner.

        A *source* is an input state, which the protocol is not meant to change. Live hooks might do anything.
        """
        catalog = self.catalog
        if self.live:
            return True
        if catalog.base_codes is None:
            return False
        sources = catalog.base_codes[catalog.is_source.over(catalog.base_codes)]
        partners = catalog.base_codes[:LISTED_STATES]
        for source in sources[:, None]:  # each as an array of one code
            before = np.concatenate([pair_words(source, partners), pair_words(partners, source)])
            rows = self.branches(before)
            old, new = before[rows.pair].view(np.uint32), rows.after.view(np.uint32)
            changed_bits = (old ^ new)[old == source]
            if (changed_bits & np.uint32(catalog.named_mask)).any():
                return True
        return False

    def is_silent(self, codes: Codes, counts: Ints) -> bool:
        """Whether no count can change any more, with `counts` agents in the occupied states `codes`."""
        if self.network is None or self.chemistry.codes is None:
            return not self._any_pair_reacts(codes, counts)
        all_counts = np.zeros(self.network.size)
        all_counts[self.chemistry.codes.searchsorted(codes)] = counts
        return not propensities(self.network, all_counts).any()

    def _any_pair_reacts(self, codes: Codes, counts: Ints) -> bool:
        """Whether two agents of this population are in states that react."""
        if self.complete is None:
            return self._search_for_reacting_pair(codes, counts)
        states = np.searchsorted(self.complete.codes, codes)
        reacts = self.complete.reacts[states][:, states]
        reacts.flat[:: len(codes) + 1] &= counts > 1  # on the diagonal, a state needs two agents
        return bool(reacts.any())

    def _search_for_reacting_pair(self, codes: Codes, counts: Ints) -> bool:
        """Whether two agents react, where there is no complete table. It tries the fullest states first."""
        order = np.argsort(-counts)
        codes, counts = codes[order], counts[order]
        if counts[0] > 1 and self._reacts_with_itself(int(codes[0])):
            return True
        # Mostly the first few pairs settle it. Each lookup has a fixed cost, so later ones take more pairs.
        start = 0
        size = _FIRST_SEARCHED_PAIRS
        while start < len(codes) ** 2:
            a, b = np.divmod(np.arange(start, min(start + size, len(codes) ** 2)), len(codes))
            # A lone agent cannot meet itself, so that pair is replaced by one with the previous state.
            b = np.where((a == b) & (counts[a] == 1), a - 1, b)
            before = np.column_stack([codes[a], codes[b]]).view(np.uint64).ravel()
            rows = self.branches(before)
            if changes_counts(before[rows.pair], rows.after).any():
                return True
            start += size
            size = min(2 * size, EAGER_KEYS)
        return False

    def _reacts_with_itself(self, code: int) -> bool:
        if code not in self._self_reactions:
            before = np.array([code | (code << 32)], np.uint64)
            self._self_reactions[code] = bool(changes_counts(before, self.branches(before).after).any())
        return self._self_reactions[code]

    def can_change(self, before: Words) -> Flags:
        """For each pair, whether either agent may end in another state, even if the two only trade states."""
        if self.complete is not None:
            a, b = self.complete.codes.searchsorted(before.view(np.uint32)).reshape(-1, 2).T
            return self._changing_pairs[a * len(self.complete.codes) + b]
        indices, distinct = pd.factorize(before)
        return _can_change(distinct, self.branches(distinct))[indices]

    @cached_property
    def _changing_pairs(self) -> Flags:
        """The result of `can_change` for every pair of the complete table."""
        assert self.complete is not None
        return _can_change(pair_words(self.complete.codes, self.complete.codes), self.complete.branches)
