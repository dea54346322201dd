"""One reaction at a time, by the direct method of Gillespie (1976).

Every sum of propensities is worked out anew from its terms. A running total would keep the rounding error of
a fast reaction long after that has ended, and so distort the slow ones.
"""

import math

import numpy as np

from popsim._arrays import Floats, Stream
from popsim._engines.leaps.kinetics import FAN, Course, Kinetics, fire, is_inside, propensity
from popsim._jit.compiling import helper, kernel
from popsim._jit.exponential import exponential
from popsim._jit.random_bits import uniform


@helper
def _wait(stream: Stream, total: float, is_paced: bool) -> float:
    """Until the next reaction: an exponential time, or a geometric number of interactions."""
    scaled = exponential(stream)
    if not is_paced:
        return scaled / total
    if total < 1e-5:  # the series is exact in doubles, and far quicker
        return np.ceil(scaled / (total * (1 + total * (1 / 2 + total / 3))))
    return max(np.ceil(scaled / -math.log1p(-min(total, 1.0))), 1.0)


@helper
def _add_up(tree: Floats, node: int) -> None:
    total = 0.0
    for child in range(FAN):
        total += tree[FAN * node + 1 + child]
    tree[node] = total


@helper
def _descend(tree: Floats, inner_nodes: int, target: float) -> int:
    """The reaction at which the running sum of the propensities reaches the target."""
    node = 0
    while node < inner_nodes:
        target, first = min(target, tree[node]), FAN * node + 1  # rounding must not lead to an empty leaf
        running, passed, chosen = 0.0, 0.0, 0
        for child in range(FAN):
            running += tree[first + child]
            passed, chosen = running if running < target else passed, chosen + (running < target)
        node, target = first + chosen, target - passed
    return node - inner_nodes


@kernel()
def steps_in_a_tree(
    stream: Stream, kinetics: Kinetics, course: Course, amounts: Floats, tree: Floats, span: float, most: int
) -> tuple[int, float, bool]:
    """Up to `most` reactions within the time `span`. It also ends at silence, and outside the fence.

    Returns how many have fired, the time of the last, and whether the next would come after the span.
    """
    inner, readers, ancestors = kinetics.inner_nodes, kinetics.readers, kinetics.ancestors
    for reaction in range(len(kinetics.rates)):
        tree[inner + reaction] = propensity(kinetics, reaction, amounts)
    for node in range(inner - 1, -1, -1):
        _add_up(tree, node)
    fired, time = 0, 0.0
    while fired < most and tree[0] > 0:
        following = time + _wait(stream, tree[0], kinetics.is_paced)
        if following > span:
            return fired, time, True
        fired, time, reaction = fired + 1, following, _descend(tree, inner, uniform(stream) * tree[0])
        fire(kinetics, reaction, 1.0, amounts)
        for entry in range(kinetics.changed.starts[reaction], kinetics.changed.starts[reaction + 1]):
            amount = kinetics.changed.items[entry]
            for place in range(readers.starts[amount], readers.starts[amount + 1]):
                tree[inner + readers.items[place]] = propensity(kinetics, readers.items[place], amounts)
            for place in range(ancestors.starts[amount], ancestors.starts[amount + 1]):
                _add_up(tree, ancestors.items[place])
        if not is_inside(kinetics, course, amounts):
            break
    return fired, time, False


@kernel()
def steps_of_a_few(
    stream: Stream, kinetics: Kinetics, course: Course, amounts: Floats, sums: Floats, span: float, most: int
) -> tuple[int, float, bool]:
    """The same for a small network. It is quicker to work out all than to branch on which reaction it was."""
    fired, time = 0, 0.0
    while fired < most:
        total = 0.0
        for reaction in range(len(kinetics.rates)):
            total += propensity(kinetics, reaction, amounts)
            sums[reaction] = total
        if total <= 0:
            break
        target, chosen = uniform(stream) * total, 0
        for reaction in range(len(kinetics.rates)):
            chosen += sums[reaction] < target
        following = time + _wait(stream, total, kinetics.is_paced)
        if following > span:
            return fired, time, True
        fired, time = fired + 1, following
        for amount in range(len(amounts) - 1):
            amounts[amount] += kinetics.dense[chosen, amount]
        if not is_inside(kinetics, course, amounts):
            break
    return fired, time, False
