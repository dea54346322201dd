"""What the engines' steps cost, in nanoseconds on the machine of docs/benchmarks.md.

They choose between exact methods, so a wrong figure costs speed and nothing else. Being constants and
not timings, they let a seed give the same run on every machine.
"""

import math

import numpy as np

from popsim._engines.compiling import also_in_kernels


@also_in_kernels
def group_cost(states: int) -> float:
    """Of matching a batch's agents in a group with this many occupied states."""
    return 320.0 * states + 2.5 * states * states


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


def interaction_cost(agent_bytes: int, fused: bool) -> float:
    """On the agents engine, where it grows as the agents outgrow each cache."""
    return float(
        np.interp(math.log10(agent_bytes), [4, 5, 6, 7, 8, 9], [3.1, 3.6, 4.6, 6.4, 16, 24])
    ) + 12 * (not fused)
