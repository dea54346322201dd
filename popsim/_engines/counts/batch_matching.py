"""The end of a batch: agents are drawn from the urn in bulk, paired at random, and made to react.

States are numbered as in `Outcomes`. A *place* is an index into the list of the occupied states.
"""

from typing import NamedTuple

import numpy as np

from popsim._arrays import Ints, Stream
from popsim._jit.compiling import helper, kernel, outer_helper
from popsim._jit.random_bits import below
from popsim._jit.variates import binomial, hypergeometric
from popsim._tables.classes import Classes
from popsim._tables.outcomes import Outcomes
from popsim._tables.pairs import PairTable


class Pending(NamedTuple):
    """The pairs that a batch has put off, and the agents that they are to be drawn from."""

    pairs: int
    states: Ints  # [place]: ascending
    undrawn: Ints  # [place]: how many agents of that state are in the urn. Matching takes them out.
    left: int  # their sum


class MatchingSpace(NamedTuple):
    """Scratch arrays, since these kernels allocate nothing."""

    taken: Ints  # [place in a group or class]: the agents just taken from the urn
    partners: Ints  # the partners found for one state's agents, by place; entry 0 is the next place
    classes: Ints  # the occupied classes, ascending
    class_ends: Ints  # [place in that list]: the place after its last state
    class_sizes: Ints  # [place in that list]: its agents in the urn
    affected: Ints  # [effect]: how many agents get it; all zeros between batches


def new_matching_space(table: Outcomes) -> MatchingSpace:
    taken, partners, classes, class_ends, class_sizes = np.empty((5, len(table.order)), np.int64)
    affected = np.zeros(len(table.classes.results), np.int64)
    return MatchingSpace(taken, partners, classes, class_ends, class_sizes, affected)


@helper
def _react_many(stream: Stream, table: PairTable, counts: Ints, a: int, b: int, pairs: int) -> None:
    """Add to `counts` what comes of so many meetings of a and b."""
    pair = a * table.size + b
    row, last = table.first_row[pair], table.first_row[pair + 1] - 1
    while pairs:
        outcome = table.rows[row]
        taken = pairs if row == last else binomial(stream, pairs, outcome.if_none_before)
        counts[outcome.one] += taken
        counts[outcome.other] += taken
        pairs -= taken
        row += 1


@kernel()
def _take(stream: Stream, pool: Ints, total: int, draws: int, taken: Ints) -> None:
    """Move `draws` random agents of the `total` in `pool` to `taken`.

    Both arrays count agents by place. `taken` may be the longer one, and its further places stay as they are.
    """
    if draws * (len(pool) + 24) < 40 * len(pool):  # so few are quicker one by one
        for place in range(len(pool)):
            taken[place] = 0
        for gone in range(draws):
            agent, place = below(stream, total - gone), 0
            while agent >= pool[place]:
                agent -= pool[place]
                place += 1
            pool[place] -= 1
            taken[place] += 1
        return
    for place in range(len(pool)):
        here = pool[place]
        if here == total:
            taken[place] = draws
        else:
            taken[place] = hypergeometric(stream, here, total, draws) if here and draws else 0
        pool[place] -= taken[place]
        draws -= taken[place]
        total -= here


