"""One reaction at a time, by the direct method of Gillespie (1976).

Every sum of propensities is worked out anew from its terms. A running total would keep the rounding error of
a fast reaction long after that has ended, and so distort the slow ones.

`kinetics.py` describes the array of *amounts*, the tree of propensities, and the *fence* of bounds on counts.
"""

import math

import numpy as np

from popsim._arrays import Floats, Stream
from popsim._engines.leaps.kinetics import (
    FAN_OUT,
    Kinetics,
    ReactionLimits,
    fire,
    is_inside_fence,
    propensity,
)
from popsim._jit.compiling import helper, kernel
from popsim._jit.exponential import exponential
from popsim._jit.random_bits import uniform


@helper
def _waiting_time(stream: Stream, total: float, is_discrete: bool) -> float:
    """The time until the next reaction, if the propensities add up to `total`.

    It is exponential, or in discrete time a geometric number of interactions.
    """
    scaled = exponential(stream)
    if not is_discrete:
        return scaled / total
    if total < 1e-5:  # here three terms of the series for -log(1 - total) are exact in doubles, and quicker
        return np.ceil(scaled / (total * (1 + total * (1 / 2 + total / 3))))
    # At probability 1, compiled `log1p` gives -inf where Python's would raise, so the quotient is 0.
    return max(np.ceil(scaled / -math.log1p(-min(total, 1.0))), 1.0)


@helper
def _sum_children(tree: Floats, node: int) -> None:
    """Set an inner node of the tree to the sum of its children."""
    total = 0.0
    for child in range(FAN_OUT):
        total += tree[FAN_OUT * node + 1 + child]
    tree[node] = total


@helper
def _find_reaction(tree: Floats, inner_nodes: int, target: float) -> int:
    """The reaction at which the running sum of the propensities reaches the target."""
    node = 0
    while node < inner_nodes:
        target = min(target, tree[node])  # or else rounding could lead to a leaf with no propensity
        first_child = FAN_OUT * node + 1
        running = 0.0
        skipped_sum = 0.0
        skipped_children = 0
        # The loop goes over all children without a branch, since an early exit could not be predicted.
        for child in range(FAN_OUT):
            running += tree[first_child + child]
            skipped_sum = running if running < target else skipped_sum
            skipped_children += running < target
        node = first_child + skipped_children
        target -= skipped_sum
    return node - inner_nodes


@kernel()
def steps_with_tree(
    stream: Stream,
    kinetics: Kinetics,
    limits: ReactionLimits,
    amounts: Floats,
    tree: Floats,
    span: float,
    most: int,
) -> tuple[int, float, bool]:
    """Fire up to `most` reactions within the time `span`, and find each one in the tree of propensities.

    It also returns when no reaction can fire, and after one that ends outside the fence. The result is how
    many have fired, the time of the last, and whether the next would come after the span.
    """
    inner_nodes = kinetics.inner_nodes
    dependents, ancestors = kinetics.dependents, kinetics.ancestors
    for reaction in range(len(kinetics.rates)):
        tree[inner_nodes + reaction] = propensity(kinetics, reaction, amounts)
    for node in range(inner_nodes - 1, -1, -1):
        _sum_children(tree, node)
    fired = 0
    time = 0.0
    while fired < most and tree[0] > 0:
        next_time = time + _waiting_time(stream, tree[0], kinetics.is_discrete)
        if next_time > span:
            return fired, time, True
        fired += 1
        time = next_time
        reaction = _find_reaction(tree, inner_nodes, uniform(stream) * tree[0])
        fire(kinetics, reaction, 1.0, amounts)
        # Only the leaves that depend on a changed amount, and the nodes above them, are computed again.
        for entry in range(kinetics.changed.starts[reaction], kinetics.changed.starts[reaction + 1]):
            amount = kinetics.changed.items[entry]
            for index in range(dependents.starts[amount], dependents.starts[amount + 1]):
                dependent = dependents.items[index]
                tree[inner_nodes + dependent] = propensity(kinetics, dependent, amounts)
            for index in range(ancestors.starts[amount], ancestors.starts[amount + 1]):
                _sum_children(tree, ancestors.items[index])
        if not is_inside_fence(kinetics, limits, amounts):
            break
    return fired, time, False


@kernel()
def steps_with_scan(
    stream: Stream,
    kinetics: Kinetics,
    limits: ReactionLimits,
    amounts: Floats,
    running_sums: Floats,
    span: float,
    most: int,
) -> tuple[int, float, bool]:
    """Do what `steps_with_tree` does, for a small network. `running_sums` is scratch space.

    Each step computes all propensities and updates all amounts. With so few, that is quicker than branches
    that depend on which reaction has fired.
    """
    fired = 0
    time = 0.0
    while fired < most:
        total = 0.0
        for reaction in range(len(kinetics.rates)):
            total += propensity(kinetics, reaction, amounts)
            running_sums[reaction] = total
        if total <= 0:
            break
        target = uniform(stream) * total
        chosen = 0
        for reaction in range(len(kinetics.rates)):
            chosen += running_sums[reaction] < target  # counting the sums below the target needs no branch
        next_time = time + _waiting_time(stream, total, kinetics.is_discrete)
        if next_time > span:
            return fired, time, True
        fired += 1
        time = next_time
        for amount in range(len(amounts) - 1):  # the last amount is the constant 1
            amounts[amount] += kinetics.dense_changes[chosen, amount]
        if not is_inside_fence(kinetics, limits, amounts):
            break
    return fired, time, False
