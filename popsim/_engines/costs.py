"""Estimates of what the engines' steps cost, in nanoseconds on the machine of docs/benchmarks.md.

They choose between exact methods, so a wrong figure costs speed and nothing else. Being constants and
not timings, they let a seed give the same run on every machine.

The counts engine has two methods. It can *skip* the interactions that change nothing, and do the next one
that changes a count. Or it can do a *batch* of many interactions. Those in which an agent takes part for a
second time are *collisions*, and are done one by one. The other agents are *matched* in bulk at the end, by
groups or classes of states (see `_tables/outcomes.py`).
"""

import functools
import math

import numpy as np

from popsim._arrays import Ints
from popsim._engines.population import Counts
from popsim._jit.compiling import also_in_kernels
from popsim._tables.complete import CompleteTable
from popsim._tables.outcomes import ClosedStateSet, OutcomeTable

SILENCE_CHECK = 1.5  # what watching for silence adds to each interaction on the agents engine
CONDITION_CHECK = 10.0  # what watching for a condition on the counts adds to each interaction there
_PER_STATE_AND_EFFECT = 11.0  # what it costs to share out one effect on a class to one of its states


@also_in_kernels
def group_cost(states: int) -> float:
    """The cost of matching a batch's agents in a group with this many occupied states."""
    return 320.0 * states + 2.5 * states * states


@also_in_kernels
def matching_cost(table: OutcomeTable, occupied: Ints) -> float:
    """The cost of matching all of a batch's agents. `occupied` has their states' numbers, ascending."""
    classes = table.classes
    # A *part* is a class if the table has classes, and else a group. Each part's states are consecutive.
    part_of = classes.of_state if classes.pairs.size else table.group
    cost = 0.0
    occupied_parts = 0
    members = 0  # the occupied states of the present part
    for index, state in enumerate(occupied):
        part = part_of[state]
        members += 1
        is_last_member = index + 1 == len(occupied) or part_of[occupied[index + 1]] != part
        if is_last_member:
            if classes.pairs.size:
                effects = classes.first_effect[part + 1] - classes.first_effect[part]
                cost += _PER_STATE_AND_EFFECT * members * effects
            else:
                cost += group_cost(members)
            occupied_parts += 1
            members = 0
    if classes.pairs.size:  # the classes are matched with each other as the states of one group would be
        cost += group_cost(occupied_parts)
    return cost


@also_in_kernels
def collision_cost(states: int) -> float:
    """The cost of one collision in a batch, with this many occupied states."""
    return 45.0 + 0.1 * states


@also_in_kernels
def skip_cost(occupied: int, states: int) -> float:
    """The cost of skipping to the next change of a count, with `occupied` of all `states` occupied."""
    return 35.0 + states + 1.5 * occupied * occupied


@also_in_kernels
def best_batch_length(n: int, matching: float, states: int) -> float:
    """The length at which a batch's collisions, of which there are 2 length^2 / n, cost as much as matching.

    `matching` is the `matching_cost`, and `states` is the number of occupied states.
    """
    return min(math.sqrt(matching * n / (2 * collision_cost(states))), n / 4)


@also_in_kernels
def batch_cost(n: int, matching: float, states: int, length: float) -> float:
    """The cost of a whole batch of `length` interactions: its `matching_cost`, and its collisions."""
    return matching + collision_cost(states) * 2.0 * length * length / n


@functools.lru_cache
def interaction_cost(agent_bytes: int, states: int, fused: bool) -> float:
    """The cost of an interaction on the agents engine. It grows as the agents and table outgrow each cache.

    `agent_bytes` is the size of the array of all agents, and `fused` says whether one table holds all hooks.
    """
    by_agents = np.interp(math.log10(agent_bytes), [4, 5, 6, 7, 8, 9], [2.0, 2.4, 3.4, 6.0, 16, 24])
    by_table = np.interp(states, [100, 600, 1500], [0, 0.7, 3])
    by_stages = 0 if fused else 12
    return float(by_agents + by_table) + by_stages


def handover_cost(n: int) -> float:
    """The cost of moving a population of n agents from one engine to another."""
    return 2.5e5 + 2.0 * n


def batched_cost(n: int, matching: float, occupied: int) -> float:
    """The cost of an interaction in batches of the best length, given their `matching_cost`."""
    length = max(best_batch_length(n, matching, occupied), 1)
    return batch_cost(n, matching, occupied, length) / length


def _skipped_cost(complete: CompleteTable, counts: Counts) -> float:
    """The average cost of an interaction, if those that change nothing are skipped."""
    states = complete.codes.searchsorted(counts.codes)
    numbers = counts.numbers.astype(np.float64)
    n = numbers.sum()
    reactivity = complete.reactivity[states][:, states]
    # The ordered pairs of distinct agents, each weighted by its probability of changing a count.
    reacting_pairs = ((reactivity * numbers).sum(axis=1) - reactivity.diagonal()) @ numbers
    return reacting_pairs / (n * (n - 1)) * skip_cost(len(states), len(complete.codes))


def least_cost_on_counts(complete: CompleteTable, counts: Counts) -> float:
    """An optimistic `cost_on_counts`, as if each state were a group. It needs none of the engine's tables."""
    n = int(counts.numbers.sum())
    occupied = len(counts.codes)
    return min(_skipped_cost(complete, counts), batched_cost(n, occupied * group_cost(1), occupied))


def cost_on_counts(listing: ClosedStateSet, counts: Counts) -> float:
    """The cost of an interaction on the counts engine, while the counts are about as they are."""
    complete, table = listing.complete, listing.outcomes
    occupied = np.isin(complete.codes[table.order], counts.codes).nonzero()[0]
    batched = batched_cost(int(counts.numbers.sum()), matching_cost(table, occupied), len(occupied))
    return min(_skipped_cost(complete, counts), batched)