@helper
def _pairs_among(stream: Stream, marked: int, slots: int) -> int:
    """When `slots` agents are paired at random, how many pairs have two marked ones."""
    if marked == slots or marked < 2:
        return marked // 2
    initiators = hypergeometric(stream, marked, slots, slots // 2)
    return hypergeometric(stream, initiators, slots // 2, marked - initiators)


@kernel()
def _match(
    stream: Stream, table: PairTable, counts: Ints, states: Ints, waiting: Ints, total: int, partners: Ints
) -> None:
    """Pair `total` agents at random, `waiting[place]` of them in `states[place]`, and have them react."""
    for place in range(len(states)):
        own, state = waiting[place], states[place]
        if own:
            alike = _pairs_among(stream, own, total)
            _react_many(stream, table, counts, state, state, alike)
            others = own - 2 * alike
            if others:
                _take(stream, waiting[place + 1 :], total - own, others, partners)
                for later in range(len(states) - place - 1):
                    _react_many(stream, table, counts, state, states[place + 1 + later], partners[later])
            total -= own + others


@kernel()
def match_by_group(
    stream: Stream, table: Outcomes, counts: Ints, pending: Pending, space: MatchingSpace
) -> None:
    """Fill the slots of the pending pairs with agents from the urn, group by group.

    `counts` is by state. It is empty while the agents are in the urn, and gets what these pairs become.
    An agent whose partner is in a later group reacts at once, as it does not matter which. That
    partner's slot is then `spent`: it still takes an agent from the urn, but has no more effect.
    """
    group, taken, left = table.group, space.taken, pending.left
    any_later_state = len(group) - 1
    unfilled, spent, end = 2 * pending.pairs, 0, 0
    while unfilled + spent:
        start, inside = end, 0
        while end < len(pending.states) and group[pending.states[end]] == group[pending.states[start]]:
            inside += pending.undrawn[end]
            end += 1
        filled = hypergeometric(stream, inside, left, unfilled + spent)  # slots that this group fills
        left -= inside
        if not filled:
            continue
        states, pool = pending.states[start:end], pending.undrawn[start:end]
        fresh = hypergeometric(stream, unfilled, unfilled + spent, filled)  # those that were not spent
        within = _pairs_among(stream, fresh, unfilled)  # pairs with both agents in this group
        leading = fresh - 2 * within  # agents whose partner is in a later group
        if filled > fresh:
            _take(stream, pool, inside, filled - fresh, taken)
        if leading:
            _take(stream, pool, inside - (filled - fresh), leading, taken)
            for place in range(len(states)):
                _react_many(stream, table.pairs, counts, states[place], any_later_state, taken[place])
        if within:
            _take(stream, pool, inside - filled + 2 * within, 2 * within, taken)
            if table.within_group[states[0]] < 0:
                _match(stream, table.pairs, counts, states, taken[: len(states)], 2 * within, space.partners)
            else:
                for place in range(len(states)):
                    counts[table.within_group[states[place]]] += taken[place]
        unfilled -= 2 * (within + leading)
        spent += leading - (filled - fresh)


@outer_helper
def _spread(
    stream: Stream, classes: Classes, counts: Ints, states: Ints, pool: Ints, space: MatchingSpace
) -> None:
    """For each effect on one class, take its agents from `pool`, which has them by place in `states`."""
    number, inside = classes.of_state[states[0]], 0
    for count in pool:
        inside += count
    for effect in range(classes.first_effect[number], classes.first_effect[number + 1]):
        affected = space.affected[effect]
        if affected:
            _take(stream, pool, inside, affected, space.taken)
            for place, state in enumerate(states):
                counts[classes.results[effect, state - classes.first_state[number]]] += space.taken[place]
            inside -= affected
            space.affected[effect] = 0


@kernel()
def match_by_class(
    stream: Stream, classes: Classes, counts: Ints, pending: Pending, space: MatchingSpace
) -> None:
    """As `match_by_group`. The agents are first known by their classes alone, which settles the effects."""
    occupied = 0
    for place, state in enumerate(pending.states):
        if not occupied or space.classes[occupied - 1] != classes.of_state[state]:
            space.classes[occupied], space.class_sizes[occupied] = classes.of_state[state], 0
            occupied += 1
        space.class_ends[occupied - 1] = place + 1
        space.class_sizes[occupied - 1] += pending.undrawn[place]
    waiting, agents = space.taken[:occupied], 2 * pending.pairs
    _take(stream, space.class_sizes[:occupied], pending.left, agents, waiting)
    _match(stream, classes.pairs, space.affected, space.classes[:occupied], waiting, agents, space.partners)

    for place in range(occupied):
        start, end = space.class_ends[place - 1] if place else 0, space.class_ends[place]
        _spread(stream, classes, counts, pending.states[start:end], pending.undrawn[start:end], space)
