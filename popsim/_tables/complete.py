"""Tables of all hooks together over every pair of states, where the states are few enough to list.

A *code* is a state as an integer, and a *word* is a pair of codes in 64 bits, with the initiator's in the low
half. A *question* is a distinct call of `chance` in the hooks (see `flip_trees.py`).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Codes, Flags, Floats, Rows, Words
from popsim._large_pages import on_large_pages
from popsim._states.space import Space
from popsim._tables.branches import Branches
from popsim._tables.lookups import PREDRAWN_QUESTIONS
from popsim._tables.table import pair_words

_MAX_FUSED_BITS = 16  # of a code, since an entry holds two codes in 32 bits
_MAX_FUSED_ENTRIES = 1 << 22


class CompleteTable(NamedTuple):
    """Every outcome of every ordered pair of some states. A state's *number* is its index in `codes`."""

    codes: Codes  # ascending. They are all possible states, unless `RuleSet.between` has made the table.
    branches: Branches  # the outcomes. The states numbered a and b are the pair a * len(codes) + b.
    reacts: Flags  # [a, b]: whether their meeting can change a count
    reactivity: Floats  # [a, b]: the probability that it does


def changes_counts(before: Words, after: Words) -> Flags:
    """For each interaction, whether it changes a count. Two agents that only trade states change none."""
    half = np.uint64(32)
    traded = (before << half) | (before >> half)
    return (after != before) & (after != traded)


def complete_table(codes: Codes, branches: Branches) -> CompleteTable:
    """The table of these states, from the branches of all their pairs."""
    before = pair_words(codes, codes)
    changing = changes_counts(before[branches.pair], branches.after)
    weights = np.where(changing, branches.probability, 0.0)
    reactivity = np.bincount(branches.pair, weights, len(before)).astype(np.float64)
    reacts = np.zeros(len(before), bool)
    reacts[branches.pair[changing]] = True
    return CompleteTable(codes, branches, reacts.reshape(len(codes), -1), reactivity.reshape(len(codes), -1))


class FusedTable(NamedTuple):
    """One table for all hooks and all answers of `chance`, so that an interaction is a single lookup.

    States are numbered as in `CompleteTable`.
    """

    number: NDArray[np.uint16]  # [code]: the state's number
    size: int  # how many states there are
    # [answers, initiator's number, responder's number], flattened: the initiator's new code in the low 16
    # bits, and the responder's in the high 16. Bit q of `answers` is the answer to question q.
    entries: NDArray[np.uint32]
    questions: Rows  # of QUESTION


def fused_table(space: Space, complete: CompleteTable, questions: Rows) -> FusedTable | None:
    """The fused form of a complete table whose hooks ask these questions. None if it would be too large."""
    size = len(complete.codes)
    combinations = 1 << len(questions)
    if (
        space.bits > _MAX_FUSED_BITS
        or len(questions) > PREDRAWN_QUESTIONS
        or combinations * size**2 > _MAX_FUSED_ENTRIES
    ):
        return None
    branches = complete.branches
    entries = on_large_pages(combinations * size**2, np.dtype(np.uint32)).reshape(combinations, -1)
    # The responder's code moves from bit 32 down to bit 16, next to the initiator's.
    packed = (branches.after | (branches.after >> np.uint64(16))).astype(np.uint32)
    for answers in range(combinations):
        # Each pair has exactly one branch that agrees with these answers in all questions that it asks.
        agrees = (branches.asked & answers) == branches.answers
        entries[answers, branches.pair[agrees]] = packed[agrees]
    number = np.zeros(space.mask + 1, np.uint16)
    number[complete.codes] = np.arange(size)
    return FusedTable(number, size, entries.ravel(), questions.copy())
