"""Many interactions at once, exactly, on counts.

After Berenbrink, Hammer, Kaaser, Meyer, Penschuck and Tran, "Simulating Population Protocols in
Sub-Constant Time per Interaction" (ESA 2020). An interaction of two agents that are new to the batch
is put off, and their states stay undrawn in the urn. A collision, in which an agent takes part again,
is done at once. In the end the pairs put off are drawn and matched in bulk.

`active` lists the occupied states and `urn` their undrawn agents. Results are added to `counts`.
"""

import math
from typing import Any

from popsim._engines.bits import U64, bare_kernel, below, helper, uniform
from popsim._engines.samplers import binomial, hypergeometric


@helper
def _react(stream: Any, table: Any, a: int, b: int) -> Any:
    group, _, first, products, chances, _ = table
    pair = U64(a * len(group) + b)
    row, last = first[pair], first[pair + U64(1)] - 1
    if row < last:
        u = uniform(stream)
        while row < last and u >= chances[row, 0]:
            u -= chances[row, 0]
            row += 1
    return products[U64(row), 0], products[U64(row), 1]


@helper
def _react_many(stream: Any, table: Any, counts: Any, a: int, b: int, pairs: int) -> None:
    group, _, first, products, chances, _ = table
    row, last = first[a * len(group) + b], first[a * len(group) + b + 1] - 1
    while pairs:
        taken = pairs if row == last else binomial(stream, pairs, chances[row, 1])
        counts[products[row, 0]] += taken
        counts[products[row, 1]] += taken
        pairs -= taken
        row += 1


@helper
def _draw(stream: Any, source: Any) -> int:
    """One agent from the urn. `ends` are the running totals before any draw, indexed by `guide`."""
    active, urn, ends, n, guide, shift = source
    while True:
        agent = below(stream, n)
        place = U64(guide[U64(agent) >> shift])
        while agent >= ends[place]:
            place += U64(1)
        if ends[place] - agent <= urn[place]:
            urn[place] -= 1
            return active[place]


@helper
def _collide(stream: Any, table: Any, source: Any, held: Any, size: int, pairs: int, both_seen: bool) -> Any:
    """One collision. `held[:size]` are the states of the agents that are seen and not put off."""
    a = b = 0
    for _ in range(1 + both_seen):
        b = a
        chosen = below(stream, size + 2 * pairs)
        if chosen < size:
            size -= 1
            a, held[U64(chosen)] = held[U64(chosen)], held[U64(size)]
        else:
            x, y = _react(stream, table, _draw(stream, source), _draw(stream, source))
            swap = (x ^ y) * (chosen & 1)
            a, held[U64(size)] = x ^ swap, y ^ swap
            size += 1
            pairs -= 1
    if not both_seen:
        b = _draw(stream, source)
    held[U64(size)], held[U64(size + 1)] = _react(stream, table, a, b)
    return size + 2, pairs


