"""Sorts the states into *classes*, such that an agent's new state depends on its partner only by its class.

For example, in PopComp with boosting a class is a level and a color, since no agent looks at its partner's
counter. When the counts engine does a batch of many interactions, it can then draw which classes meet, which
are few, and find out afterwards which states those agents had.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Floats, Ints
from popsim._tables.complete import FusedTable
from popsim._tables.pairs import NO_PAIRS, PairTable, merge_equal_outcomes, pair_table

_LEAST_STATES_PER_CLASS = 2  # on average
_MOST_RESULTS = 1 << 20  # items of `StateClasses.results`


class StateClasses(NamedTuple):
    """The classes, and what their meetings do. States are numbered class by class.

    An *effect* is one thing that a meeting can do to an agent of some class, such as "go to level 3 and
    count up". It gives a new state for each state of that class. Effects are numbered class by class too.
    """

    of_state: Ints  # [state]: its class
    first_state: Ints  # [class]: its first state. A last item has the number of states.
    first_effect: Ints  # [class]: its first effect. A last item has the number of effects.
    pairs: PairTable  # of classes. In a row of (a, b), `one` is the effect on a, and `other` that on b.
    results: NDArray[np.uint16]  # [effect, the state's index within its class]: the new state


_EMPTY = np.zeros(0, np.int64)
NO_CLASSES = StateClasses(_EMPTY, _EMPTY, _EMPTY, NO_PAIRS, np.zeros((0, 0), np.uint16))


def classes_of(fused: FusedTable) -> tuple[Ints, StateClasses] | None:
    """Find the classes. None if there are nearly as many as states, or their table would be too large.

    The first result lists the states class by class, by the numbers that they have in `fused`.
    """
    entries = fused.entries.reshape(-1, fused.size, fused.size)
    # An entry has the initiator's new code in its low 16 bits, and the responder's in its high 16.
    as_initiator = fused.number[entries & 0xFFFF]
    as_responder = fused.number[entries >> 16].swapaxes(1, 2)
    # [role, answers of `chance`, own state, partner's state]: an agent's new state
    new_states = np.stack([as_initiator, as_responder])
    # Two states are in one class if they do the same to all others, as partners.
    of_state = _number_distinct_rows(np.moveaxis(new_states, -1, 0).reshape(fused.size, -1))
    sizes = np.bincount(of_state)
    if _LEAST_STATES_PER_CLASS * len(sizes) > fused.size:
        return None

    order = np.argsort(of_state, kind="stable")  # [new number]: the old number
    new_number = np.argsort(order)  # [old number]: the new number, which is the inverse permutation
    first_state = np.r_[0, np.cumsum(sizes)]
    one_of_each_class = order[first_state[:-1]]
    by_partner_class = new_states[..., one_of_each_class]
    in_new_order = by_partner_class[:, :, order]
    renumbered = new_number[in_new_order]
    # [role, answers of `chance`, partner's class, own state]: an agent's new state, all in the new numbers
    after_meeting = renumbered.swapaxes(2, 3)

    # [class, role, answers of `chance`, partner's class]: the effect
    effects = np.empty((len(sizes), *after_meeting.shape[:3]), np.int64)
    results = []  # for each class, an array with a row for each of its effects
    first_effect = [0]
    for own_class, size in enumerate(sizes):
        start = first_state[own_class]
        rows = after_meeting[..., start : start + size].reshape(-1, size)
        numbers = _number_distinct_rows(rows)
        effects[own_class] = (first_effect[-1] + numbers).reshape(effects.shape[1:])
        _, examples = np.unique(numbers, return_index=True)
        results.append(rows[examples])
        first_effect.append(first_effect[-1] + len(examples))
    if first_effect[-1] * sizes.max() > _MOST_RESULTS:
        return None

    padded = np.concatenate([np.pad(each, ((0, 0), (0, sizes.max() - each.shape[1]))) for each in results])
    pairs = _pairs_of_classes(effects, _probabilities_of_answers(fused))
    return order, StateClasses(
        of_state[order], first_state, np.array(first_effect), pairs, padded.astype(np.uint16)
    )


def _number_distinct_rows(rows: NDArray[np.integer]) -> Ints:
    """A number for each row, which equal rows share. They are counted in the order of first appearance."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])


def _probabilities_of_answers(fused: FusedTable) -> Floats:
    """The probability of each combination of answers to the table's questions, which are calls of `chance`.

    Two questions may share their random bits, but then no interaction asks both. So the answers can be taken
    as independent.
    """
    probabilities = np.ones(1)
    for p in fused.questions["threshold"] / 2.0**64:
        probabilities = np.concatenate([probabilities * (1 - p), probabilities * p])
    return probabilities


def _pairs_of_classes(effects: Ints, answer_probabilities: Floats) -> PairTable:
    """The table of which two effects each two classes have on each other, with either as the initiator."""
    size = len(effects)
    a, role, answers, b = np.indices(effects.shape).reshape(4, -1)
    on_a, on_b = effects[a, role, answers, b], effects[b, 1 - role, answers, a]
    pair, one, other, probability = merge_equal_outcomes(
        a * size + b, on_a, on_b, answer_probabilities[answers] / 2
    )
    # Whether two effects change a count depends on the states, so a table of classes leaves `changing` at 0.
    return pair_table(size, pair, one, other, probability, changing=np.zeros(len(pair)))
