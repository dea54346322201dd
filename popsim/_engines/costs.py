"""What the engines' steps cost, in nanoseconds on the machine of docs/benchmarks.md.

They choose between exact methods, so a wrong figure costs speed and nothing else. Being constants and
not timings, they let a seed give the same run on every machine.
"""

import functools
import math

import numpy as np

from popsim._arrays import Ints
from popsim._engines.population import Counts
from popsim._jit.compiling import also_in_kernels
from popsim._tables.complete import Complete
from popsim._tables.outcomes import Listing, Outcomes

SILENCE, CONDITION = 1.5, 10.0  # what such a stop adds to each interaction of explicit agents
_SPREADING = 11.0  # for each state of a class and each of its effects


@also_in_kernels
def group_cost(states: int) -> float:
    """Of matching a batch's agents in a group with this many occupied states."""
    return 320.0 * states + 2.5 * states * states


@also_in_kernels
def matching_cost(table: Outcomes, occupied: Ints) -> float:
    """Of matching a batch's agents, who are in these states. They are ascending, as `table` numbers them."""
    classes = table.classes
    kinds = classes.of_state if classes.pairs.size else table.group
    cost, occupied_kinds, members = 0.0, 0, 0
    for place, state in enumerate(occupied):
        kind = kinds[state]
        members += 1
        if place + 1 == len(occupied) or kinds[occupied[place + 1]] != kind:
            if classes.pairs.size:
                cost += _SPREADING * members * (classes.first_effect[kind + 1] - classes.first_effect[kind])
            else:
                cost += group_cost(members)
            occupied_kinds, members = occupied_kinds + 1, 0
    return cost + group_cost(occupied_kinds) if classes.pairs.size else cost


@also_in_kernels
def collision_cost(states: int) -> float:
    return 45.0 + 0.1 * states


@also_in_kernels
def reaction_cost(occupied: int, states: int) -> float:
    """Of skipping to the next reaction."""
    return 35.0 + states + 1.5 * occupied * occupied


@also_in_kernels
def best_batch(n: int, matching: float, states: int) -> float:
    """The length at which collisions, of which there are 2 length^2 / n, cost as much as the matching."""
    return min(math.sqrt(matching * n / (2 * collision_cost(states))), n / 4)


@also_in_kernels
def batch_cost(n: int, matching: float, states: int, length: float) -> float:
    return matching + collision_cost(states) * 2.0 * length * length / n


@functools.lru_cache
def interaction_cost(agent_bytes: int, states: int, fused: bool) -> float:
    """On the agents engine, where it grows as the agents and the table outgrow each cache."""
    by_agents = np.interp(math.log10(agent_bytes), [4, 5, 6, 7, 8, 9], [2.0, 2.4, 3.4, 6.0, 16, 24])
    return float(by_agents + np.interp(states, [100, 600, 1500], [0, 0.7, 3])) + 12 * (not fused)


def handover_cost(n: int) -> float:
    return 2.5e5 + 2.0 * n


def batched_cost(n: int, matching: float, occupied: int) -> float:
    """Of an interaction, in batches of the best length."""
    length = max(best_batch(n, matching, occupied), 1)
    return batch_cost(n, matching, occupied, length) / length


def _skipped_cost(complete: Complete, counts: Counts) -> float:
    """Of an interaction, if those that change nothing are skipped."""
    states, numbers = complete.codes.searchsorted(counts.codes), counts.numbers.astype(np.float64)
    n, reactivity = numbers.sum(), complete.reactivity[states][:, states]
    weight = ((reactivity * numbers).sum(axis=1) - reactivity.diagonal()) @ numbers
    return weight / (n * (n - 1)) * reaction_cost(len(states), len(complete.codes))


def least_cost_on_counts(complete: Complete, counts: Counts) -> float:
    """`cost_on_counts` if each state were a group of its own. That needs none of the engine's tables."""
    n, occupied = int(counts.numbers.sum()), len(counts.codes)
    return min(_skipped_cost(complete, counts), batched_cost(n, occupied * group_cost(1), occupied))


def cost_on_counts(listing: Listing, counts: Counts) -> float:
    """Of an interaction on the counts engine, while the counts are about as they are."""
    complete, table = listing.complete, listing.outcomes
    occupied = np.isin(complete.codes[table.order], counts.codes).nonzero()[0]
    batched = batched_cost(int(counts.numbers.sum()), matching_cost(table, occupied), len(occupied))
    return min(_skipped_cost(complete, counts), batched)