@bare_kernel()
def _schedule(stream: Any, table: Any, source: Any, held: Any, length: int) -> Any:
    """Up to `length` interactions: how many, the agents held, and the pairs put off.

    Collisions get likelier as agents are seen. They are found by thinning a geometric sequence whose
    rate is the highest in a window.
    """
    n = source[3]
    per_pair, least_window = 1.0 / (float(n) * (n - 1)), int(math.sqrt(n))
    done = size = pairs = 0
    while done < length and size + 4 <= len(held):
        stop = min(length, done + max(least_window, done // 2))
        most = float(min(size + 2 * (pairs + stop - done), n))
        bound = min(most * (2.0 * n - most - 1) * per_pair, 1.0)
        scale = 1.0 / math.log1p(-bound)
        while done < stop and size + 4 <= len(held):
            skipped = int(min(math.log(uniform(stream)) * scale, float(stop - done)))
            pairs += skipped
            done += skipped
            if done == stop:
                break
            done += 1
            seen, u = float(size + 2 * pairs), uniform(stream) * bound
            if u < seen * (2.0 * n - seen - 1) * per_pair:
                size, pairs = _collide(
                    stream, table, source, held, size, pairs, u < seen * (seen - 1) * per_pair
                )
            else:
                pairs += 1
    return done, size, pairs


@bare_kernel()
def _take(stream: Any, urn: Any, total: int, draws: int, taken: Any) -> None:
    """Move `draws` of the urn's `total` agents to `taken`."""
    if 6 * draws < len(urn):
        for place in range(len(urn)):
            taken[place] = 0
        for gone in range(draws):
            agent, place = below(stream, total - gone), 0
            while agent >= urn[place]:
                agent -= urn[place]
                place += 1
            urn[place] -= 1
            taken[place] += 1
        return
    for place in range(len(urn)):
        here = urn[place]
        taken[place] = (
            draws if here == total else here and draws and hypergeometric(stream, here, total, draws)
        )
        urn[place] -= taken[place]
        draws -= taken[place]
        total -= here


@helper
def _pairs_among(stream: Any, marked: int, slots: int) -> int:
    """When `slots` agents are paired at random, how many pairs have two marked ones."""
    if marked == slots or marked < 2:
        return marked // 2
    initiators = hypergeometric(stream, marked, slots, slots // 2)
    return hypergeometric(stream, initiators, slots // 2, marked - initiators)


@helper
def _match(
    stream: Any, table: Any, counts: Any, states: Any, waiting: Any, slots: int, partners: Any
) -> None:
    """Pair the `waiting` agents at random, state by state, and have them react."""
    for place in range(len(states)):
        own = waiting[place]
        if own:
            alike = _pairs_among(stream, own, slots)
            _react_many(stream, table, counts, states[place], states[place], alike)
            others = own - 2 * alike
            if others:
                _take(stream, waiting[place + 1 :], slots - own, others, partners)
                for other in range(len(states) - place - 1):
                    _react_many(
                        stream, table, counts, states[place], states[place + 1 + other], partners[other]
                    )
            slots -= own + others


@bare_kernel()
def _settle(
    stream: Any, table: Any, counts: Any, active: Any, urn: Any, left: int, pairs: int, scratch: Any
) -> None:
    """Fill the slots of the pairs put off, group by group, from the `left` agents in the urn.

    An agent whose partner is in a later group reacts at once, as it does not matter which. That
    partner's slot is then `spent`: it still takes an agent from the urn, but has no more effect.
    """
    group, alone, taken = table[0], table[5], scratch[0]
    unfilled, spent, end = 2 * pairs, 0, 0
    while unfilled + spent:
        start, inside = end, 0
        while end < len(active) and group[active[end]] == group[active[start]]:
            inside += urn[end]
            end += 1
        filled = hypergeometric(stream, inside, left, unfilled + spent)
        left -= inside
        if not filled:
            continue
        states, own = active[start:end], urn[start:end]
        fresh = hypergeometric(stream, unfilled, unfilled + spent, filled)
        within = _pairs_among(stream, fresh, unfilled)
        leading = fresh - 2 * within
        if filled > fresh:
            _take(stream, own, inside, filled - fresh, taken)
        if leading:
            _take(stream, own, inside - (filled - fresh), leading, taken)
            for place in range(len(states)):
                _react_many(stream, table, counts, states[place], len(group) - 1, taken[place])
        if within:
            _take(stream, own, inside - filled + 2 * within, 2 * within, taken)
            if alone[states[0]] < 0:
                _match(stream, table, counts, states, taken[: len(states)], 2 * within, scratch[1])
            for place in range(len(states) if alone[states[0]] >= 0 else 0):
                counts[alone[states[place]]] += taken[place]
        unfilled -= 2 * (within + leading)
        spent += leading - (filled - fresh)


@helper
def run_batch(
    stream: Any, table: Any, counts: Any, active: Any, n: int, length: int, scratch: Any, held: Any
) -> int:
    """`length` interactions, or fewer if `held` fills up. Returns how many."""
    urn, ends, total = scratch[2, : len(active)], scratch[3, : len(active)], 0
    for place in range(len(active)):
        urn[place], counts[active[place]] = counts[active[place]], 0
        total += urn[place]
        ends[place] = total
    guide, shift, start = scratch[5], 0, 0
    while n >> shift >= min(len(guide), 32 * len(active)):
        shift += 1
    for place in range(len(active)):
        stop = ((ends[place] - 1) >> shift) + 1
        for cell in range(U64(start), U64(stop)):
            guide[cell] = place
        start = stop
    done, size, pairs = _schedule(stream, table, (active, urn, ends, n, guide, U64(shift)), held, length)
    _settle(stream, table, counts, active, urn, n - size, pairs, scratch)
    for place in range(len(active)):
        counts[active[place]] += urn[place]
    for place in range(size):
        counts[U64(held[place])] += 1
    return done
