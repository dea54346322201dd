"""The counts engine's loop. Each round is a batch, or a skip to the next reaction, whichever is cheaper."""

import math
from typing import Any

from popsim._engines import costs
from popsim._engines.batches import run_batch
from popsim._engines.bits import bare_kernel, helper, uniform


@helper
def _survey(counts: Any, group: Any, active: Any) -> Any:
    """Lists the occupied states. Returns their number, the fullest one, and the cost of matching them."""
    size = fullest = members = 0
    matching = 0.0
    for state in range(len(counts)):
        if counts[state]:
            if size and group[state] != group[active[size - 1]]:
                matching += costs.group_cost(members)
                members = 0
            active[size] = state
            size += 1
            members += 1
            fullest = state if counts[state] > counts[fullest] else fullest
    return size, fullest, matching + costs.group_cost(members)


@helper
def _weight(counts: Any, reactivity: Any, a: int, b: int) -> float:
    """The ordered pairs of agents in these states, times their chance to react."""
    return reactivity[a, b] * counts[a] * (counts[b] - (a == b))


@helper
def _row_weight(counts: Any, reactivity: Any, active: Any, a: int) -> float:
    total = 0.0
    for b in active:
        total += _weight(counts, reactivity, a, b)
    return total


@helper
def _noisy_for(counts: Any, reactivity: Any, active: Any, wanted: int) -> int:
    """So many interactions, up to `wanted`, leave untouched two agents that can react."""
    most = 0
    for a in active:
        for b in active if counts[a] > most else active[:0]:
            if reactivity[a, b] > 0:
                most = max(most, min(counts[a], counts[b]))
        if most >= 2 * wanted + 2:
            return wanted
    return most // 2 - 1


@helper
def _one_reaction(stream: Any, table: Any, counts: Any, active: Any, rows: Any, total: float) -> None:
    """The pair and its outcome, each in proportion to its weight. Rounding falls to the last with any."""
    group, reactivity, first, products, chances, _ = table
    a = b = row = 0
    u, own = uniform(stream) * total, 0.0
    for place in range(len(active)):
        if rows[place] > 0 and u >= 0:
            a, own = active[place], rows[place]
            u -= own
    u = uniform(stream) * own
    for state in active:
        weight = _weight(counts, reactivity, a, state)
        if u >= 0 and weight > 0:
            b = state
            u -= weight
    u = uniform(stream) * reactivity[a, b]
    for each in range(first[a * len(group) + b], first[a * len(group) + b + 1]):
        if u >= 0 and chances[each, 2] > 0:
            row = each
            u -= chances[each, 2]
    counts[a] -= 1
    counts[b] -= 1
    counts[products[row, 0]] += 1
    counts[products[row, 1]] += 1


@bare_kernel()
def run_rounds(
    stream: Any, table: Any, counts: Any, span: Any, limits: Any, work: Any, tests: Any, trace: Any
) -> Any:
    """From interaction span[0] toward span[1]. Returns the position, the rounds, and their cost.

    It returns only between rounds, and a round depends on the counts, the stream and span[1] alone,
    so returning early does not change the run. A column of `trace` gets the position after a round,
    whether it was a skip, and how many agents pass each of the `tests`. A `forced` length above 0 makes
    every round a batch.
    """
    (position, end), (most_rounds, budget, to_silence, forced), (scratch, rows, held) = span, limits, work
    group, reactivity, n = table[0], table[1], 0
    for count in counts:
        n += count
    pairs, rounds, spent = float(n) * (n - 1), 0, 0.0
    while position < end and rounds < most_rounds and spent < budget:
        size, fullest, matching = _survey(counts, group, scratch[4])
        active = scratch[4, :size]
        length = min(forced or max(1, int(costs.best_batch(n, matching, size))), end - position)
        if to_silence:  # a batch could not say at which of its interactions the silence began
            length = _noisy_for(counts, reactivity, active, length)
        batch, skip = costs.batch_cost(n, matching, size, length), costs.reaction_cost(size, len(counts))
        # Skipping is cheaper below this total weight. The fullest state alone mostly shows that it is not.
        enough = math.inf if length < 1 else -1.0 if forced else pairs * batch / (length * skip)
        total = _row_weight(counts, reactivity, active, fullest)
        if total <= enough:
            total = 0.0
            for place in range(size):
                rows[place] = _row_weight(counts, reactivity, active, active[place])
                total += rows[place]
        if total > enough:
            position += run_batch(stream, table, counts, active, n, length, scratch, held)
            spent += batch
        elif total == 0 and to_silence and rounds:
            break
        else:
            nulls = math.log(uniform(stream)) / math.log1p(-min(total / pairs, 1.0)) if total else math.inf
            if nulls < end - position:
                position += int(nulls) + 1
                _one_reaction(stream, table, counts, active, rows, total)
            else:
                position = end
            spent += skip
        if rounds < trace.shape[1]:
            trace[0, rounds], trace[1, rounds] = position, total <= enough
            for test in range(len(tests)):
                passing = 0
                for state in range(len(counts)):
                    passing += tests[test, state] * counts[state]
                trace[test + 2, rounds] = passing
        rounds += 1
    return position, rounds, spent
