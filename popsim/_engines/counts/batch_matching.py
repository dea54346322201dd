"""The end of a batch of interactions: agents are drawn in bulk, paired at random, and made to react.

A batch *delays* the interactions whose agents take part in no other, and leaves those agents in an *urn* with
all that took no part (see `batches.py`). Here the delayed interactions are done together, by hypergeometric
and binomial draws. `_tables/outcomes.py` explains the *groups* and *classes* of states that save most draws.

States are numbered as in `OutcomeTable`. An `index` is one into a list of occupied states, or of classes.
"""

from typing import NamedTuple

import numpy as np

from popsim._arrays import Ints, Stream
from popsim._jit.compiling import helper, kernel, outer_helper
from popsim._jit.random_bits import integer_below
from popsim._jit.variates import binomial, hypergeometric
from popsim._tables.classes import StateClasses
from popsim._tables.outcomes import OutcomeTable
from popsim._tables.pairs import PairTable


class DelayedPairs(NamedTuple):
    """How many interactions a batch has delayed, and the urn from which their agents are to be drawn."""

    pairs: int
    states: Ints  # [index]: the occupied states, ascending
    undrawn: Ints  # [index]: how many agents of that state are in the urn. Matching takes them out.
    total_undrawn: int  # the sum of `undrawn` at the start


class MatchingScratch(NamedTuple):
    """The arrays that matching works in, since its kernels are compiled without `allocates`."""

    taken: Ints  # [index]: how many agents have just been taken from the urn
    partners: Ints  # [k]: how many agents of one state have a partner in the (k + 1)-th state after it
    classes: Ints  # [index]: the occupied classes, ascending
    class_ends: Ints  # [index of a class]: where its states end in the list of occupied states
    class_sizes: Ints  # [index of a class]: how many of its agents are in the urn
    affected: Ints  # [effect]: how many agents get it; all zeros between batches


def new_matching_scratch(table: OutcomeTable) -> MatchingScratch:
    taken, partners, classes, class_ends, class_sizes = np.empty((5, len(table.order)), np.int64)
    affected = np.zeros(len(table.classes.results), np.int64)
    return MatchingScratch(taken, partners, classes, class_ends, class_sizes, affected)


@helper
def _add_products(stream: Stream, table: PairTable, counts: Ints, a: int, b: int, meetings: int) -> None:
    """Add to `counts` what comes of a and b meeting `meetings` times. This is a multinomial draw."""
    pair = a * table.size + b
    row, last = table.first_row[pair], table.first_row[pair + 1] - 1
    while meetings:
        outcome = table.rows[row]
        taken = meetings if row == last else binomial(stream, meetings, outcome.conditional)
        counts[outcome.one] += taken
        counts[outcome.other] += taken
        meetings -= taken
        row += 1


@kernel()
def _take(stream: Stream, pool: Ints, total: int, draws: int, taken: Ints) -> None:
    """Take `draws` random agents from the `total` in `pool`, and set `taken` to how many come from each item.

    `taken` may be the longer array, and its further items stay as they are.
    """
    # For so few agents, drawing them one by one is quicker than a hypergeometric variate for each item.
    # In steps of the search through the pool, a draw is taken to cost 24 more, and a variate 40.
    if draws * (len(pool) + 24) < 40 * len(pool):
        for index in range(len(pool)):
            taken[index] = 0
        for gone in range(draws):
            agent = integer_below(stream, total - gone)
            index = 0
            while agent >= pool[index]:
                agent -= pool[index]
                index += 1
            pool[index] -= 1
            taken[index] += 1
        return
    for index in range(len(pool)):
        here = pool[index]
        if here == total:  # all later items are empty
            taken[index] = draws
        elif here and draws:
            taken[index] = hypergeometric(stream, here, total, draws)
        else:
            taken[index] = 0
        pool[index] -= taken[index]
        draws -= taken[index]
        total -= here


