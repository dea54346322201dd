"""The table that the counts engine takes: the outcomes of each unordered pair of states.

That engine does many interactions at once, in a *batch*, for which it must draw how many agents of each state
meet those of each other state. With many states that is slow, and the table offers one of two shortcuts.

- States are put in *groups*, in an order such that a state reacts alike with all states of later groups: the
  two products have the same distribution, whichever of them it meets. Then only states of one group need to
  be matched with each other. In PopComp, each level is a group.
- Or states are put in *classes*, and only the classes are matched (see `classes.py`).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from popsim._arrays import Floats, Ints, Words
from popsim._states.space import LOW, Space
from popsim._tables.classes import NO_CLASSES, StateClasses, classes_of
from popsim._tables.complete import CompleteTable, FusedTable
from popsim._tables.pairs import PairTable, merge_equal_outcomes, pair_table

_CLASSES_GAIN = 2  # classes are used if they leave this many times less to match than groups do
_MOST_UNSPLIT_STATES = 3  # no further group is peeled off a rest of this size


class OutcomeTable(NamedTuple):
    """What comes of each meeting. States are numbered group by group, or class by class."""

    order: Ints  # [state]: its number in `CompleteTable`
    reactivity: Floats  # [a, b]: the probability that their meeting changes a count
    pairs: PairTable  # of states. In a row, `one` and `other` are the new states, in no special order.
    group: Ints  # [state]: its group's number. With classes, all states are in one group.
    # [state]: what it becomes with any partner of its own group, or -1 if the partner matters in this group.
    within_group: Ints
    classes: StateClasses  # NO_CLASSES if they are not used


class ClosedStateSet:
    """A closed set of states, which lead to no others, with the tables that the counts engine needs for them.

    `fused` is the fused form of `complete`, if there is one. Without it there are no classes.
    """

    def __init__(self, space: Space, complete: CompleteTable, fused: FusedTable | None) -> None:
        self.complete = complete
        self._space = space
        self._fused = fused

    @cached_property
    def outcomes(self) -> OutcomeTable:
        """The counts engine's table.

        It takes the states in the order of their values. The order of their codes may depend on when an open
        field first saw each value, and a run must not depend on that.
        """
        return _outcome_table(self.complete, self._fused, self._space.canonical_order(self.complete.codes))


def _outcome_table(complete: CompleteTable, fused: FusedTable | None, canonical: Ints) -> OutcomeTable:
    """`canonical` has the numbers of `complete` in the order to go by. With `fused`, they must ascend."""
    size = len(complete.codes)
    rank = np.argsort(canonical)  # the inverse permutation: each state's index in `canonical`
    pair, one, other, probability = _unordered_outcomes(complete, rank)
    a, b = np.divmod(pair, size)
    changes_a_count = (one != np.minimum(a, b)) | (other != np.maximum(a, b))
    changing = np.where(changes_a_count, probability, 0.0)

    groups = _groups(_distribution_hashes(size, pair, one, other, probability))
    classes = NO_CLASSES
    found = None if fused is None else classes_of(fused)
    if found is not None:
        class_order, candidate = found
        if _are_classes_quicker(candidate, groups):
            groups = [class_order]
            classes = candidate

    # The states get new numbers, group by group.
    order = np.concatenate(groups)
    number = np.argsort(order)  # [old number]: the new number, which is the inverse permutation
    pair = number[a] * size + number[b]
    pairs = pair_table(size, pair, number[one], number[other], probability, changing)
    reactivity = np.bincount(pair, changing, size**2).astype(np.float64).reshape(size, size)
    group = np.repeat(np.arange(len(groups)), [len(each) for each in groups])
    return OutcomeTable(canonical[order], reactivity, pairs, group, _within_group(group, pairs), classes)


def _unordered_outcomes(complete: CompleteTable, rank: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """The outcomes, averaged over who is the initiator. `rank` gives each state the number to use for it.

    The four columns are the pair as a * size + b, its lower product, its higher product, and the probability.
    """
    codes, branches = complete.codes, complete.branches
    size = len(codes)
    a, b = np.divmod(branches.pair.astype(np.int64), size)
    new_a = np.searchsorted(codes, (branches.after & LOW).astype(np.uint32))
    new_b = np.searchsorted(codes, (branches.after >> 32).astype(np.uint32))
    a, b, new_a, new_b = rank[a], rank[b], rank[new_a], rank[new_b]
    lower, higher = np.minimum(new_a, new_b), np.maximum(new_a, new_b)
    # Each branch counts by half for (a, b), and by half for (b, a).
    both_orders = np.concatenate([a * size + b, b * size + a])
    return merge_equal_outcomes(
        both_orders, np.tile(lower, 2), np.tile(higher, 2), np.tile(branches.probability / 2, 2)
    )


def _distribution_hashes(size: int, pair: Ints, one: Ints, other: Ints, probability: Floats) -> Words:
    """For each two states, a hash of the distribution of their products. The rows must be sorted by pair.

    Equal hashes are taken to mean equal distributions, which is wrong with a probability of 2^-64.
    """
    products = (one * size + other).astype(np.uint64)
    row_hashes = pd.util.hash_array(pd.util.hash_array(probability) ^ products)
    first_rows = np.searchsorted(pair, np.arange(size**2))
    return np.add.reduceat(row_hashes, first_rows).reshape(size, size)


def _are_classes_quicker(classes: StateClasses, groups: list[Ints]) -> bool:
    """Whether a batch needs clearly fewer draws with these classes than with these groups."""
    # After the classes are matched, each effect on a class is shared out among that class's states.
    sharing_out = np.diff(classes.first_state) @ np.diff(classes.first_effect)
    with_classes = classes.pairs.size**2 + sharing_out
    with_groups = sum(len(each) ** 2 for each in groups)
    return _CLASSES_GAIN * with_classes < with_groups


def _within_group(group: Ints, pairs: PairTable) -> Ints:
    """The array `OutcomeTable.within_group`.

    The guess for each state is what it becomes when it meets its own kind. The guesses hold for a group if
    each of its pairs has just one outcome, which is the two guesses.
    """
    size = pairs.size
    first_rows = pairs.first_row[:-1]
    one, other = pairs.rows["one"][first_rows], pairs.rows["other"][first_rows]
    guess = one[:: size + 1].astype(np.int64)  # from the diagonal
    guess_a, guess_b = np.repeat(guess, size), np.tile(guess, size)
    is_as_guessed = ((one == guess_a) & (other == guess_b)) | ((one == guess_b) & (other == guess_a))
    fits = ((np.diff(pairs.first_row) == 1) & is_as_guessed).reshape(size, size)
    has_misfit = (~fits & (group[:, None] == group)).any(axis=1)
    return np.where(np.isin(group, group[has_misfit]), -1, guess)


def _groups(hashes: Words) -> list[Ints]:
    """Split the states into groups, given the `_distribution_hashes`.

    A partner is *special* to a state if it gives another distribution than most partners do. Each group is
    peeled off the remaining states, as a small set that contains the special partners of all its members.
    """
    left = np.arange(len(hashes))
    groups = []
    while len(left) > _MOST_UNSPLIT_STATES:
        among = hashes[np.ix_(left, left)]
        usual = np.sort(among, axis=1)[:, len(left) // 2]  # a hash that most partners share is the median
        special = (among != usual[:, None]) | np.eye(len(left), dtype=bool)
        # The group grows from the state that has the fewest special partners.
        inside = special[special.sum(axis=1).argmin()]
        while True:
            grown = special[inside].any(axis=0)
            if grown.sum() == inside.sum():
                break
            inside = grown
        if inside.all():
            break
        groups.append(left[inside])
        left = left[~inside]
    return [*groups, left]
