"""Many interactions at once, exactly, on counts.

After Berenbrink, Hammer, Kaaser, Meyer, Penschuck and Tran, "Simulating Population Protocols in
Sub-Constant Time per Interaction" (ESA 2020). At the start of a batch all agents are in an *urn*. An
interaction of two agents that are new to the batch is *put off*: it is counted, and their states stay
undrawn. A *collision*, in which an agent takes part again, is done at once, and its agents are then
*held*. In the end the pairs that were put off are drawn from the urn and matched in bulk.

States are numbered as in `Outcomes`. A *place* is an index into the list of the occupied states.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Ints, Stream
from popsim._engines.bits import below, uniform
from popsim._engines.compiling import helper, kernel
from popsim._engines.samplers import binomial, hypergeometric
from popsim._tables.outcomes import Outcomes

_GUIDE = 1024
_HELD = 1 << 17


class BatchSpace(NamedTuple):
    """Scratch arrays, since these kernels allocate nothing. None has a meaning between batches."""

    undrawn: Ints  # for `_Urn`
    ends: Ints  # for `_Urn`
    guide: Ints  # for `_Urn`
    held: Ints  # the state of each held agent
    taken: Ints  # [place in a group]: the agents just taken from the urn
    partners: Ints  # the partners found for one state's agents, by place; entry 0 is the next place


class _Urn(NamedTuple):
    """The agents whose states are not drawn yet. Think of all n as numbered from 0, state by state."""

    states: Ints  # [place]: the states that were occupied at the start, ascending
    undrawn: Ints  # [place]: how many agents of that state are still in the urn
    ends: Ints  # [place]: how many agents there were at the start, up to and with that state
    guide: Ints  # [agent >> shift]: a place at or before the agent's own, to start the search from
    shift: uint64
    n: int


def new_batch_space(states: int) -> BatchSpace:
    undrawn, ends, taken, partners = np.empty((4, states), np.int64)
    guide, held = np.empty(max(states, _GUIDE), np.int64), np.empty(_HELD, np.int64)
    return BatchSpace(undrawn, ends, guide, held, taken, partners)


@helper
def react(stream: Stream, table: Outcomes, a: int, b: int) -> tuple[int, int]:
    """The two states that come of one meeting of a and b."""
    pair = uint64(a * len(table.group) + b)
    row, last = table.first_row[pair], table.first_row[pair + uint64(1)] - 1
    if row < last:
        u = uniform(stream)
        while row < last and u >= table.rows[row].probability:
            u -= table.rows[row].probability
            row += 1
    outcome = table.rows[uint64(row)]
    return outcome.one, outcome.other


@helper
def _react_many(stream: Stream, table: Outcomes, counts: Ints, a: int, b: int, pairs: int) -> None:
    """Add to `counts` what comes of so many meetings of a and b."""
    pair = a * len(table.group) + b
    row, last = table.first_row[pair], table.first_row[pair + 1] - 1
    while pairs:
        outcome = table.rows[row]
        taken = pairs if row == last else binomial(stream, pairs, outcome.if_none_before)
        counts[outcome.one] += taken
        counts[outcome.other] += taken
        pairs -= taken
        row += 1


@helper
def _draw(stream: Stream, urn: _Urn) -> int:
    """Take one agent from the urn, and return its state. A number that was drawn already is tried again."""
    while True:
        agent = below(stream, urn.n)
        place = uint64(urn.guide[uint64(agent) >> urn.shift])
        while agent >= urn.ends[place]:
            place += uint64(1)
        if urn.ends[place] - agent <= urn.undrawn[place]:
            urn.undrawn[place] -= 1
            return urn.states[place]


@helper
def _collide(
    stream: Stream, table: Outcomes, urn: _Urn, held: Ints, holding: int, put_off: int, both_seen: bool
) -> tuple[int, int]:
    """Do one collision. `held[:holding]` is in use. Returns `holding` and the pairs `put_off` afterwards."""
    a = b = 0
    for _ in range(1 + both_seen):
        b = a
        chosen = below(stream, holding + 2 * put_off)
        if chosen < holding:
            holding -= 1
            a, held[uint64(chosen)] = held[uint64(chosen)], held[uint64(holding)]
        else:  # it is one of a pair that was put off, and that meeting must now be done first
            x, y = react(stream, table, _draw(stream, urn), _draw(stream, urn))
            swap = (x ^ y) * (chosen & 1)  # either of the two, with no branch
            a, held[uint64(holding)] = x ^ swap, y ^ swap
            holding += 1
            put_off -= 1
    if not both_seen:
        b = _draw(stream, urn)
    held[uint64(holding)], held[uint64(holding + 1)] = react(stream, table, a, b)
    return holding + 2, put_off


@kernel()
def _schedule(stream: Stream, table: Outcomes, urn: _Urn, held: Ints, length: int) -> tuple[int, int, int]:
    """Go through up to `length` interactions. Returns how many, the agents held, and the pairs put off.

    Collisions get likelier as agents are seen. They are found by thinning a geometric sequence whose
    rate is the highest in a window.
    """
    n = urn.n
    per_pair, least_window = 1.0 / (float(n) * (n - 1)), int(math.sqrt(n))
    done = holding = put_off = 0
    while done < length and holding + 4 <= len(held):
        window_end = min(length, done + max(least_window, done // 2))
        most_seen = float(min(holding + 2 * (put_off + window_end - done), n))
        highest_rate = min(most_seen * (2.0 * n - most_seen - 1) * per_pair, 1.0)
        scale = 1.0 / math.log1p(-highest_rate)
        while done < window_end and holding + 4 <= len(held):
            skipped = int(min(math.log(uniform(stream)) * scale, float(window_end - done)))
            put_off += skipped
            done += skipped
            if done == window_end:
                break
            done += 1
            seen, u = float(holding + 2 * put_off), uniform(stream) * highest_rate
            if u < seen * (2.0 * n - seen - 1) * per_pair:
                both_seen = u < seen * (seen - 1) * per_pair
                holding, put_off = _collide(stream, table, urn, held, holding, put_off, both_seen)
            else:
                put_off += 1
    return done, holding, put_off


@kernel()
def _take(stream: Stream, pool: Ints, total: int, draws: int, taken: Ints) -> None:
    """Move `draws` random agents of the `total` in `pool` to `taken`.

    Both arrays count agents by place. `taken` may be the longer one, and its further places stay as they are.
    """
    if 6 * draws < len(pool):  # so few are quicker one by one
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


@helper
def _match(
    stream: Stream, table: Outcomes, counts: Ints, states: Ints, waiting: Ints, total: int, partners: Ints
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
def _settle(
    stream: Stream, table: Outcomes, counts: Ints, urn: _Urn, left: int, put_off: int, space: BatchSpace
) -> None:
    """Fill the slots of the pairs put off, group by group, from the `left` agents in the urn.

    `counts` is by state. It is empty while the agents are in the urn, and gets what these pairs become.
    An agent whose partner is in a later group reacts at once, as it does not matter which. That
    partner's slot is then `spent`: it still takes an agent from the urn, but has no more effect.
    """
    group, taken = table.group, space.taken
    any_later_state = len(group) - 1
    unfilled, spent, end = 2 * put_off, 0, 0
    while unfilled + spent:
        start, inside = end, 0
        while end < len(urn.states) and group[urn.states[end]] == group[urn.states[start]]:
            inside += urn.undrawn[end]
            end += 1
        filled = hypergeometric(stream, inside, left, unfilled + spent)  # slots that this group fills
        left -= inside
        if not filled:
            continue
        states, pool = urn.states[start:end], urn.undrawn[start:end]
        fresh = hypergeometric(stream, unfilled, unfilled + spent, filled)  # those that were not spent
        within = _pairs_among(stream, fresh, unfilled)  # pairs with both agents in this group
        leading = fresh - 2 * within  # agents whose partner is in a later group
        if filled > fresh:
            _take(stream, pool, inside, filled - fresh, taken)
        if leading:
            _take(stream, pool, inside - (filled - fresh), leading, taken)
            for place in range(len(states)):
                _react_many(stream, table, counts, states[place], any_later_state, taken[place])
        if within:
            _take(stream, pool, inside - filled + 2 * within, 2 * within, taken)
            if table.within_group[states[0]] < 0:
                _match(stream, table, counts, states, taken[: len(states)], 2 * within, space.partners)
            else:
                for place in range(len(states)):
                    counts[table.within_group[states[place]]] += taken[place]
        unfilled -= 2 * (within + leading)
        spent += leading - (filled - fresh)


@helper
def _fill_urn(counts: Ints, occupied: Ints, n: int, space: BatchSpace) -> _Urn:
    """Move all agents from `counts` to an urn."""
    undrawn, ends = space.undrawn[: len(occupied)], space.ends[: len(occupied)]
    total = 0
    for place in range(len(occupied)):
        undrawn[place], counts[occupied[place]] = counts[occupied[place]], 0
        total += undrawn[place]
        ends[place] = total
    shift = start = 0
    while n >> shift >= min(len(space.guide), 32 * len(occupied)):
        shift += 1
    for place in range(len(occupied)):
        stop = ((ends[place] - 1) >> shift) + 1
        for cell in range(uint64(start), uint64(stop)):
            space.guide[cell] = place
        start = stop
    return _Urn(occupied, undrawn, ends, space.guide, uint64(shift), n)


@helper
def run_batch(
    stream: Stream, table: Outcomes, counts: Ints, occupied: Ints, n: int, length: int, space: BatchSpace
) -> int:
    """Do `length` interactions on `counts`, or fewer if no more agents can be held. Returns how many."""
    urn = _fill_urn(counts, occupied, n, space)
    done, holding, put_off = _schedule(stream, table, urn, space.held, length)
    _settle(stream, table, counts, urn, n - holding, put_off, space)
    for place in range(len(occupied)):
        counts[occupied[place]] += urn.undrawn[place]
    for agent in range(holding):
        counts[uint64(space.held[agent])] += 1
    return done