@helper
def _pairs_among(stream: Stream, marked: int, agents: int) -> int:
    """Draw how many pairs have two marked agents, in a random pairing of `agents` agents."""
    if marked == agents or marked < 2:
        return marked // 2
    marked_initiators = hypergeometric(stream, marked, agents, agents // 2)
    return hypergeometric(stream, marked_initiators, agents // 2, marked - marked_initiators)


@kernel()
def _match(
    stream: Stream, table: PairTable, counts: Ints, states: Ints, waiting: Ints, total: int, partners: Ints
) -> None:
    """Pair `total` agents at random, and add what comes of their meetings to `counts`.

    `waiting[index]` of them are in `states[index]`. It overwrites `waiting` and `partners`. With a table of
    classes, `states` are classes, and `counts` is by effect.
    """
    for index in range(len(states)):
        own = waiting[index]
        state = states[index]
        if own:
            pairs_within = _pairs_among(stream, own, total)
            _add_products(stream, table, counts, state, state, pairs_within)
            unpaired = own - 2 * pairs_within  # these get partners from the later states
            if unpaired:
                _take(stream, waiting[index + 1 :], total - own, unpaired, partners)
                for later in range(len(states) - index - 1):
                    _add_products(stream, table, counts, state, states[index + 1 + later], partners[later])
            total -= own + unpaired


@kernel()
def match_by_group(
    stream: Stream, table: OutcomeTable, counts: Ints, delayed: DelayedPairs, scratch: MatchingScratch
) -> None:
    """Do the delayed interactions, and add their products to `counts`, which is by state.

    Each delayed pair has two *seats*, which are filled with agents from the urn, group by group. An agent
    whose partner will come from a later group reacts at once, since it does not matter which state that
    partner has. The partner's seat is then *settled*: it still takes an agent from the urn, but its product
    has been counted. The other empty seats are *open*.
    """
    group = table.group
    taken = scratch.taken
    in_urn = delayed.total_undrawn  # the agents of this group and of the later ones
    any_later_state = len(group) - 1
    open_seats = 2 * delayed.pairs
    settled_seats = 0
    end = 0
    while open_seats + settled_seats:
        # The next group has the occupied states from `start` to `end`.
        start = end
        in_group = 0
        while end < len(delayed.states) and group[delayed.states[end]] == group[delayed.states[start]]:
            in_group += delayed.undrawn[end]
            end += 1
        seated = hypergeometric(stream, in_group, in_urn, open_seats + settled_seats)
        in_urn -= in_group
        if not seated:
            continue

        # Split the group's seated agents by the kind of seat, and by where their partners are.
        states, pool = delayed.states[start:end], delayed.undrawn[start:end]
        in_open = hypergeometric(stream, open_seats, open_seats + settled_seats, seated)
        in_settled = seated - in_open
        pairs_within = _pairs_among(stream, in_open, open_seats)
        with_later = in_open - 2 * pairs_within

        # Draw the states of each of these three kinds of agent.
        if seated > in_open:
            _take(stream, pool, in_group, in_settled, taken)
        if with_later:
            _take(stream, pool, in_group - in_settled, with_later, taken)
            for index in range(len(states)):
                _add_products(stream, table.pairs, counts, states[index], any_later_state, taken[index])
        if pairs_within:
            within = 2 * pairs_within
            _take(stream, pool, in_group - seated + within, within, taken)
            if table.within_group[states[0]] < 0:  # in this group, it matters who meets whom
                _match(stream, table.pairs, counts, states, taken[: len(states)], within, scratch.partners)
            else:
                for index in range(len(states)):
                    counts[table.within_group[states[index]]] += taken[index]
        open_seats -= 2 * (pairs_within + with_later)
        settled_seats += with_later - in_settled


@outer_helper
def _apply_effects(
    stream: Stream, classes: StateClasses, counts: Ints, states: Ints, pool: Ints, scratch: MatchingScratch
) -> None:
    """For each effect on one class, draw which agents get it, and add their new states to `counts`.

    `states` are the occupied states of that class, and `pool` has how many agents of each are in the urn.
    """
    own_class = classes.of_state[states[0]]
    in_class = 0
    for count in pool:
        in_class += count
    for effect in range(classes.first_effect[own_class], classes.first_effect[own_class + 1]):
        affected = scratch.affected[effect]
        if affected:
            _take(stream, pool, in_class, affected, scratch.taken)
            for index, state in enumerate(states):
                new_state = classes.results[effect, state - classes.first_state[own_class]]
                counts[new_state] += scratch.taken[index]
            in_class -= affected
            scratch.affected[effect] = 0


@kernel()
def match_by_class(
    stream: Stream, classes: StateClasses, counts: Ints, delayed: DelayedPairs, scratch: MatchingScratch
) -> None:
    """Do the delayed interactions, and add their products to `counts`, which is by state.

    The agents are first drawn and matched by class alone, which settles how many get each effect. Their
    states are drawn afterwards.
    """
    occupied = 0  # classes
    for index, state in enumerate(delayed.states):
        if not occupied or scratch.classes[occupied - 1] != classes.of_state[state]:
            scratch.classes[occupied] = classes.of_state[state]
            scratch.class_sizes[occupied] = 0
            occupied += 1
        scratch.class_ends[occupied - 1] = index + 1
        scratch.class_sizes[occupied - 1] += delayed.undrawn[index]

    waiting = scratch.taken[:occupied]
    agents = 2 * delayed.pairs
    _take(stream, scratch.class_sizes[:occupied], delayed.total_undrawn, agents, waiting)
    _match(
        stream, classes.pairs, scratch.affected, scratch.classes[:occupied], waiting, agents, scratch.partners
    )

    for index in range(occupied):
        start = scratch.class_ends[index - 1] if index else 0
        end = scratch.class_ends[index]
        states, pool = delayed.states[start:end], delayed.undrawn[start:end]
        _apply_effects(stream, classes, counts, states, pool, scratch)
