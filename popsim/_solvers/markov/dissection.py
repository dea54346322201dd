"""An order of elimination that keeps a factorization sparse: nested dissection (George, 1973).

Configurations are points of a lattice, and a move changes a count by little. So the points at which one count
has a middling value are a *separator*: no move leads from a point below it to one above. The order has the
points below, then those above, and then the separator. Each of the two sides is dissected in turn.
"""

import numpy as np

from popsim._arrays import Ints
from popsim._jit.compiling import helper, kernel
from popsim._solvers.reachability import Configurations

_LEAF_SIZE = 6  # the most points in a part that is left undivided
_NO_CUT = -1  # in place of the state at whose count to cut
_ABOVE_ANY_COUNT = 1 << 32


@helper
def _best_cut(points: Configurations, members: Ints, largest_changes: Ints) -> tuple[int, int, int]:
    """The separator of these points that is smallest in relation to the smaller side that it leaves.

    Returns the state whose count decides, the lowest count in the separator, and its number of points.
    """
    best_state = _NO_CUT
    best_count = 0
    best_size = 0
    best_ratio = np.inf
    for state in range(points.shape[1]):
        thickness = largest_changes[state]  # of the separator, so that no move jumps over it
        total = 0
        for member in members:
            total += points[member, state]
        count = round(total / len(members) - (thickness - 1) / 2)  # centers the separator on the mean
        below = 0
        inside = 0
        for member in members:
            below += points[member, state] < count
            inside += count <= points[member, state] < count + thickness
        smaller_side = min(below, len(members) - below - inside)
        if smaller_side and inside / smaller_side < best_ratio:
            best_state = state
            best_count = count
            best_size = inside
            best_ratio = inside / smaller_side
    return best_state, best_count, best_size


@kernel(allocates=True)
def dissected(points: Configurations, largest_changes: Ints) -> tuple[Ints, float]:
    """The order in which to eliminate the points, and its cost: the sum of the cubed separator sizes.

    `largest_changes` has, for each state, the most by which one move changes its count.
    """
    order = np.arange(len(points))
    rearranged = np.empty(len(points), np.int64)
    parts = [(0, len(points))]  # the ranges of `order` that are still to be divided
    cost = 0.0
    while parts:
        start, end = parts.pop()
        if end - start <= _LEAF_SIZE:
            cost += float(end - start) ** 3
            continue
        state, count, separator_size = _best_cut(points, order[start:end], largest_changes)
        if state == _NO_CUT:
            cost += float(end - start) ** 3
            continue
        cost += float(separator_size) ** 3

        # The three groups, as ranges of the state's count.
        below = (-1, count)
        separator = (count, count + largest_changes[state])
        above = (count + largest_changes[state], _ABOVE_ANY_COUNT)
        filled = start
        for low, high in (below, above, separator):
            group_start = filled
            for member in order[start:end]:
                if low <= points[member, state] < high:
                    rearranged[filled] = member
                    filled += 1
            is_a_side = group_start < filled <= end - separator_size
            if is_a_side:
                parts.append((group_start, filled))
        for position in range(start, end):
            order[position] = rearranged[position]
    return order, cost
